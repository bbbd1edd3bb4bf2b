# One treated group, with every method.
data: one.csv
outcome: y
group: state
time: year
treatment: d
cell_size: n
methods:
  - all
  - {name: forecast, label: forecast_sampled, draws: 19}
  - {name: synthetic_did, draws: 19}
  - {name: conley_taber, draws: 19}
  - {name: conley_taber, label: authors, convention: authors}
  - {name: ri_beta, draws: 19}
  - {name: ri_t, draws: 19}
  - {name: collapsed_t, rho: 0.5}
  - name: synthetic_control
    label: predictors
    predictors: [x, {column: y, period: 2004}, {column: y, start: 2005, end: 2007}]
draws: 99
level: 0.9
seed: 0
output: one_treated

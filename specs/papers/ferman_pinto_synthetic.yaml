# Ferman and Pinto (2015), Figure 7: synthetic controls matched on cell size and on the outcome in
# both pre-periods (panels D to F) or in the first alone (G to I).
estimator: cell_means
methods:
  - name: synthetic_control
    label: both
    predictors: [{column: y, period: 1}, {column: y, period: 2}, cell_size]
  - name: synthetic_control
    label: first
    predictors: [{column: y, period: 1}, cell_size]
level: 0.94  # the paper's test rejects at the three highest of 50 ranks
simulate:
  replications: 400
  effects: []
  power_curve: false
  size_bins: 5
  design: {groups: 50, periods: 3, start: 3, cell_size: {low: 50, high: 950}}
  errors: {icc: [0.0001, 0.01, 0.04]}

# Four groups that start together, with the methods' options.
data: several.csv
outcome: y
group: state
time: year
treatment: d
cell_size: n
covariates: [x]
methods:
  - forecast
  - {name: forecast, label: forecast_placebos, reference: placebos}
  - {name: forecast, label: forecast_t, reference: t, refine: false, seasons: false}
  - {name: conley_taber, variant: gamma}
  - {name: ferman_pinto, variance_fit: nonnegative, variance_by: n}
  - {name: ri_t, strata: region, tail: upper}
  - {name: wbri, multiplier: webb}
  - {name: wild_cluster, multiplier: webb, residuals: jackknife}
  - {name: wild_cluster, label: unrestricted, multiplier: mammen, impose_null: false, tail: equal}
  - {name: wild, by: cell, multiplier: normal}
  - {name: cluster, correction: none, reference: normal}
  - {name: cluster, label: by_cell, by: cell}
  - {name: cr2, working_model: identity}
  - {name: collapsed_t, detrend: true}
  - {name: fgls, order: 1, bias_correction: false, inference: ri_t}
  - {name: conformal, counterfactual: synthetic_control}
  - {name: sign_changes, draws: 9}
  - synthetic_did
  - ibragimov_muller
draws: 99
level: 0.9
seed: 1
output: several_treated

# Ferman and Pinto (2015), Tables 1 to 4: the four tests on cell means.
estimator: cell_means
methods: [donald_lang, conley_taber, residual_bootstrap, ferman_pinto]
draws: 399
simulate:
  replications: 500
  effects: []
  power_curve: false
  size_bins: 10
  design:
    groups: [400, 100, 50, 25]
    periods: 2
    cell_size: [{low: 50, high: 200}, {low: 200, high: 800}, {low: 50, high: 950}]
  errors: {icc: [0.0001, 0.01, 0.04]}

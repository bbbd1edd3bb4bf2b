# Ferman and Pinto (2015), Figures 5 and 6: power, over treated groups of all sizes.
estimator: cell_means
methods: [ferman_pinto]
draws: 399
simulate:
  replications: 600
  effects: [0.25, 0.5]
  power_curve: false
  size_bins: 0
  design:
    groups: [400, 25]
    periods: 2
    cell_size: [{low: 50, high: 200}, {low: 200, high: 800}, {low: 50, high: 950}]
  errors: {icc: [0.0001, 0.01, 0.04]}

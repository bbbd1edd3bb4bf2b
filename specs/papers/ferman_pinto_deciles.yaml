# Ferman and Pinto's first rows with enough replications to resolve deciles, and a staggered design.
estimator: cell_means
methods: [residual_bootstrap, ferman_pinto]
draws: 399
simulate:
  replications: 8000
  effects: []
  power_curve: false
  size_bins: 10
  design: {periods: 2, cell_size: {low: 50, high: 200}}
  errors: {icc: 0.0001}
  scenarios:
    - {name: 100 groups, design: {groups: 100}}
    - {name: 25 groups, design: {groups: 25}}
    - name: staggered
      design: {groups: 50, periods: 10, starts: [4, 6, 8], cell_size: {low: 50, high: 950}}

# Ferman and Pinto (2015), Tables 1 to 4: the robust test on people, whose rows must all be drawn.
methods: [robust]
simulate:
  replications: 60
  effects: []
  power_curve: false
  size_bins: 0
  design:
    groups: [400, 100, 50, 25]
    periods: 2
    cell_size: [{low: 50, high: 200}, {low: 200, high: 800}, {low: 50, high: 950}]
  errors: {icc: [0.0001, 0.01, 0.04]}

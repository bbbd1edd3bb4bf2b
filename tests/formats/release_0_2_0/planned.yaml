# A planned study, with the methods that `auto` chose for each scenario.
methods: auto
draws: 99
level: 0.9
simulate:
  replications: 12
  design: {groups: 30, periods: 8, treated: [2, 10], start: 6, cell_size: {low: 50, high: 500}}
  errors: {rho: 0.6, variance: 0.01}
  size_bins: 0
output: planned

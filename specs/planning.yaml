# A study that has no data yet: how many of 30 regions must be treated to detect an effect of 0.1?
methods: [cluster, conley_taber, ferman_pinto, wild_cluster]
draws: 399
simulate:
  replications: 1000
  effects: [0.1]
  design: {groups: 30, periods: 8, treated: [1, 6], start: 5, cell_size: {low: 50, high: 500}}
  errors: {rho: 0.6, variance: 0.001, person_variance: 1}

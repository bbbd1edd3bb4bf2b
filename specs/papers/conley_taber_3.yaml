# Conley and Taber (2011), Table 3. The first error equals its innovation.
methods:
  - {name: iid, label: classical}
  - cluster
  - {name: conley_taber, label: gamma_star}
  - {name: conley_taber, variant: gamma, label: gamma}
draws: 999
simulate:
  replications: 2500
  effects: [1]
  power_curve: false
  design: {groups: 100, periods: 10, starts: [2, 4, 6, 8, 10], covariate_shift: 0.5}
  errors: {rho: 0.5, initial: innovation}
  scenarios:
    - {name: base}
    - {name: 1000 groups, design: {groups: 1000}}
    - {name: 50 groups, design: {groups: 50}}
    - {name: 2 periods, design: {periods: 2, starts: [2, 2, 2, 2, 2]}}
    - {name: 1 treated, design: {starts: [6]}}
    - {name: 2 treated, design: {starts: [3, 7]}}
    - {name: 10 treated, design: {starts: [2, 2, 3, 4, 5, 6, 7, 8, 9, 10]}}
    - {name: uniform, errors: {innovations: uniform}}
    - {name: mixture, errors: {innovations: mixture, variance: 1.64}}
    - {name: rho 0, errors: {rho: 0}}
    - {name: rho 1, errors: {rho: 0, random_walk: true}}
    - {name: shift 0, design: {covariate_shift: 0}}
    - {name: shift 2, design: {covariate_shift: 2}}
    - {name: shift 10, design: {covariate_shift: 10}}

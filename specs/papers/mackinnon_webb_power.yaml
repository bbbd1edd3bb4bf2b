# MacKinnon and Webb (2020), Figure 9: power with clusters of 50 people.
fixed_effects: [time]
methods:
  - {name: ri_beta, timing: size}
  - {name: ri_t, timing: size}
  - {name: wild_cluster, label: wcr, draws: 399}
draws: 999
simulate:
  replications: 1000
  size_bins: 0
  effects: [0.25, 0.5, 0.75]
  power_curve: false
  design: {periods: 20, start: {low: 6, high: 16}, staggered: true}
  errors: {variance: 0, group_variance: 0.05, person_variance: 0.95}
  scenarios:
    - {name: 3 of 20, design: {groups: 20, treated: 3, cell_size: {total: 1000, gamma: 0}}}
    - {name: 6 of 40, design: {groups: 40, treated: 6, cell_size: {total: 2000, gamma: 0}}}
    - {name: 12 of 80, design: {groups: 80, treated: 12, cell_size: {total: 4000, gamma: 0}}}

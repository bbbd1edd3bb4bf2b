# MacKinnon and Webb (2020), Figures 2, 3 and 7. The four bins are their clusters 1-10 to 31-40.
fixed_effects: [time]
methods:
  - {name: ri_beta, timing: size}
  - {name: ri_t, timing: size}
  - cluster
  - {name: wild_cluster, label: wcr, draws: 399}
  - {name: wild_cluster, label: wcu, draws: 399, impose_null: false}
draws: 999
simulate:
  replications: 500
  bin_replications: 500
  size_bins: 4
  effects: []
  power_curve: false
  design:
    groups: 40
    periods: 20
    treated: [1, 2, 3, 4, 5, 6, 7, 8]
    start: {low: 6, high: 16}
    staggered: true
    cell_size: {total: 4000, gamma: 2}
  errors: {variance: 0, group_variance: 0.05, person_variance: 0.95}

# MacKinnon and Webb (2020), Figures C.1 to C.3. The variance ratio is their lambda squared.
fixed_effects: [time]
methods:
  - {name: ri_beta, timing: size}
  - {name: ri_t, timing: size}
  - {name: wild_cluster, label: wcr}
  - {name: wild, label: wr, draws: 99}
  - young
  - effective_clusters
draws: 399
simulate:
  replications: 500
  size_bins: 0
  effects: []
  power_curve: false
  design:
    groups: 40
    periods: 20
    treated: [1, 2, 4, 8]
    start: {low: 6, high: 16}
    staggered: true
    cell_size: {total: 4000, gamma: 0}
  errors:
    variance: 0
    group_variance: 0.05
    person_variance: 0.95
    variance_ratio: [4, 1.5625, 0.25]

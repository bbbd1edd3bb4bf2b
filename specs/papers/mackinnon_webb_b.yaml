# MacKinnon and Webb (2020), Figures B.1 and B.2: other tests in the design of Figure 2.
fixed_effects: [time]
methods:
  - {name: wild, label: wr, draws: 99}
  - young
  - {name: cr2, label: imbens_kolesar, df: imbens_kolesar}
  - effective_clusters
simulate:
  replications: 400
  bin_replications: 400
  size_bins: 4
  effects: []
  power_curve: false
  design:
    groups: 40
    periods: 20
    treated: [1, 2, 4, 8]
    start: {low: 6, high: 16}
    staggered: true
    cell_size: {total: 4000, gamma: 2}
  errors: {variance: 0, group_variance: 0.05, person_variance: 0.95}

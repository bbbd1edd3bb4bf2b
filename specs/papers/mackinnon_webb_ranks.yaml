# MacKinnon and Webb (2020), Figures 4 and 8, by the rank of the treated clusters, and Figure 5.
# A bin holds two adjacent clusters. Figure 5's values of rho and N are not in the paper's text.
fixed_effects: [time]
methods:
  - {name: ri_beta, timing: size}
  - {name: ri_t, timing: size}
simulate:
  replications: 100
  bin_replications: 400
  size_bins: 10
  effects: []
  power_curve: false
  design: {groups: 20, periods: 20, treated: 1, start: {low: 6, high: 16}, staggered: true}
  errors: {variance: 0, group_variance: 0.05, person_variance: 0.95}
  scenarios:
    - {name: gamma 2, design: {treated: [1, 2], cell_size: {total: 5000, gamma: 2}}}
    - {name: gamma 4, design: {treated: [1, 2], cell_size: {total: 5000, gamma: 4}}}
    - {name: gamma 2.5, design: {cell_size: {total: 5000, gamma: 2.5}}}
    - {name: N 40000, design: {cell_size: {total: 40000, gamma: 2.5}}}
    - name: rho 0.25
      design: {cell_size: {total: 5000, gamma: 2.5}}
      errors: {group_variance: 0.25, person_variance: 0.75}

# The designs of Brewer, Crossley and Joyce (2013), Tables 1, 3, 4 and 9 to 11, on state means that
# are not their sample. docs/appendix/reference-data.md says where the file is found.
data:
  path: $DIDFEW_REFERENCE_DATA/cps_state_year.csv
  where: year <= 2008
outcome: log_wage
group: state
time: year
methods:
  - iid
  - {name: cluster, label: raw_normal, correction: none, reference: normal}
  - {name: cluster, label: raw_t, correction: none}
  - {name: cluster, label: scaled_normal, reference: normal}
  - cluster
  - wild_cluster
  - {name: fgls, label: fgls_iid, bias_correction: false, inference: iid}
  - {name: fgls, bias_correction: false}
  - {name: fgls, label: corrected_iid, inference: iid}
  - {name: fgls, label: corrected}
draws: 199
simulate:
  replications: 1000
  effects: [0.02, 0.05, 0.1, 0.15]
  power_curve: false
  errors: placebo
  design: {start: {low: 1988, high: 2002}}
  scenarios:
    - {name: 25 of 50, design: {groups: 50, treated: 25}}
    - {name: 15 of 50, design: {groups: 50, treated: 15}}
    - {name: 10 of 50, design: {groups: 50, treated: 10}}
    - {name: 5 of 50, design: {groups: 50, treated: 5}}
    - {name: 10 of 20, design: {groups: 20, treated: 10}}
    - {name: 5 of 10, design: {groups: 10, treated: 5}}
    - {name: 4 of 10, design: {groups: 10, treated: 4}}
    - {name: 3 of 10, design: {groups: 10, treated: 3}}
    - {name: 2 of 10, design: {groups: 10, treated: 2}}
    - {name: 3 of 6, design: {groups: 6, treated: 3}}

# Brewer, Crossley and Joyce (2013), Tables 14 and 15, with AR(2) errors that differ among groups.
# `make replicate` writes the data. An effect of 0.158 is one of 0.05 at a tenth of their variance.
data: ../../results/papers/population.csv
outcome: y
group: group
time: period
methods:
  - cluster
  - {name: fgls, label: fgls_iid, bias_correction: false, inference: iid}
  - {name: fgls, bias_correction: false}
  - {name: fgls, label: corrected_iid, inference: iid}
  - {name: fgls, label: corrected}
simulate:
  replications: 2000
  effects: [0.05, 0.158]
  power_curve: false
  design: {groups: 10, treated: 5, start: {low: 10, high: 24}}
  errors: placebo

# Brewer, Crossley and Joyce (2013), Tables 14 and 15, with MA(1) errors whose variance is the 0.04
# that the paper states. An effect of 0.158 is one of 0.05 at a tenth of that variance.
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
  design: {groups: 10, treated: 5, periods: 30, start: {low: 10, high: 24}}
  errors: {ma: 0.5, variance: 0.032}

# Brewer, Crossley and Joyce (2013), Tables 16 and 17. The paper gives no starts for the shorter
# panels, so those of 30 periods, 10 to 24, are scaled.
data:
  path: $DIDFEW_REFERENCE_DATA/cps_state_year.csv
  where: year <= 2008
outcome: log_wage
group: state
time: year
methods:
  - cluster
  - {name: fgls, label: fgls_iid, bias_correction: false, inference: iid}
  - {name: fgls, bias_correction: false}
  - {name: fgls, label: corrected_iid, inference: iid}
  - {name: fgls, label: corrected}
simulate:
  replications: 1500
  effects: [0.05]
  power_curve: false
  errors: placebo
  design: {groups: 10, treated: 5}
  scenarios:
    - {name: 20 periods, design: {periods: 20, start: {low: 7, high: 16}}}
    - {name: 10 periods, design: {periods: 10, start: {low: 4, high: 8}}}

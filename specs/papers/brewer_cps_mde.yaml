# Brewer, Crossley and Joyce (2013), Figures 1 and 3: minimum detectable effects.
data:
  path: $DIDFEW_REFERENCE_DATA/cps_state_year.csv
  where: year <= 2008
outcome: log_wage
group: state
time: year
methods:
  - cluster
  - {name: fgls, label: corrected}
simulate:
  replications: 1000
  effects: []
  errors: placebo
  design: {start: {low: 1988, high: 2002}}
  scenarios:
    - {name: 25 of 50, design: {groups: 50, treated: 25}}
    - {name: 10 of 20, design: {groups: 20, treated: 10}}
    - {name: 5 of 10, design: {groups: 10, treated: 5}}
    - {name: 3 of 6, design: {groups: 6, treated: 3}}

# Brewer, Crossley and Joyce (2013), Tables 5 to 8. Their state and year effects drop out of the
# regression, and the scale of the errors out of the test, so no data are needed.
methods: [cluster]
simulate:
  replications: 1500
  effects: []
  power_curve: false
  design: {periods: 30, start: {low: 10, high: 24}}
  errors: {innovations: t, df: [4, 20, 60, 120], rho: [0, 0.2, 0.4, 0.6, 0.8, {low: 0, high: 1}]}
  scenarios:
    - {name: 50 groups, design: {groups: 50, treated: 25}}
    - {name: 20 groups, design: {groups: 20, treated: 10}}
    - {name: 10 groups, design: {groups: 10, treated: 5}}
    - {name: 6 groups, design: {groups: 6, treated: 3}}

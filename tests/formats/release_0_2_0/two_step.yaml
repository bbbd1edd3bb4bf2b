# Rows of people in two steps, with a trend for each group.
data: people.csv
outcome: y
group: state
time: year
treatment: d
covariates: [age]
estimator: two_step
trends: true
null_value: 0.5
methods: [donald_lang, cluster, conley_taber, wild_cluster]
draws: 99
level: 0.9
seed: 7
output: two_step

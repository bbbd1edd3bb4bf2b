# Rows of people, with weights, a covariate and each person's own effect.
data: people.csv
outcome: y
group: state
time: year
treatment: d
weights: w
covariates: [age]
unit: person
methods: [forecast, robust, cluster, cr2, wild, wild_cluster, pairs, ferman_pinto, ri_t]
draws: 99
level: 0.9
seed: 6
output: people

# Two outcomes, with the methods that `auto` chose.
data: several.csv
outcome: [y, z]
group: state
time: year
treatment: d
methods: [auto, wild_cluster]
draws: 99
level: 0.9
seed: 8
output: outcomes

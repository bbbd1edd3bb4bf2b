# A simulation of the methods that `auto` chose.
data: several.csv
outcome: y
group: state
time: year
treatment: d
cell_size: n
methods: auto
simulate: {replications: 12, size_bins: 2, errors: [fitted, placebo], power_curve: false}
draws: 99
level: 0.9
seed: 11
output: simulation_auto

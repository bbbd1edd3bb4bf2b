# A simulation on the data's own design.
data: staggered.csv
outcome: y
group: state
time: year
treatment: d
cell_size: n
methods: [forecast, conley_taber, ri_t, cluster]
effects: [pooled, event_time]
window: [-2, 1]
simulate: {replications: 12, size_bins: 0, power_curve: false}
draws: 99
level: 0.9
seed: 10
output: simulation

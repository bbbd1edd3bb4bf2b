# Staggered starts, with every method and an event study.
data: staggered.csv
outcome: y
group: state
time: year
treatment: d
cell_size: n
methods: all
effects: [pooled, event_time]
window: [-2, 1]
draws: 49
level: 0.9
seed: 2
output: staggered

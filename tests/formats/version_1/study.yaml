# `stored` is this spec's output in format 1, which every later release must verify. Leave all three
# as they are. The data are simulated.
data: panel.csv
outcome: y
group: state
time: year
treatment: {groups: [S00, S01], start: 2010}
covariates: [x]
weights: w
methods: all
effects: [pooled, by_group, event_time]
window: [-2, 1]
draws: 49
level: 0.8
output: stored

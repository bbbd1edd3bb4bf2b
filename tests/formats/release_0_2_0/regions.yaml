# Period effects for each region, and changes since a base among the not yet treated.
data: staggered.csv
outcome: y
group: state
time: year
treatment: d
period_by: region
methods: [forecast, conley_taber, ri_t, wild_cluster, cluster]
effects: [pooled, event_time]
comparison: not_yet_treated
window: [-2, 1]
bin_ends: true
draws: 99
level: 0.9
seed: 5
output: regions

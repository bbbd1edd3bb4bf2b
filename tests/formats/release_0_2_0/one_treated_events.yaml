# An event study of one treated group, from two periods before its start.
data: one.csv
outcome: y
group: state
time: year
treatment: d
cell_size: n
methods: [forecast, synthetic_did, conley_taber, ferman_pinto, {name: ri_t, draws: 19}, {name: hagemann, rho: 1.5}]
effects: [pooled, event_time]
base_period: -2
window: [-4, 1]
draws: 99
level: 0.9
seed: 3
output: one_treated_events

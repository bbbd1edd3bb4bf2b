# Missing cells, weights and a covariate, with imputation from the not yet treated.
data: gaps.csv
outcome: y
group: state
time: year
treatment: d
weights: n
cell_size: n
covariates: [x]
methods: [forecast, conley_taber, ferman_pinto, {name: ri_beta, timing: size}, ri_t, wild_cluster, cluster, jackknife, {name: collapsed_t, variance: by_start}]
effects: [pooled, event_time]
comparison: not_yet_treated
base_period: all
window: [-2, 1]
bin_ends: true
draws: 99
level: 0.9
seed: 4
output: missing_cells

# Each treated group's own effect, with their mean, bands and joint test.
data: staggered.csv
outcome: y
group: state
time: year
treatment: d
cell_size: n
methods: [forecast, {name: forecast, label: placebos, reference: placebos}, synthetic_did, conley_taber, ferman_pinto, ri_t, wild_cluster, jackknife]
effects: [by_group]
draws: 49
level: 0.9
seed: 12
output: by_group

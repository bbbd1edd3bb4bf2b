# The methods that `auto` chose for one treated group.
data: one.csv
outcome: y
group: state
time: year
treatment: d
methods: auto
draws: 99
level: 0.9
seed: 9
output: auto

# Simulated people in 30 regions of very unequal size; three small regions adopt a programme.
data: ../sample_data/training.csv
outcome: earnings
group: region
time: year
treatment: program
covariates: [age, schooling]
weights: weight

# California's switch to asking drivers actively about organ donation (Kessler and Roth 2014).
# One treated state and 26 controls: the smallest equal-tailed p is 2/27, so the level is 90%.
data: ../sample_data/organ_donations.csv
outcome: Rate
group: State
time: Quarter
treatment: {groups: [California], start: Q32011}
level: 0.9

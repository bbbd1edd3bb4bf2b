# MacKinnon and Webb (2020), Table 1: the repeal of bans on selling the pill (Bailey 2010).
# The data are not shipped: docs/appendix/reference-data.md says where to get them.
data: $DIDFEW_REFERENCE_DATA/bailey_pill.csv
outcome: pill
group: state_name
time: year
treatment: rep61_1965
fixed_effects: [time]
period_by: region
covariates: [salesban, salesban_1970, physician, physician_1970, rep61_1970]
methods: [cluster, ri_beta, ri_t, wild_cluster, wild]

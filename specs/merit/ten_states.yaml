# Merit aid in ten states: Conley and Taber (2011), Table 2, and MacKinnon and Webb's example.
# The data are not shipped: docs/appendix/reference-data.md says where to get them.
# Conley and Taber's other columns are --set estimator=two_step and two_step_logit.
data: $DIDFEW_REFERENCE_DATA/merit.csv
outcome: coll
group: state
time: year
treatment: merit
covariates: [male, black, asian]

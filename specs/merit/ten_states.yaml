# Merit aid in ten states: Conley and Taber (2011), Table 2, and MacKinnon and Webb's example.
# docs/replication.md says where merit.csv is found. Put it here, or use --set data.path=FILE.
# Conley and Taber's other columns are --set estimator=two_step and two_step_logit.
data: merit.csv
outcome: coll
group: state
time: year
treatment: merit
covariates: [male, black, asian]

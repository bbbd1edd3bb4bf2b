# Conley and Taber (2011), Table 1: Georgia's HOPE scholarship and college attendance.
# docs/replication.md says where merit.csv is found. Put it here, or use --set data.path=FILE.
# The table's columns are --set estimator=two_step, two_step_logit and one_step.
data:
  path: merit.csv
  where: chst == 0 or state == 58
outcome: coll
group: state
time: year
treatment: merit
covariates: [male, black, asian]
estimator: two_step
methods:
  - {name: cluster, by: cell, label: cluster_by_cell}
  - cluster
  - conley_taber
  - {name: conley_taber, convention: authors, label: conley_taber_authors}

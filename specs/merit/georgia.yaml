# Conley and Taber (2011), Table 1: Georgia's HOPE scholarship and college attendance.
# The data are not shipped: docs/appendix/reference-data.md says where to get them.
# The table's columns are --set estimator=two_step, two_step_logit and one_step.
data:
  path: $DIDFEW_REFERENCE_DATA/merit.csv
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

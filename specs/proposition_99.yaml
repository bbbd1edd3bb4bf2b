# California's tobacco programme, with the predictors of Abadie, Diamond and Hainmueller (2010).
# The data are not shipped: docs/appendix/reference-data.md says where to get them.
data: $DIDFEW_REFERENCE_DATA/smoking.dta
outcome: cigsale
group: state
time: year
treatment: {groups: [California], start: 1989}
methods:
  - name: synthetic_control
    predictor_weights: optimize
    predictors:
      - {column: lnincome, start: 1980, end: 1988}
      - {column: age15to24, start: 1980, end: 1988}
      - {column: retprice, start: 1980, end: 1988}
      - {column: beer, start: 1984, end: 1988}
      - {column: cigsale, period: 1975}
      - {column: cigsale, period: 1980}
      - {column: cigsale, period: 1988}

"""Sizes past which input is refused. They are listed for users in docs/limits.md."""

SPEC_BYTES = 1_000_000
SPEC_VALUES = 100_000  # after aliases are expanded
SPEC_DEPTH = 20
FILTER_DEPTH = 50
GROUPS = 100_000
PERIODS = 5_000
CELLS = 20_000_000
COVARIATE_COLUMNS = 1_000  # after categorical covariates become dummies
DRAWS = 10_000_000
REPLICATIONS = 100_000_000
SCENARIOS = 1_000
TABLE_ENTRIES = 100_000_000  # numbers in any one working table

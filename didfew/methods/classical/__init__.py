"""Standard errors, bootstraps of t statistics, FGLS, and tests on one estimate for each group."""

"""Every estimator and model equals the regression with a dummy for each fixed effect."""

import numpy as np
import pytest
from designs import MODELS, for_designs, make
from oracles import standard_errors
from oracles.least_squares import independent, regress
from oracles.panel import panel
from oracles.ranking import close, diagnostics_of, row_of
from scipy import stats

pytestmark = pytest.mark.usefixtures("no_trials")


def assert_same_regression(case):
    dense, results = panel(case), case.run("cluster", "iid")
    standard_errors.cluster(dense).check(results, "cluster")
    standard_errors.iid(dense).check(results, "iid")
    assert diagnostics_of(results)["parameters"] == dense.fit.parameters

    effects = np.hstack([dense.own_terms, dense.period_terms])
    kept = dense.covariates[:, independent(effects, dense.covariates)]
    fits = [
        regress(dense.y, column, np.column_stack([effects, dense.d, np.delete(kept, at, axis=1)]))
        for at, column in enumerate(kept.T)
    ]
    table = results.coefficients
    covariates = table[table.role == "covariate"]
    close(covariates.estimate, [fit.estimate for fit in fits])
    close(covariates.std_error, [fit.cluster_error(dense.group) for fit in fits])
    close(table.estimate[table.role == "first_step"], dense.first_step)
    assert (table.role == "collinear").sum() == dense.covariates.shape[1] - kept.shape[1]


@pytest.mark.parametrize("model", MODELS)
@for_designs(8, estimator="one_step")
def test_one_step(model, case):
    assert_same_regression(make(**case.recipe | {"model": model}))


@pytest.mark.parametrize(
    "estimator", ["cell_means", "two_step", "two_step_logit", "two_step_probit"]
)
@for_designs(6, people=True, model=["plain", "trends", "period_by", "time_only"])
def test_estimators_on_cells(estimator, case):
    assert_same_regression(make(**case.recipe | {"estimator": estimator}))


def test_trends_follow_the_calendar_when_periods_are_uneven():
    case = make(3, model="trends", weighted=True, unbalanced=True, timing="staggered")
    years = case.frame.t.map(dict(enumerate([1990, 1991, 1995, 1996, 2004, 2005], 2000)))
    assert_same_regression(case.changed(case.frame.assign(t=years)))


def test_units_that_never_overlap_in_time():
    case = make(5, model="unit", periods=8, weighted=True, covariates=("x",), timing="dose")
    cohort = case.frame.person + 50 * (case.frame.t >= 2004)
    assert_same_regression(case.changed(case.frame.assign(person=cohort)))


@pytest.mark.parametrize(("name", "link"), [("logit", stats.logistic), ("probit", stats.norm)])
def test_change_in_probability_at_the_sample_mean(name, link):
    case = make(2, estimator=f"two_step_{name}", weighted=True, covariates=("x",))
    row, share = row_of(case.run(), "cluster"), np.average(case.frame.y, weights=case.frame.w)
    close(
        [row.probability_change, row.probability_lower, row.probability_upper],
        link.cdf(link.ppf(share) + np.array([row.estimate, row.ci_lower, row.ci_upper])) - share,
    )

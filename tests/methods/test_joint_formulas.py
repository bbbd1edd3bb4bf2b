"""Joint tests, each against its definition written out."""

import numpy as np
import pytest
from designs import table
from oracles.ranking import close, draws_of, row_of
from scipy import stats

pytestmark = pytest.mark.usefixtures("no_trials")

OUTCOMES = np.random.default_rng(2).normal(size=(24, 8)).cumsum(axis=1)


def test_a_placebo_is_judged_by_the_spread_of_the_other_controls():
    results = table(OUTCOMES, {0: 5}).run("synthetic_did", effects=["event_time"])
    leads = [f"event_time:{time}" for time in range(-5, -1)]
    placebos = np.array([draws_of(results, "synthetic_did", term) for term in leads])
    others = [np.sqrt(np.mean(np.delete(placebos, at, axis=1) ** 2, axis=1)) for at in range(23)]
    expected = np.abs(placebos / np.transpose(others)).max(axis=0)
    close(np.sort(draws_of(results, "synthetic_did", "pre_trend")), np.sort(expected))


def test_a_forecast_placebo_that_lacks_terms_has_its_tail_probability_cut():
    """Group 5 enters late, so it has two of the four earlier event times."""
    outcomes = OUTCOMES.copy()
    outcomes[5, :2] = np.nan
    results = table(outcomes, {0: 5}).run("forecast", effects=["event_time"])
    tests = {each.term: each.inference.test for each in results.findings("y") if each.inference}
    late = [tests[f"event_time:{time}"] for time in (-3, -2)]
    assert [test.size for test in late] == [24, 24] and tests["event_time:-4"].size == 23
    # The treated group comes last among the placebos, so group 5 is the fifth.
    seen = max(abs(test.distribution(0.0)[4]) / test.scale for test in late)
    expected = stats.norm.isf(stats.norm.sf(seen) / 2)
    assert np.abs(draws_of(results, "forecast", "pre_trend") - expected).min() < 1e-9
    assert row_of(results, "forecast", "pre_trend").draws == 24

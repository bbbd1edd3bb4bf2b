"""What `refine` adds to `forecast`, on panels whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from designs import without_trials

import didfew

GROUPS, BEFORE, PERIODS = 20, 4, 7
SIZES = np.geomspace(10, 10_000, GROUPS)
BOTH = [{"name": "forecast"}, {"name": "forecast", "label": "basic", "refine": False}]


def run(y, treated, before=BEFORE, sizes=SIZES, **keys):
    g, t = np.indices(y.shape).reshape(2, -1)
    law = 1 * ((g == treated) & (t >= before))
    frame = pd.DataFrame({"g": g, "t": t, "y": y.ravel(), "d": law, "n": sizes[g]})
    spec = {"outcome": "y", "group": "g", "time": "t", "treatment": "d", "cell_size": "n"}
    return didfew.run(spec | {"methods": BOTH, "level": 0.9} | keys, frame)


def rates(seed):
    """Random walks that share a drift."""
    return (1 + np.random.default_rng(seed).normal(size=(GROUPS, PERIODS))).cumsum(axis=1)


def totals(seed):
    return rates(seed) * SIZES[:, None]


def test_a_total_is_told_from_a_rate():
    for y, expected in ((totals(0), ["forecast"]), (rates(0), [])):
        diagnostics = run(y, 0).diagnostics
        assert diagnostics.query("name == 'outcome_is_total'").label.tolist() == expected


@without_trials()
def test_the_largest_groups_total_keeps_its_size():
    rows = pd.concat(run(totals(seed), GROUPS - 1).results for seed in range(60))
    rejected = (rows.p_value <= 0.1).groupby(rows.label).mean()
    assert rejected["forecast"] < 0.18 < rejected["basic"]  # two standard errors over 10%


def test_the_smallest_groups_total_is_not_drowned_by_the_others():
    rows = pd.concat(run(totals(seed), 0).results for seed in range(10))
    lengths = (rows.ci_upper - rows.ci_lower).groupby(rows.label).median()
    assert lengths["forecast"] < lengths["basic"] / 2


@pytest.mark.parametrize(("make", "treated"), [(totals, 0), (totals, 18), (rates, 18)])
def test_the_basic_model_warns_only_for_a_large_groups_total(make, treated):
    warned = run(make(1), treated).results.query("status == 'warning'").label.tolist()
    assert warned == (["basic"] if (make, treated) == (totals, 18) else [])


def test_recent_noise_counts_for_more_than_early_noise():
    y = np.random.default_rng(0).normal(size=(GROUPS, 14))
    y[0, 8:12] += [4, -4, 4, -4]
    y[1, :12] = y[0, 11::-1]
    noise = run(y, 0, before=12, sizes=np.ones(GROUPS)).forecast_noise
    late, early = (noise[noise.group == group].set_index("label").own_volatility for group in "01")
    assert late["forecast"] > 1.5 * early["forecast"]
    assert late["basic"] == pytest.approx(early["basic"], rel=0.2)

"""Designs on which a test once rejected far too often with status `ok`.

Each must now hold its size, or warn. Rates come from studies/calibration/measure.py, whose
errors are normal with a known covariance.
"""

import pandas as pd
import pytest

from didfew.analysis.warnings.trial import Subject
from didfew.engine.term_keys import POOLED
from studies.calibration import measure, summary
from studies.calibration.designs import Design, features
from studies.calibration.run import COLUMNS

PLAIN = {
    "groups": 48,
    "periods": 6,
    "treated": 1,
    "timing": "common",
    "rows": "cells",
    "sizes": "equal",
    "weights": "none",
    "who": "random",
    "model": "plain",
    "holes": "none",
    "rho": 0.0,
    "volatility": "equal",
    "covariate": False,
    "neighbours": False,
    "effects": "pooled",
    "comparison": "never_treated",
    "base_period": -1,
}
EVENTS = {"effects": "event_time"}
DONORS = ["conley_taber", "ferman_pinto", "residual_bootstrap"]
MENDED = {
    "regions of 2": ({"model": "regions of 2"}, DONORS),
    "regions of 4": ({"model": "regions of 4"}, DONORS),
    "6 treated in a region of 8": (
        {"model": "one region", "treated": 6},
        ["conley_taber", "ri_beta", "ri_t"],
    ),
    "one pre-period of six": ({"periods": 8, "start": 6, "holes": "short treated"}, ["ri_beta"]),
    "controls with 4 periods of 20": (
        {"periods": 20, "start": 10, "holes": "short controls", "rho": 0.95},
        ["conley_taber", "residual_bootstrap", "ri_beta"],
    ),
    "events with holes": (EVENTS | {"periods": 8, "holes": "random"}, ["ferman_pinto"]),
    "events with a dominant control": (
        EVENTS | {"treated": 6, "weights": "one control"},
        ["conley_taber"],
    ),
    "events with the smallest treated": (
        EVENTS | {"groups": 30, "treated": 2, "sizes": "known", "who": "smallest"},
        ["ferman_pinto"],
    ),
}
WARNED = {
    "12 treated, one with weight 30": (
        {"groups": 40, "treated": 12, "weights": "one treated"},
        ["cluster", "cr2", "wild_cluster"],
        "of the treated groups' weight",
    ),
    "3 treated, one with weight 20": (
        {"groups": 40, "treated": 3, "weights": "one treated"},
        ["ri_t"],
        "of the treated groups' weight",
    ),
    "the smallest treated, with weights for sizes": (
        {"sizes": "hidden", "weights": "size", "who": "smallest", "periods": 12},
        ["conley_taber", "ri_beta", "residual_bootstrap"],
        "weights are",
    ),
    "a treated group with 8 times the variance": (
        {"periods": 20, "volatility": "treated"},
        ["conley_taber", "ri_beta", "ri_t", "collapsed_t"],
        "times as much as the others",
    ),
    "neighbours": ({"treated": 6, "neighbours": True}, ["ri_beta", "cr2"], "are neighbours"),
    "persistent errors": ({"rho": 0.8, "periods": 12}, ["iid", "robust"], "Errors persist"),
}


def rates(design, replications, methods):
    """Each method's and term's rate, with its standard error."""
    found = pd.DataFrame(measure.rejections(design, range(replications), methods))
    found.columns = COLUMNS["rates"]
    assert set(found.method) == set(methods)
    rows = summary.rows(found, pd.DataFrame(columns=COLUMNS["statuses"]))
    return rows.set_index(["method", "term"])[["rate", "error"]]


@pytest.mark.parametrize("name", MENDED)
def test_the_test_holds_its_size(name):
    changes, methods = MENDED[name]
    found = rates(Design(1, PLAIN | changes), 30, methods)
    assert (found.rate - 1.5 * found.error < 0.07).all(), found
    assert found.rate.max() > 0.01, found  # and it can still reject


@pytest.mark.parametrize("name", WARNED)
def test_the_row_warns_with_the_cause(name):
    changes, methods, cause = WARNED[name]
    design = Design(1, PLAIN | changes)
    assert (rates(design, 8, methods).rate > 0.08).all()
    _, found = measure.outcomes(design, range(2), methods)
    for outcome, *_ in found:
        for task in outcome.tasks:
            concern = outcome.judge.concern(
                Subject(task.name, task.method, task.options, task.tail), POOLED
            )
            assert cause in concern.text and "hardly ever" not in concern.text, concern.text


@pytest.mark.parametrize(
    ("seed", "method", "term"),
    [
        (7036, "ri_t", "effect"),
        (7005, "conley_taber", "effect"),
        (8002, "jackknife", "effect"),
        (9056, "forecast", "pre_trend"),
        (9056, "ri_beta", "band"),
        (9096, "wild", "effect"),
        (11035, "staggered_did", "effect"),
    ],
)
def test_hard_designs_of_the_calibration_warn(seed, method, term):
    """`make calibrate` measures 11% to 25% on these rows."""
    rows = measure.statuses(Design(seed, features(seed)), range(4), {method: [term]})
    assert sum(warned for *_, warned in rows) >= 3

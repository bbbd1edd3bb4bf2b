"""Designs on which a test once rejected far too often with status `ok`.

Each must now hold its size, or warn. Rates come from studies/calibration/measure.py, whose
errors are normal with a known covariance.
"""

import pandas as pd
import pytest
from didfew.analysis.warnings.concerns import concerns

from didfew.analysis.warnings.terms import TermDesigns
from didfew.engine.term_keys import POOLED
from studies.calibration import measure
from studies.calibration.designs import Design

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
        "of their leverage in group",
    ),
    "3 treated, one with weight 20": (
        {"groups": 40, "treated": 3, "weights": "one treated"},
        ["ri_t"],
        "of their leverage in group",
    ),
    "the smallest treated, with weights for sizes": (
        {"sizes": "hidden", "weights": "size", "who": "smallest", "periods": 12},
        ["conley_taber", "ri_beta", "residual_bootstrap"],
        "weights are",
    ),
    "a treated group with 8 times the variance": (
        {"periods": 20, "volatility": "treated"},
        ["conley_taber", "ri_beta", "ri_t", "collapsed_t"],
        "times as much as the controls",
    ),
    "neighbours": ({"treated": 6, "neighbours": True}, ["ri_beta", "cr2"], "are neighbours"),
    "persistent errors": ({"rho": 0.8, "periods": 12}, ["iid", "robust"], "errors persist"),
}


def rates(design, replications, methods):
    """Each method's and term's rate, with its standard error."""
    rows = pd.DataFrame(measure.rejections(design, range(replications), methods))
    assert set(rows[0]) == set(methods)
    return rows.groupby([0, 1])[3].agg(["mean", "sem"])


@pytest.mark.parametrize("name", MENDED)
def test_the_test_holds_its_size(name):
    features, methods = MENDED[name]
    found = rates(Design(1, PLAIN | features), 30, methods)
    assert (found["mean"] - 1.5 * found["sem"] < 0.07).all(), found
    assert found["mean"].max() > 0.01, found  # and it can still reject


@pytest.mark.parametrize("name", WARNED)
def test_the_row_warns_with_the_cause(name):
    features, methods, cause = WARNED[name]
    design = Design(1, PLAIN | features)
    assert (rates(design, 8, methods)["mean"] > 0.08).all()
    for outcome, _, _ in measure.outcomes(design, range(2), methods):
        for task in outcome.tasks:
            (concern,) = concerns(TermDesigns(outcome), task, POOLED)
            assert concern.too_often and cause in concern.text, concern.text

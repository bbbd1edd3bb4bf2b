"""Changes to the data that carry no information change no result."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from designs import for_designs, make, without_trials
from numpy.testing import assert_allclose

LABELS = ["term", "label", "status", "ci_shape", "draws", "enumerated"]
IN_UNITS = ["estimate", "std_error", "ci_lower", "ci_upper", "band_lower", "band_upper"]
PANELS = [
    {"treated": 1, "groups": 9, "periods": 12, "first_start": 9},
    {"treated": 3, "groups": 11, "periods": 7, "first_start": 4, "people": True},
    {"treated": 2, "groups": 10, "timing": "staggered", "unbalanced": True, "model": "unit"},
]


def on_a_grid(case):
    """Outcomes and covariates to which 1e9 can be added without rounding."""
    frame = case.frame
    return case.changed(frame.assign(**{c: np.round(frame[c] * 2**20) / 2**20 for c in "xy"}))


def table_of(case, **keys):
    """The warnings' trials are costly, so they run only where the pooled effect is alone."""
    with without_trials() if keys else nullcontext():
        return case.run("all", draws=59, level=0.7, **keys).results


def assert_same(found, expected, factor=1.0):
    pd.testing.assert_frame_equal(found[LABELS], expected[LABELS])
    assert_allclose(found[IN_UNITS] / factor, expected[IN_UNITS], rtol=1e-8, atol=1e-8)
    assert_allclose(found[["df", "p_value"]], expected[["df", "p_value"]], rtol=1e-8, atol=1e-8)


def with_zero_weights(frame):
    return pd.concat([frame, frame.head(9).assign(w=0.0, y=1e6)], ignore_index=True)


CHANGES = {
    "row order": lambda frame: frame.sort_values("x"),
    "text ids": lambda frame: frame.astype({"g": str, "t": str, "person": str}),
    "float ids": lambda frame: frame.astype({"g": float, "t": float, "person": float}),
    "categorical ids": lambda frame: frame.assign(
        g=pd.Categorical(frame.g, np.unique(frame.g)[::-1])
    ),
    "large weights": lambda frame: frame.assign(w=frame.w * 1e12),
    "small weights": lambda frame: frame.assign(w=frame.w * 1e-12),
    "rows of zero weight": with_zero_weights,
    "outcome + 1e9": lambda frame: frame.assign(y=frame.y + 1e9),
    "covariate + 1e9": lambda frame: frame.assign(x=frame.x + 1e9),
    "covariate * 1e-9": lambda frame: frame.assign(x=frame.x * 1e-9),
}
TERMS = {"effects": ["pooled", "by_group", "event_time"]}


@pytest.fixture(scope="module", params=PANELS, ids=["one", "people", "units"])
def baseline(request):
    case = on_a_grid(make(3, weighted=True, covariates=("x", "level"), **request.param))
    return case, table_of(case, **TERMS)


@pytest.mark.parametrize("change", CHANGES)
def test_every_method_and_term(baseline, change):
    case, expected = baseline
    assert_same(table_of(case.changed(CHANGES[change](case.frame)), **TERMS), expected)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_results_are_in_the_outcomes_units(baseline, factor):
    case, expected = baseline
    scaled = case.changed(case.frame.assign(y=case.frame.y * factor))
    assert_same(table_of(scaled, **TERMS), expected, factor)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_results_are_per_unit_of_treatment(baseline, factor):
    case, _ = baseline
    scaled = case.changed(case.frame.assign(d=case.frame.d / factor, y=case.frame.y * 1e6))
    keys = {} if factor > 1 else {"effects": "pooled"}  # the first with trials
    assert_same(table_of(scaled, **keys), table_of(case, **keys), factor * 1e6)


@for_designs(3, weighted=True, covariates=[(), ("x",), ("kind", "level")])
@pytest.mark.long
def test_all_changes_at_once_in_any_design(case):
    case = on_a_grid(case)
    frame = case.frame
    for change in ("outcome + 1e9", "large weights", "text ids", "row order"):
        frame = CHANGES[change](frame)
    assert_same(table_of(case.changed(frame)), table_of(case))

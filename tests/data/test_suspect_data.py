"""Data that look wrong get a warning or a refusal, and sound data get neither."""

import numpy as np
import pandas as pd
import pytest
from reading_support import assert_same, panel, reading, refusal, sample

from didfew.data.dataset import Needs
from didfew.data.reduction.repeats import shared_series

OHIO = {"treatment": {"groups": ["Ohio"], "start": 2002}}
MERGE, KEEP = {"similar_labels": "merge"}, {"similar_labels": "keep"}


def marked(label):
    frame = panel(per_cell=1)
    frame.loc[10:11, "state"] = label
    return frame


@pytest.mark.parametrize(
    "label",
    [
        *(
            "Ohio 1/",
            "Ohio1/",
            "Ohio a/",
            "Ohio 1/ 2/",
            "Ohio 1,2/",
            "Ohio /1",
            "Ohio 12)",
            "*Ohio",
        ),
        *("Ohio (1)", "Ohio(p)", "Ohio [a]", "Ohio[note 2]", "Ohio¹", "Ohio²³", "Ohio†", "Ohio #"),
        *("Ohio^1", "Ohio<sup>1</sup>", "OHIO 1/", "Ohioᵃ"),
    ],
)
def test_a_footnote_mark_needs_a_ruling(label):
    frame = marked(label)
    message = refusal(frame, **OHIO)
    assert f"'{label}'" in message and "data.similar_labels" in message
    assert_same(sample(frame, options=MERGE, **OHIO), sample(panel(per_cell=1)))
    kept = reading(frame, options=KEEP, **OHIO)
    assert (len(kept.sample.groups), kept.warnings) == (5, ())


def test_the_filter_does_not_overlook_a_footnote():
    frame, where = marked("Ohio 1/"), {"where": "state != 'Ohio'"}
    assert "differs only slightly from 'Ohio 1/'" in refusal(frame, options=where)
    assert reading(frame, options=where | MERGE).rows_filtered == 4
    both = {"where": "state not in ['Ohio', 'Ohio 1/']"}
    assert reading(frame, options=both).rows_filtered == 4


@pytest.mark.parametrize(
    "label", ["Ohio 1", "Ohio2", "Ohio b", "Ohio (revised)", "Ohio+", "Ohiob", ".Ohio"]
)
def test_a_possible_footnote_gets_a_warning_if_the_periods_never_overlap(label):
    (warning,) = reading(marked(label)).warnings
    assert f"'{label}'" in warning and "'Ohio'" in warning and "same period" in warning
    apart = panel(per_cell=1).replace("Iowa", label).drop([0, 9])
    assert reading(apart).warnings == ()


@pytest.mark.parametrize("names", [["Ward 1", "Ward 2"], ["1", "11"], ["A (1)", "B (1)"]])
def test_groups_that_follow_each_other_are_not_twins(names):
    frame = marked(names[1]).replace("Ohio", names[0])
    assert reading(frame).warnings == ()


def states(counts, seed=0):
    """A panel with these rows in each cell: (groups, periods)."""
    state, year = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
    y = np.random.default_rng(seed).normal(size=len(state))
    return pd.DataFrame({"state": state + 1, "year": year + 2000, "y": y, "law": 0})


@pytest.mark.parametrize("revised", [False, True])
@pytest.mark.parametrize(
    "again", ["year == 2005", "state == 3", "state == 3 and year == 2005", "year > 2000"]
)
def test_repeated_rows_are_named(again, revised):
    frame = states(np.ones((10, 6), int))
    copies = frame.query(again)
    (warning,) = reading(pd.concat([frame, copies.assign(y=copies.y + revised)])).warnings
    assert "the key ('state', 'year')" in warning
    assert ("different values of 'y'" if revised else "the same 'y'") in warning
    assert f"{len(copies)} cell" in warning
    assert f": {copies.state.iloc[0]} in {copies.year.iloc[0]}" in warning


def test_a_file_appended_to_itself_and_a_repeated_unit_are_named():
    frame = states(np.ones((10, 6), int))
    assert "Rows look repeated" in reading(pd.concat([frame, frame])).warnings[0]
    frame = states(np.full((10, 6), 3)).eval("firm = 10 * state + index % 3")
    units = {"needs": Needs(rows=True), "unit": "firm"}
    assert reading(frame, **units).warnings == ()
    (warning,) = reading(pd.concat([frame, frame[:1]]), **units).warnings
    assert "('firm', 'year') has several rows in 1 case: 10 in 2000" in warning


def series(outcomes):
    """The reading of a table (groups, 12 years), of which the first two groups are treated."""
    state, year = np.indices(outcomes.shape).reshape(2, -1)
    frame = pd.DataFrame({"state": state, "year": 2000 + year, "y": outcomes.ravel()})
    return reading(frame, treatment={"groups": [0, 1], "start": 2009})


@pytest.mark.parametrize("digits", [1, 16])
@pytest.mark.parametrize(
    ("copies", "named"),
    [([5, 6, 7, 8, 9], "5 of 40"), ([0, 1], "2 of 40"), ([1, 30], "2 of 40"), ([5, 6], None)],
)
def test_groups_that_share_a_series_are_named_if_many_or_treated(copies, named, digits):
    outcomes = np.random.default_rng(0).normal(size=(40, 12)).round(digits)
    outcomes[copies] = outcomes[copies[0]] + 100.3 * np.arange(len(copies))[:, None]
    warnings = series(outcomes).warnings
    assert len(warnings) == bool(named)
    assert all(named in each and f"alike: {copies[0]}" in each for each in warnings)


@pytest.mark.parametrize("mean", [0.02, 0.1, 0.5])
def test_rare_counts_that_tie_are_not_repeats(mean):
    counts = np.random.default_rng(0).poisson(mean * np.linspace(0, 2, 300)[:, None], (300, 12))
    assert len(np.unique(counts, axis=0)) < 0.9 * len(counts)
    assert series(counts).warnings == ()


def test_a_tie_counts_only_if_its_moves_are_too_rare_for_chance():
    counts = np.random.default_rng(0).poisson(np.linspace(0, 0.6, 40)[:, None], (40, 12))
    found = series(np.repeat(counts, 2, axis=0)).sample
    paths = [tuple(np.diff(row)) for row in np.repeat(counts, 2, axis=0)]

    def matches(path):
        moves = [(at, move) for at, move in enumerate(path) if move]
        shares = [np.mean([other[at] == move for other in set(paths)]) for at, move in moves]
        return len(paths) * np.prod(shares)

    literal = [matches(path) < 0.001 for path in paths]
    assert 0 < sum(literal) < len(paths)
    assert list(shared_series(found) >= 0) == literal


@pytest.mark.parametrize("people", [0.2, 0.5, 1, 2, 30])
def test_people_are_not_repeats(people):
    for seed in range(5):
        frame = states(np.random.default_rng(seed).poisson(people, (50, 10)), seed)
        assert reading(frame.assign(y=frame.y > 2)).warnings == ()
    assert reading(states(np.full((10, 6), 2))).warnings == ()


@pytest.mark.parametrize(
    ("code", "keys", "words"),
    [
        (9, {}, "removes group 9 of 'state'"),
        (9, {"where": "state != 1"}, "removes group 9 of 'state'"),
        (2003, {}, "removes period 2003 of 'year'"),
        (77, {}, "in which 'region' is 77, and no row is left in 1 group: 7"),
    ],
)
def test_a_missing_code_that_removes_a_group_or_a_period_is_named(code, keys, words):
    frame = states(np.ones((10, 6), int)).eval("region = 11 * state")
    frame.loc[8, "y"] = code
    (warning,) = reading(frame, options={"missing": [code]} | keys, covariates="region").warnings
    assert words in warning and f"`missing: {{y: [{code}]}}`" in warning
    mended = reading(frame, options={"missing": {"y": [code]}} | keys, covariates="region")
    assert (mended.rows_dropped, mended.warnings) == (1, ())

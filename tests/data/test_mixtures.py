"""Rows that share a cell are averaged in silence only if they can be one population."""

import numpy as np
import pandas as pd
import pytest
from reading_support import assert_same, panel, reading, refusal, sample

CELLS = panel(per_cell=1).drop(columns="x")


def stacked(column, labels, step=5000, rows=CELLS):
    noise = np.random.default_rng(0).normal(0, 300, (len(labels), len(rows)))
    parts = (
        rows.assign(**{column: label}, y=rows.y + step * at + noise[at])
        for at, label in enumerate(labels)
    )
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    "frame",
    [
        stacked("kind", ["visits", "signups"], step=0),
        stacked("kind", [0, 1, 2]),
        stacked("kind", ["total", "men", "women"]).drop(index=[3, 20]),
        stacked("kind", ["a", "b"], rows=stacked("age", [1, 2, 3], step=0)),
        stacked("kind", ["a", "b"], rows=panel().assign(town=panel().state + ["1", "2"] * 16)),
    ],
    ids=["measures", "codes", "ragged", "two columns", "towns"],
)
def test_a_column_that_splits_every_cell_is_named(frame):
    (warning,) = reading(frame).warnings
    assert "of 'kind'" in warning and "data.where: kind ==" in warning
    first = {"where": f"kind == '{frame.kind[0]}'"}
    assert not any("'kind'" in text for text in reading(frame, options=first).warnings)
    assert reading(frame, covariates=["kind"]).warnings == ()


def test_a_filter_that_keeps_several_values_does_not_hide_them():
    frame = stacked("kind", ["total", "men", "women"])
    assert "(men, women)" in reading(frame, options={"where": "kind != 'total'"}).warnings[0]


def test_people_get_no_warning():
    random = np.random.default_rng(0)
    people = stacked("person", range(1, 9), step=0)
    people["sex"] = random.choice(["f", "m"], len(people))
    found = reading(people)
    assert found.warnings == () and "of 'person'" in found.notes[0]
    halves = panel(per_cell=40).assign(sex=["f", "m"] * 320)
    assert (reading(halves).warnings, reading(halves).notes) == ((), ())


def test_a_wide_table_is_refused_even_if_numbers_tell_its_rows_apart():
    frame = stacked("SEX", [0, 1, 2])
    wide = frame.pivot(index=["state", "SEX"], columns="year", values="y")
    ohio = {"treatment": {"start": {"Ohio": 2002}}}
    assert "of 'SEX' (0, 1, 2), which would be" in refusal(wide, options={"wide": True}, **ohio)
    total = sample(wide, options={"wide": True, "where": "SEX == 0"}, **ohio)
    assert_same(total, sample(frame[:16]))


@pytest.mark.parametrize("labels", [[0, 1, 2], ["total", "men", "women"]])
def test_a_wide_tables_series_can_be_pooled_on_purpose(labels):
    frame = stacked("sex", labels)
    wide = frame.pivot(index=["state", "sex"], columns="year", values="y")
    keys = {"treatment": {"start": {"Ohio": 2002}}, "covariates": ["sex"]}
    assert_same(sample(wide, options={"wide": True}, **keys), sample(frame, **keys))

"""Percent changes and totals in the answer, the tables and the figures."""

from functools import cache

import numpy as np
import pytest
from report_support import EFFECTS, ROLES
from small_study import panel

import didfew
from didfew.report.figures.events import event_study
from didfew.report.figures.forest import confidence_sets, group_effects
from didfew.report.figures.subject import Subject

pytestmark = pytest.mark.usefixtures("no_trials")


@cache
def found(**keys):
    data = panel(24, 10)
    law = 1 * (data.state.isin(["S00", "S01"]) & (data.year >= 2008))
    keys = {"methods": "auto", "effects": EFFECTS, "draws": 99, "express": "total"} | keys
    return didfew.run(ROLES | keys, data.assign(law=law, y=data.y + 30 + 9 * law))


def test_the_answer_and_the_tables_give_each_unit():
    result = found(scale="relative")
    row, text = result.results.query("headline").iloc[0], " ".join(str(result).split())
    for words, unit in (("In percent", "percent"), ("Summed over the treated cells", "total")):
        said = text.split(f"{words}, that is ")[1].split("]")[0]
        numbers = [float(each) for each in said.replace("[", "").replace(",", "").split()]
        expected = [row[f"{unit}_{end}"] for end in ("change", "lower", "upper")]
        assert numbers == pytest.approx(expected, rel=0.005)
        assert text.count(f"{words.lower()} change set") == 3  # pooled, groups, event times


@pytest.mark.parametrize(
    ("draw", "term", "axis"),
    [
        (confidence_sets, "effect", 0),
        (group_effects, "group:S01", 0),
        (event_study, "event_time:1", 1),
    ],
)
def test_figures_of_effects_are_in_percent(draw, term, axis):
    result = found(scale="relative")
    axes = next(draw(Subject(result, result.study.outcomes[0]))).figure.axes[0]
    assert (axes.get_xlabel, axes.get_ylabel)[axis]() == "Effect on y, in percent"
    points = np.concatenate([line.get_data()[axis] for line in axes.lines])
    row = result.results.query("recommended and term == @term").iloc[0]
    assert np.isclose(points, row.percent_change).any()


def test_a_null_other_than_zero_keeps_the_figures_on_its_scale():
    result = found(null_value=2)
    axes = next(confidence_sets(Subject(result, result.study.outcomes[0]))).figure.axes[0]
    assert axes.get_xlabel() == "Effect on y"

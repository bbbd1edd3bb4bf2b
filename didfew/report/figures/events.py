"""The event study."""

from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from didfew.analysis.findings import Finding
from didfew.engine.terms import Family
from didfew.methods.method import Method
from didfew.report.entries import by_method, second_half
from didfew.report.figures.panels import GUIDE
from didfew.report.figures.sets import Sets
from didfew.report.figures.style import GREY, INK, label, legend, new_figure
from didfew.report.figures.subject import Drawing, Subject
from didfew.report.numbers import p_phrase, typeset

_START = -0.5  # between the last untreated period and the first treated one
_SIGNS = {False: "\N{GREATER-THAN OR EQUAL TO}", True: "\N{LESS-THAN OR EQUAL TO}"}


def event_study(subject: Subject) -> Iterator[Drawing]:
    """One figure for each method that tests some event time."""
    subject = subject.expressed()
    family = subject.outcome.events
    if family is None:
        return
    for entries in by_method(subject.entries).values():
        found = [finding for _, finding in entries]
        events = {each.event_time: each for each in found if each.event_time is not None}
        if any(each.inference for each in events.values()):
            trend = next(each for each in found if each.key.kind == "pre_trend")
            yield _drawing(subject, family, events, trend)


def _drawing(
    subject: Subject, family: Family, events: dict[int, Finding], trend: Finding
) -> Drawing:
    figure, task = new_figure(3.8), trend.task
    axes = figure.subplots()
    sets = Sets(axes, list(events.values()), list(events), upright=True)
    size = min(1.0, max(0.3, 60 / (max(events) - min(events) + 1)))
    sets.draw(size)
    untested = {time: each.estimate for time, each in events.items() if each.inference is None}
    if shown := {time: value for time, value in untested.items() if value is not None}:
        (sets.keys["Estimate, with no test"],) = axes.plot(
            list(shown), list(shown.values()), "s", color=GREY, markersize=4 * size, zorder=5
        )
    axes.axhline(0, color=GREY, linewidth=0.7, zorder=1)

    times, base = list(events), _base(family, task.method)
    if base is not None and min(events) - 1 <= base <= max(events) + 1:
        times.append(base)
        (sets.keys["Base period"],) = axes.plot(base, 0, "x", color=INK, zorder=5)
        axes.set_ylim(min(sets.lower, 0), max(sets.upper, 0))
    if min(times) < _START < max(times) + 1:
        axes.axvline(_START, **GUIDE)
    axes.set_xlim(min(times) - 0.7, max(times) + 0.7)
    halves = ""
    if second_half(list(events.values()), subject.outcome):
        assert family.timing is not None
        edge = family.timing.base
        axes.axvspan(edge - 0.35, edge + 0.35, fc="white", ec=GREY, hatch="////", lw=0, zorder=2)
        for text, side, at in (
            ("From the base period", "right", -1),
            ("From a prediction", "left", 1),
        ):
            place: dict[str, Any] = {
                "xycoords": axes.get_xaxis_transform(),
                "textcoords": "offset points",
            }
            axes.annotate(text, (edge + 0.5 * at, 1), (4 * at, -3), ha=side, va="top", **place)
        halves = (
            f" Those left of the break are instead changes from event time {edge}, so the two "
            "halves are not one series."
        )
    _ticks(axes, times, [term.key.event_time for term in family.terms if term.binned])
    axes.set(xlabel="Periods since treatment began", ylabel=subject.effect_title)
    axes.set_title(label(task.label))
    if trend.inference:
        axes.set_title(f"Joint test of no pre-trend: {p_phrase(trend.p_value)}", loc="right")
    legend(figure, sets.keys.items())
    banded = any(each.band for each in events.values())
    caption = (
        f"Event study, by {task.label}. Each set holds for its own period"
        f"{'; the band holds for all periods together' if banded else ''}. "
        f"{_estimand(family, task.method)}{halves}"
    )
    return Drawing(figure, caption, task.label)


def _base(family: Family, method: Method[Any]) -> int | None:
    """The event time at which the effect is zero by construction, if there is one."""
    assert family.timing is not None
    if family.timing.base_period == "all" or method.estimand:
        return None
    return family.timing.base


def _ticks(axes: Axes, times: list[int], binned: list[int | None]) -> None:
    """Whole numbers, and each binned end with its sign."""
    locator = MaxNLocator(14, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    if not binned:
        axes.xaxis.set_major_locator(locator)
        return
    ends = {time: f"{_SIGNS[time < 0]}{time}" for time in binned if time is not None}
    room = (max(times) - min(times)) / 15
    usual = {
        int(tick): str(int(tick))
        for tick in locator.tick_values(min(times) - 0.5, max(times) + 0.5)
        if min(times) <= tick <= max(times) and all(abs(tick - end) > room for end in ends)
    }
    texts = dict(sorted((usual | ends).items()))
    axes.set_xticks(list(texts), [typeset(text) for text in texts.values()])


def _estimand(family: Family, method: Method[Any]) -> str:
    timing = family.timing
    assert timing is not None
    whom = timing.comparison.replace("_", " ")
    if method.estimand:
        text = "Effects are gaps from the method's own counterfactual."
    elif timing.base_period == "all":
        text = (
            "Effects are gaps from group and period effects, fitted on the periods before the "
            f"start and on the {whom}."
        )
    else:
        text = f"Effects are changes since event time {timing.base}, less those of the {whom}."
    if any(term.binned for term in family.terms):
        text += " An end with an inequality sign pools the periods beyond it."
    return text

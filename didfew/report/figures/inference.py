"""Each method's test of the pooled effect: p against the null, and the draws behind it."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from didfew.engine.arrays import Array
from didfew.engine.tolerances import TIE
from didfew.report.entries import Entry
from didfew.report.figures.panels import GUIDE, MOST_PANELS, Grid
from didfew.report.figures.sets import BAND
from didfew.report.figures.style import BLUE, GREY, INK, RED
from didfew.report.figures.subject import Drawing, Subject, pages
from didfew.report.numbers import p_phrase
from didfew.wording import percent

_BINS = 40
_WARNED = " (!)"
_WARNING = " A method marked (!) has a warning."


def p_curves(subject: Subject) -> Iterator[Drawing]:
    for page in pages(_tabulated(subject, "p_curves", "null_value", "p_value"), MOST_PANELS):
        grid = Grid(len(page), f"{subject.effect_title} under the null", "p-value")
        for axes, ((_, finding), (nulls, p_values)) in zip(grid.panels, page, strict=True):
            first, last = nulls.min(), nulls.max()
            axes.plot(nulls, p_values, color=BLUE, linewidth=1.1, gid="curve")
            for lower, upper in finding.pieces or ():
                if lower <= last and upper >= first:
                    shade = axes.axvspan(max(lower, first), min(upper, last), color=BAND, zorder=0)
                    grid.name(f"{percent(finding.level)} confidence set", shade)
            threshold = axes.axhline(1 - finding.level, color=RED, linewidth=0.8, linestyle=":")
            grid.name(f"p = {1 - finding.level:.4g}", threshold)
            if first <= finding.null <= last:
                grid.name(f"Null ({finding.null:g})", axes.axvline(finding.null, **GUIDE))
            axes.set(xlim=(first, last), ylim=(0, 1.03), yticks=[0, 0.5, 1])
            axes.locator_params(axis="x", nbins=grid.room // 7 + (grid.columns > 2))
            grid.title(axes, finding.task.label, _WARNED * (finding.status == "warning"))
        caption = (
            "The p-value at each null value. The confidence set is where it lies above the dotted "
            "line; shading that reaches an edge goes on past it. Each panel has its own range."
        )
        yield Drawing(grid.finished(), caption + _WARNING)


def placebo_distributions(subject: Subject) -> Iterator[Drawing]:
    for page in pages(_tabulated(subject, "null_distributions", "statistic"), MOST_PANELS):
        null = page[0][0].finding.null
        grid = Grid(len(page), f"Statistic, under an effect of {null:g}", "Draws")
        for axes, ((row, finding), (draws,)) in zip(grid.panels, page, strict=True):
            observed = np.nan if row["statistic"] is None else row["statistic"]
            marks = {"Observed": observed}
            if row["tail"] == "symmetric" and (draws < 0).any():
                marks["Observed, with its sign reversed"] = -observed
            marks = {name: value for name, value in marks.items() if np.isfinite(value)}
            grid.name("Placebo or bootstrap draws", _histogram(axes, draws, [*marks.values()]))
            for (name, value), line in zip(marks.items(), "-:", strict=False):
                grid.name(name, axes.axvline(value, color=RED, linestyle=line, gid=name))
            axes.locator_params(axis="x", nbins=grid.room // 7 + (grid.columns > 2))
            after = f"{_WARNED * (finding.status == 'warning')}\n{p_phrase(finding.p_value)}"
            grid.title(axes, finding.task.label, after)
        caption = (
            "The draws that each method compares its statistic with. A symmetric test counts the "
            "draws beyond either line."
        )
        yield Drawing(grid.finished(), caption + _WARNING)


def _tabulated(subject: Subject, table: str, *wanted: str) -> list[tuple[Entry, list[Array]]]:
    every = [
        (entry, subject.columns(table, *wanted, term="effect", label=entry.finding.task.label))
        for entry in subject.pooled
    ]
    return [(entry, columns) for entry, columns in every if np.isfinite(columns[0]).any()]


def _histogram(axes: Axes, draws: Array, marks: list[float]) -> object:
    """Draws far out in a heavy tail are counted in a corner, so that the rest keep a shape."""
    finite = draws[np.isfinite(draws)]
    low, high = np.quantile(finite, [0.01, 0.99])
    near = finite[(finite >= low - (high - low) / 2) & (finite <= high + (high - low) / 2)]
    ends = [*marks, *(near if len(near) else finite)]
    lower, upper = min(ends), max(ends)
    margin = 0.02 * (upper - lower if upper - lower > TIE * abs(upper) else abs(upper) or 1.0)
    bins = _BINS if len(draws) > 200 else _BINS * 2 // 3
    counts, edges = np.histogram(finite, bins, (lower - margin, upper + margin))
    if hidden := len(draws) - counts.sum():
        text = f"{hidden:,} not shown"
        axes.set_title(text, loc="right", fontsize=6.5, color=INK)
    axes.locator_params(axis="y", integer=True)
    return axes.stairs(counts, edges, fill=True, color=GREY, alpha=0.6, linewidth=0)

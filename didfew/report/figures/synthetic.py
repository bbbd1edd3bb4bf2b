"""Synthetic control's gaps among its placebos', and synthetic DiD's weights."""

from collections.abc import Iterator

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from didfew.analysis.findings import Finding
from didfew.engine.arrays import Array
from didfew.engine.term_keys import POOLED
from didfew.engine.tolerances import COLLINEAR
from didfew.methods.counterfactual.ratio_test import GAPS
from didfew.methods.counterfactual.synthetic_did import PERIODS
from didfew.report.figures.panels import (
    GUIDE,
    MOST_PANELS,
    Grid,
    before,
    period_places,
    period_ticks,
)
from didfew.report.figures.style import BLUE, GREY, PALE, RED, label, legend, new_figure
from didfew.report.figures.subject import Drawing, Subject, pages
from didfew.report.numbers import scale

_VECTOR_POINTS = 5000  # more placebo points than this are drawn as an image
_MOST_STARTS = 4  # on a page
_MOST_DONORS = 10


def synthetic_gaps(subject: Subject) -> Iterator[Drawing]:
    time, name = subject.time_title, subject.outcome_title
    caption = (
        "Observed less synthetic outcome, for the treated group and for each donor treated as a "
        "placebo. A rescaled placebo is multiplied by the treated group's pre-period error over "
        "its own. Placebos that fit far worse than the rest may leave the frame."
    )
    for method, fitted in subject.writers(GAPS).items():
        if len(subject.outcome.fit.design.treated) == 1 and fitted:
            grid = Grid(3, time, name)
            levels, gaps, rescaled = grid.panels
            _levels(subject, grid, levels, fitted[0])
            _gaps(subject, grid, gaps, fitted[0], rescaled=False)
            _gaps(subject, grid, rescaled, fitted[0], rescaled=True)
            grid.title(gaps, "Gap")
            grid.title(rescaled, "Gap, placebos rescaled")
            yield Drawing(grid.finished(), f"Synthetic control, by {method}. {caption}", method)
            continue
        for page in pages(fitted, MOST_PANELS):
            grid = Grid(len(page), time, f"Gap in {name}, placebos rescaled")
            for axes, finding in zip(grid.panels, page, strict=True):
                _gaps(subject, grid, axes, finding, rescaled=True)
            yield Drawing(grid.finished(), f"Synthetic controls, by {method}. {caption}", method)


def _levels(subject: Subject, grid: Grid, axes: Axes, finding: Finding) -> None:
    places, observed, synthetic = _frame(subject, grid, axes, finding, "observed", "synthetic")
    grid.name("Treated group", axes.plot(places, observed[0], color=RED)[0])
    grid.name("Synthetic control", axes.plot(places, synthetic[0], "--", color=BLUE)[0])


def _gaps(subject: Subject, grid: Grid, axes: Axes, finding: Finding, *, rescaled: bool) -> None:
    places, gaps, post = _frame(subject, grid, axes, finding, "gap", "post")
    if rescaled:
        # Ferman and Pinto, section 2.5. A placebo that fits exactly has no scale.
        errors = np.sqrt(np.mean(gaps[:, ~post[0]] ** 2, axis=1, keepdims=True))
        kept = errors[:, 0] > COLLINEAR * errors[0]
        gaps = gaps[kept] * errors[0] / errors[kept]
    width = 1.5 if len(places) <= 2 * grid.room else 0.6
    grid.name("Treated group", axes.plot(places, gaps[0], color=RED, lw=width, gid="gap")[0])
    placebos = LineCollection(
        [np.column_stack([places, gap]) for gap in gaps[1:]],
        colors=PALE,
        linewidths=0.5,
        rasterized=gaps.size > _VECTOR_POINTS,
        zorder=0.5,
    )
    grid.name("Placebos", axes.add_collection(placebos))
    axes.axhline(0, color=GREY, linewidth=0.6, zorder=1)
    reaches = np.abs(gaps).max(axis=1)
    shown = gaps[reaches <= max(1.5 * reaches[0], 2 * np.quantile(reaches, 0.8))]
    margin = 0.05 * np.ptp(shown)
    axes.set_ylim(shown.min() - margin, shown.max() + margin)


def _frame(subject: Subject, grid: Grid, axes: Axes, finding: Finding, *wanted: str) -> list[Array]:
    """Title the panel and mark the start.

    Returns the periods' places, then columns as (groups, periods) with the treated group first.
    """
    sample = subject.outcome.fit.sample
    keys = {"term": finding.term, "label": finding.task.label}
    group, period, post, *columns = subject.columns(
        GAPS.name, "group", "period", "post", *wanted, **keys
    )
    places = period_places(sample)[np.isin(sample.periods, period)]
    start = before(places, int(post.argmax()))
    grid.name("Treatment begins", axes.axvline(start, **GUIDE))
    period_ticks(axes, sample, grid.room - 3)
    grid.title(axes, group[0])
    return [places, *(column.reshape(-1, len(places)) for column in columns)]


def synthetic_weights(subject: Subject) -> Iterator[Drawing]:
    """For each start: the two paths, the periods' weights, and the largest donors' weights."""
    caption = (
        "The synthetic outcome is shifted to equal the treated groups' mean in the weighted "
        f"pre-periods, so the gap after the start is the effect. At most {_MOST_DONORS} donors are "
        "shown."
    )
    for method, fitted in subject.writers(PERIODS).items():
        shown = [finding for finding in fitted if finding.key == POOLED] or fitted
        rows = [(finding, start) for finding in shown for start in _starts(subject, finding)]
        for page in pages(rows, _MOST_STARTS):
            figure = new_figure(1.9 * len(page) + 0.4)
            panels = figure.subplots(len(page), 3, squeeze=False, width_ratios=[5, 3, 3])
            for (paths, periods, donors), (finding, start) in zip(panels, page, strict=True):
                keys = {"term": finding.term, "label": method, "start": start}
                lines = _paths_and_periods(subject, paths, periods, keys)
                paths.set_title(label(finding.key.group or f"Treated from {start}", 34))
                _donors(subject, donors, keys)
            legend(figure, lines)
            yield Drawing(figure, f"Weights of synthetic DiD, by {method}. {caption}", method)


def _starts(subject: Subject, finding: Finding) -> list[str]:
    keys = {"term": finding.term, "label": finding.task.label}
    return list(dict.fromkeys(subject.columns("synthetic_periods", "start", **keys)[0]))


def _paths_and_periods(
    subject: Subject, paths: Axes, weights: Axes, keys: dict[str, str]
) -> list[tuple[str, Artist]]:
    sample = subject.outcome.fit.sample
    period, post, weight, observed, synthetic = subject.columns(
        "synthetic_periods", "period", "post", "weight", "observed", "synthetic", **keys
    )
    places = period_places(sample)[np.isin(sample.periods, period)]
    start = before(places, int(post.argmax()))
    lines: list[tuple[str, Artist]] = [
        ("Treated", paths.plot(places, observed, color=RED, gid="observed")[0]),
        ("Synthetic", paths.plot(places, synthetic, "--", color=BLUE, gid="synthetic")[0]),
        ("Treatment begins", paths.axvline(start, **GUIDE)),
    ]
    paths.set_ylabel(label(subject.outcome.name, 24) + scale(subject.outcome))
    weights.bar(places[~post], weight[~post], 0.8 * np.diff(places).min(), color=BLUE)
    weights.axvline(start, **GUIDE)
    weights.set_title("Period weights")
    period_ticks(paths, sample, 32)
    period_ticks(weights, sample, 18)
    weights.set_xlim(paths.get_xlim())
    return lines


def _donors(subject: Subject, axes: Axes, keys: dict[str, str]) -> None:
    names, weights = subject.columns("synthetic_weights", "donor", "weight", **keys)
    largest = np.argsort(-weights, kind="stable")[: min(_MOST_DONORS, np.count_nonzero(weights))]
    axes.barh(range(len(largest)), weights[largest], color=BLUE)
    axes.set_yticks(range(len(largest)), [label(name, 14) for name in names[largest]], fontsize=7)
    axes.invert_yaxis()
    axes.set_title("Donor weights")

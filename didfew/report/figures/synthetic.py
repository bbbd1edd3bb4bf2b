"""Synthetic control: each treated group's gap among its placebos' gaps."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from didfew.analysis.findings import Finding
from didfew.engine.arrays import Array
from didfew.report.figures.names import scale
from didfew.report.figures.panels import (
    GUIDE,
    MOST_PANELS,
    Grid,
    before,
    period_places,
    period_ticks,
)
from didfew.report.figures.style import BLUE, GREY, PALE, RED, label
from didfew.report.figures.subject import Drawing, Subject, pages

_VECTOR_POINTS = 5000  # more placebo points than this are drawn as an image


def synthetic_gaps(subject: Subject) -> Iterator[Drawing]:
    time = label(subject.results.study.spec.time)
    name = label(subject.outcome.name) + scale(subject.outcome)
    caption = (
        "Observed less synthetic outcome, for the treated group and for each donor treated as a "
        "placebo. Placebos that fit far worse than the rest may leave the frame."
    )
    for method, entries in subject.by_method().items():
        fitted = [
            finding
            for _, finding in entries
            if finding.inference and "synthetic_gaps" in finding.inference.tables
        ]
        if len(subject.outcome.fit.design.treated) == 1 and fitted:
            grid = Grid(2, time, name)
            _levels(subject, grid, grid.panels[0], fitted[0])
            _gaps(subject, grid, grid.panels[1], fitted[0])
            grid.title(grid.panels[1], "Gap")
            yield Drawing(grid.finished(), f"Synthetic control, by {method}. {caption}", method)
            continue
        for page in pages(fitted, MOST_PANELS):
            grid = Grid(len(page), time, f"Gap in {name}")
            for axes, finding in zip(grid.panels, page, strict=True):
                _gaps(subject, grid, axes, finding)
            yield Drawing(grid.finished(), f"Synthetic controls, by {method}. {caption}", method)


def _levels(subject: Subject, grid: Grid, axes: Axes, finding: Finding) -> None:
    observed, synthetic = _frame(subject, grid, axes, finding, "observed", "synthetic")
    places = period_places(subject.outcome.fit.sample)
    grid.name("Treated group", axes.plot(places, observed[0], color=RED)[0])
    grid.name("Synthetic control", axes.plot(places, synthetic[0], "--", color=BLUE)[0])


def _gaps(subject: Subject, grid: Grid, axes: Axes, finding: Finding) -> None:
    (gaps,) = _frame(subject, grid, axes, finding, "gap")
    places = period_places(subject.outcome.fit.sample)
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
    """Title the panel and mark the start. Returns columns as (groups, periods), treated first."""
    sample = subject.outcome.fit.sample
    group, post, *columns = subject.columns(
        "synthetic_gaps", "group", "post", *wanted, term=finding.term, label=finding.task.label
    )
    start = before(period_places(sample), int(post.argmax()))
    grid.name("Treatment begins", axes.axvline(start, **GUIDE))
    period_ticks(axes, sample, grid.room - 3)
    grid.title(axes, group[0])
    return [column.reshape(-1, len(sample.periods)) for column in columns]

"""Each treated group against its forecast."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from didfew.engine.arrays import Array, Mask
from didfew.report.figures.panels import (
    GUIDE,
    MOST_PANELS,
    Grid,
    before,
    period_places,
    period_ticks,
)
from didfew.report.figures.style import BLUE, RED, label
from didfew.report.figures.subject import Drawing, Subject, pages
from didfew.report.numbers import scale

_MOST_GROUPS = 4 * MOST_PANELS  # more pages than this would not be read; the table has them all


def forecast_paths(subject: Subject) -> Iterator[Drawing]:
    sample = subject.outcome.fit.sample
    time = label(subject.results.study.spec.time)
    name = label(subject.outcome.name) + scale(subject.outcome)
    place_of = dict(zip(sample.periods, period_places(sample), strict=True))
    for method, entries in subject.by_method().items():
        terms = [
            finding.term
            for _, finding in entries
            if finding.inference and "forecast_paths" in finding.inference.tables
        ]
        if not terms:
            continue
        wanted = "group", "period", "post", "observed", "forecast"
        group, period, post, observed, forecast = subject.columns(
            "forecast_paths", *wanted, term=terms[0], label=method
        )
        groups = list(dict.fromkeys(group))
        caption = (
            "Treated groups, and their forecasts from their own past and from the other groups, "
            f"by {method}. The mean gap after the start is the group's effect."
        )
        if len(groups) > _MOST_GROUPS:
            caption += f" The first {_MOST_GROUPS} of {len(groups):,} groups are shown."
        for page in pages(groups[:_MOST_GROUPS], MOST_PANELS):
            grid = Grid(len(page), time, name)
            for axes, each in zip(grid.panels, page, strict=True):
                own = group == each
                places = np.array([place_of[at] for at in period[own]])
                _draw(grid, axes, places, post[own], observed[own], forecast[own])
                period_ticks(axes, sample, grid.room - 3)
                grid.title(axes, each)
            yield Drawing(grid.finished(), caption, method)


def _draw(
    grid: Grid, axes: Axes, places: Array, post: Mask, observed: Array, forecast: Array
) -> None:
    """Before the start the forecast is only a fit to the same cells, so it is not drawn."""
    grid.name("Observed", axes.plot(places, observed, color=RED, gid="observed")[0])
    marker = "o" if post.sum() < grid.room / 2 else None
    style: dict[str, Any] = {"color": BLUE, "marker": marker, "markersize": 2.5, "gid": "forecast"}
    grid.name("Forecast", axes.plot(places[post], forecast[post], "--", **style)[0])
    grid.name("Treatment begins", axes.axvline(before(places, int(post.argmax())), **GUIDE))

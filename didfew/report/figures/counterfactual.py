"""Each treated group against its counterfactual."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from didfew.engine.arrays import Array, Mask
from didfew.report.columns import table_schema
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


def counterfactual_paths(subject: Subject) -> Iterator[Drawing]:
    """Each method's figure takes the name of its table of paths."""
    sample = subject.outcome.fit.sample
    time = label(subject.results.study.spec.time)
    name = label(subject.outcome.name) + scale(subject.outcome)
    place_of = dict(zip(sample.periods, period_places(sample), strict=True))
    for method, entries in subject.by_method().items():
        table = entries[0].finding.task.method.paths
        terms = [
            each.term for _, each in entries if each.inference and table in each.inference.tables
        ]
        if table is None or not terms:
            continue
        names = table_schema(table).names[-5:]
        group, period, post, observed, predicted = subject.columns(
            table.name, *names, term=terms[0], label=method
        )
        groups = list(dict.fromkeys(group))
        caption = (
            "Treated groups, and what their own past and the other groups predict for them, "
            f"by {method}. The mean gap after the start is the group's effect."
        )
        if len(groups) > _MOST_GROUPS:
            caption += f" The first {_MOST_GROUPS} of {len(groups):,} groups are shown."
        for page in pages(groups[:_MOST_GROUPS], MOST_PANELS):
            grid = Grid(len(page), time, name)
            for axes, each in zip(grid.panels, page, strict=True):
                own = group == each
                places = np.array([place_of[at] for at in period[own]])
                _draw(grid, axes, places, post[own], observed[own], predicted[own], names[-1])
                period_ticks(axes, sample, grid.room - 3)
                grid.title(axes, each)
            yield Drawing(grid.finished(), caption, method, table.name)


def _draw(
    grid: Grid, axes: Axes, places: Array, post: Mask, observed: Array, predicted: Array, name: str
) -> None:
    """Before the start the prediction is only a fit to the same cells, so it is not drawn."""
    grid.name("Observed", axes.plot(places, observed, color=RED, gid="observed")[0])
    marker = "o" if post.sum() < grid.room / 2 else None
    style: dict[str, Any] = {"color": BLUE, "marker": marker, "markersize": 2.5, "gid": name}
    grid.name(name.capitalize(), axes.plot(places[post], predicted[post], "--", **style)[0])
    grid.name("Treatment begins", axes.axvline(before(places, int(post.argmax())), **GUIDE))

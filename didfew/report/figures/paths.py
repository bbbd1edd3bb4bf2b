"""Each treated group's outcome over time, beside the controls'."""

from collections.abc import Iterator

import numpy as np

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


def paths(subject: Subject) -> Iterator[Drawing]:
    sample, name = subject.outcome.fit.sample, subject.outcome.name
    places = period_places(sample)
    (controls,) = subject.columns("paths", "mean", group=None)
    treated = [row for row in subject.results.rows("groups", name) if row["treated"]]
    for page in pages(treated, MOST_PANELS):
        grid = Grid(len(page), subject.time_title, f"Mean of {label(name)}")
        for axes, row in zip(grid.panels, page, strict=True):
            (own,) = subject.columns("paths", "mean", group=row["group"])
            for text, means, colour, line, marker in (
                ("Treated group", own, RED, "-", "o"),
                ("Controls", controls, BLUE, (0, (4, 1.2)), "s"),
            ):
                # Without an order there is no path; nor is there one through a lone period.
                seen = np.pad(np.isfinite(means), 1)
                marked = ~(seen[:-2] | seen[2:]) | (len(places) <= grid.room // 2)
                (drawn,) = axes.plot(
                    places,
                    means,
                    color=colour,
                    linestyle="" if sample.times is None else line,
                    linewidth=1.3 if len(places) <= 2 * grid.room else 0.6,
                    marker=marker if sample.times is None or marked.any() else "",
                    markersize=3,
                    markevery=None if sample.times is None else marked.tolist(),
                    gid=text,
                )
                grid.name(text, drawn)
            if row["start"] is not None:
                start = before(places, sample.periods.index(row["start"]))
                grid.name("First change in treatment", axes.axvline(start, **GUIDE))
            period_ticks(axes, sample, grid.room - 3)
            grid.title(axes, row["group"])
        grid.share_heights()
        caption = "The outcome's mean in each period, not adjusted for covariates."
        yield Drawing(grid.finished(), caption)

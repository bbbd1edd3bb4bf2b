"""Grids of small plots, and the marks and axes that they share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from didfew.engine.arrays import Array
from didfew.engine.sample import Sample
from didfew.report.figures.style import GREY, label, legend, new_figure

MOST_PANELS = 24  # four by six fill a page
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.7, "linestyle": (0, (4, 2)), "zorder": 1}

_CHARACTERS = 92  # that fit across the figure


class Grid:
    """Panels with one title for each axis, and one legend of whatever they `name`."""

    def __init__(self, count: int, x_title: str, y_title: str) -> None:
        self.columns = 2 if count == 4 else min(count, 3 if count <= 9 else 4)
        rows = -(-count // self.columns)
        height = {1: 2.7, 2: 2.0, 3: 1.7, 4: 1.3}[self.columns]
        self.figure = new_figure(rows * height + 0.75)
        # The titles belong to an inner figure, which keeps them clear of the legend.
        inner = self.figure.add_subfigure(self.figure.add_gridspec()[0])
        cells = inner.add_gridspec(rows, self.columns)
        self.panels = [inner.add_subplot(cells[at]) for at in range(count)]
        inner.supxlabel(x_title)
        inner.supylabel(y_title)
        self.room = _CHARACTERS // self.columns - 3  # characters across one panel
        self._named: dict[str, Any] = {}
        for axes in self.panels:
            axes.locator_params(nbins=7 if count == 1 else 4)
            axes.tick_params(labelsize=8 if self.columns < 4 else 7)

    def title(self, axes: Axes, name: str, after: str = "") -> None:
        axes.set_title(label(name, self.room) + after, fontsize=8.5 if self.columns < 4 else 7.5)

    def name(self, text: str, artist: Any) -> None:
        self._named.setdefault(text, artist)

    def share_heights(self) -> None:
        """Give all panels one vertical range, so that they can be compared by eye."""
        lows, highs = zip(*(axes.get_ylim() for axes in self.panels), strict=True)
        for at, axes in enumerate(self.panels):
            axes.set_ylim(min(lows), max(highs))
            axes.tick_params(labelleft=at % self.columns == 0)

    def finished(self) -> Figure:
        legend(self.figure, self._named.items())
        return self.figure


def period_places(sample: Sample) -> Array:
    """Where each period lies on an axis: at its time, or in the data's order if it has none."""
    return np.arange(len(sample.periods), dtype=float) if sample.times is None else sample.times


def period_ticks(axes: Axes, sample: Sample, room: int) -> None:
    """Label as many periods as fit in `room` characters; whole numbers at round values."""
    places = period_places(sample)
    names = [label(period, 14) for period in sample.periods]
    most = max(2, room // (max(map(len, names)) + 2))
    shown = [0]
    for at in range(1, len(places)):
        if places[at] - places[shown[-1]] >= np.ptp(places) / (most - 0.5):
            shown.append(at)
    if len(shown) < len(places) and all(name.isascii() and name.isdigit() for name in names):
        numbers = np.array(names, dtype=float)
        ticks = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(numbers.min(), numbers.max())
        round_ones = np.flatnonzero(np.isin(numbers, ticks)).tolist()
        if len(round_ones) > 1 and (np.diff(numbers) == 1).all():
            shown = round_ones
    axes.set_xticks(places[shown], [names[at] for at in shown])


def before(places: Array, position: int) -> float:
    """The point between a period and the one before it."""
    return float(places[max(position - 1, 0)] + places[position]) / 2

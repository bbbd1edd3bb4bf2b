"""Estimates with their confidence sets and bands, along either axis."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D

from didfew.analysis.findings import Finding
from didfew.inversion.base import Pieces
from didfew.report.bars import Axis
from didfew.report.figures.style import BLUE, INK
from didfew.wording import percent

BAND = "#CFE6F5"

_MARGIN = 0.06
Point = tuple[float, float]  # a value, and a place on the other axis


class Sets:
    """Draws findings at `places`. `keys` then holds a legend entry for each kind of mark used."""

    def __init__(
        self, axes: Axes, findings: Sequence[Finding], places: Sequence[float], *, upright: bool
    ) -> None:
        self._axes, self._upright = axes, upright
        self._placed = list(zip(findings, places, strict=True))
        self._level = percent(findings[0].level)
        self.keys: dict[str, Artist] = {}
        self.lower, self.upper = _limits(findings)
        (axes.set_ylim if upright else axes.set_xlim)(self.lower, self.upper)

    def draw(self, size: float = 1.0) -> None:
        """`size` shrinks the marks where there are many."""
        for status, face, name in (
            ("ok", INK, "Estimate"),
            ("warning", "white", "Estimate, with a warning"),
        ):
            points = [
                (finding.estimate, place)
                for finding, place in self._placed
                if finding.status == status and finding.estimate is not None
            ]
            self._marks(name, points, "o", 4.5 * size, color=INK, markerfacecolor=face, zorder=5)
        sets = [(finding.pieces or [], place) for finding, place in self._placed]
        self._pieces(sets, size)
        self._bands()
        self._arrows(sets, size)

    def _pieces(self, sets: list[tuple[Pieces, float]], size: float) -> None:
        spans = [
            [(max(lower, self.lower), place), (min(upper, self.upper), place)]
            for pieces, place in sets
            for lower, upper in pieces
            if lower <= self.upper and upper >= self.lower
        ]
        segments = [self._turned(span) for span in spans]
        lines = LineCollection(segments, colors=BLUE, linewidths=1.5 * size, gid="sets", zorder=3)
        self._axes.add_collection(lines, autolim=False)
        self.keys[f"{self._level} confidence set"] = Line2D([], [], color=BLUE, linewidth=1.5)
        # Caps also show a piece that is too short to see.
        ends = [point for span in spans for point in span if self.lower < point[0] < self.upper]
        self._marks(None, ends, "_" if self._upright else "|", 4.5 * size, color=BLUE)

    def _bands(self) -> None:
        bands = [(finding.band, place) for finding, place in self._placed if finding.band]
        if not bands:
            return
        half = 0.5 if self._upright else 0.32
        boxes = []
        for (lower, upper), place in bands:
            lower, upper = max(lower, self.lower), min(upper, self.upper)
            near, far = place - half, place + half
            boxes.append(self._turned([(lower, near), (upper, near), (upper, far), (lower, far)]))
        shade = PolyCollection(boxes, color=BAND, linewidths=0.3, gid="bands", zorder=0.5)
        self._axes.add_collection(shade, autolim=False)
        unbounded = all(math.isinf(end) for band, _ in bands for end in band)
        cut = any(lower < self.lower or upper > self.upper for (lower, upper), _ in bands)
        state = ", unbounded" if unbounded else ", cut at the edge" if cut else ""
        key = Line2D([], [], color=BAND, linewidth=7, solid_capstyle="butt")
        self.keys[f"{self._level} uniform band{state}"] = key

    def _arrows(self, sets: list[tuple[Pieces, float]], size: float) -> None:
        """Solid where a set has no end, open where its end is off the axis."""
        for side, edge, marker in zip(
            (-1, 1), (self.lower, self.upper), "v^" if self._upright else "<>", strict=True
        ):
            ends = [(p[0][0] if side < 0 else p[-1][1], place) for p, place in sets if p]
            for name, endless in (("Unbounded", True), ("Ends off the axis", False)):
                points = [
                    (edge, place)
                    for end, place in ends
                    if side * end > side * edge and math.isinf(end) == endless
                ]
                face = BLUE if endless else "white"
                self._marks(name, points, marker, 5.5 * size, color=BLUE, markerfacecolor=face)

    def _marks(
        self, name: str | None, points: list[Point], marker: str, size: float, **look: Any
    ) -> None:
        if not points:
            return
        look = {"linestyle": "", "marker": marker, "markeredgewidth": 0.9, "zorder": 4, **look}
        if name:
            self.keys[name] = Line2D([], [], markersize=5, **look)
        look["markeredgewidth"] = min(0.9, size / 4)
        x, y = zip(*self._turned(points), strict=True)
        self._axes.plot(x, y, markersize=size, clip_on=False, label=name, **look)

    def _turned(self, points: list[Point]) -> list[Point]:
        return [(place, value) for value, place in points] if self._upright else points


def _limits(findings: Sequence[Finding]) -> tuple[float, float]:
    """Room for every estimate and null, and for all sets but those that dwarf the others."""
    axis = Axis.around(findings)
    lower, upper = axis.lower, axis.upper
    ends = [end for each in findings for piece in each.pieces or () for end in piece]
    # A set that runs off the axis must be seen to reach well past the others.
    below, above = any(end < lower for end in ends), any(end > upper for end in ends)
    margin = _MARGIN * (upper - lower)
    return lower - margin * (1 + 2 * below), upper + margin * (1 + 2 * above)

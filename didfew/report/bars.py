"""Confidence sets as bars on one axis, in a row of characters."""

import math
import statistics
from collections.abc import Sequence

from didfew.inversion.base import Pieces
from didfew.report.screen import Line

_OUTLYING = 3  # ends this many times farther out than the median one run off the axis


class Axis:
    def __init__(self, anchors: Sequence[float], sets: Sequence[Pieces], columns: int) -> None:
        """The axis takes in all `anchors` (estimates and the null) and most ends of `sets`."""
        centre = statistics.median(anchors)
        ends = [end for pieces in sets for piece in pieces for end in piece if math.isfinite(end)]
        reaches = sorted(abs(end - centre) for end in ends)
        usual = reaches[(2 * len(reaches) - 1) // 3] if reaches else 0.0
        shown = [*anchors, *(end for end in ends if abs(end - centre) <= _OUTLYING * usual)]
        self.lower, self.upper, self.columns = min(shown), max(shown), columns
        if self.lower == self.upper:
            self.lower, self.upper = centre - 1, centre + 1

    def bar(self, pieces: Pieces, estimate: float | None, null: float, style: str) -> Line:
        cells = [(" ", "")] * self.columns
        cells[self._column(null)] = ("│", "dim")
        for lower, upper in pieces:
            first, last = self._column(lower), self._column(upper)
            cells[first : last + 1] = [("━", style)] * (last + 1 - first)
        at = self._column(null)
        if not any(lower <= null <= upper for lower, upper in pieces):
            cells[at] = ("│", "dim")  # a set that misses the null narrowly must not hide it
        if pieces and pieces[0][0] < self.lower:
            cells[0] = ("◀", style)
        if pieces and pieces[-1][1] > self.upper:
            cells[-1] = ("▶", style)
        if estimate is not None:
            cells[self._column(estimate)] = ("●", style)
        return cells

    def _column(self, value: float) -> int:
        """The outermost columns are for arrows."""
        if not self.lower <= value <= self.upper:
            return 0 if value < self.lower else self.columns - 1
        return 1 + round((value - self.lower) / (self.upper - self.lower) * (self.columns - 3))

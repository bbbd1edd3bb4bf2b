"""Confidence sets as bars on one axis, in a row of characters."""

import math
import statistics
from collections.abc import Sequence

from didfew.analysis.findings import Finding
from didfew.inversion.base import Pieces
from didfew.report.printed import Line

_OUTLYING = 3  # ends this many times farther out than most run off the axis,
_PAST_ANCHORS = 1.5  # unless they are about as far out as an estimate or the null


def band_pieces(finding: Finding) -> Pieces:
    return [finding.band] if finding.band else []


class Axis:
    def __init__(self, anchors: Sequence[float], sets: Sequence[Pieces], columns: int) -> None:
        """The axis takes in all `anchors` (estimates and the null) and most ends of `sets`."""
        centre = statistics.median(anchors)
        ends = [end for pieces in sets for piece in pieces for end in piece if math.isfinite(end)]
        reaches = sorted(abs(end - centre) for end in ends)
        usual = reaches[(2 * len(reaches) - 1) // 3] if reaches else 0.0
        reach = max(_OUTLYING * usual, _PAST_ANCHORS * max(abs(at - centre) for at in anchors))
        shown = [*anchors, *(end for end in ends if abs(end - centre) <= reach)]
        self.lower, self.upper, self.columns = min(shown), max(shown), columns
        if self.lower == self.upper:
            self.lower, self.upper = centre - 1, centre + 1

    @classmethod
    def around(cls, found: Sequence[Finding], columns: int = 0) -> "Axis":
        """The axis for some findings' estimates, nulls, sets and bands."""
        anchors = [at for each in found for at in (each.estimate, each.null) if at is not None]
        sets = [pieces for each in found for pieces in (each.main_pieces, band_pieces(each))]
        return cls(anchors, sets, columns)

    def bar(
        self, pieces: Pieces, band: Pieces, estimate: float | None, null: float, style: str
    ) -> Line:
        """The set as a thick line, over the band as a thin one."""
        cells = [(" ", "")] * self.columns
        for spans, mark in ((band, "─"), (pieces, "━")):
            for lower, upper in spans:
                first, last = self._column(lower), self._column(upper)
                cells[first : last + 1] = [(mark, style)] * (last + 1 - first)
        if not any(lower <= null <= upper for lower, upper in pieces):
            cells[self._column(null)] = ("│", "dim")  # a narrow miss must not hide the null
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

"""The multipliers and the options of the wild bootstraps."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from didfew.engine.arrays import Array
from didfew.engine.assignments import all_tuples, can_list
from didfew.engine.stream import Stream
from didfew.inversion.base import Tail
from didfew.methods.base import Note, Options, option

Distribution = Literal["rademacher", "webb", "mammen", "normal"]

_POINTS: dict[str, Array] = {
    "rademacher": np.array([1.0, -1.0]),
    "webb": np.sqrt([1.0, 0.5, 1.5, 1.0, 0.5, 1.5]) * np.repeat([1.0, -1.0], 3),
}
_GOLDEN = (1 + 5**0.5) / 2


_FINE = 1000  # distinct draws, from which a p of 0 may be printed as below 0.001
FEW_FOR_SIGNS = 12  # groups, up to which Webb recommends his six-point multipliers


@dataclass(frozen=True)
class BootstrapOptions(Options):
    impose_null: bool = option(True, "Resample the residuals of the model under the null.")
    multiplier: Distribution = option("rademacher", "Distribution of the multipliers.")


@dataclass(frozen=True)
class WildClusterOptions(BootstrapOptions):
    residuals: Literal["plain", "jackknife"] = option(
        "plain", "`jackknife` takes each group's residuals from the fit without it."
    )


class Multipliers:
    """`size` vectors of `width` multipliers, taken in consecutive blocks.

    Vectors of equally likely values are listed in full when there are at most `draws`.
    """

    def __init__(self, kind: Distribution, width: int, draws: int, stream: Stream) -> None:
        self._kind, self._width, self._stream = kind, width, stream
        self.enumerated = kind in _POINTS and can_list(len(_POINTS[kind]), width, draws)
        self.size: int = len(_POINTS[kind]) ** width if self.enumerated else draws

    def take(self, part: slice) -> Array:
        """The next block. A full list starts again after its end."""
        count, kind = part.stop - part.start, self._kind
        if self.enumerated:
            return _POINTS[kind][all_tuples(len(_POINTS[kind]), self._width, part)]
        if kind == "rademacher":
            return self._stream.signs(count, self._width)
        if kind == "webb":
            return _POINTS[kind][self._stream.integers(count, np.full(self._width, 6))]
        if kind == "normal":
            return self._stream.normal(count, self._width)
        small = self._stream.uniform(count, self._width) < _GOLDEN / 5**0.5
        return np.where(small, 1 - _GOLDEN, _GOLDEN)

    def coarseness(self, tail: Tail, remedy: str) -> list[Note]:
        """For a full list without the sample itself. Opposite multipliers give one |t|."""
        distinct = self.size // (1 if tail in ("upper", "lower") else 2)
        return [coarse_list(distinct, remedy)] if self.enumerated else []


def coarse_list(distinct: int, remedy: str) -> Note:
    """What a p-value of zero means, when all draws are listed and none is the sample itself."""
    text = (
        f"There are only {distinct:,} distinct draws, and none repeats the observed statistic, "
        f"so p can be 0. Read that as below 1 in {distinct:,}, or use {remedy}."
    )
    return Note(text, warning=distinct < _FINE)

"""P-values by counting draws: the one place for ties, tails and the +1 rule."""

from abc import abstractmethod
from bisect import bisect_left
from dataclasses import dataclass
from functools import partial

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks
from didfew.engine.tolerances import TIE
from didfew.inversion.base import Inversion, Tail, rejects


@dataclass(frozen=True)
class Tally:
    """How counts become shares: (count + added) / (draws + extra).

    `added` is for the upper and the lower side.
    """

    enumerated: bool
    added: tuple[float, float] = (1, 1)
    extra: float = 1

    @classmethod
    def usual(cls, enumerated: bool) -> "Tally":
        """A full list holds the actual draw already; a sample has it added."""
        return cls(True, (0, 0), 0) if enumerated else cls(False)

    @classmethod
    def counting(cls, weight: float, enumerated: bool) -> "Tally":
        """The actual draw is not among the others, and counts for `weight` of them."""
        return cls(enumerated, (weight, weight), weight)


def extreme(values: Array, observed: Array, tail: Tail) -> Mask:
    """Whether each value is at least as extreme as the observed, with a first axis for sides.

    `equal` has two sides, upper then lower. Ties count, and an undefined value is a tie.
    """
    slack = TIE * np.abs(observed)
    if tail == "symmetric":
        return ~(np.abs(values) < np.abs(observed) - slack)[None]
    short = []
    if tail != "lower":
        short.append(values < observed - slack)
    if tail != "upper":
        short.append(values > observed + slack)
    return ~np.array(short)


class Counted(Inversion):
    """A test that ranks the observed statistic among draws, the same draws at every null.

    Subclasses work in x = (estimate - null) / scale.
    """

    block_draws = 1024
    boundless = np.inf  # the size, in x, from which a draw stands for infinity

    def __init__(
        self, estimate: float, scale: float, tail: Tail, size: int, tally: Tally, unit: float
    ) -> None:
        """`unit` turns standardised statistics into the ones that are reported."""
        super().__init__(estimate, scale, tail)
        self.size = size
        self.tally = tally
        self.unit = unit
        self.draws = size
        self.enumerated = tally.enumerated

    @abstractmethod
    def evaluate(self, x: Array, part: slice | Index) -> tuple[Array, Array]:
        """Some draws' statistics (points, draws) and the observed (points, 1) at points x."""

    @abstractmethod
    def certain(self) -> Index:
        """On each side, the draws that tie with the observed at every null."""

    def statistic(self, null: float) -> float:
        x = self._standardise(np.array([null]))
        return float(self.evaluate(x, slice(0, 1))[1][0, 0]) * self.unit

    def distribution(self, null: float) -> Array:
        x = self._standardise(np.array([null]))
        statistics = np.empty(self.size)
        for part in blocks(self.size, 1):
            statistics[part] = self.evaluate(x, part)[0][0] * self.unit
        return statistics

    def p_values(self, nulls: Array) -> Array:
        x = self._standardise(nulls)
        counts = np.zeros((self.sides, len(x)), dtype=np.intp)
        for part in blocks(self.size, len(x), self.block_draws):
            states = extreme(*self.evaluate(x, part), self.tail)
            counts += states.view(np.uint8).sum(axis=-1, dtype=np.uint32)
        return self.shares(counts)

    def fewest_kept(self, level: float) -> list[int]:
        """On each side, the fewest extreme draws with which a null escapes rejection."""

        def kept(side: int, count: int) -> bool:
            counts = np.full(self.sides, self.size)
            counts[side] = count
            return not rejects(self.shares(counts), level)

        counts = range(self.size + 1)
        return [bisect_left(counts, True, key=partial(kept, side)) for side in range(self.sides)]

    def shares(self, counts: Index) -> Array:
        """P-values from counts of extreme draws (sides, ...)."""
        upper, lower = self.tally.added
        if self.tail == "equal":
            count = 2 * np.minimum(counts[0] + upper, counts[1] + lower)
        else:
            count = counts[0] + (lower if self.tail == "lower" else upper)
        return np.asarray(np.minimum(count / (self.size + self.tally.extra), 1.0))

    def smallest_p(self) -> float:
        return float(self.shares(self.certain()))

    def mc_error(self, p_value: float) -> float:
        if self.enumerated:
            return 0.0
        sides = 2 if self.tail == "equal" else 1
        return float(np.sqrt(p_value * (sides - p_value) / self.size))

    @property
    def bulk(self) -> int:
        """What the test holds in memory, counted in plain draws."""
        return self.size

    @property
    def sides(self) -> int:
        return 2 if self.tail == "equal" else 1

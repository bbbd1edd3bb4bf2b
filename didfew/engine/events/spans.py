"""The changes that a term averages, and that term when other groups take the starts."""

from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, ratio
from didfew.engine.events.timing import TermCells
from didfew.engine.linear import Reassigned


class Spans(NamedTuple):
    """B changes, each from a base to a period, for one cohort in one region."""

    cohort: Index
    base: Index
    period: Index
    weight: Array  # (B, G) zero for a group outside the region, or without this change
    based: Mask  # (B, G) whether this would be the group's base, were it in the cohort
    serves: Mask  # (B, C + 1) whether a cohort is among the comparison groups

    def changes(self, tables: Array) -> Array:
        """From (..., G, T) to (..., B, G)."""
        return np.asarray(tables[..., self.period] - tables[..., self.base]).mT


class ChangePlacebos:
    """One term for many assignments at once.

    Every group is first taken for a comparison group; then the groups in slots are put right.
    """

    def __init__(self, spans: Spans, kinds: Index, cells: TermCells, tables: Array) -> None:
        """`kinds` are the slots' cohorts, and `tables` (2, G, T) the data under the null."""
        weight = spans.weight
        # The weight, and the weighted change in each table: (3, B, G)
        self._sums = np.concatenate([weight[None], weight * spans.changes(tables)])
        self._everyone = self._sums.sum(axis=2, keepdims=True)
        self._lightest = np.where(weight > 0, weight, np.inf).min(axis=1, keepdims=True)
        self._barred = 1.0 - spans.serves[:, kinds]  # (B, G1) slots that are no comparison
        # Each span with each slot of its cohort: M pairs
        self._span, self._slot = np.nonzero(spans.cohort[:, None] == kinds)
        pairs = self._slot, spans.period[self._span]
        self._signs, self._units = cells.signs[pairs][:, None], cells.units[pairs][:, None]
        self._based = spans.based
        self._firsts = np.searchsorted(self._span, np.arange(len(weight)))

    def of(self, chosen: Index, studentise: bool) -> Reassigned:
        """For the groups (n, G1) in the slots."""
        span, slots = self._span, np.ascontiguousarray(chosen.T)
        taken = self._sums.take(slots, axis=2)  # (3, B, G1, n)
        left = self._everyone - (self._barred[:, None] @ taken)[:, :, 0]
        mass = left[0] * (left[0] > self._lightest / 2)  # less than that is rounding
        usual = ratio(left[1:], mass)  # (2, B, n)

        counts = self._based[span[:, None], slots[self._slot]] & (mass > 0)[span]
        own = taken[:, span, self._slot] * counts  # (3, M, n)
        effects, units = (own[1:] - own[0] * usual[:, span]) * self._signs, own[0] * self._units
        whole = units.sum(axis=0)
        estimates = ratio(effects.sum(axis=1), whole)
        if not studentise:
            return Reassigned(estimates, whole > 0, None)

        share = ratio(np.add.reduceat(own[0] * self._signs, self._firsts), whole * mass)
        scores = (share * usual).mT @ self._sums[0] - share.T @ self._sums[1:]
        taken[1:] -= taken[0] * usual[:, :, None]
        taken[1:] *= self._barred[..., None] * share[:, None]
        taken[1:, span, self._slot] += ratio(effects - estimates[:, None] * units, whole)
        mended = taken[1:].sum(axis=1)
        scores[:, np.arange(len(chosen)), slots] += mended
        return Reassigned(estimates, whole > 0, scores)

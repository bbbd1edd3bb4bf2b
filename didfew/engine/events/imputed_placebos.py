"""The imputation estimator when other groups take the starts, for many assignments at once.

Every sum is that of a region in which nobody is treated, put right for the groups in its slots.
"""

from collections.abc import Sequence

import numpy as np

from didfew.engine.arrays import Array, Index, dot, ratio
from didfew.engine.events.timing import EventTiming, TermCells
from didfew.engine.events.two_way import TwoWay, invert_periods, shares_of
from didfew.engine.linear import Reassigned


class ImputedPlacebos:
    """The fits for a block of assignments (n, G1)."""

    def __init__(
        self, timing: EventTiming, weight: Array, fits: Sequence[TwoWay], chosen: Index
    ) -> None:
        self._shape = len(chosen), len(weight)
        self._fits = [_ImputedRefit(timing, weight, fit, chosen) for fit in fits]

    def term(self, cells: TermCells, tables: Array, studentise: bool) -> Reassigned:
        """The term that averages `cells`, for each of `tables` (2, G, T)."""
        sums, mass = np.zeros((2, self._shape[0])), np.zeros(self._shape)
        scores = np.zeros((2, *self._shape)) if studentise else None
        for fit in self._fits:
            if cells.units[fit.slots].any():
                fit.add(cells, tables, sums, mass, scores)
        whole = mass.sum(axis=1)
        estimates = ratio(sums, whole)
        if scores is not None:
            scores -= estimates[..., None] * mass
            scores *= ratio(np.ones(1), whole)[:, None]
        return Reassigned(estimates, whole > 0, scores)


class _ImputedRefit:
    """One of the fits, solved for each assignment."""

    def __init__(self, timing: EventTiming, weight: Array, fit: TwoWay, chosen: Index) -> None:
        slots = np.flatnonzero(np.isin(timing.treated, fit.groups))
        kinds = timing.cohorts[timing.treated[slots]]
        inside = np.isin(kinds, fit.cohorts)
        self.slots = slots[inside]
        self._chosen = chosen[:, self.slots]
        self._rows = np.arange(len(chosen))[:, None]

        # The groups that take no slot enter with all their cells.
        self._groups, self._everywhere = fit.groups, weight[fit.groups]
        free = np.ones((len(chosen), len(weight)))
        free[self._rows, chosen[:, slots]] = 0.0
        self._free = free[:, fit.groups]
        self._all_shares = shares_of(self._everywhere)

        whole = weight[self._chosen]  # (n, slots, T)
        self._weight = whole * fit.uses[kinds[inside]]
        self._shares = shares_of(self._weight)
        # Where all groups have the same weights, every assignment has the same equations.
        some = slice(0, 1) if (self._everywhere == self._everywhere[0]).all() else slice(None)
        normal = fit.normal_of(self._everywhere) - fit.normal_of(weight[chosen[some, slots]])
        normal += fit.normal_of(self._weight[some])
        self._inverse, joined = invert_periods(normal, fit.size)
        reached = joined[self._rows[some], self._weight[some].argmax(axis=2)]
        self._targets = whole * (reached & self._weight.any(axis=2, keepdims=True))

    def add(
        self, cells: TermCells, tables: Array, sums: Array, mass: Array, scores: Array | None
    ) -> None:
        """Add this fit's weighted effects, their weights and their scores, all unscaled."""
        targets = self._targets * cells.signs[self.slots]
        direct = targets - np.einsum("njt->nj", targets)[..., None] * self._shares
        along = self._solve(np.einsum("njt->nt", direct))
        direct -= self._weight * (along[:, None] - self._shares @ along[..., None])

        region = tables[:, self._groups]
        free_sums = self._everywhere * (region - dot(region, self._all_shares)[..., None])
        values = tables.take(self._chosen, axis=1)  # (2, n, slots, T)
        in_slots = dot(values, direct)
        right = self._free @ free_sums
        sums += in_slots.sum(axis=2) - dot(right, along)
        mass[self._rows, self._chosen] += dot(self._targets, cells.units[self.slots])
        if scores is None:
            return

        right += np.einsum("knjt,njt->knt", values, self._weight)
        right -= (dot(values, self._shares)[:, :, None] @ self._weight)[:, :, 0]
        periods = self._solve(right)
        free = (along * periods) @ self._everywhere.T - along @ free_sums.mT
        free -= (along @ self._all_shares.T) * (periods @ self._everywhere.T)
        scores[..., self._groups] += free * self._free
        scores[:, self._rows, self._chosen] += in_slots - (direct @ periods[..., None])[..., 0]

    def _solve(self, right: Array) -> Array:
        """The period effects for right sides (..., n, T)."""
        if len(self._inverse) == 1:
            return np.asarray(right @ self._inverse[0])
        return np.asarray((self._inverse @ right[..., None])[..., 0])

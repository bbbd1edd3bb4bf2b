"""Each treated cell less its fit from group and period effects, fitted on untreated cells.

With the not yet treated as comparison this is the estimator of Borusyak, Jaravel and Spiess.
With the never treated, each cohort has a fit of its own. Oracle: tests/oracles/terms.py.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks, dot, ratio, total
from didfew.engine.events.imputed_placebos import ImputedPlacebos
from didfew.engine.events.timing import EventTiming, TermCells
from didfew.engine.events.two_way import TwoWay, invert_periods
from didfew.engine.linear import PRODUCT_SPEED, DrawCost, Fitted, Reassigned

_PASSES = 4  # over the treated cells, for each term of a draw


class Imputation:
    """The estimator. `values` are (G, T)."""

    def __init__(self, timing: EventTiming) -> None:
        self.timing = timing
        self.weight = _heaviest_spells(timing)
        self._fits = []
        cohorts, regions = timing.cohorts[timing.treated], timing.regions[timing.treated]
        for region in np.unique(regions):
            groups = timing.pool[timing.regions[timing.pool] == region]
            starts = np.unique(cohorts[regions == region])
            together = timing.comparison == "not_yet_treated"
            for some in [starts] if together else starts[:, None]:
                self._fits.append(TwoWay(timing, self.weight, groups, some))

    @cached_property
    def members(self) -> Mask:
        """The cells that have an effect: (G, T)."""
        members = np.zeros(self.weight.shape, dtype=bool)
        for fit in self._fits:
            members[fit.groups] |= fit.members
        return members

    def effects(self, values: Array) -> Array:
        """The effect in each of the `members`, and zero elsewhere."""
        effects = np.zeros(self.weight.shape)
        for fit in self._fits:
            own = values[fit.groups]
            gaps = own - fit.inverse @ fit.sums(own).sum(axis=0)
            effects[fit.groups] += fit.centred(gaps) * fit.members
        return effects

    def contrasts(self, cells: TermCells) -> Array:
        """Every cell's weight in the term."""
        contrasts = np.zeros(self.weight.shape)
        for fit, part in self._contrasts(cells):
            contrasts[fit.groups] += part
        return contrasts

    def fitted(self, cells: TermCells, values: Array) -> Iterator[Fitted]:
        """The period effects."""
        for fit, part in self._contrasts(cells):
            yield Fitted(fit.groups, part.T, fit.inverse @ fit.sums(values[fit.groups]).T)

    def without_each(self, tables: Array) -> Callable[[TermCells], Array]:
        """A function from a term to its value (m, G) for each of m tables, without each group.

        The period effects are solved again. A group whose loss would cut periods off from each
        other changes which cells have an effect, so for it the whole estimator is built again.
        """
        solved = [_solved_without_each(fit, tables[:, fit.groups]) for fit in self._fits]
        rebuilt = {}
        for group in {int(group) for _, _, cutting in solved for group in cutting}:
            weight = self.weight.copy()
            weight[group] = 0.0
            other = Imputation(replace(self.timing, weight=weight))
            effects = np.array([other.effects(table) for table in tables])
            rebuilt[group] = (other.weight * other.members, effects)

        def term(cells: TermCells) -> Array:
            signs, units = map(self.timing.by_group, (cells.signs, cells.units))
            sums = np.zeros(tables.shape[:2])
            for fit, (whole, without, _) in zip(self._fits, solved, strict=True):
                direct = fit.direct(signs)
                own, periods = dot(direct, tables[:, fit.groups]), direct.sum(axis=0)
                with_all = (own.sum(axis=1) - whole @ periods)[:, None]
                left = own.sum(axis=1)[:, None] - own - dot(without, periods - direct)
                sums += with_all
                sums[:, fit.groups] += left - with_all
            mass = dot(self.weight * self.members, units)
            mass = (mass.sum() - mass) * (np.count_nonzero(mass) > (mass > 0))
            for group, (weight, effects) in rebuilt.items():
                mass[group] = total(weight, units)
                sums[:, group] = np.tensordot(effects, weight * signs, 2)
            return np.where(mass > 0, ratio(sums, mass), np.nan)

        return term

    def reassigned(
        self, terms: Iterable[tuple[TermCells, Array]], chosen: Index, studentise: bool
    ) -> Iterator[tuple[int, slice, Reassigned]]:
        """Each term, given with its tables (2, G, T), when `chosen` groups take the starts."""
        groups, periods = self.weight.shape
        terms = list(terms)
        width = max(periods * len(self.timing.treated), periods**2, groups * studentise)
        for part in blocks(len(chosen), width, least=16):
            placebos = ImputedPlacebos(self.timing, self.weight, self._fits, chosen[part])
            for at, (cells, tables) in enumerate(terms):
                yield at, part, placebos.term(cells, tables, studentise)

    def draw_cost(self, terms: int) -> DrawCost:
        """Each fit is solved once, and then serves every term, which draws on every period."""
        groups, periods = self.weight.shape
        each_term = _PASSES * (len(self.timing.treated) + (periods + groups) / PRODUCT_SPEED)
        each_fit = periods * (periods**2 / PRODUCT_SPEED + terms * each_term)
        return DrawCost(len(self._fits) * each_fit, 2 * terms * self.weight.size)

    def _contrasts(self, cells: TermCells) -> Iterator[tuple[TwoWay, Array]]:
        mass = total((self.weight * self.members)[self.timing.treated], cells.units)
        signs = self.timing.by_group(cells.signs) / mass
        for fit in self._fits:
            direct = fit.direct(signs)
            if direct.any():
                yield fit, direct - fit.sums(fit.inverse @ direct.sum(axis=0))


def _heaviest_spells(timing: EventTiming) -> Array:
    """The weights of each group's heaviest spell: one group effect cannot span two."""
    spells = np.unique(timing.spells[timing.weight > 0])
    masses = [(timing.weight * (timing.spells == spell)).sum(axis=1) for spell in spells]
    return np.asarray(timing.weight * (timing.spells == spells[np.argmax(masses, axis=0), None]))


def _solved_without_each(fit: TwoWay, tables: Array) -> tuple[Array, Array, Index]:
    """Period effects with all groups (m, T) and without each (m, groups, T), and the groups
    without which some periods are no longer joined. Groups with equal weights share an inverse.
    """
    sums = fit.sums(tables)
    rest = sums.sum(axis=1, keepdims=True) - sums
    rows, kinds = np.unique(fit.weight, axis=0, return_inverse=True)
    without, cuts = np.empty_like(rest), np.zeros(len(rows), dtype=bool)
    alike = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
    for part in blocks(len(rows), fit.normal.size):
        inverses, joined = invert_periods(fit.normal - fit.normal_of(rows[part, None]), fit.size)
        cuts[part] = (joined != fit.joined).any(axis=(1, 2))
        for groups, inverse in zip(alike[part], inverses, strict=True):
            without[:, groups] = rest[:, groups] @ inverse
    return sums.sum(axis=1) @ fit.inverse, without, fit.groups[cuts[kinds]]

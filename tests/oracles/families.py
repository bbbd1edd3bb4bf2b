"""Pointwise tests, joint tests and bands for several terms, from untreated donors alone."""

from typing import NamedTuple

import numpy as np

from oracles.donors import cell_variance, moved, rescaled
from oracles.ranking import Ranked


class Draws(NamedTuple):
    """`errors`, `spreads` and `estimates` are by term. `alone` has the tests of those terms that
    rest on one treated group.
    """

    estimates: dict
    errors: dict
    spreads: dict
    alone: dict
    donors: int
    enumerated: bool

    def studentised(self, name):
        """Each draw over the spread that the other donors would have given."""
        errors, count = self.errors[name], self.donors
        rest = ((count - 1) * np.mean(errors**2) - errors**2) / (count - 2)
        return errors / np.sqrt(np.maximum(rest, 1e-12 * np.mean(errors**2) / (count - 2)))

    def pointwise(self, name, null):
        estimate = self.estimates[name]
        usual = self.studentised(name) * self.spreads[name], self.enumerated, 1
        return Ranked(estimate, estimate - null, *self.alone.get(name, usual))

    def joint(self, names, null):
        largest = np.sort(np.abs([self.studentised(name) for name in names]).max(axis=0))
        observed = max(abs(self.estimates[name] - null) / self.spreads[name] for name in names)
        added = len(largest) / self.donors if self.alone.keys() & set(names) else 1
        return Ranked(np.nan, observed, largest, self.enumerated, added)

    def bands(self, names, level):
        """Each estimate, give or take the most spreads that the joint test would not reject."""
        test = self.joint(names, 0.0)
        kept = [
            value
            for value in [*test.draws, np.inf]
            if test.share(np.sum(test.draws >= value), "symmetric") > 1 - level + 1e-12
        ]
        reach = max(kept) * np.array([-1, 1])
        return [self.estimates[name] + self.spreads[name] * reach for name in names]


def conley_taber(panel, family, source, tail, variant="gamma_star"):
    def table(term):
        out = np.full((len(panel.treated), panel.shape[0]), np.nan)
        for slot, group in enumerate(panel.treated):
            for donor in family.donors:
                own = term.treated_part[group], term.weights[group]
                path = moved(*own, panel.polynomial, panel.weights[donor] > 0, 1.0)
                if path is not None:
                    out[slot, donor] = path @ family.residuals[donor]
        return out

    tables = {name: table(term) for name, term in family.terms.items()}
    donors = np.flatnonzero(~np.isnan(sum(tables.values()).sum(axis=0))).tolist()
    slots = range(len(panel.treated))
    if len(donors) < len(slots) + 2:
        return None
    pools = [donors] * len(slots)
    choices, listed = (
        source.tuples(pools) if variant == "gamma" else source.assignments(pools, slots)
    )
    errors, spreads, alone = {}, {}, {}
    for name, each in tables.items():
        errors[name] = np.array([each[slots, chosen].sum() for chosen in choices])
        own = np.sum(each[:, donors] ** 2) / (len(donors) - 1)
        together = np.sum(each[:, donors].sum(axis=0) ** 2) / (len(donors) - 1)
        spreads[name] = np.sqrt(own + together / len(donors))
        if _rests_on_one(family.terms[name]):
            sums = each.sum(axis=0)
            alone[name] = sums[~np.isnan(sums)], True, 1
    return Draws(_estimates(family), errors, spreads, alone, len(donors), listed)


def ferman_pinto(panel, family, source, tail):
    return residual_bootstrap(panel, family, source, tail, cell_variance(panel))


def residual_bootstrap(panel, family, source, tail, variance=None):
    """Each group draws one donor and sign, among the donors that can take all its paths."""
    count = len(family.donors)
    if count < 3:
        return None
    tables = {
        name: {
            group: rescaled(
                panel, path, group, family.donors, family.residuals, variance, term.weights[group]
            )[0]
            for group, path in enumerate(term.whole)
            if np.abs(path).max() > 1e-10 * np.abs(term.whole).max()
        }
        for name, term in family.terms.items()
    }
    pools = []
    for group in range(panel.shape[0]):
        takers = [table[group] for table in tables.values() if group in table]
        able = [donor for donor in family.donors if all(donor in each for each in takers)]
        pools.append([(sign, donor) for sign in (1, -1) for donor in able])
    if not all(pools):
        return None
    choices = source.tuples(pools, may_list=False)[0]
    errors, spreads, alone = {}, {}, {}
    for name, table in tables.items():
        errors[name] = np.array(
            [sum(pick[g][0] * table[g][pick[g][1]] for g in table) for pick in choices]
        )
        spreads[name] = np.sqrt(np.mean(errors[name] ** 2) * count / (count - 1))
        if _rests_on_one(family.terms[name]):
            alone[name] = errors[name], False, len(choices) / count / (1 + (tail != "symmetric"))
    return Draws(_estimates(family), errors, spreads, alone, count, False)


def _rests_on_one(term):
    return np.count_nonzero(np.abs(term.treated_part).max(axis=1) > 1e-12) == 1


def _estimates(family):
    return {name: term.estimate for name, term in family.terms.items()}

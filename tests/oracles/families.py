"""Pointwise tests, joint tests and bands for several terms, from untreated donors alone."""

from typing import NamedTuple

import numpy as np

from oracles.donors import bootstrap_pool, cell_variance, contrasts, rescaled
from oracles.likeness import SHORTFALL, Pool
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
        # Only a draw that holds all of the spread is so large, and its statistic is infinite.
        reach = (max(kept) if max(kept) < 1e5 else np.inf) * np.array([-1, 1])
        return [self.estimates[name] + self.spreads[name] * reach for name in names]


def _ends(family):
    terms = list(family.terms.values())
    return terms[0], terms[-1]


def _conley_taber_pool(panel, family):
    """Rescaled, if plain residuals would understate the variance of the first or the last term."""
    pool, count = Pool(panel, family.donors), len(family.donors)
    weight = panel.weights[family.donors].sum(axis=1)
    centred = np.sum((np.eye(count) - weight / weight.sum()) ** 2) / count

    def found(term):
        own = term.treated_part
        kept = centred * pool.kept_in_regions(own) * pool.kept_in_time(own, term.weights, 1.0)
        together = pool.variance(own.sum(axis=0, keepdims=True))
        variance = kept * (count * pool.variance(own) + together) / (count - 1)
        return variance / pool.variance(term.whole)

    return Pool(panel, family.donors, min(map(found, _ends(family))) < 1 / SHORTFALL)


def _with_spares(choices, able, stream):
    """Choices (draws, rows) with a new draw from the row's `able` for each that is not in it."""
    choices = [list(each) for each in choices]
    for row, allowed in able.items():
        for each in choices:
            if each[row] not in allowed:
                each[row] = allowed[stream.integers(1, np.array([len(allowed)]))[0, 0]]
    return choices


def conley_taber(panel, family, source, tail, variant="gamma_star"):
    slots = range(len(panel.treated))
    if len(family.donors) < len(slots) + 2:
        return None
    pool = _conley_taber_pool(panel, family)
    tables = {
        name: contrasts(pool, term.treated_part, panel.treated, family.residuals, term.weights)
        for name, term in family.terms.items()
    }
    able = {name: np.flatnonzero(~np.isnan(each.sum(axis=0))) for name, each in tables.items()}
    common, fewest = set.intersection(*map(set, able.values())), min(map(len, able.values()))
    spares = len(common) < min(len(family.donors) / 2, fewest)
    donors = sorted(set().union(*able.values()) if spares else common)
    count = fewest if spares else len(common)
    if count < len(slots) + 2 or pool.independent(count) < 3:
        return None
    pools, stream = [donors] * len(slots), source.stream("spares")
    choices, listed = (
        source.tuples(pools) if variant == "gamma" else source.assignments(pools, slots)
    )
    errors, spreads, alone = {}, {}, {}
    for name, each in tables.items():
        term = family.terms[name]
        used = [slot for slot in slots if term.treated_part[panel.treated[slot]].any()]
        drawn = _with_spares(choices, dict.fromkeys(used, able[name]), stream)
        errors[name] = np.array(
            [sum(each[slot, chosen[slot]] for slot in used) for chosen in drawn]
        )
        shown = each[:, [donor for donor in donors if donor in able[name]]]
        size, inflation = shown.shape[1], 1.0
        variance = (np.sum(shown**2) + np.sum(shown.sum(axis=0) ** 2) / size) / (size - 1)
        if pool.rescaled:
            inflation = pool.variance(term.whole) / pool.variance(term.treated_part)
            variance = inflation * np.sum(shown**2) / size
            errors[name] -= shown.sum(axis=0).mean()
        spreads[name] = np.sqrt(variance)
        if _rests_on_one(term):
            sums = each.sum(axis=0)[able[name]] * np.sqrt(inflation)
            alone[name] = sums, True, len(sums) / pool.independent(len(sums))
    count = pool.independent(count)
    return Draws(_estimates(family), errors, spreads, alone, count, listed and not spares)


def ferman_pinto(panel, family, source, tail):
    return residual_bootstrap(panel, family, source, tail, cell_variance(panel))


def residual_bootstrap(panel, family, source, tail, variance=None):
    """Each group draws one donor and sign, and keeps it in every term that the donor can serve."""
    if len(family.donors) < 3:
        return None
    pool = bootstrap_pool(panel, family.donors, *((t.whole, t.weights) for t in _ends(family)))
    tables = {
        name: {
            group: rescaled(pool, path, group, family.residuals, variance, term.weights[group])[0]
            for group, path in enumerate(term.whole)
            if np.abs(path).max() > 1e-10 * np.abs(term.whole).max()
        }
        for name, term in family.terms.items()
    }
    able = []
    for group in range(panel.shape[0]):
        takers = [table[group] for table in tables.values() if group in table]
        able.append([donor for donor in family.donors if all(donor in each for each in takers)])
    common = min(map(len, able))
    fewest = min(len(each) for table in tables.values() for each in table.values())
    spares = common < min(len(family.donors) / 2, fewest)
    count = pool.independent(fewest if spares else common)
    if count < 3:
        return None

    def signed(donors):
        return [(sign, donor) for sign in (1, -1) for donor in donors]

    pools = [signed(family.donors if spares else each) for each in able]
    choices, stream = source.tuples(pools, may_list=False)[0], source.stream("spares")
    errors, spreads, alone = {}, {}, {}
    for name, table in tables.items():
        drawn = _with_spares(choices, {group: signed(table[group]) for group in table}, stream)
        errors[name] = np.array(
            [sum(pick[g][0] * table[g][pick[g][1]] for g in table) for pick in drawn]
        )
        spreads[name] = np.sqrt(np.mean(errors[name] ** 2) * count / (count - 1))
        if _rests_on_one(family.terms[name]):
            alone[name] = errors[name], False, len(choices) / count / (1 + (tail != "symmetric"))
    return Draws(_estimates(family), errors, spreads, alone, count, False)


def _rests_on_one(term):
    return np.count_nonzero(np.abs(term.treated_part).max(axis=1) > 1e-12) == 1


def _estimates(family):
    return {name: term.estimate for name, term in family.terms.items()}

"""Conley and Taber's draws for a family of terms: a donor for each treated group."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks
from didfew.engine.assignments import Picks
from didfew.engine.terms import Family, Term
from didfew.errors import NotApplicableError
from didfew.inversion.counting import Tally
from didfew.methods import caveats
from didfew.methods.base import Request
from didfew.methods.placebos.donors import Donors, Likeness
from didfew.methods.placebos.families import (
    DonorTests,
    FamilyDraws,
    needs_spares,
    one_donor,
    spares_note,
    with_spares,
)


class _Table(NamedTuple):
    """One term's contrasts W[j, l], for the treated groups j that it draws on."""

    slots: Index
    contrasts: Array  # (slots, donors)
    able: Mask  # (donors,) those that have the periods of every slot
    inflation: float | None  # with rescaled donors: the estimate's variance over the slots' own

    def spread(self, donors: Mask) -> float:
        """The standard deviation of the estimate, as these donors show it."""
        contrasts, count = self.contrasts[:, donors], np.count_nonzero(donors)
        if self.inflation is not None:
            return float(np.sqrt(self.inflation * np.sum(contrasts**2) / count))
        # The treated groups' own errors, and then the error of the controls' mean.
        variance = np.sum(contrasts**2) + np.mean(contrasts.sum(axis=0) ** 2)
        return float(np.sqrt(variance / (count - 1)))

    def alone(self, donors: Donors) -> tuple[Array, Tally]:
        """A term that rests on one treated group is ranked among all donors."""
        values = self.contrasts[0, self.able] * np.sqrt(self.inflation or 1.0)
        return values, one_donor(len(values), max(donors.independent(len(values)), 1), True)


def summed(tables: Array, chosen: Index) -> Array:
    """sum_j tables[:, j, chosen[draw, j]]: (len(tables), draws)."""
    out = np.zeros((len(tables), len(chosen)))
    for part in blocks(len(chosen), len(tables), least=1024):
        for slot, donors in enumerate(chosen[part].T):
            out[:, part] += tables[:, slot].take(donors, axis=1)
    return out


def term_draws(request: Request, family: Family, pick: Callable[[Index], Picks]) -> DonorTests:
    """`pick` draws a member of a pool for each treated group."""
    least = len(family.treated) + 2
    _require(least, len(family.donors))
    likeness = Likeness(request.fit, family.donors)
    donors = likeness.donors(min(_kept(request, family.terms[at], likeness) for at in (0, -1)))
    residuals = donors.residuals(family.residuals)
    tables = [_table(term, likeness, donors, residuals) for term in family.terms]
    common = np.all([table.able for table in tables], axis=0)
    fewest = min(int(table.able.sum()) for table in tables)
    spares = needs_spares(int(common.sum()), fewest, len(common))
    pool = np.any([table.able for table in tables], axis=0) if spares else common
    count = fewest if spares else int(common.sum())
    _require(least, count)
    _require(3, donors.independent(count))

    picks, stream = pick(np.flatnonzero(pool)), request.stream("spares")
    errors = np.empty((len(tables), len(picks.chosen)))
    for row, table in zip(errors, tables, strict=True):
        chosen = picks.chosen.T[table.slots]
        if spares:
            chosen = with_spares(chosen, np.tile(table.able, (len(chosen), 1)), stream)
        row[:] = summed(table.contrasts[None], chosen.T)[0]
        if donors.rescaled:  # The donors in use are off centre by chance, which must not be scaled.
            row -= table.contrasts[:, table.able & pool].mean(axis=1).sum()
    spreads = np.array([table.spread(table.able & pool) for table in tables])
    alone = {at: each.alone(donors) for at, each in enumerate(tables) if len(each.slots) == 1}
    enumerated = picks.enumerated and not spares
    draws = FamilyDraws(errors, spreads, donors.independent(count), enumerated, alone)
    notes = caveats.left_out(request.fit, family.donors[~pool], "lacking periods that terms need")
    if spares:
        notes.append(spares_note(int(common.sum()), len(common)))
    return DonorTests(request, family, draws, [*donors.notes, *notes])


def _require(least: int, count: int) -> None:
    if count < least:
        raise NotApplicableError(
            f"It needs {least} untreated groups to learn from in every term, and has {count}."
        )


def _table(term: Term, likeness: Likeness, donors: Donors, residuals: Array) -> _Table:
    paths = term.treated_paths()
    slots = np.flatnonzero(paths.lengths)
    paths = paths.take(slots)
    transfer = donors.transfer(paths, 1.0)
    inflation = None
    if donors.rescaled:
        inflation = likeness.variance(term.all_paths()) / likeness.variance(paths)
    return _Table(
        slots, transfer.apply(residuals), np.asarray(transfer.valid.all(axis=0)), inflation
    )


def _kept(request: Request, term: Term, likeness: Likeness) -> float:
    """The share of a term's variance that `_Table.spread` would find in plain residuals."""
    paths, count = term.treated_paths(), len(likeness.groups)
    weight = request.fit.cells.nested.weight[likeness.groups].sum(axis=1)
    shares = weight / weight.sum()
    kept = 1 - 2 / count + float(shares @ shares)  # by taking out the weighted mean
    kept *= likeness.kept_in_regions(paths) * likeness.kept_in_time(paths, 1.0)
    together = float(likeness.persistence.variance(paths.contrasts.sum(axis=0)))
    found = kept * (count * likeness.variance(paths) + together) / (count - 1)
    return found / likeness.variance(term.all_paths())

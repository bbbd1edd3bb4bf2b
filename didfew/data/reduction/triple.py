"""The third difference: in each cell, the exposed rows less the other rows.

What comes out is an ordinary sample with one row a cell. Its oracle is tests/oracles/triple.py.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from didfew.data.dataset import Notices
from didfew.data.reduction.plan import ReadingPlan
from didfew.data.reduction.pools import TOTALS, Pools, SampleGrid, pool
from didfew.data.values.labels import label_of, natural_key
from didfew.engine.arrays import Index, Mask, ratio
from didfew.engine.first_step import first_step
from didfew.engine.sample import Moments
from didfew.engine.tolerances import VANISHING
from didfew.errors import DidfewError
from didfew.spec.document import Document
from didfew.wording import counted, listing

_TOTAL = re.compile(r"(?:grand )?total|overall|(?:all|both)(?: \w+)?", re.IGNORECASE)


class Differenced(NamedTuple):
    exposed: Pools  # the exposed rows, pooled by cell
    moments: Moments
    covariates: tuple[str, ...]  # those left for the regression on cells
    slopes: dict[str, float]  # of the others, which a first step took out


@dataclass(frozen=True)
class Subgroups:
    """The values of the triple's column, split into the exposed and the others."""

    plan: ReadingPlan
    column: str
    exposed: tuple[str, ...]
    others: tuple[str, ...]

    def paired(self, cells: Pools, outcome: str, notices: Notices) -> Pools:
        """The entries of the cells that have rows on both sides."""
        exposed = self._is_exposed(cells)
        _, first, cell = np.unique(cells.cell, return_index=True, return_inverse=True)
        complete = np.ones(len(first), dtype=bool)
        gaps = []
        for labels, side in ((self.exposed, exposed), (self.others, ~exposed)):
            has_rows = np.bincount(cell, side) > 0
            complete &= has_rows
            if not has_rows.all():
                gaps.append(self._absence(labels, cells, first[~has_rows]))
        if not complete.any():
            raise DidfewError(
                f"{self.plan.name}: no group and period has both exposed and other rows for "
                f"'{outcome}'. {' '.join(gaps)} `triple` needs a column that varies inside each "
                "group and period."
            )
        notices.warnings += [
            f"{gap} Such a cell has no difference and is left out. Add the rows, or use coarser "
            "periods."
            for gap in gaps
        ]
        if sums := [label for label in self.others if _TOTAL.fullmatch(label)]:
            notices.warnings.append(
                f"'{sums[0]}' in '{self.column}' is among the rows that the exposed are compared "
                "with. If it includes the exposed, leave it out with data.where."
            )
        cells = cells.take(complete[cell]).compacted()
        self._point_out_shifts(cells, notices)
        return cells

    def difference(
        self, grid: SampleGrid, cells: Pools, covariates: Sequence[str], notices: Notices
    ) -> Differenced:
        """The cell's weight is that of the regression on rows with all two-way effects."""
        exposed, plain = self._is_exposed(cells), cells.without_subgroups()
        if cells.dose:
            self._check_treatment(cells, exposed)
        sides = [pool(plain.take(side), products=False) for side in (exposed, ~exposed)]
        one, other = map(grid.moments, sides)
        # Both sides as one table, with twice the periods.
        stacked = {n: np.hstack([getattr(one, n), getattr(other, n)]) for n in (*TOTALS, "means")}
        within = grid.within(cells) if self.plan.first_step else None
        both = Moments(**stacked, origin=one.origin, within=within)
        step = first_step(both)
        means = np.subtract(*np.split(step.means, 2, axis=1))
        present = one.count > 0
        # Rounding left in a constant difference would pass for a regressor, or for noise.
        size = VANISHING * np.abs(step.means).max(axis=(0, 1))
        constant, level = np.ptp(means[present], axis=0) <= size, means[present][0]
        origin = np.where(constant & (np.abs(level) > size), level, 0.0)

        weight = ratio(one.weight * other.weight, one.weight + other.weight)
        if not self.plan.weights and not np.ptp(weight[present]):
            weight = present.astype(float)
        moments = Moments(
            count=present.astype(float),
            size=one.size + other.size,
            weight=weight,
            weight_squares=(one.mean_variance + other.mean_variance) * weight**2,
            means=means * ~constant,
            origin=origin,
            within=None,
        )
        left = tuple(covariates[at] for at in step.rest[:-1])
        slopes = step.coefficients(covariates)
        notices.notes.append(
            f"Triple difference: the outcome is the mean where '{self.column}' is "
            f"{listing(self.exposed)} less the mean where it is {listing(self.others)}. "
            f"{int(both.count.sum()):,} rows give {counted(int(present.sum()), 'difference')}."
        )
        if slopes:
            notices.notes.append(f"The means are first adjusted for {listing(slopes)}.")
        if gone := [name for name, fixed in zip(left, constant, strict=False) if fixed]:
            notices.notes.append(
                f"The difference removes {listing(gone)}. To let such a covariate affect the "
                "exposed rows differently, `define` its product with being exposed."
            )
        return Differenced(sides[0], moments, left, slopes)

    def _is_exposed(self, cells: Pools) -> Mask:
        assert cells.subgroup is not None
        return np.array([label in self.exposed for label in cells.subgroups])[cells.subgroup]

    def _absence(self, labels: Sequence[str], cells: Pools, entries: Index) -> str:
        return (
            f"No usable row has '{self.column}' = {listing(labels)} in "
            f"{counted(len(entries), 'cell')}: {cells.named(entries)}."
        )

    def _point_out_shifts(self, cells: Pools, notices: Notices) -> None:
        """A side that lacks one of its values in some cells is another mix of people there."""
        assert cells.subgroup is not None
        keys, first = np.unique(cells.cell, return_index=True)
        spread = np.bincount(cells.subgroup)
        partial = np.flatnonzero((spread > 0) & (spread < len(keys))).tolist()
        if not partial:
            return
        names = sorted((cells.subgroups[at] for at in partial), key=natural_key)
        has_rows = np.isin(keys, cells.cell[cells.subgroup == cells.subgroups.index(names[0])])
        text = self._absence(names[:1], cells, first[~has_rows])
        if names[1:]:
            text += f" Some cells also lack {listing(names[1:])}."
        text += " The mean there is over the remaining values."
        if cells.totals["count"].max() > 1:  # in a sample of people, that is chance
            notices.notes.append(text)
        else:
            notices.warnings.append(
                f"{text} If the values differ in level, that moves the difference: add the rows, "
                "or leave such a value out of every cell with data.where."
            )

    def _check_treatment(self, cells: Pools, exposed: Mask) -> None:
        """Other rows hold either no treatment or that of their cell's exposed rows."""
        assert cells.dose and cells.subgroup is not None
        low, high = cells.dose
        keys, cell = np.unique(cells.cell, return_inverse=True)
        own = np.zeros(len(keys))
        own[cell[exposed]] = high[exposed]
        on = ~exposed & ((low != 0) | (high != 0))
        unlike = ~exposed & ((low != own[cell]) | (high != own[cell]))
        if on.any() and unlike.any():
            at = int((on & unlike if (on & unlike).any() else on).argmax())
            raise DidfewError(
                f"{self.plan.name}: treatment '{self.plan.treatment}' is "
                f"{label_of(high[at] or low[at])} where '{self.column}' is "
                f"{cells.subgroups[cells.subgroup[at]]} in {cells.named(np.array([at]))}, but that "
                "value is not exposed. Add it to triple.exposed, or make the treatment either 0 "
                "in all other rows or the same in all rows of each group and period."
            )


def split_subgroups(
    document: Document, plan: ReadingPlan, names: Sequence[str], labels: Collection[str]
) -> Subgroups:
    """Find `triple.exposed` among the column's `labels`."""
    assert plan.triple
    ordered, exposed = sorted(labels, key=natural_key), set()
    if not labels:
        raise document.error(
            ("triple", "column"), f"column '{plan.triple}' is empty in every row. Name another."
        )
    for at, name in enumerate(names):
        if (label := plan.find_label(plan.triple, name, labels)) is None:
            message = plan.no_such_label("exposed value", plan.triple, name, labels)
            raise document.error(("triple", "exposed", at), message)
        exposed.add(label)
    if len(exposed) == len(labels):
        raise document.error(
            ("triple", "exposed"),
            f"every value of '{plan.triple}' ({listing(ordered)}) is exposed, so no rows are left "
            "to compare with. List only those that the treatment reaches, or remove `triple`.",
        )
    others = tuple(label for label in ordered if label not in exposed)
    return Subgroups(plan, plan.triple, tuple(sorted(exposed, key=natural_key)), others)

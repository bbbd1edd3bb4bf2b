"""One outcome's digest laid out as the engine's sample, with an account of its rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from didfew.data.dataset import Notices, Reading
from didfew.data.reduction.account import account, causes, strays
from didfew.data.reduction.ambiguity import split_groups
from didfew.data.reduction.coordinates import group_coordinates
from didfew.data.reduction.digest import Digest
from didfew.data.reduction.filling import fill_treatment
from didfew.data.reduction.plan import ReadingPlan
from didfew.data.reduction.pools import Pools, SampleGrid, join, pool
from didfew.data.reduction.repeats import repeated_cells, repeated_groups, repeated_units
from didfew.data.reduction.sizes import Variable
from didfew.data.reduction.spells import Spells
from didfew.data.reduction.triple import Subgroups
from didfew.data.values.labels import label_of, natural_key
from didfew.data.values.periods import Timeline
from didfew.engine.arrays import Array, Mask
from didfew.engine.sample import Sample
from didfew.errors import DidfewError
from didfew.wording import listing


@dataclass(frozen=True)
class Assembler:
    """What the readings of all outcomes share."""

    plan: ReadingPlan
    digest: Digest
    line: Timeline
    spells: Spells | None  # None if a column holds the treatment
    subgroups: Subgroups | None

    def reading(self, at: int, name: str) -> Reading:
        """The reading of outcome number `at`, which the spec calls `name`."""
        plan, digest, totals = self.plan, self.digest, self.digest.outcomes[at]
        cells, notices = totals.cells.merged(), Notices()
        if cells is None:
            raise DidfewError(
                f"{plan.name}: no row is usable for '{name}': {causes(totals)}. "
                "Check those columns, or leave them out of the spec."
            )
        if self.subgroups:
            usable = cells.totals["count"].sum()
            cells = self.subgroups.paired(cells, name, notices)
            if lone := int(usable - cells.totals["count"].sum()):
                totals.dropped[f"in cells that lack a subgroup of '{plan.triple}'"] = lone
        covariates = _covariates(plan, cells, notices)
        grid = SampleGrid(
            tuple(sorted(cells.groups, key=natural_key)),
            tuple(filter(set(cells.periods).__contains__, self.line.labels)),
            [*covariates, (plan.outcomes[at], None)],
        )
        sample = self._sample(name, grid, cells, covariates.values(), notices)
        if plan.rows:
            rows = join(totals.rows)
            sample = replace(sample, rows=grid.rows(plan, rows, sample.moments.origin))
        if plan.rows and plan.unit:
            notices.warnings += repeated_units(plan, sample, rows.units)
        else:
            notices.warnings += repeated_cells(plan, cells, plan.outcomes[at])
        notices.warnings += repeated_groups(plan, sample)
        told = account(plan, digest, totals, grid)
        return Reading(
            sample,
            digest.read,
            digest.filtered,
            totals.dropped.total(),
            (*told.notes, *notices.notes),
            (*told.warnings, *notices.warnings),
        )

    def _sample(
        self, name: str, grid: SampleGrid, cells: Pools, names: Iterable[str], notices: Notices
    ) -> Sample:
        plan, groups, covariates = self.plan, grid.groups, tuple(names)
        exposed, slopes = cells, dict[str, float]()
        if self.subgroups:
            exposed, moments, covariates, slopes = self.subgroups.difference(
                grid, cells, covariates, notices
            )
        else:
            moments = grid.moments(cells)
        observed = moments.count > 0
        notices.notes += strays(plan, groups, observed)
        notices.warnings += split_groups(plan, groups, observed)
        times = onsets = coordinates = None
        if self.line.times:
            times = np.array([self.line.times[label] for label in grid.periods])
        if self.spells:
            treatment = self.spells.treatment(groups, grid.periods, name, notices)
            onsets = None if times is None else self.spells.onsets(groups, grid.periods, times)
        else:
            treatment = self._from_column(grid, exposed, observed, notices)
        if plan.coordinates:
            degrees = self.digest.degrees
            coordinates = group_coordinates(plan.name, plan.coordinates, degrees, groups)
        unequal = self.subgroups is not None and bool((moments.weight != moments.count).any())
        return Sample(
            outcome=name,
            groups=groups,
            periods=grid.periods,
            times=times,
            covariates=covariates,
            treatment=treatment,
            moments=moments,
            sizes_known=cells.within is not None or plan.cell_size is not None,
            weighted=plan.weights is not None or unequal,
            averages=self._averages(grid, cells),
            classes={key: self._classes(column, groups) for key, column in plan.classes.items()},
            coordinates=coordinates,
            onsets=onsets,
            first_step=slopes,
        )

    def _from_column(
        self, grid: SampleGrid, cells: Pools, observed: Mask, notices: Notices
    ) -> Array:
        assert cells.dose
        plan, (low, high) = self.plan, grid.spread(cells, *cells.dose)
        if (low != high).any():
            g, t = np.argwhere(low != high)[0]
            rule = "in each group and period. If it reaches only a subgroup, use `triple`."
            if plan.triple:
                rule = "in the exposed rows of each group and period. Check triple.exposed."
            raise DidfewError(
                f"{plan.name}: treatment '{plan.treatment}' varies within group {grid.groups[g]}, "
                f"period {grid.periods[t]} ({label_of(low[g, t])} and {label_of(high[g, t])}). "
                f"It must be constant {rule}"
            )
        return fill_treatment(low, observed, grid, plan.group_effects, notices)

    def _averages(self, grid: SampleGrid, cells: Pools) -> dict[str, Array]:
        """The cell means of the columns that methods' options name, over all of a cell's rows."""
        if self.subgroups and self.plan.averages:
            cells = pool(cells.without_subgroups(), products=False)
        averages: dict[str, Array] = {}
        for name in self.plan.averages:
            sums, weight = grid.spread(
                cells, cells.totals[f"sum of {name}"], cells.totals[f"weight of {name}"]
            )
            averages[name] = sums / np.where(weight > 0, weight, np.nan)
        return averages

    def _classes(self, column: str, groups: Sequence[str]) -> tuple[str, ...]:
        labels: dict[str, list[str]] = {}
        for group, label in sorted(self.digest.pairs[column]):
            if label:
                labels.setdefault(group, []).append(label)
        for group in groups:
            if len(found := labels.get(group, [])) != 1:
                fault = f"varies ({listing(found)})" if found else "is missing"
                raise DidfewError(
                    f"{self.plan.name}: column '{column}' {fault} within group {group}. "
                    "It must have one value for each group."
                )
        return tuple(labels[group][0] for group in groups)


def _covariates(plan: ReadingPlan, cells: Pools, notices: Notices) -> dict[Variable, str]:
    """Each covariate's name, in the spec's order, without the first level of a categorical."""
    names: dict[Variable, str] = {}
    for column, name in plan.covariates.items():
        found = [level for each, level in cells.variables if each == column]
        levels = sorted(filter(None, found), key=natural_key)
        if None in found and levels:
            raise DidfewError(
                f"{plan.name}: column '{column}' holds both numbers and '{levels[0]}'. List that "
                "under data.missing, or the column under `categorical`."
            )
        if None in found:
            names[column, None] = name
        elif len(levels) == 1:
            notices.notes.append(
                f"Covariate '{name}' is '{levels[0]}' in every row, so it adds no dummy."
            )
        names |= {(column, level): f"{name}={level}" for level in levels[1:]}
    return names

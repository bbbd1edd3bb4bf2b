"""What the design and the untreated cells say, each worked out when it is first asked for."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from didfew.analysis.warnings.miniature import Miniature, Side
from didfew.engine.arrays import Array, Index, Mask, dot, ratio, sum_by
from didfew.engine.fit import Fit
from didfew.engine.paths import Transfer, treated_paths
from didfew.engine.tolerances import COLLINEAR
from didfew.methods.placebos.donors import persistence_of
from didfew.methods.placebos.randomization import keeps_to_regions

# Treated groups are neighbours if they would have `_SHARED_EXCESS` more variance than scattered
# ones, were half of all noise shared and fading over half of the mean distance between groups.
_SHARED_EXCESS = 0.25
_MOST_PLACES = 300  # that are enough for a mean distance
_DOMINANT = 5.0  # times the median weight
_CALM = 1.15  # a ratio of raw variances below which fitting the noise would find nothing


class Neighbourhood(NamedTuple):
    """Mean distances in kilometres."""

    among_treated: float
    among_all: float


class DesignFacts:
    """Facts on one outcome's design. None of them reads the outcome of a treated cell.

    `treated` and `controls` give each side's count, shares and effective number for the pooled
    effect. `noise_ratio` and `size_ratio` compare the treated groups with the controls.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.is_treated: Mask = np.isin(np.arange(fit.design.groups), fit.design.treated)
        self.weight = fit.cells.nested.weight.sum(axis=1) / fit.cells.present.sum(axis=1)

    def miniature(self, sizes: Array, treated: Mask, weight: Array | None = None) -> Miniature:
        """That of a term in which each group's part has these sizes."""
        weight = self.weight if weight is None else weight
        return Miniature.of(sizes, treated, ~self.is_treated, self.fit.design.basis.regions, weight)

    def by_shares(self, shares: Array, weight: Array) -> Miniature:
        """That of a mean over treated groups (G,), each set against its region's controls.

        In a region without controls, the other treated groups serve.
        """
        regions = self.fit.design.basis.regions
        lacking = np.bincount(regions, ~self.is_treated)[regions] == 0
        controls = weight * np.where(lacking, shares == 0, ~self.is_treated)
        each = ratio(*sum_by(regions, np.column_stack([shares, controls]), regions.max() + 1).T)
        return self.miniature(shares + controls * each[regions], shares > 0, weight)

    @cached_property
    def pooled(self) -> Miniature:
        design = self.fit.design
        contrasts = design.basis.cell_sums(design.influence)
        paths = design.basis.cell_sums(design.demeaned)
        own_parts = ratio(dot(contrasts, paths), np.sqrt(dot(paths, paths)))
        sizes, treated = np.sqrt(dot(contrasts, contrasts)), self.is_treated
        weight = self.weight * self._observed_share()
        return Miniature.of(sizes, treated, ~treated, design.basis.regions, weight, own_parts)

    def _observed_share(self) -> Array:
        """How much of its treatment's variation over time each treated group has rows for: (G,)."""
        present, treatment = self.fit.cells.present, self.fit.design.treatment
        if present.all():
            return np.ones(len(present))
        seen = np.var(treatment, axis=1, where=present) * present.mean(axis=1)
        return np.where(seen > 0, ratio(seen, np.var(treatment, axis=1)), 1.0)

    @property
    def treated(self) -> Side:
        return self.pooled.side(treated=True)

    @property
    def controls(self) -> Side:
        return self.pooled.side(treated=False)

    @cached_property
    def sampling(self) -> Array | None:
        """One over each group's cell size, or else over its weight; None if neither varies."""
        sample = self.fit.sample
        moments = sample.moments
        cells = moments.mean_variance if sample.sizes_known else ratio(np.ones(1), moments.weight)
        means: Array = cells.sum(axis=1) / np.count_nonzero(moments.count, axis=1)
        return means if np.ptp(means) > COLLINEAR * means.max() else None

    @cached_property
    def _measured_noise(self) -> Array:
        """Each group's variance as `forecast` fits it, on like periods; NaN without a history."""
        from didfew.methods.counterfactual.forecast.noise import group_noise

        spreads = group_noise(self.fit)
        if spreads is None or not (spreads > 0).any():
            return np.full(self.fit.design.groups, np.nan)
        variances = (spreads / np.nanmax(spreads)) ** 2
        return np.where(variances > 0, variances / self.own_periods, np.nan)

    @cached_property
    def fitted_noise(self) -> Array | None:
        """The measured noise. A group without a history gets what its size predicts."""
        variances, known = self._measured_noise, ~np.isnan(self._measured_noise)
        if not known.any():
            return None
        sampling = np.ones(len(known)) if self.sampling is None else self.sampling
        return np.where(known, variances, linear_in(sampling, variances, known))

    @cached_property
    def forecast_applies(self) -> bool:
        from didfew.methods.counterfactual.forecast import why_not

        return why_not(self.fit) is None

    def noises(self) -> list[Array]:
        """The variances (G,) to judge by. Without a fit, both plain assumptions must be safe."""
        if self.fitted_noise is not None:
            return [self.fitted_noise]
        alike = np.ones(self.fit.design.groups)
        return [alike] if self.sampling is None else [alike, self.sampling]

    def noise_ratio(self, side: Side | None = None) -> float | None:
        """How many times the other groups' variance the treated groups had before treatment."""
        side = side or self.treated
        measured = not np.isnan(self._measured_noise[side.groups]).all()
        return self._ratio(self.fitted_noise, side) if measured else None

    def size_ratio(self, side: Side | None = None) -> float | None:
        """How many times smaller the treated groups' cells, or their weights, are than others'."""
        return self._ratio(self.sampling, side or self.treated)

    def _ratio(self, values: Array | None, side: Side) -> float | None:
        others = np.delete(np.arange(self.fit.design.groups), side.groups)
        if values is None or not len(others) or not side.count:
            return None
        return side.mean(values) / float(values[others].mean())

    def looks_calm(self, side: Side, than: float) -> bool:
        """Whether the raw outcome shows the side to have at most `than` times others' variance.

        This costs little, and spares most runs the fit.
        """
        if self._raw_variances is None:
            return False
        ratios = [self._ratio(variances, side) for variances in self._raw_variances]
        return all(each is not None and each <= _CALM * than for each in ratios)

    @cached_property
    def _raw_variances(self) -> list[Array] | None:
        """Of changes, and around each group's mean, before any group's treatment changes."""
        fit, treatment = self.fit, self.fit.design.treatment
        untreated = (treatment == treatment[:, :1]).all(axis=0)
        end = int(np.argmin(untreated))
        plain = not (fit.model.period_by or fit.model.trends or fit.design.basis.kept)
        if end < 3 or not plain or not fit.cells.present[:, :end].all():
            return None
        levels = fit.cells.means[:, :end, -1]
        levels = levels - levels.mean(axis=0)
        parts = np.diff(levels), levels - levels.mean(axis=1, keepdims=True)
        variances = [dot(part, part) for part in parts]
        return variances if all(each.all() for each in variances) else None

    @cached_property
    def shared_periods(self) -> Array:
        """The variance of the treated groups' contrast on each control's periods, as a share of
        what it is on their own; one for the treated: (G,).
        """
        fit = self.fit
        if fit.cells.present.all():
            return np.ones(fit.design.groups)
        paths = treated_paths(fit.design)
        transfer = Transfer(paths, fit.cells.present, 1.0)
        relative = transfer.relative_variance(persistence_of(fit))
        shares = ratio(paths.lengths @ relative, paths.lengths @ transfer.valid)
        return np.where(self.is_treated | (shares <= 0), 1.0, shares)

    @property
    def is_crowded(self) -> bool:
        """Whether the treated groups leave few controls in their `period_by` regions."""
        return keeps_to_regions(self.fit.design)

    def dominant(self, groups: Index) -> int | None:
        """The heaviest of `groups`, if it has many times the weight of a usual group."""
        heaviest = int(groups[np.argmax(self.weight[groups])])
        return heaviest if self.weight[heaviest] >= _DOMINANT * np.median(self.weight) else None

    @cached_property
    def overlaps(self) -> Array:
        """The share of the treated groups' periods that each control has."""
        design, present = self.fit.design, self.fit.cells.present
        periods = present[design.treated].any(axis=0)
        return np.asarray(present[design.controls][:, periods].mean(axis=1))

    @property
    def overlap(self) -> float:
        return float(self.overlaps.mean()) if len(self.overlaps) else 1.0

    @cached_property
    def own_periods(self) -> Array:
        """The variance of each group's mean after a start less its mean before, if all groups'
        cells are alike: what its own periods add to `group_noise`.
        """
        fit = self.fit
        treatment, present = fit.design.treatment[fit.design.treated], fit.cells.present
        if present.all():
            return np.ones(fit.design.groups)
        variance, counted = np.zeros((2, fit.design.groups))
        for start in np.unique((treatment != treatment[:, :1]).argmax(axis=1)):
            after = present & (np.arange(present.shape[1]) >= start)
            ends = [ratio(1.0 * at, at.sum(axis=1)[:, None]) for at in (after, present & ~after)]
            both = ends[0].any(axis=1) & ends[1].any(axis=1)
            variance += both * persistence_of(fit).variance(ends[0] - ends[1])
            counted += both
        means = ratio(variance, counted)
        return np.where(means > 0, means, means.max() or 1.0)

    def neighbours(self, side: Side | None = None) -> Neighbourhood | None:
        """The distances, if several treated groups lie much closer together than groups do."""
        coordinates, side = self.fit.sample.coordinates, side or self.treated
        if coordinates is None or side.count < 2:
            return None
        everyone = coordinates[np.lexsort(coordinates.T)][:: 1 + len(coordinates) // _MOST_PLACES]
        among_treated, among_all = _distances(coordinates[side.groups]), _distances(everyone)
        found = Neighbourhood(float(among_treated.mean()), float(among_all.mean()))
        if found.among_treated >= found.among_all:
            return None
        near, usual = (np.exp(-2 * each / found.among_all) for each in (among_treated, among_all))
        excess = (side.effective - 1) * (near.mean() - usual.mean()) / 2
        return found if excess >= _SHARED_EXCESS else None


def linear_in(sampling: Array, variances: Array, among: Mask) -> Array:
    """A + B sampling, fitted to the variances of some groups; neither A nor B is negative."""
    centred = sampling[among] - sampling[among].mean()
    slope = 0.0
    if np.ptp(centred) > COLLINEAR * sampling.max():
        slope = max(float(centred @ variances[among] / (centred @ centred)), 0.0)
    constant = max(float(np.mean(variances[among] - slope * sampling[among])), 0.0)
    return constant + slope * sampling


def _distances(places: Array) -> Array:
    """In kilometres, for all pairs."""
    from didfew.methods.counterfactual.forecast.spatial import distances

    return distances(places, places)[np.triu_indices(len(places), 1)]

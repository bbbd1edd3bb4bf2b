"""Drawing an outcome with no effect in it.

A sample that is handed in holds the outcome's systematic part, to which the errors are added.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from didfew.engine.arrays import Array, dot, ratio, sum_by
from didfew.engine.cells import Model, tabulate
from didfew.engine.roots import within_roots
from didfew.engine.sample import Rows, Sample, reduce_rows
from didfew.engine.stream import Stream
from didfew.simulation.designs.layouts import Drawn
from didfew.simulation.outcomes.processes import Process
from didfew.simulation.outcomes.spatial import SpatialModel
from didfew.simulation.outcomes.volatility import Volatility


@dataclass(frozen=True)
class ErrorModel:
    """What a group's members share, and each person's own normal error.

    With a `link`, people's own errors are the logit's or probit's, and outcomes are 0 or 1.
    """

    shared: Process
    person_variance: float
    variance_ratio: float | None = None  # the treated groups' variance over the controls'
    link: str | None = None
    volatility: Volatility | None = None
    neighbours: SpatialModel | None = None

    def add_to(self, drawn: Drawn, stream: Stream, roots: Array | None = None) -> Sample:
        """`roots` are the sample's `covariate_roots`, if they are at hand."""
        sample = drawn.sample
        groups, periods = sample.treatment.shape
        scale = self._scale(drawn, stream)

        def adjust(innovations: Array) -> Array:
            if self.neighbours and (share := self.neighbours.shock_share):
                field = self.neighbours.field(periods + 1, stream)[drawn.groups].T
                innovations = np.sqrt(1 - share) * innovations + np.sqrt(share) * field
            return np.asarray(innovations * np.vstack([scale[:, 0], scale.T]))

        if self.volatility:
            shared = self.shared.draw(groups, periods, stream, adjust)
        else:
            shared = scale * self.shared.draw(groups, periods, stream)
        own = scale * np.sqrt(self.person_variance)
        if self.neighbours and (share := self.neighbours.noise_share):
            field = self.neighbours.field(periods, stream)[drawn.groups]
            shared += own * np.sqrt(share * sample.noise_shares) * field
            own *= np.sqrt(1 - share)
        if sample.rows is None:
            return _by_moments(sample, shared, own, roots, stream)
        return _by_rows(sample, sample.rows, shared, own, self.link, stream)

    def _scale(self, drawn: Drawn, stream: Stream) -> Array:
        """Factors of the errors' standard deviation: (G, T), or (G, 1) if time has no part."""
        scale: Array = np.ones((len(drawn.groups), 1))
        if self.volatility:
            scale = self.volatility.draw(stream)[drawn.groups, drawn.periods]
        if self.variance_ratio is not None:
            controls = np.delete(scale, drawn.treated, axis=0)
            usual = np.mean((controls if len(controls) else scale) ** 2)
            scale[drawn.treated] = np.sqrt(self.variance_ratio * usual)
        return scale


def moments_suffice(sample: Sample) -> bool:
    """Whether drawn moments have exactly the distribution of the moments of drawn rows."""
    moments = sample.moments
    return moments.within is None or not (sample.weighted or (moments.size != moments.count).any())


def covariate_roots(sample: Sample) -> Array | None:
    """The covariates' coordinates inside cells, if moments are to be drawn along them."""
    if sample.rows or sample.moments.within is None or not sample.covariates:
        return None
    return within_roots(tabulate(sample, Model()))[0]


def _by_moments(
    sample: Sample, shared: Array, own: Array, roots: Array | None, stream: Stream
) -> Sample:
    """Normal errors have independent cell means, slopes inside cells, and a chi-squared rest."""
    moments = sample.moments
    present = moments.count > 0
    noise = own * np.sqrt(sample.noise_shares) * stream.normal(*shared.shape) if own.any() else 0
    means, within = moments.means.copy(), moments.within
    means[..., -1] += (shared + noise) * present
    if within is not None:
        within, variance = within.copy(), np.mean(own**2, axis=1)
        free = (moments.count - present).sum(axis=1)
        explained: Array = np.zeros(1)
        roots = covariate_roots(sample) if roots is None else roots
        if roots is not None:
            used = roots.any(axis=0)
            along = np.sqrt(variance)[:, None] * used * stream.normal(*used.shape)
            within[:, :-1, -1] = within[:, -1, :-1] = dot(roots, along).T
            free, explained = free - used.sum(axis=1), dot(along, along)
        rest = 2 * special.gammaincinv(np.maximum(free, 1) / 2, stream.uniform(1, len(free))[0])
        within[:, -1, -1] = explained + variance * rest * (free > 0)
    return replace(sample, moments=replace(moments, means=means, within=within))


def _by_rows(
    sample: Sample, rows: Rows, shared: Array, own: Array, link: str | None, stream: Stream
) -> Sample:
    outcome = rows.values[:, -1] + shared[rows.group, rows.period]
    if link:
        chance = (special.expit if link == "logit" else special.ndtr)(outcome)
        return _with_rows(sample, rows, 1.0 * (stream.uniform(1, len(chance))[0] < chance))
    # Rows that stand for several people get the variance that suits their cell's mean.
    cell = rows.group * shared.shape[1] + rows.period
    squares = sum_by(cell, rows.weight[:, None] ** 2, shared.size).reshape(shared.shape)
    spread = own * np.sqrt(ratio(sample.noise_shares * sample.moments.weight**2, squares))
    return _with_rows(sample, rows, outcome + spread.ravel()[cell] * stream.normal(1, len(cell))[0])


def _with_rows(sample: Sample, rows: Rows, outcome: Array) -> Sample:
    rows = replace(rows, values=np.column_stack([rows.values[:, :-1], outcome]))
    drawn = reduce_rows(rows, (len(sample.groups), len(sample.periods)), sample.moments.origin)
    moments = replace(sample.moments, means=drawn.means, within=drawn.within)
    return replace(sample, moments=moments, rows=rows)

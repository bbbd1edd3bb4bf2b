"""The untreated cells, cleared of everything but noise. No treated cell's mean enters."""

from dataclasses import dataclass

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, dot, ratio, sum_by
from didfew.engine.fit import Fit
from didfew.engine.nested import group_terms, polynomial_terms
from didfew.engine.untreated import covariates_part, effects_only


@dataclass(frozen=True)
class History:
    untreated: Mask  # (G, T)
    values: Array  # (G, T) the outcome less its covariates' part; zero outside `untreated`
    explained: Array  # (G, T) the covariates' part
    terms: Array  # each group's own: a constant, and perhaps a trend
    regions: Index

    @classmethod
    def of(cls, fit: Fit, anticipation: int) -> "History":
        cells, regions = fit.cells, fit.design.basis.regions
        periods = cells.count.shape[1]
        untreated = cells.present & (np.arange(periods) < fit.schedule.ends(anticipation)[:, None])
        explained: Array = np.zeros(untreated.shape)
        if len(fit.design.basis.kept) and untreated.any():
            explained = covariates_part(fit, untreated)
        terms = polynomial_terms(periods, True, fit.sample.times if fit.model.trends else None)
        return cls(
            untreated, (cells.means[..., -1] - explained) * untreated, explained, terms, regions
        )

    def residuals(self) -> tuple[Array, Array]:
        """What the fixed effects leave, and how many groups share each cell's period effect.

        Groups count equally, and residuals are stretched to the variance of the errors.
        """
        kept = self.untreated & (self.untreated.sum(axis=1, keepdims=True) > len(self.terms))
        peers = kept * self.in_region(1.0 * kept)
        if not kept.any():
            return peers, peers
        basis = effects_only(group_terms(1.0 * kept, self.terms), self.regions)
        left = basis.cell_values(basis.residualise(basis.embed(self.values * kept)))
        return left * np.sqrt(ratio(peers, peers - 1)), peers

    def in_region(self, table: Array) -> Array:
        """The sum over each cell's region."""
        return sum_by(self.regions, table)[self.regions]

    def levels(self) -> Array:
        """Each group's mean, were all seen in the same periods: (G,)."""
        seen = 1.0 * self.untreated
        apart = self.values - seen * ratio(self.values.sum(axis=0), seen.sum(axis=0))
        mean = float(self.values.sum() / max(seen.sum(), 1))
        return ratio(apart.sum(axis=1), seen.sum(axis=1)) + mean


def whiten(
    values: Array, kept: Mask, terms: Array, rho: Array, lasting: Array, passing: Array
) -> tuple[Array, Array]:
    """Kalman's filter for an AR(1) plus passing noise, under P settings at once.

    `rho` and the AR(1)'s variance `lasting` are (P, 1), and `passing` is (P, G, T). Returns the
    standardised innovations (P, G, T) of the `kept` values, free of each group's own `terms`, and
    the log determinant (P,) of the restricted likelihood.
    """
    series = np.array([values, *(np.broadcast_to(term, values.shape) for term in terms)])[:, None]
    innovations = np.empty((len(series), *passing.shape))
    state, determinant = np.zeros(innovations.shape[:-1]), np.zeros(len(rho))
    uncertain = lasting * np.ones(len(values))
    for period, seen in enumerate(kept.T):
        variance, surprise = uncertain + passing[..., period], series[..., period] - state
        innovations[..., period] = surprise * (seen / np.sqrt(variance))
        determinant += np.log(variance) @ seen
        gain = seen * uncertain / variance
        state = rho * (state + gain * surprise)
        uncertain = rho**2 * uncertain * (1 - gain) + (1 - rho**2) * lasting
    for at in range(len(terms), 0, -1):
        term, earlier = innovations[at], innovations[:at]
        length = dot(term, term)
        determinant += np.log(np.where(length > 0, length, 1.0)).sum(axis=-1)
        earlier -= ratio(dot(earlier, term), length)[..., None] * term
    return innovations[0], determinant

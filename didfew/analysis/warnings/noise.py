"""A model of the noise, fitted to the untreated cells.

A group's error is an AR(1) plus passing noise, part of which falls with the cell's size. Each
group has a scale of its own, and the treated groups may share some of their shocks.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from didfew.analysis.warnings.history import History, whiten
from didfew.engine.arrays import Array, Index, Mask, blocks, dot, ratio, total
from didfew.engine.fit import Fit
from didfew.engine.tolerances import COLLINEAR, VANISHING

# The settings that are weighed: the AR(1)'s coefficient, its share in the variance of a change,
# and the share of the passing noise that goes with cell size.
_SETTINGS = np.array(
    list(itertools.product((0.3, 0.6, 0.85, 0.98), (0, 0.1, 0.3, 0.6, 0.95), (0, 0.5, 0.8, 0.98)))
).T[..., None]
_ENOUGH_CELLS = 3000  # to weigh them
_LOG_SCALES = np.linspace(-8, 8, 81)  # of a group's variance
_SPREADS = np.array([0.1, 0.3, 0.5, 0.8, 1.2, 1.8, 2.5])  # of that logarithm across groups
_ODD_SHARE, _ODD_SPREAD = 0.03, 1.5  # of groups that are unlike the rest, and by how much
_BY_CHANCE = 0.01  # how seldom independent groups must move as closely together


@dataclass(frozen=True)
class Noise:
    history: History
    lasting: Array  # (T,) the AR(1)'s covariance at each lag
    passing: Array  # (G, T) variances
    scales: Array  # (G,) each group's factor on both
    treated: Index
    together: float  # the correlation of two treated groups' errors
    is_measured: bool  # whether the untreated cells show any noise; otherwise all this is assumed

    @classmethod
    def of(cls, fit: Fit, anticipation: int) -> "Noise":
        history, treated = History.of(fit, anticipation), fit.design.treated
        residuals, peers = history.residuals()
        kept = (peers > 1) & ((peers > 1).sum(axis=1, keepdims=True) > len(history.terms))
        counts = np.maximum(kept.sum(axis=1) - len(history.terms), 0)
        sampling = sampling_variances(fit)
        rho, share, by_size = _SETTINGS
        lasting, chances = share / (2 - 2 * rho), np.full(len(rho), 1 / len(rho))
        measured = total(residuals, residuals * kept) > (VANISHING * np.ptp(history.values)) ** 2
        scale, together = fit.scale**2 or 1.0, 0.0
        scales: Array = np.ones(len(kept))

        def passing(at: slice, sizes: Array) -> Array:
            return np.asarray((1 - share[at, None]) / 2 * (1 - by_size[at, None] * (1 - sizes)))

        if measured:
            # A residual holds its own cell's sampling noise, and a little of its peers'.
            others = ratio(history.in_region(sampling * kept) - sampling, peers * (peers - 1))
            mixed = np.where(kept, sampling * (1 - ratio(np.ones(1), peers)) + others, 1.0)
            order = np.lexsort((dot(residuals, residuals), mixed.sum(axis=1), counts))
            some = order[counts[order] > 0][:: 1 + int(kept.size / _ENOUGH_CELLS)]
            given = residuals[some], kept[some], history.terms
            left, determinant = whiten(*given, rho, lasting, passing(slice(None), mixed[some]))
            fitted = dot(left, left).sum(axis=1) / counts[some].sum()
            chances = special.softmax(-(determinant + counts[some].sum() * np.log(fitted)) / 2)
            at = slice(best := int(chances.argmax()), best + 1)
            given = residuals, kept, history.terms
            left = whiten(*given, rho[at], lasting[at], passing(at, mixed))[0][0]
            scale, scales = 1.0, _scales(dot(left, left) / fitted[best], counts)
            together = _comovement(left / np.sqrt(scales)[:, None], kept, treated)
            chances = chances * fitted
        chances = scale * chances
        lags = chances @ (lasting * rho ** np.arange(kept.shape[1]))
        constant, sized = chances @ ((1 - share) / 2 * np.hstack([1 - by_size, by_size]))
        return cls(
            history, lags, constant + sized * sampling, scales, treated, together, bool(measured)
        )

    @cached_property
    def usual(self) -> Array:
        """The variance of each group's change over one period, before its own scale: (G,)."""
        return np.asarray(2 * (self.lasting[0] - self.lasting[1] + self.passing.mean(axis=1)))

    @property
    def persistence(self) -> float:
        """The variance of the longest change, over that of the shortest."""
        return float(1 + 2 * (self.lasting[1] - self.lasting[-1]) / self.usual.mean())

    def region_share(self) -> float:
        """The variance of the shocks to whole regions, relative to the groups' own."""
        history = self.history
        own = history.residuals()[0]
        both = replace(history, regions=0 * history.regions).residuals()[0] * (own != 0)
        return max(total(both, both) / total(own, own) - 1, 0.0) if self.is_measured else 1.0

    def trend_variance(self) -> float:
        """That of the groups' slopes on the trend, the last of their terms."""
        history = self.history
        left = replace(history, terms=history.terms[:1]).residuals()[0]
        seen = 1.0 * history.untreated
        trend = seen * (history.terms[-1] - ratio(seen @ history.terms[-1], seen.sum(1))[:, None])
        lengths = dot(trend, trend)
        return float(ratio(dot(left, trend) ** 2, lengths).sum() / (lengths.sum() or 1.0))


def sampling_variances(fit: Fit) -> Array:
    """One over each cell's size, or else over its weight, with a mean of one: (G, T)."""
    moments, present = fit.sample.moments, fit.cells.present
    cells = moments.mean_variance if fit.sample.sizes_known else ratio(np.ones(1), moments.weight)
    cells = np.where(present, cells, (cells.sum(axis=1) / present.sum(axis=1))[:, None])
    return np.asarray(cells / cells.mean())


def _scales(squares: Array, counts: Index) -> Array:
    """Each group's expected variance, given its sum of `counts` squares and the other groups'.

    Log variances are normal but for a few odd groups, with the likeliest centre and spread. So
    where groups are alike, chance alone sets none apart.
    """
    centres = _LOG_SCALES[np.abs(_LOG_SCALES + 2) < 3, None, None]
    usual, odd = (
        special.softmax(-(((_LOG_SCALES - centres) / spread[:, None]) ** 2) / 2, axis=-1)
        for spread in (_SPREADS, np.hypot(_SPREADS, _ODD_SPREAD))
    )
    priors = ((1 - _ODD_SHARE) * usual + _ODD_SHARE * odd).reshape(-1, len(_LOG_SCALES))

    def likelihoods(some: slice | Index) -> Array:
        logs = np.outer(counts[some], _LOG_SCALES) + np.outer(squares[some], np.exp(-_LOG_SCALES))
        return np.asarray(special.softmax(-logs / 2, axis=1) + VANISHING**3)

    some = np.argsort(squares)[:: 1 + len(squares) // _ENOUGH_CELLS]
    prior = priors[np.log(likelihoods(some) @ priors.T).sum(axis=0).argmax()]
    scales = np.empty(len(squares))
    for part in blocks(len(squares), len(_LOG_SCALES)):
        posterior = likelihoods(part) * prior
        scales[part] = posterior @ np.exp(_LOG_SCALES) / posterior.sum(axis=1)
    return scales


def _comovement(innovations: Array, kept: Mask, treated: Index) -> float:
    """The treated groups' correlation, or zero unless an F-test finds it beyond chance.

    Where they are most of the groups, what they share cannot be told from a period's effect.
    """
    count, everyone = kept[treated].sum(axis=0), 1.0 * kept.sum(axis=0)
    centred = innovations - kept * ratio(innovations.sum(axis=0), everyone)
    sizes = np.sqrt(ratio((centred**2).sum(axis=0), everyone))
    used = (count > 1) & (2 * count <= everyone) & (sizes > COLLINEAR * sizes.max())
    if (periods := int(used.sum()) - 1) < 1:
        return 0.0
    own, count = centred[treated][:, used] / sizes[used], count[used]
    means, room = own.sum(axis=0) / count, count * (1 - count / everyone[used])
    between = float(np.mean(means**2 * count**2 / room))
    within = float(np.mean(((own**2).sum(axis=0) - count * means**2) / (count - 1)))
    excess = between / max(within, VANISHING) - 1
    if special.fdtrc(periods, periods * (count.mean() - 1), excess + 1) > _BY_CHANCE:
        return 0.0
    return min(float(excess / (excess + room.mean())), 0.99)

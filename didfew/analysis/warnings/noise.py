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
from didfew.engine.arrays import Array, Index, blocks, dot, ratio, total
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
_BY_CHANCE = 0.005  # how seldom independent groups must move as closely together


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
        sampling, (rho, share, by_size) = sampling_variances(fit), _SETTINGS
        lasting, together = share / (2 - 2 * rho), 0.0
        scales: Array = np.ones(len(kept))
        weights = np.full(len(rho), (fit.scale**2 or 1.0) / len(rho))  # of the settings' variances
        measured = (
            total(residuals, residuals * kept) > float(VANISHING * np.ptp(history.values)) ** 2
        )

        def passing(at: slice, sizes: Array) -> Array:
            return np.asarray((1 - share[at, None]) / 2 * (1 - by_size[at, None] * (1 - sizes)))

        def whitened(at: slice, sizes: Array, some: Index | slice) -> tuple[Array, Array]:
            given = residuals[some], kept[some], history.terms
            return whiten(*given, rho[at], lasting[at], passing(at, sizes[some]))

        if measured:
            # A residual holds its own cell's noise and some of its peers'.
            own, every = 1 - ratio(1.0 * kept, peers), slice(None)
            others = ratio(history.in_region(sampling * kept) - sampling, peers * (peers - 1))
            mixed = np.where(kept, sampling * own + others, 1.0)
            order = np.lexsort((dot(residuals, residuals), mixed.sum(axis=1), counts))
            some = order[counts[order] > 0][:: 1 + int(kept.size / _ENOUGH_CELLS)]
            left, determinant = whitened(every, mixed, some)
            fitted = dot(left, left).sum(axis=1) / counts[some].sum()
            chances = special.softmax(-(determinant + counts[some].sum() * np.log(fitted)) / 2)
            at, weights = slice(best := int(chances.argmax()), best + 1), chances * fitted
            left = whitened(at, mixed, every)[0][0]
            alone, both = (share[best] / 2 + passing(at, each)[0] for each in (sampling, mixed))
            own = ratio(dot(own * alone / both, 1.0 * kept), 1.0 * kept.sum(axis=1))
            scales = _scales(dot(left, left) / fitted[best], counts, own, treated)
            left = whitened(at, np.ones(kept.shape), every)[0][0]
            together = _comovement(left, history, kept * peers, treated)
        lags = weights @ (lasting * rho ** np.arange(kept.shape[1]))
        constant, sized = weights @ ((1 - share) / 2 * np.hstack([1 - by_size, by_size]))
        return cls(history, lags, constant + sized * sampling, scales, treated, together, measured)

    @cached_property
    def usual(self) -> Array:
        """The variance of each group's change over one period, before its own scale: (G,)."""
        return np.asarray(2 * (self.lasting[0] - self.lasting[1] + self.passing.mean(axis=1)))

    @property
    def persistence(self) -> float:
        """The variance of the longest change, over that of the shortest."""
        return float(1 + 2 * (self.lasting[1] - self.lasting[-1]) / self.usual.mean())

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
    cells, present = fit.sample.noise_shares, fit.cells.present
    cells = np.where(present, cells, (cells.sum(axis=1) / present.sum(axis=1))[:, None])
    return np.asarray(cells / cells.mean())


def _scales(squares: Array, counts: Index, own: Array, treated: Index) -> Array:
    """Each group's expected variance, given its sum of `counts` squares and the other groups'.

    `own` is the share of those squares that is not its peers' noise. Log variances are normal but
    for a few odd groups, with the likeliest centre and spread, so chance alone sets none apart.
    The treated groups may also be odd together, by one factor.
    """
    centres = _LOG_SCALES[np.abs(_LOG_SCALES + 2) < 3, None, None]
    usual, odd = (
        special.softmax(-(((_LOG_SCALES - centres) / spread[:, None]) ** 2) / 2, axis=-1)
        for spread in (_SPREADS, np.hypot(_SPREADS, _ODD_SPREAD))
    )
    priors = ((1 - _ODD_SHARE) * usual + _ODD_SHARE * odd).reshape(-1, len(_LOG_SCALES))

    def likelihoods(some: slice | Index) -> Array:
        variances = 1 + np.outer(own[some], np.expm1(_LOG_SCALES))
        logs = counts[some, None] * np.log(variances) + squares[some, None] / variances
        return np.asarray(special.softmax(-logs / 2, axis=1) + VANISHING**3)

    some = np.argsort(squares)[:: 1 + len(squares) // _ENOUGH_CELLS]
    some = np.setdiff1d(some, treated) if 2 * len(treated) <= len(squares) else some
    prior = priors[np.log(likelihoods(some) @ priors.T).sum(axis=0).argmax()]
    scales = np.empty(len(squares))
    for part in blocks(len(squares), len(_LOG_SCALES)):
        posterior = likelihoods(part) * prior
        scales[part] = posterior @ np.exp(_LOG_SCALES) / posterior.sum(axis=1)
    shifted = np.array([np.interp(_LOG_SCALES - by, _LOG_SCALES, prior) for by in _LOG_SCALES])
    chances = _ODD_SHARE * special.softmax(-((_LOG_SCALES / _ODD_SPREAD) ** 2) / 2)
    chances[len(chances) // 2] += 1 - _ODD_SHARE
    theirs = likelihoods(treated)
    seen = theirs @ shifted.T + VANISHING**3  # (treated, factors)
    chances = special.softmax(np.log(chances) + np.log(seen).sum(axis=0))
    scales[treated] = theirs * np.exp(_LOG_SCALES) @ shifted.T / seen @ chances
    return scales


def _comovement(innovations: Array, history: History, peers: Array, treated: Index) -> float:
    """The treated groups' correlation, or zero unless Welch's test finds it beyond chance.

    In each period, the square of their sum is set against the scatter inside either side.
    """
    ours = np.isin(np.arange(len(peers)), treated)[:, None] * (peers > 1)
    sides = np.array([ours, ~ours & (peers > 1)], dtype=float)
    counts, sizes = sides.sum(axis=1, keepdims=True), np.linalg.norm(innovations, axis=0)
    used = (counts > 1).all(axis=(0, 1)) & (sizes > COLLINEAR * sizes.max())
    if (periods := int(used.sum()) - 1) < 1:
        return 0.0
    values = ratio(innovations * used, sizes)
    means = ratio((sides * values).sum(axis=1, keepdims=True), counts)
    scatter = (sides * (values - means) ** 2 * ratio(counts, counts - 1)).sum(axis=0)
    # Each group's part in that sum, which the period effects of its region have entered.
    parts = (ours - ratio(history.in_region(1.0 * ours), peers)) * np.sqrt(ratio(peers, peers - 1))
    apart, seen = dot(parts**2, scatter), float(np.sum((ours * values).sum(axis=0) ** 2))
    expected = max(float(apart.sum()), VANISHING)
    freedom = periods * max(float(ratio(apart.sum() ** 2, apart @ apart)) - 1, 1.0)
    if special.fdtrc(periods, freedom, seen / expected) > _BY_CHANCE:
        return 0.0
    shared = (seen - expected) / max(np.sum((ours * parts * used).sum(axis=0) ** 2), VANISHING)
    return min(float(shared / (shared + scatter[ours & used].mean())), 0.99)

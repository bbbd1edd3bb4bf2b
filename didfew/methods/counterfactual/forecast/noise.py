"""Each group's noise over time, as the periods before treatment show it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, blocks, dot, ratio
from didfew.engine.fit import Fit
from didfew.methods.counterfactual.forecast.contrasts import Patterns, Spectrum
from didfew.methods.counterfactual.forecast.history import History, history
from didfew.methods.counterfactual.forecast.kernel import FADING, Kernel, alpha, beta
from didfew.methods.counterfactual.forecast.panel import Panel
from didfew.methods.counterfactual.forecast.posterior import Mode, Posterior

_COMPONENTS = 32  # that are compared across groups: rougher ones cost time and say little
_CYCLES = (2, 4, 7, 12, 52)  # periods in a cycle of seasons
_SEASONAL_SCORE = 3.0  # standard errors of autocorrelation from which seasons are tried
_FADING_SLOPE = 2.0  # of the log posterior in beta, from which shocks that die out are tried
_GAIN = 5.0  # in log posterior, from which either is kept


class Components(NamedTuple):
    """Uncorrelated parts of each group's history, from the roughest to the smoothest: (n, m)."""

    values: Array
    variances: Array
    persistent_shares: Array  # of the variances
    observed: Array  # (n,) the share of the contrasts that each group has

    @property
    def standardised(self) -> Array:
        """Z."""
        return np.asarray(self.values / np.sqrt(self.variances))


@dataclass(frozen=True)
class Noise:
    """The covariance own_g (a_g I + b_g F) of each of a history's groups.

    Variances are in units of `scale` squared, so that no outcome is too large or too small.
    """

    history: History
    scale: float
    sizes: Array  # (n,) mean cell sizes
    mode: Mode
    cycle: int | None
    transient: Array  # (n,) a_g
    persistent: Array  # (n,) b_g
    times: Array  # (T,) of the history's periods and all later ones
    patterns: Patterns
    spectrum: Spectrum
    fading: bool = False  # whether shocks die out
    expected: Array | None = None  # (n,) volatility after the start, if it is not taken to be `own`

    @cached_property
    def precisions(self) -> Array:
        """One over the variance of each contrast under K_g, or zero if it has none: (n, m)."""
        code = self.patterns.code
        variances = self.transient[:, None] + self.persistent[:, None] * self.spectrum.values[code]
        return np.asarray(self.spectrum.real[code] / variances)

    @cached_property
    def contrasts(self) -> Array:
        """(n, m), each group's in its own pattern's eigenvectors."""
        return self.patterns.times(self.history.residuals / self.scale, self.spectrum.vectors)

    @cached_property
    def counts(self) -> Index:
        """How many contrasts each group has."""
        return np.asarray(self.spectrum.real.sum(axis=1)[self.patterns.code])

    @cached_property
    def own(self) -> Array:
        """Each group's volatility, relative to what its size predicts."""
        squares = dot(self.contrasts**2, self.precisions)
        return np.asarray((self.mode.nu + squares) / (self.mode.nu + self.counts))

    @property
    def own_ahead(self) -> Array:
        return self.own if self.expected is None else self.expected

    @cached_property
    def surprises(self) -> Array:
        """The history, whitened by the symmetric root of K_g so that it keeps its periods."""
        whitened = self.contrasts * np.sqrt(self.precisions)
        return self.patterns.times(whitened, self.spectrum.vectors.mT)

    @cached_property
    def own_apart_from_trend(self) -> Array:
        """`own` without the smoothest contrast, in which a trend would pass for noise."""
        squares = dot(self.contrasts[:, :-1] ** 2, self.precisions[:, :-1])
        return np.asarray(
            (self.mode.nu + squares) / (self.mode.nu + np.maximum(self.counts - 1, 0))
        )

    @cached_property
    def components(self) -> Components:
        """The smoothest contrasts in one basis for all groups; a missing cell is predicted."""
        length, terms = self.history.length, self.patterns.terms
        values, vectors, _ = self.spectrum
        if not self.patterns.observed[0].all():
            complete = Patterns.of(np.ones((1, length), dtype=bool), terms)
            values, vectors, _ = Spectrum.of(complete, self.kernel(slice(length), slice(length)))
        values, vectors = values[0, -_COMPONENTS:], vectors[0, :, -_COMPONENTS:]
        persistent = self.persistent[:, None] * values
        variances = self.transient[:, None] + persistent
        solved = self.patterns.times(self.contrasts * self.precisions, self.spectrum.vectors.mT)
        return Components(
            variances * (solved @ vectors),
            self.own[:, None] * variances,
            persistent / variances,
            self.counts / max(length - len(terms), 1),
        )

    def kernel(self, rows: slice | Index, columns: slice | Index) -> Array:
        """F between these periods."""
        kernel = Kernel.between(self.times[rows], self.times[columns], self.cycle, self.fading)
        return kernel.matrix(self.mode.shape)

    def variances(
        self, contrasts: Array, periods: Index, sampling: Array | float = 1.0
    ) -> tuple[Array, Array]:
        """The transient and the persistent variance, under K_g, of contrasts on these periods.

        `sampling` multiplies each cell's transient variance.
        """
        drift = np.zeros(len(contrasts))
        for part in blocks(len(periods), len(periods), least=256):
            drift += dot(contrasts @ self.kernel(periods, periods[part]), contrasts[:, part])
        return self.transient * dot(contrasts * sampling, contrasts), self.persistent * np.maximum(
            drift, 0.0
        )


def noise_before(panel: Panel, ends: Index, *, seasons: bool = True) -> Noise | None:
    """The model for the periods before each group's `ends`; None if nothing varies there."""
    key = ("noise", ends.tobytes(), seasons)
    if key not in panel.kept:
        past = history(panel, ends) if ends.max() >= panel.least_history else None
        panel.kept[key] = _fitted(panel, past, seasons) if past and past.varies.any() else None
    noise: Noise | None = panel.kept[key]
    return noise


def _fitted(panel: Panel, past: History, seasons: bool) -> Noise:
    """The model without seasons, or with them if they are plain and raise the posterior."""
    scale = float(np.median(np.abs(past.residuals[past.varies]).max(axis=1)))
    patterns = Patterns.of(past.before, past.terms[:, : past.length])
    setting = _Setting(scale, panel.sizes()[past.groups], None, panel.times[past.first :], patterns)
    plain = setting.fit(past)
    cycle = _likeliest_cycle(plain, plain.times[: past.length]) if seasons else None
    if cycle is None:
        return plain
    seasonal = setting._replace(cycle=cycle).fit(past)
    return seasonal if seasonal.mode.value < plain.mode.value - _GAIN else plain


def refit_noise(noise: Noise, past: History, *, totals: bool) -> Noise:
    """For the same cells, starting from the earlier fit."""
    setting = _Setting(noise.scale, noise.sizes, noise.cycle, noise.times, noise.patterns)
    return setting.fit(past, noise.mode, totals=totals)


def with_fading_shocks(noise: Noise) -> Noise:
    """The model in which shocks die out, if that fits much better; else `noise`."""
    setting = _Setting(noise.scale, noise.sizes, noise.cycle, noise.times, noise.patterns, True)
    past, mode = noise.history, noise.mode
    posterior = setting.posterior(past, mode.totals)
    # At the priors' means the model is the one without fading. From there, a gain of g^2 / 2 is
    # about the most that a slope of g allows.
    nested = mode._replace(shape=np.append(mode.shape, [prior.mean for prior in FADING]))
    if posterior.local(nested.point).gradient[-2] < _FADING_SLOPE:
        return noise
    bounded = nested._replace(shape=np.append(mode.shape, [-alpha(mode.shape) - 1, 1.0]))
    fading = setting.fit(past, bounded, totals=mode.totals)
    better = fading.mode.value < mode.value - _GAIN and beta(fading.mode.shape) < 0
    return fading if better else noise


def borrowed_noise(panel: Panel, ends: Index, model: Noise) -> Noise | None:
    """For a history without contrasts, the fitted `model` of another."""
    past = history(panel, ends, contrasts=0)
    if past is None:
        return None
    patterns = Patterns.of(past.before, past.terms[:, : past.length])
    times, sizes = panel.times[past.first :], panel.sizes()[past.groups]
    return _Setting(model.scale, sizes, model.cycle, times, patterns, model.fading).at(
        past, model.mode
    )


class _Setting(NamedTuple):
    """What all fits to one history's cells share."""

    scale: float
    sizes: Array
    cycle: int | None
    times: Array
    patterns: Patterns
    fading: bool = False

    def fit(self, past: History, near: Mode | None = None, *, totals: bool = False) -> Noise:
        return self.at(past, self.posterior(past, totals).mode(near))

    def posterior(self, past: History, totals: bool) -> Posterior:
        varies, patterns = past.varies, self.patterns
        informative = patterns if varies.all() else Patterns.of(past.before[varies], patterns.terms)
        residuals, logs = past.residuals[varies] / self.scale, centred_logs(self.sizes)[varies]
        return Posterior(residuals, logs, informative, self._kernel(past), totals)

    def at(self, past: History, mode: Mode) -> Noise:
        scale, sizes, cycle, times, patterns, fading = self
        spectrum = Spectrum.of(patterns, self._kernel(past).matrix(mode.shape))
        a, b = mode.variances(centred_logs(sizes))
        return Noise(past, scale, sizes, mode, cycle, a, b, times, patterns, spectrum, fading)

    def _kernel(self, past: History) -> Kernel:
        times = self.times[: past.length]
        return Kernel.between(times, times, self.cycle, self.fading)


def centred_logs(sizes: Array) -> Array:
    """x."""
    return np.asarray(np.log(sizes) - np.log(sizes).mean())


def _likeliest_cycle(noise: Noise, times: Array) -> int | None:
    """The lag at which the groups' surprises repeat most clearly, if they clearly do at any."""
    surprises = noise.surprises[noise.history.varies]
    surprises /= np.linalg.norm(surprises, axis=1, keepdims=True)
    gaps = np.rint(times - times[:, None])
    best, clearest = None, _SEASONAL_SCORE
    for cycle in _CYCLES:
        earlier, later = np.nonzero(gaps == cycle)
        products = surprises[:, earlier] * surprises[:, later]
        if products.sum() > clearest * np.linalg.norm(products) > 0:
            best, clearest = cycle, float(products.sum() / np.linalg.norm(products))
    return best


def group_noise(fit: Fit) -> Array | None:
    """Each group's fitted standard deviation of its mean after a start less its mean before.

    Only untreated cells before the last start are read; with several starts, the variance is
    their mean. A group without a contrast there gets NaN, and None means that all lack one.
    """
    panel = Panel.of(fit)
    starts = np.setdiff1d(panel.starts[panel.schedule.changing], 0)
    if fit.sample.times is None or not len(starts) or (panel.model.units and panel.model.trends):
        return None
    noise = noise_before(panel, np.minimum(panel.starts, starts[-1]))
    if noise is None:
        return None
    past = noise.history
    variance, counted = np.zeros((2, len(past.groups)))
    periods = np.arange(past.usable.shape[1])
    for start in starts:
        after = past.usable & (past.first + periods >= start)
        before = past.usable & ~after
        both = after.any(axis=1) & before.any(axis=1)
        change = ratio(1.0 * after, after.sum(axis=1)[:, None])
        change -= ratio(1.0 * before, before.sum(axis=1)[:, None])
        variance += both * sum(noise.variances(change * both[:, None], periods))
        counted += both
    known = (counted > 0) & (noise.counts > 0)
    deviations = np.full(len(panel.starts), np.nan)
    deviations[past.groups[known]] = np.sqrt(noise.own * ratio(variance, counted))[known]
    return np.asarray(deviations * noise.scale)

"""Errors that a group's members share: a series over time, and a random effect."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from didfew.engine.arrays import Array
from didfew.engine.stream import Stream
from didfew.methods.classical.autoregression import autocovariances


@dataclass(frozen=True)
class Process:
    """ARMA(p, 1) in each group, plus a normal group effect. `variance` is the innovations'."""

    variance: float = 0.0
    ar: tuple[float, ...] = ()
    rho_range: tuple[float, float] | None = None  # in place of `ar`: each group's own AR(1)
    ma: float = 0.0
    random_walk: bool = False
    stationary_start: bool = True  # otherwise the series is zero before the first period
    innovations: str = "normal"
    df: float = 4.0
    group_variance: float = 0.0

    def draw(
        self,
        groups: int,
        periods: int,
        stream: Stream,
        adjust: Callable[[Array], Array] | None = None,
    ) -> Array:
        """(groups, periods). `adjust` may correlate or rescale the innovations.

        These are (periods + 1, groups): the MA filter needs one period before the first.
        """
        errors: Array = np.zeros((groups, periods))
        if self.variance:
            shocks = _innovations(self.innovations, self.df, (periods + 1, groups), stream)
            series = self._filtered(adjust(shocks) if adjust else shocks, stream)
            errors = np.sqrt(self.variance) * series.T
        if self.group_variance:
            errors = errors + np.sqrt(self.group_variance) * stream.normal(groups, 1)
        return errors

    def _filtered(self, series: Array, stream: Stream) -> Array:
        """Turn innovations into the process, in place: (periods, groups)."""
        coefficients = np.array(self.ar)[:, None]
        if self.rho_range:
            low, high = self.rho_range
            coefficients = low + (high - low) * stream.uniform(1, series.shape[1])
        first = 1
        if not self.stationary_start:
            series[0] = 0.0
        elif len(coefficients) == 1:
            series[0] /= np.sqrt(1 - coefficients[0] ** 2)
        elif self.ar:
            first = min(len(self.ar), len(series))
            lags = np.abs(np.arange(first)[:, None] - np.arange(first))
            covariance = autocovariances(np.array(self.ar), first)[lags]
            series[:first] = np.linalg.cholesky(covariance) @ series[:first]
        for period in range(first, len(series)):
            for lag, coefficient in enumerate(coefficients[:period], 1):
                series[period] += coefficient * series[period - lag]
        series = series[1:] + self.ma * series[:-1]
        return np.cumsum(series, axis=0) if self.random_walk else series


def _innovations(kind: str, df: float, shape: tuple[int, int], stream: Stream) -> Array:
    """Independent draws of mean zero and variance one."""
    if kind == "uniform":
        return np.asarray(np.sqrt(12) * (stream.uniform(*shape) - 0.5))
    if kind == "t":
        # One coordinate of the spherical t in the plane, whose radius has a closed form.
        radius = np.sqrt((df - 2) * np.expm1(-2 / df * np.log(stream.uniform(*shape))))
        return np.asarray(radius * np.cos(2 * np.pi * stream.uniform(*shape)))
    normal = stream.normal(*shape)
    if kind == "lognormal":
        return np.asarray((np.exp(normal - 0.5) - 1) / np.sqrt(np.e - 1))
    if kind == "mixture":  # Conley and Taber's: N(0, 1) four times in five, or else N(2, 1)
        return np.asarray((normal + 2 * (stream.uniform(*shape) < 0.2) - 0.4) / np.sqrt(1.64))
    return normal

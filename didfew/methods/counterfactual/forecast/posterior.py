"""The posterior mode of the noise model, by Newton's method with exact derivatives.

Group g's contrasts are multivariate t with nu degrees of freedom and scale a_g I + b_g F, where
log a_g = a0 + ka x_g and log b_g = b0 + kb x_g. The coordinates of the search are a0, b0, ka, kb,
log(nu - 2), and then those of the kernel F. tests/oracles/forecast.py has the dense version.
"""

import itertools
import math
import pickle
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import NamedTuple

import numpy as np
from scipy import special

from didfew.engine.arrays import Array, dot
from didfew.engine.tolerances import CONVERGED
from didfew.methods.counterfactual.forecast.contrasts import Patterns, Spectrum
from didfew.methods.counterfactual.forecast.kernel import Kernel, Normal

_TRANSIENT_SLOPE = Normal(-0.7, 0.7)  # ka; -1 if people's errors are all of that noise
_PERSISTENT_SLOPE = Normal(-0.2, 0.5)  # kb
_TOTAL_SHIFT = 2.0  # of both slopes: a total is a rate times the size
_TAILS = Normal(1.5, 1.0)  # log(nu - 2)
_BALANCE = Normal(0.0, 3.0)  # a0 - b0

_LONGEST_STEP = 2.0  # in any coordinate: they are all logarithms or slopes of logarithms
_LEAST_CURVATURE = 1e-3  # far below the priors' own, so it only bounds steps on a ridge
_SURE_STEP = 1e-4  # Newton's model holds here, and the change in value may be only rounding
_MOST_STEPS = 100
_MOST_KEPT = 500  # modes
_NU, _SHAPE = 4, 5  # the places of log(nu - 2) and of the kernel's first coordinate


class Mode(NamedTuple):
    """The fitted model, for residuals of the scale that was given."""

    log_scales: Array  # a0, b0
    size_slopes: Array  # ka, kb
    nu: float
    shape: Array  # the kernel's coordinates
    value: float  # of minus the log posterior
    totals: bool  # whether the slopes had the prior for an outcome that is a total

    @property
    def point(self) -> Array:
        return np.concatenate(
            [self.log_scales, self.size_slopes, [math.log(self.nu - 2)], self.shape]
        )

    def variances(self, sizes: Array) -> Array:
        """a_g and b_g: (2, G)."""
        return np.exp(self.log_scales[:, None] + self.size_slopes[:, None] * sizes)


_modes: dict[bytes, Mode] = {}  # by a hash of all that they depend on


class _Local(NamedTuple):
    """Minus the log posterior at a point, with its first two derivatives."""

    value: float
    gradient: Array
    hessian: Array


@dataclass(frozen=True)
class Posterior:
    residuals: Array  # (G, T) of order one, and zero where unobserved
    sizes: Array  # (G,) centred log sizes
    patterns: Patterns
    kernel: Kernel
    totals: bool = False

    def mode(self, near: Mode | None = None) -> Mode:
        """Checks that change only later cells pose the same problem again, so modes are kept."""
        patterns = self.patterns
        posed = self.residuals, self.sizes, self.kernel, self.totals, near and near.point
        key = sha256(
            pickle.dumps((posed, patterns.observed[patterns.code], patterns.terms))
        ).digest()
        if (mode := _modes.get(key)) is None:
            if len(_modes) >= _MOST_KEPT:
                _modes.clear()
            mode = _modes[key] = self._newton(self._first_point() if near is None else near.point)
        return mode

    def _newton(self, point: Array) -> Mode:
        here, previous = self.local(point), math.inf
        for _ in range(_MOST_STEPS):
            curvatures, axes = np.linalg.eigh(here.hessian)
            step = -axes @ (here.gradient @ axes / np.maximum(abs(curvatures), _LEAST_CURVATURE))
            length = float(np.abs(step).max())
            # Convergence is quadratic: what is left after a step is about its square. A short
            # step that is no shorter than the one before is rounding error.
            if length**2 < CONVERGED / 100 or previous <= length < _SURE_STEP:
                point = point + step
                break
            point, here = self._descend(point, here, step * min(1.0, _LONGEST_STEP / length))
            previous = length
        nu = 2 + math.exp(point[_NU])
        return Mode(point[:2], point[2:4], nu, point[_SHAPE:], here.value, self.totals)

    def _descend(self, point: Array, here: _Local, step: Array) -> tuple[Array, _Local]:
        """Halve the step until it lowers the value."""
        while (there := self.local(point + step)).value > here.value:
            if np.abs(step).max() < _SURE_STEP:
                break
            step = step / 2
        return point + step, there

    def _first_point(self) -> Array:
        """The priors' centre, at the scale of a typical group."""
        point = self._prior[0].copy()
        spectrum = Spectrum.of(self.patterns, self.kernel.matrix(point[_SHAPE:]))
        code = self.patterns.code
        a, b = np.exp(point[2:4, None] * self.sizes)[..., None]
        squares = self.patterns.times(self.residuals, spectrum.vectors) ** 2
        typical = (squares / (a + b * spectrum.values[code])).sum(axis=1)
        point[:2] += np.median(np.log(typical / spectrum.real.sum(axis=1)[code]))
        return point

    @cached_property
    def _prior(self) -> tuple[Array, Array]:
        """The mean and the precision. Of a0 and b0, only the difference has a prior."""
        own = (_TRANSIENT_SLOPE, _PERSISTENT_SLOPE, _TAILS, *self.kernel.priors)
        means = np.array([_BALANCE.mean, 0.0, *(prior.mean for prior in own)])
        means[2:4] += _TOTAL_SHIFT * self.totals
        precision = np.diag([0.0, 0.0, *(prior.sd**-2 for prior in own)])
        precision[:2, :2] = np.array([[1, -1], [-1, 1]]) / _BALANCE.sd**2
        return means, precision

    @cached_property
    def _chain(self) -> Array:
        """Derivatives of log a_g, log b_g, the kernel's coordinates and log(nu - 2): (G, n, N)."""
        shapes = len(self.kernel.priors)
        chain = np.zeros((len(self.sizes), 3 + shapes, _SHAPE + shapes))
        chain[:, [0, 1], [0, 1]] = 1.0
        chain[:, [0, 1], [2, 3]] = self.sizes[:, None]
        chain[:, 2:-1, _SHAPE:] = np.eye(shapes)
        chain[:, -1, _NU] = 1.0
        return chain

    def local(self, point: Array) -> _Local:
        groups = _student(self._gaussian(point), math.exp(point[_NU]))
        means, precision = self._prior
        pull = precision @ (point - means)
        chain = self._chain.reshape(-1, len(point))
        return _Local(
            groups.value + float(pull @ (point - means)) / 2,
            groups.gradient.ravel() @ chain + pull,
            chain.T @ (groups.hessian @ self._chain).reshape(chain.shape) + precision,
        )

    def _gaussian(self, point: Array) -> "_Gaussian":
        """In the eigenvectors, K is the diagonal d. K_i is its derivative in coordinate i."""
        patterns, code = self.patterns, self.patterns.code
        kernel, slopes, curvatures = self.kernel.derivatives(point[_SHAPE:])
        values, vectors, real = Spectrum.of(patterns, kernel)
        slopes = vectors.mT @ slopes[:, None] @ vectors
        a, b = np.exp(point[:2, None] + point[2:4, None] * self.sizes)[..., None]
        persistent = b * values[code]
        inverse = real[code] / (a + persistent)
        contrasts = patterns.times(self.residuals, vectors)
        solved = contrasts * inverse

        # moved[:, i] is K_i K^-1 w, and shares[:, i] the diagonal of K^-1 K_i.
        moved = [a * solved, persistent * solved, *(b * patterns.times(solved, s) for s in slopes)]
        diagonals = b * np.diagonal(slopes, axis1=2, axis2=3)[:, code]
        shares = np.stack([a * inverse, persistent * inverse, *(diagonals * inverse)], axis=1)
        pushed = np.stack(moved, axis=1)
        square_slopes, log_slopes = -dot(pushed, solved[:, None]), shares.sum(axis=2)
        square_hessian = 2 * (pushed * inverse[:, None]) @ pushed.mT
        log_hessian = -shares @ shares.mT
        in_periods = patterns.times(solved, vectors.mT)
        for i, j in itertools.combinations_with_replacement(range(len(slopes)), 2):
            trace = b[:, 0] * dot(patterns.times(inverse, slopes[i] * slopes[j]), inverse)
            diagonal = np.einsum("ptm,ptm->pm", vectors, curvatures[i, j] @ vectors)[code]
            both = slice(None), [2 + i, 2 + j], [2 + j, 2 + i]
            log_hessian[both] = b * (dot(diagonal, inverse) - trace)[:, None]
            square_hessian[both] -= b * dot(in_periods @ curvatures[i, j], in_periods)[:, None]
        # K is linear in a and in b, so a derivative in their logarithms repeats the first one.
        for first, second in ((square_slopes, square_hessian), (log_slopes, log_hessian)):
            second[:, 0, 0] += first[:, 0]
            second[:, 1, 1:] += first[:, 1:]
            second[:, 2:, 1] += first[:, 2:]
        log_determinant = float(np.vdot(np.log(a + persistent), real[code]))
        return _Gaussian(
            real.sum(axis=1)[code],
            dot(solved, contrasts),
            square_slopes,
            square_hessian,
            _Local(log_determinant, log_slopes, log_hessian),
        )


class _Gaussian(NamedTuple):
    """Each group's w'K^-1 w and log det K, with derivatives in log a, log b and the kernel."""

    contrasts: Array  # (G,) how many
    square: Array  # (G,)
    square_slopes: Array  # (G, n)
    square_hessian: Array  # (G, n, n)
    log_determinant: _Local  # its value is summed over groups


def _student(parts: _Gaussian, excess: float) -> _Local:
    """Minus the t log likelihood, and each group's derivatives, with log(nu - 2) last."""
    nu, count, square = 2 + excess, parts.contrasts, parts.square
    halves = np.append(nu + count, nu) / 2
    gamma, digamma, trigamma = (
        each[:-1] - each[-1]
        for each in (special.gammaln(halves), special.digamma(halves), special.zeta(2, halves))
    )
    spread, stretch = nu + square, np.log1p(square / nu)
    weight = (nu + count) / spread
    value = (count * math.log(nu) + (nu + count) * stretch) / 2 - gamma
    nu_slope = (stretch + weight - 1 - digamma) / 2
    nu_curvature = (1 / spread - 1 / nu + (1 - weight) / spread) / 2 - trigamma / 4

    slopes, determinant = parts.square_slopes, parts.log_determinant
    groups, size = slopes.shape
    gradient, hessian = np.empty((groups, size + 1)), np.empty((groups, size + 1, size + 1))
    gradient[:, :-1] = (determinant.gradient + weight[:, None] * slopes) / 2
    gradient[:, -1] = excess * nu_slope
    curvatures = parts.square_hessian - slopes[:, :, None] * (slopes / spread[:, None])[:, None, :]
    hessian[:, :-1, :-1] = (determinant.hessian + weight[:, None, None] * curvatures) / 2
    hessian[:, -1, :-1] = hessian[:, :-1, -1] = (
        slopes * (excess * (1 - weight) / spread / 2)[:, None]
    )
    hessian[:, -1, -1] = excess * nu_slope + excess**2 * nu_curvature
    return _Local(float(value.sum()) + determinant.value / 2, gradient, hessian)

"""Hagemann's rearrangement test for one treated group of bounded relative variance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from didfew.engine.arrays import Array, ratio
from didfew.engine.tolerances import ROUNDING
from didfew.errors import NotApplicableError
from didfew.inversion.base import Inversion, Pieces, Tail
from didfew.methods.base import Diagnostic, Inference, Options, Request, option
from didfew.methods.classical.group_estimates import MEAN_CHANGE, two_samples
from didfew.methods.conditions import FEW, WITHIN_GROUPS
from didfew.methods.method import Method

_MOST_RHO = 1e4
_PRECISION = 1e-11
_STEP = 0.025
_NODES = np.exp(np.arange(-20, 12, _STEP))  # the trapezoid rule in log x converges geometrically


@dataclass(frozen=True)
class HagemannOptions(Options):
    rho: float = option(
        2.0,
        "Most that the treated group's standard deviation is, in the controls'.",
        gt=0,
        le=_MOST_RHO,
    )


def size_bound(weights: Array, controls: int, rho: float) -> Array:
    """The most that the one-sided test with each weight w rejects a true null."""
    q, w = controls, weights[:, None]
    # The integral of Phi(x)^(q - 1) phi(y) over y > 0, where x = (1 - w) rho y.
    y = _NODES / np.maximum((1 - w) * rho, ROUNDING)
    integral = 0.5**q + (y * np.exp(-0.5 * y * y)) @ _masses(q)

    def slack(t: Array) -> Array:
        return np.asarray(
            special.ndtr(np.sqrt(q - 1) * w * t) ** (q - 1) + 2 * special.ndtr(-q * t)
        )

    return np.asarray(0.5 ** (q + 1) + integral + _minimum(slack, np.full(len(w), 40 / q))[1])


@lru_cache(maxsize=16)
def _masses(q: int) -> Array:
    excess = special.ndtr(_NODES) ** (q - 1) - 0.5 ** (q - 1)
    return np.asarray(excess * _STEP / np.sqrt(2 * np.pi))


def _minimum(function: Callable[[Array], Array], upper: Array) -> tuple[Array, Array]:
    """Place and value of the minimum of each row's function on [0, upper], by nested grids."""
    lower, rows = np.zeros_like(upper), np.arange(len(upper))
    for _ in range(7):
        points = lower[:, None] + (upper - lower)[:, None] * (np.arange(33) / 32)
        values = function(points)
        best = values.argmin(axis=1)
        lower, upper = points[rows, np.maximum(best - 1, 0)], points[rows, np.minimum(best + 1, 32)]
    return points[rows, best], values[rows, best]


def _root(function: Callable[[float], float], far: float, near: float) -> float:
    """By the Illinois method, which takes less time here than importing scipy's solvers."""
    there, here = function(far), function(near)
    while here and abs(far - near) > _PRECISION:
        secant = (far * here - near * there) / (here - there)
        point = secant if abs(far - near) < 1 else (far + near) / 2
        value = function(point)
        far, there = (near, here) if (value < 0) != (here < 0) else (far, there / 2)
        near, here = point, value
    return near


@lru_cache(maxsize=256)
def _best_weight(controls: int, rho: float) -> tuple[float, float]:
    """The weight with the least size bound, and that bound. It falls before and rises after."""
    place, value = _minimum(lambda w: size_bound(w[0], controls, rho)[None], np.ones(1))
    return float(place[0]), float(value[0])


def weight(controls: int, rho: float, alpha: float) -> float | None:
    """The smallest w whose size bound is at most alpha, if there is one."""

    def excess(w: float) -> float:
        return float(size_bound(np.array([w]), controls, rho)[0]) - alpha

    best, least = _best_weight(controls, rho)
    if least > alpha:
        return None
    return 0.0 if excess(0.0) <= 0 else _root(excess, 0.0, best)


class Rearrangement(Inversion):
    """Reject upward when (1 - w)(estimate - null) exceeds the largest centred control."""

    def __init__(self, treated: float, controls: Array, rho: float, tail: Tail) -> None:
        self.centred: Array = controls - controls.mean()
        super().__init__(treated - float(controls.mean()), float(controls.std()), tail)
        self.rho = rho
        self._sides = 1 if tail in ("upper", "lower") else 2

    def statistic(self, null: float) -> float:
        return self.estimate - null

    def p_values(self, nulls: Array) -> Array:
        gaps = self.estimate - nulls
        edge = np.where(gaps > 0, self.centred.max(), self.centred.min())
        beyond = np.abs(gaps) > np.abs(edge)
        if self._sides == 1:
            beyond &= (gaps > 0) == (self.tail == "upper")
        best = _best_weight(len(self.centred), self.rho)[0]
        weights, p_values = 1 - ratio(edge, gaps), 1.0 - beyond
        beyond &= weights < best  # from there on, the p-value is the smallest
        p_values[beyond] = self._sides * size_bound(weights[beyond], len(self.centred), self.rho)
        return np.asarray(np.clip(p_values, self.smallest_p(), 1.0))

    def confidence_set(self, level: float) -> Pieces:
        w = weight(len(self.centred), self.rho, (1 - level) / self._sides)
        if w is None:
            return [(-np.inf, np.inf)]
        lower = -np.inf if self.tail == "lower" else self.estimate - self.centred.max() / (1 - w)
        upper = np.inf if self.tail == "upper" else self.estimate - self.centred.min() / (1 - w)
        return [(float(lower), float(upper))]

    def smallest_p(self) -> float:
        return min(self._sides * _best_weight(len(self.centred), self.rho)[1], 1.0)

    def distribution(self, null: float) -> Array:
        return self.centred

    def largest_rho(self, null: float, level: float) -> float:
        """The largest rho that still rejects the null; NaN if none does."""

        def excess(log_rho: float) -> float:
            test = Rearrangement(self.estimate, self.centred, float(np.exp(log_rho)), self.tail)
            return test.p_value(null) - (1 - level)

        if excess(-(reach := float(np.log(_MOST_RHO)))) > 0:
            return np.nan
        return _MOST_RHO if excess(reach) <= 0 else float(np.exp(_root(excess, -reach, reach)))


def hagemann(request: Request, options: HagemannOptions) -> Inference:
    """The oracle is `hagemann_p` in tests/oracles/changes.py."""
    fit = request.fit
    if len(fit.design.treated) > 1:
        raise NotApplicableError("It needs a single treated group; `by_group` tests each in turn.")
    ((treated, controls),), notes = two_samples(fit)
    if len(controls) < 3:
        where = " in the treated group's class of `period_by`" if fit.model.period_by else ""
        raise NotApplicableError(
            f"It needs three controls{where} at the least, and about 20 for a 5% test."
        )
    fit.checked(float(controls.var()))
    test = Rearrangement(float(treated[0]), controls, options.rho, request.tail)
    return Inference(
        test, notes, lambda null, level: [Diagnostic("largest_rho", test.largest_rho(null, level))]
    )


HAGEMANN = Method(
    hagemann,
    HagemannOptions,
    summary="Rearrangement test for one treated group",
    assumes="Independent, near-normal changes; the treated group's standard deviation is at most "
    "rho times that of the controls.",
    source="Hagemann (2025), Inference with a single treated cluster, Review of Economic Studies "
    "92(6), 3968-3994.",
    estimand=MEAN_CHANGE,
    tolerates=WITHIN_GROUPS | FEW,
)

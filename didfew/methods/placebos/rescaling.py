"""Ferman and Pinto's variance function G(M) = A + B / M. Sections are those of the 2015 draft."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks, dot, ratio
from didfew.engine.tolerances import TIE, VANISHING
from didfew.inversion.roots import quadratic_roots

_WELL_INFORMED = 0.25  # the share of the donors that a fitted variance must be worth


class Variance(NamedTuple):
    """A + B h, for each path and each value of estimate - null: (paths, shifts)."""

    constant: Array
    slope: Array


@dataclass(frozen=True)
class VarianceFunction:
    """For each path, the regression of donors' squared contrasts W^2 on a constant and h.

    h is the variance that sampling people adds to W, 1 / M in the paper. W is linear in
    s = estimate - null, so the fitted coefficients are quadratic in s.
    """

    noise: Array  # (paths, donors) h; the mean of its row where a pair is not valid
    own: Array  # (paths,) h of the path in its own group
    least: Array  # (paths,) the least h, `own` included
    most: Array  # (paths,) the greatest
    constant: Array  # (3, paths) coefficients of 1, s and s^2
    slope: Array  # (3, paths)
    nonnegative: bool = False  # whether A and B are held at zero or above

    @classmethod
    def fit(
        cls, contrasts: Array, noise: Array, own: Array, valid: Mask, nonnegative: bool = False
    ) -> "VarianceFunction":
        """`contrasts` (2, paths, donors) hold W's level and slope, zero where not `valid`."""
        count, mean = valid.sum(axis=1), noise.mean(axis=1)
        constant, slope = np.empty((2, 3, len(own)))
        for part in blocks(len(own), noise.shape[1]):
            level, rise = contrasts[:, part]
            squares = np.array([level * level, 2 * level * rise, rise * rise])
            centred = noise[part] - mean[part, None]
            spread = dot(centred, centred)
            varies = spread > TIE**2 * count[part] * mean[part] ** 2
            slope[:, part] = ratio(dot(squares, centred), spread * varies)
            constant[:, part] = squares.sum(axis=-1) / count[part] - slope[:, part] * mean[part]
        least, most = np.minimum(noise.min(axis=1), own), np.maximum(noise.max(axis=1), own)
        return cls(noise, own, least, most, constant, slope, nonnegative)

    def fitted(self, shifts: Array) -> Variance:
        """The least-squares fit at values of estimate - null."""
        powers = shifts ** np.arange(3)[:, None]
        return Variance(self.constant.T @ powers, self.slope.T @ powers)

    def used(self, shifts: Array) -> Variance:
        """`fitted`, mended wherever a variance would not be positive. Only B / A matters.

        The paper's fallback (section 3.1.1) takes h alone if A is negative, and else a constant.
        It jumps, as the null moves. Holding A and B at zero or above does not.
        """
        constant, slope = self.fitted(shifts)
        if self.nonnegative:
            constant, slope = np.maximum(constant, 0.0), np.maximum(slope, 0.0)
        lowest = constant + np.minimum(slope * self.least[:, None], slope * self.most[:, None])
        failed = lowest <= VANISHING * np.abs(constant)
        by_size = (constant < 0) & (self.least > 0)[:, None]
        return Variance(np.where(failed, ~by_size, constant), np.where(failed, by_size, slope))

    def cautious(self, rows: Index, contrasts: Array, valid: Mask) -> "VarianceFunction":
        """The function for W = `contrasts` (paths, donors), made safe for some `rows`.

        A group whose h lies far from the donors' takes its variance from the end of a noisy line,
        and a line that errs low rejects too often. Such a row gets `_cautious_line`.
        """
        far = [row for row in rows.tolist() if _is_far(self.own[row], self.noise[row, valid[row]])]
        if not far:
            return self
        constant, slope = self.constant.copy(), self.slope.copy()
        for row in far:
            at = row, valid[row]
            constant[0, row], slope[0, row] = _cautious_line(
                self.own[row], self.noise[at], contrasts[at] ** 2
            )
        return replace(self, constant=constant, slope=slope)

    def switches(self) -> Array:
        """Values of estimate - null at which the fallback starts or stops: (4, paths), or NaN."""
        ends = np.array([self.least, self.most])
        constant, linear, square = self.constant[:, None] + self.slope[:, None] * ends
        real = (linear**2 > 4 * square * constant) & (square != 0) & (not self.nonnegative)
        return np.where(real, quadratic_roots(square, linear, constant), np.nan).reshape(4, -1)


def _is_far(own: float, noise: Array) -> bool:
    """Whether the fit at `own` is worth few donors, be none or half of the variance sampling."""
    mean = noise.mean()
    if np.ptp(noise) <= TIE * mean:
        return False
    weights = 1 / len(noise) + (own - mean) * (noise - mean) / np.sum((noise - mean) ** 2)
    halves = weights * (mean + noise) / (mean + own)
    return bool(max(weights @ weights, halves @ halves) * _WELL_INFORMED * len(noise) > 1)


def _cautious_line(own: float, noise: Array, squares: Array) -> tuple[float, float]:
    """A and B by weighted least squares, with B then moved to enlarge the variance at `own`.

    It moves by its standard error for a small group, and by half of that for a large one, which
    brings bands near their level in `make calibrate`. Neither A nor B becomes negative.
    """
    weights = (noise + np.median(noise)) ** -2.0
    pivot, typical = (float(np.average(each, weights=weights)) for each in (noise, squares))
    in_slope = weights * (noise - pivot) / (weights @ (noise - pivot) ** 2)
    slope = float(np.clip(in_slope @ squares, 0, typical / pivot))
    error = np.sqrt(2 * np.sum((in_slope * (typical + slope * (noise - pivot))) ** 2))
    slope = float(np.clip(slope + (error if own > pivot else -error / 2), 0, typical / pivot))
    return typical - slope * pivot, slope

"""Steps 3 to 5 of Ferman and Pinto's bootstrap: the variance function G(M) = A + B / M, and the
draws in which every group takes a donor's residuals, rescaled by it and with a sign.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from didfew import limits
from didfew.engine.arrays import Array, Index, Mask, blocks, dot, ratio
from didfew.engine.assignments import all_tuples
from didfew.engine.paths import Paths, Transfer
from didfew.engine.stream import Stream
from didfew.engine.tolerances import TIE, VANISHING
from didfew.errors import NotApplicableError
from didfew.inversion.roots import quadratic_roots
from didfew.methods.placebos.donors import Donors

_WELL_INFORMED = 0.25  # the share of the donors that a fitted variance must be worth
_MOST_PAIRS = limits.TABLE_ENTRIES // 4
_MOST_PICKS = 3 * limits.TABLE_ENTRIES  # bytes
_KEPT_PAIRS = 1 << 18  # up to here, the pairs' adapted paths are worth keeping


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


class Pairs:
    """The paths that matter to an estimate, each set against each donor."""

    def __init__(self, paths: Paths, donors: Donors) -> None:
        self.groups, self.donors = paths.used, donors
        self.paths = paths.take(self.groups)
        self.shape = len(self.groups), len(donors.groups)
        pairs = self.shape[0] * self.shape[1]
        if pairs > _MOST_PAIRS:
            raise NotApplicableError(
                "It sets each group against each other, so it needs at most 5,000."
            )
        self._whole = donors.transfer(self.paths, 0.5) if pairs <= _KEPT_PAIRS else None
        self.valid = np.empty(self.shape, dtype=bool)
        for part, transfer in self._transfers():
            self.valid[part] = transfer.valid

    def contrasts(self, *residuals: Array) -> Array:
        """W[g, l] for each of the donors' `residuals`: (len(residuals), paths, donors)."""
        prepared = [self.donors.residuals(values) for values in residuals]
        out = np.empty((len(prepared), *self.shape))
        for part, transfer in self._transfers():
            for table, values in zip(out, prepared, strict=True):
                table[part] = transfer.apply(values)
        return out

    def variance(
        self, contrasts: Array, cell_variance: Array, nonnegative: bool
    ) -> VarianceFunction:
        """The variance function of `contrasts`, given each cell's sampling variance (G, T)."""
        own = dot(self.paths.contrasts**2, cell_variance[self.groups])
        theirs = self.donors.cell_variance(cell_variance[self.donors.groups])
        noise = np.empty(self.shape)
        for part, transfer in self._transfers():
            noise[part] = transfer.variance(theirs)
            if not transfer.valid.all():  # The mean leaves the regression as it is.
                mean = noise[part].sum(axis=1, where=transfer.valid) / transfer.valid.sum(axis=1)
                noise[part] = np.where(transfer.valid, noise[part], mean[:, None])
        return VarianceFunction.fit(contrasts, noise, own, self.valid, nonnegative)

    def _transfers(self) -> Iterator[tuple[slice, Transfer]]:
        if self._whole is not None:
            yield slice(None), self._whole
            return
        for part in blocks(*self.shape, least=64):
            yield part, self.donors.transfer(self.paths.take(part), 0.5)


def pick_donors(valid: Mask, draws: int, stream: Stream | None) -> Index:
    """A donor and a sign for each path and draw: (paths, draws), as donor + donors * (sign < 0).

    With no stream, every combination is listed.
    """
    paths, donors = valid.shape
    if not valid.any(axis=1).all():
        raise NotApplicableError("It needs donors that have the periods of every group's contrast.")
    if stream is None:
        return np.ascontiguousarray(all_tuples(2 * donors, paths).T)
    kind = np.min_scalar_type(2 * donors)
    most = _MOST_PICKS // (paths * kind.itemsize)
    if draws > most:
        raise NotApplicableError(f"With this many groups it needs `draws` of at most {most:,}.")
    picks = np.empty((paths, draws), dtype=kind)
    bounds = 2 * valid.sum(axis=1)
    for part in blocks(draws, paths, least=64):
        picks[:, part] = stream.integers(part.stop - part.start, bounds).astype(kind).T
    for path in np.flatnonzero(bounds < 2 * donors):
        picks[path] = np.flatnonzero(np.tile(valid[path], 2))[picks[path]]
    return picks


@dataclass(frozen=True)
class SignedSums:
    """Each draw's sum over paths g of sign W[g, l] sqrt(V[g, g] / V[g, l]), l being g's donor."""

    contrasts: Array  # (2, paths, donors) W's level, and its slope in estimate - null
    variance: VarianceFunction | None  # None: V = 1
    picks: Index

    def at(self, shifts: Array, some: slice | Index = slice(None)) -> Array:
        """Some draws at values of estimate - null: (shifts, draws).

        Many draws look their terms up in a table of all pairs; few draws compute only their own.
        """
        picks, donors = self.picks[:, some], self.contrasts.shape[-1]
        out = np.zeros((picks.shape[1], len(shifts)))
        if 2 * picks.shape[1] > donors:
            for part, table in self.tables(shifts):
                add_picked(out, table, picks[part])
            return out.T
        relative = self.relative(shifts)
        for part in blocks(len(picks), out.size):
            at = np.arange(part.start, part.stop)[:, None], picks[part] % donors
            signs = np.where(picks[part] < donors, 1.0, -1.0)
            out += np.einsum("gd,gds->ds", signs, self._terms(at, part, shifts, relative))
        return out.T

    def tables(self, shifts: Array) -> Iterator[tuple[slice, Array]]:
        """For some paths at a time, the term of every pair: (paths, donors, shifts)."""
        _, paths, donors = self.contrasts.shape
        relative = self.relative(shifts)
        for part in blocks(paths, donors * len(shifts) // 2):
            yield part, self._terms(part, part, shifts, relative)

    def relative(self, shifts: Array) -> Array | None:
        """The constant and slope of V[g, l] / V[g, g] in h: (paths, 2, shifts)."""
        if self.variance is None:
            return None
        constant, slope = self.variance.used(shifts)
        own = constant + slope * self.variance.own[:, None]
        return np.stack([constant / own, slope / own], axis=1)

    def _terms(
        self, at: slice | tuple[Index, Index], part: slice, shifts: Array, relative: Array | None
    ) -> Array:
        level, slope = self.contrasts[0][at], self.contrasts[1][at]
        if len(shifts) == 1:  # Products with so few columns cost more than plain arithmetic.
            single: Array = level + slope * shifts[0]
            if self.variance is not None and relative is not None:
                single /= np.sqrt(relative[part, 0] + relative[part, 1] * self.variance.noise[at])
            return single[..., None]
        terms: Array = np.stack([level, slope], axis=-1) @ np.array([np.ones_like(shifts), shifts])
        if self.variance is not None and relative is not None:
            noise = self.variance.noise[at]
            variances = np.stack([np.ones_like(noise), noise], axis=-1) @ relative[part]
            terms /= np.sqrt(variances, out=variances)
        return terms


def add_picked(out: Array, table: Array, picks: Index) -> None:
    """Add to `out` (draws, n) each path's row of `table` (paths, donors, n), with its sign."""
    paths, donors, width = table.shape
    signed = np.empty((paths, 2 * donors, width), dtype=out.dtype)
    signed[:, :donors] = table
    np.negative(signed[:, :donors], out=signed[:, donors:])
    if width == 1:  # one lookup for all paths costs less than a call for each
        offsets = 2 * donors * np.arange(paths)[:, None]
        for some in blocks(len(out), paths):
            out[some, 0] += signed.take(picks[:, some] + offsets, mode="clip").sum(axis=0)
        return
    for some in blocks(len(out), width * out.itemsize // 4):
        total = out[some]
        found = np.empty_like(total)
        for rows, chosen in zip(signed, picks[:, some], strict=True):
            total += rows.take(chosen, axis=0, out=found, mode="clip")

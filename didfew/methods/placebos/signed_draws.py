"""The draws of the residual bootstraps: every group takes a donor's residuals, with a sign."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from didfew import limits
from didfew.engine.arrays import Array, Index, Mask, blocks, dot
from didfew.engine.assignments import all_tuples
from didfew.engine.paths import Paths, Transfer
from didfew.engine.stream import Stream
from didfew.errors import NotApplicableError
from didfew.methods.placebos.donors import Donors
from didfew.methods.placebos.rescaling import VarianceFunction

_MOST_PAIRS = limits.TABLE_ENTRIES // 4
_MOST_PICKS = 3 * limits.TABLE_ENTRIES  # bytes
_KEPT_PAIRS = 1 << 18  # up to here, the pairs' adapted paths are worth keeping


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

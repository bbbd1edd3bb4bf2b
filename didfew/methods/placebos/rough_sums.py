"""Ferman and Pinto's draws at many nulls, quickly, with a bound on their error."""

from collections.abc import Iterator

import numpy as np

from didfew.engine.arrays import Array, blocks, dot
from didfew.methods.placebos.signed_draws import SignedSums, add_picked

_RANK = 8  # single-precision numbers that one lookup copies at full speed
_MOST_ENTRIES = 1 << 20  # in a table of all pairs that is worth compressing
_DRAWS_A_DONOR = 50  # from which compressing the table costs less than it saves
_ERROR = 2e-3  # in `units`: more would leave many draws to be redone
_EPSILON = float(np.finfo(np.float32).eps)


class RoughSums:
    """`SignedSums` at fixed `shifts`, in single precision and in `units` of each shift.

    Across shifts the pairs' terms are nearly combinations of a few curves. With many draws, the
    paths for which that is close enough are summed as coefficients of those curves.
    """

    def __init__(self, sums: SignedSums, shifts: Array, units: Array) -> None:
        self._sums, self._shifts, self._units = sums, shifts, units
        _, paths, donors = sums.contrasts.shape
        small = paths * donors * len(shifts) <= _MOST_ENTRIES
        self._compressed = small and sums.picks.shape[1] >= _DRAWS_A_DONOR * donors
        if self._compressed:
            self._compress(np.concatenate([table for _, table in sums.tables(shifts)]) / units)

    def at(self, some: slice) -> tuple[Array, Array]:
        """Some draws (shifts, draws), and the most by which they can be off at each shift."""
        picks = self._sums.picks[:, some]
        if not self._compressed:
            sums, size = np.zeros((picks.shape[1], len(self._shifts)), dtype=np.float32), 0.0
            for part, table in self._single_tables():
                size += float(np.maximum(table.max(axis=(1, 2)), -table.min(axis=(1, 2))).sum())
                add_picked(sums, table, picks[part])
            error = np.full(len(self._shifts), self._rounding(size), dtype=np.float32)
            return np.ascontiguousarray(sums.T), error
        coefficients = np.zeros((picks.shape[1], len(self._curves)), dtype=np.float32)
        add_picked(coefficients, self._coefficients, picks[self._light])
        values = self._curves.T @ coefficients.T
        if not self._light.all():
            heavy = np.zeros(values.shape[::-1], dtype=np.float32)
            add_picked(heavy, self._heavy, picks[~self._light])
            values += heavy.T
        return values, self._error

    def _single_tables(self) -> Iterator[tuple[slice, Array]]:
        """`SignedSums.tables` in single precision.

        A variance is measured from the end of its range at which it is least. It is then a sum of
        positive terms, and loses no digits however small it is.
        """
        sums, variance = self._sums, self._sums.variance
        relative = sums.relative(self._shifts)
        assert variance is not None and relative is not None
        constant, slope = relative[:, 0], relative[:, 1]
        least, most = variance.least[:, None], variance.most[:, None]
        lowest = constant + np.minimum(slope * least, slope * most)
        parts = [lowest, np.maximum(slope, 0) * most, np.maximum(-slope, 0) * most]
        lines = np.stack(parts, axis=1, dtype=np.float32, casting="same_kind")
        unit = self._units.min()
        powers = np.array([unit / self._units, self._shifts / self._units], dtype=np.float32)
        _, paths, donors = sums.contrasts.shape
        for part in blocks(paths, donors * len(self._shifts) // 4):
            columns = np.ones((part.stop - part.start, 5, donors), dtype=np.float32)
            columns[:, 0], columns[:, 1] = sums.contrasts[0, part] / unit, sums.contrasts[1, part]
            columns[:, 3] = (variance.noise[part] - least[part]) / most[part]
            columns[:, 4] = (most[part] - variance.noise[part]) / most[part]
            table, variances = columns[:, :2].mT @ powers, columns[:, 2:].mT @ lines[part]
            table /= np.sqrt(variances, out=variances)
            yield part, table

    def _compress(self, table: Array) -> None:
        sizes = np.abs(table).max(axis=(1, 2))
        ordinary = table[sizes <= 4 * np.median(sizes)].reshape(-1, table.shape[-1])
        curves = np.linalg.eigh(ordinary.T @ ordinary)[1][:, -_RANK:].T
        coefficients = table @ curves.T
        errors = np.abs(table - coefficients @ curves).max(axis=1)
        order = np.argsort(errors.max(axis=1))
        self._light = np.zeros(len(table), dtype=bool)
        self._light[order] = np.cumsum(errors[order], axis=0).max(axis=1) <= _ERROR
        self._curves = curves.astype(np.float32)
        self._coefficients, self._heavy = coefficients[self._light], table[~self._light]
        rounding = self._rounding(float(np.sqrt(dot(table, table).max(axis=1)).sum()))
        self._error = (errors[self._light].sum(axis=0) + rounding).astype(np.float32)

    def _rounding(self, size: float) -> float:
        """For sums whose terms add up to at most `size`, set against values of up to one."""
        return (len(self._sums.picks) + _RANK) * _EPSILON * (size + 1)

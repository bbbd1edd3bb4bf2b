"""A treatment column's value in every cell, those without rows included.

The regression never sees an empty cell, but a placebo test gives a treated group's whole course of
treatment to a control, which may have rows there.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from didfew.data.dataset import Notices
from didfew.data.reduction.pools import SampleGrid
from didfew.engine.arrays import Array, Mask
from didfew.engine.design import changing
from didfew.wording import listing

_NAMED = 10  # cells in a note
_CACHED_SETS = 4096


def fill_treatment(
    values: Array, observed: Mask, grid: SampleGrid, group_effects: bool, notices: Notices
) -> Array:
    """Fill a treated group's empty cells from the groups that match it, or else from its last row.

    A control's treatment stays constant. The oracle is tests/oracles/filling.py.
    """
    if observed.all():
        return values
    groups, periods = grid.groups, grid.periods
    treated = changing(values, observed, group_effects)
    borrowed = _borrowed(values, observed, np.flatnonzero(treated & ~observed.all(axis=1)).tolist())
    matched = ~np.isnan(borrowed)
    known = observed | matched
    treatment = _carried(np.where(matched, borrowed, values), known)

    def cells(mask: Mask) -> str:
        places = np.argwhere(mask).tolist()
        names = (f"{groups[g]} in {periods[t]} ({treatment[g, t]:g})" for g, t in places)
        return listing(names, most=_NAMED)

    unseen = (treatment[:, 1:] != treatment[:, :-1]) & ~known[:, :-1]
    if unseen.any():
        changes = listing(f"{groups[g]} ({periods[t + 1]})" for g, t in np.argwhere(unseen))
        notices.notes.append(
            "Treatment changes across periods without data, and is taken to change when the "
            f"group is next seen: {changes}."
        )
    moved = matched & (treatment != _carried(values, observed))
    if moved.any():
        notices.notes.append(
            "Treatment is taken to change in cells without rows, as it does in the groups whose "
            f"treatment is otherwise the same: {cells(moved)}. To state it yourself, use "
            "treatment.start and treatment.end."
        )
    if (kept := ~observed & ~moved & treated[:, None]).any():
        notices.notes.append(
            "In cells without rows, treatment is filled in as in the period before or after: "
            f"{cells(kept)}."
        )
    return treatment


def _carried(values: Array, known: Mask) -> Array:
    """Each known value carried forward, and a group's first one backward too."""
    first = known.argmax(axis=1)[:, None]
    latest = np.maximum.accumulate(np.where(known, np.arange(known.shape[1]), first), axis=1)
    return np.take_along_axis(values, latest, axis=1)


def _borrowed(values: Array, observed: Mask, needy: Iterable[int]) -> Array:
    """For the empty cells of `needy` groups, the value on which their matches agree; else NaN.

    A match has the same treatment wherever both groups are seen, and is seen at least once in each
    stretch in which the group's treatment is constant. Sets of groups are the bits of an integer.
    """
    seen = [_as_bits(column) for column in observed.T]

    @lru_cache(_CACHED_SETS)
    def holding(period: int, value: float) -> int:
        return _as_bits(values[:, period] == value) & seen[period]

    def matches(group: int) -> int:
        own = np.flatnonzero(observed[group])
        found = ~(1 << group)
        for stretch in np.split(own, np.flatnonzero(np.diff(values[group, own])) + 1):
            witnesses = 0
            for period in stretch.tolist():
                same = holding(period, values[group, stretch[0]])
                witnesses |= same
                found &= same | ~seen[period]
            if not (found := found & witnesses):
                break
        return found

    borrowed = np.full(values.shape, np.nan)
    for group in needy:
        found = matches(group)
        for period in np.flatnonzero(~observed[group]).tolist() if found else ():
            if lenders := found & seen[period]:
                value = values[lenders.bit_length() - 1, period]
                if not lenders & ~holding(period, value):
                    borrowed[group, period] = value
    return borrowed


def _as_bits(members: Mask) -> int:
    return int.from_bytes(np.packbits(members, bitorder="little").tobytes(), "little")

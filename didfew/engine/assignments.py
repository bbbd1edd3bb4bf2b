"""Which groups a draw picks: listed in full when that is affordable, else sampled."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didfew import limits
from didfew.engine.arrays import Array, Index, blocks
from didfew.engine.stream import Stream
from didfew.errors import NotApplicableError


@dataclass(frozen=True)
class Picks:
    """One row a draw and one column a slot."""

    chosen: Index
    enumerated: bool


@dataclass(frozen=True)
class Stratum:
    """Slots to fill with distinct members. Slots of equal `kinds` are interchangeable."""

    members: Index
    slots: Index
    kinds: Index


def kinds_of(paths: Array) -> Index:
    """A code for each row of `paths`, shared by equal rows, numbered by first appearance."""
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault((path + 0.0).tobytes(), len(seen)) for path in paths])


def arrangements(members: int, kinds: Index) -> int:
    """The ways to fill slots of these kinds with distinct members."""
    return math.perm(members, len(kinds)) // math.prod(map(math.factorial, np.bincount(kinds)))


def count_assignments(strata: list[Stratum]) -> int:
    """How many distinct assignments there are."""
    return math.prod(arrangements(len(stratum.members), stratum.kinds) for stratum in strata)


def assignments(strata: list[Stratum], draws: int, stream: Stream) -> Picks:
    """Draws without replacement: all of them if there are at most `draws`."""
    count, slots = count_assignments(strata), sum(len(each.slots) for each in strata)
    chosen = _room(min(count, draws), slots)
    if count <= draws:
        for stratum, codes in zip(strata, _product([*map(_all_codes, strata)]), strict=True):
            order = np.argsort(stratum.kinds, kind="stable")
            chosen[:, stratum.slots[order]] = _decode(codes, stratum.members)
        return Picks(chosen, True)
    bounds = np.concatenate([len(each.members) - np.arange(len(each.slots)) for each in strata])
    for part in blocks(draws, slots, least=2048):
        codes = stream.integers(part.stop - part.start, bounds)
        for stratum in strata:
            own, codes = codes[:, : len(stratum.slots)], codes[:, len(stratum.slots) :]
            chosen[part, stratum.slots] = _decode(own, stratum.members)
    return Picks(chosen, False)


def can_list(options: int, slots: int, draws: int) -> bool:
    """Whether `slots` independent choices among `options` make at most `draws` tuples."""
    return options == 1 or (slots < 64 and options**slots <= draws)


def all_tuples(options: int, slots: int, part: slice | None = None) -> Index:
    """Every tuple of `slots` choices among `options`, or a slice of that list repeated."""
    numbers = np.arange(part.start, part.stop) if part else np.arange(options**slots)
    return numbers[:, None] // options ** np.arange(slots) % options


def tuples(options: int, slots: int, draws: int, stream: Stream) -> Picks:
    """Draws with replacement: all of them if there are at most `draws`."""
    if can_list(options, slots, draws):
        return Picks(all_tuples(options, slots), True)
    chosen = _room(draws, slots)
    for part in blocks(draws, slots):
        chosen[part] = stream.integers(part.stop - part.start, np.full(slots, options))
    return Picks(chosen, False)


def _room(draws: int, slots: int) -> Index:
    """An empty table of choices, each slot's column in one piece of memory."""
    if draws * slots > limits.TABLE_ENTRIES:
        most = limits.TABLE_ENTRIES // slots
        raise NotApplicableError(
            f"Each draw picks {slots:,} groups, so it needs `draws` of at most {most:,}."
        )
    return np.empty((slots, draws), dtype=np.int32).T


def _all_codes(stratum: Stratum) -> Index:
    """The code (see `_decode`) of every distinct assignment, slots ordered by kind."""
    left, parts = len(stratum.members), []
    for size in np.unique(stratum.kinds, return_counts=True)[1].tolist():
        flat = itertools.chain.from_iterable(itertools.combinations(range(left), size))
        parts.append(
            np.fromiter(flat, np.int32).reshape(-1, size) - np.arange(size, dtype=np.int32)
        )
        left -= size
    return np.hstack(_product(parts))


def _product(parts: Sequence[Index]) -> list[Index]:
    """The rows of `parts`, repeated so that together they run through every combination."""
    grid = np.unravel_index(np.arange(math.prod(map(len, parts))), [len(part) for part in parts])
    return [part[rows] for part, rows in zip(parts, grid, strict=True)]


def _decode(codes: Index, members: Index) -> Index:
    """Distinct members, from codes that each count among the members not yet taken."""
    positions = np.ascontiguousarray(codes.T, dtype=np.min_scalar_type(len(members)))
    for slot in range(len(positions) - 2, -1, -1):
        later = positions[slot + 1 :]
        later += (later >= positions[slot]).view(np.uint8)
    return members.take(positions).T

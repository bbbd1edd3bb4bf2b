"""The sets of groups that take the treated groups' places.

The last start is drawn first. Each takes distinct groups of its own region that are not treated
before it, so an earlier start chooses among all that a later one could.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Index, Mask, blocks
from didfew.engine.stream import Stream

_SHUFFLED_PER_BLOCK = 64  # times the usual block: a swap touches two entries of a row, not all


class Draws(NamedTuple):
    chosen: Index  # (places, draws) the group that takes each treated group's place
    enumerated: bool


class _Region(NamedTuple):
    members: Index  # those that start latest, or never, first
    places: Index  # positions among the treated, in the same order
    choices: Index  # how many of the first members each place may take
    kinds: Index  # of the places; those of one kind are interchangeable, and follow each other

    def cohorts(self) -> list[tuple[int, int]]:
        """For each kind, how many members are left to choose from and how many it takes."""
        taken = np.flatnonzero(np.diff(self.kinds, prepend=-1))
        sizes = np.diff(taken, append=len(self.kinds))
        return list(zip((self.choices[taken] - taken).tolist(), sizes.tolist(), strict=True))


class Lottery:
    """Every way to give the treated groups' starts to eligible groups."""

    def __init__(
        self,
        treated: Index,
        eligible: Mask,
        starts: Index,
        regions: Index,
        kinds: Index | None = None,
    ) -> None:
        """`kinds` part the groups of one start whose treatments differ."""
        kinds = starts if kinds is None else kinds
        self._places, self._regions = len(treated), []
        for region in np.unique(regions[treated]):
            members = np.flatnonzero(eligible & (regions == region))
            members = members[np.argsort(-starts[members], kind="stable")]
            places = np.flatnonzero(regions[treated] == region)
            places = places[np.lexsort((kinds[treated[places]], -starts[treated[places]]))]
            choices = np.searchsorted(-starts[members], -starts[treated[places]], "right")
            self._regions.append(_Region(members, places, choices, kinds[treated[places]]))
        self.size = math.prod(
            math.comb(*cohort) for region in self._regions for cohort in region.cohorts()
        )

    def draw(self, draws: int, stream: Stream) -> Draws:
        """All the ways if there are at most `draws`, else a sample of that many."""
        enumerated = self.size <= draws
        chosen = np.empty((self._places, min(self.size, draws)), dtype=np.int32)
        repeats = 1
        for region in self._regions:
            if enumerated:
                listed = _every(region)
                positions = listed[np.arange(self.size) // repeats % len(listed)]
                repeats *= len(listed)
            else:
                positions = _sample(region, draws, stream)
            chosen[region.places] = region.members[positions.T]
        return Draws(chosen, enumerated)


def _every(region: _Region) -> Index:
    """Positions (ways, places) among the members."""
    ways = np.empty((1, 0), dtype=np.intp)
    for left, size in region.cohorts():
        free = np.ones((len(ways), left + ways.shape[1]), dtype=bool)
        np.put_along_axis(free, ways, False, axis=1)
        flat = itertools.chain.from_iterable(itertools.combinations(range(left), size))
        picks = np.fromiter(flat, np.intp).reshape(-1, size)
        added = np.nonzero(free)[1].reshape(len(ways), left)[:, picks].reshape(-1, size)
        ways = np.hstack([np.repeat(ways, len(picks), axis=0), added])
    return ways


def _sample(region: _Region, draws: int, stream: Stream) -> Index:
    """The first steps of a Fisher-Yates shuffle, for all draws at once."""
    steps, width = np.arange(len(region.places)), int(region.choices[-1])
    positions = np.empty((draws, len(steps)), dtype=np.int32)
    for part in blocks(draws, width // _SHUFFLED_PER_BLOCK + 1):
        count = part.stop - part.start
        order = np.tile(np.arange(width, dtype=np.int32), count)
        rows = np.arange(count) * width
        picks = stream.integers(count, region.choices - steps) + steps + rows[:, None]
        for step in steps:
            positions[part, step] = order[picks[:, step]]
            order[picks[:, step]] = order[rows + step]
    return positions

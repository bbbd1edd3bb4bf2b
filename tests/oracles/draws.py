"""The draws of a run: full lists from itertools, samples from didfew's raw random numbers."""

import itertools
from typing import NamedTuple

import numpy as np

from didfew.engine.stream import Stream

SUPPORT = {
    "rademacher": [1.0, -1.0],
    "webb": [sign * np.sqrt(square) for sign in (1, -1) for square in (1, 0.5, 1.5)],
}


class Source(NamedTuple):
    """The most draws, and the seed and labels that they follow from."""

    most: int
    key: tuple

    def stream(self, *purpose):
        return Stream(*self.key, *purpose)

    def tuples(self, pools, may_list=True):
        """One choice from each pool, and whether that is the full list."""
        if may_list and np.prod([float(len(pool)) for pool in pools]) <= self.most:
            return list(itertools.product(*pools)), True
        codes = self.stream().integers(self.most, np.array([len(pool) for pool in pools]))
        return [[pool[at] for pool, at in zip(pools, row, strict=True)] for row in codes], False

    def assignments(self, pools, kinds):
        """Distinct choices, one from each pool. Slots of equal kinds are interchangeable."""
        distinct = {
            frozenset(zip(kinds, chosen, strict=True)): chosen
            for chosen in itertools.product(*pools)
            if len(set(chosen)) == len(chosen)
        }
        if len(distinct) <= self.most:
            return list(distinct.values()), True
        bounds = [len(pool) - pools[:at].count(pool) for at, pool in enumerate(pools)]
        draws = []
        for codes in self.stream().integers(self.most, np.array(bounds)):
            chosen = []
            for pool, code in zip(pools, codes, strict=True):
                chosen.append([member for member in pool if member not in chosen][code])
            draws.append(chosen)
        return draws, False

    def multipliers(self, kind, width, repeats=1, purpose=()):
        """Vectors of multipliers, `repeats` sets of them in a row."""
        if kind in SUPPORT and len(SUPPORT[kind]) ** width <= self.most:
            return np.array(list(itertools.product(SUPPORT[kind], repeat=width)) * repeats), True
        stream, count, root = self.stream(*purpose), self.most * repeats, np.sqrt(5)
        if kind == "rademacher":
            return stream.signs(count, width), False
        if kind == "webb":
            return np.array(SUPPORT[kind])[stream.integers(count, np.full(width, 6))], False
        if kind == "normal":
            return stream.normal(count, width), False
        low = stream.uniform(count, width) < (root + 1) / (2 * root)
        return np.where(low, (1 - root) / 2, (1 + root) / 2), False

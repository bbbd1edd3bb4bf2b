"""Effects other than the pooled one, in families that are tested together."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didfew.engine.arrays import Array, Index, Mask
from didfew.engine.events.timing import EventTiming
from didfew.engine.linear import LinearTerms
from didfew.engine.paths import Paths
from didfew.engine.term_keys import TermKey


@dataclass(frozen=True)
class Term:
    """An estimate that is a weighted sum of cells. Its paths are built when they are needed."""

    key: TermKey
    estimate: float
    treated_paths: Callable[[], Paths]  # (G1, T): the part that the treated groups contribute
    all_paths: Callable[[], Paths]  # (G, T)
    targets: Callable[[], Array]  # (G1, T): each treated cell's share in the effect
    binned: bool = False  # an end of the window that pools the event times beyond it

    @property
    def name(self) -> str:
        return str(self.key)

    @cached_property
    def shares(self) -> Array:
        """Each treated group's share in the effect: (G1,)."""
        return np.asarray(self.targets().sum(axis=1))

    @property
    def treated_count(self) -> int:
        """How many treated groups the effect averages."""
        return int(np.count_nonzero(self.shares))


@dataclass(frozen=True)
class Family:
    """Terms whose inference shares draws, with the untreated groups that it learns from."""

    terms: tuple[Term, ...]
    treated: Index
    donors: Index
    residuals: Array  # (donors, T)
    present: Mask  # (G, T)
    notes: tuple[str, ...] = ()
    timing: EventTiming | None = None  # of an event study
    linear: LinearTerms | None = None

    @property
    def keys(self) -> list[TermKey]:
        return [term.key for term in self.terms]

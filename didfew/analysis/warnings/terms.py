"""A term as a weighted sum of cells, and the groups that it rests on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didfew.engine.arrays import Array, dot, ratio
from didfew.engine.events.layout import EventLayout
from didfew.engine.fit import Fit
from didfew.engine.terms import Term
from didfew.engine.tolerances import COLLINEAR


@dataclass(frozen=True)
class TermWeights:
    contrasts: Array  # (G, T) each cell's weight in the estimate
    targets: Array  # (G, T) each treated cell's share in the effect

    @classmethod
    def of_coefficient(cls, fit: Fit) -> "TermWeights":
        contrasts = fit.design.basis.cell_sums(fit.design.influence)
        return cls(contrasts, contrasts * fit.schedule.changes)

    @classmethod
    def of(cls, term: Term, fit: Fit) -> "TermWeights":
        fit = fit if term.key.effects == "by_group" else fit.whole  # which event studies use
        targets = np.zeros(fit.design.treatment.shape)
        targets[fit.design.treated] = term.targets()
        return cls(term.all_paths().contrasts, targets)

    @classmethod
    def of_event(cls, layout: EventLayout, at: int) -> "TermWeights":
        targets = np.zeros(layout.timing.weight.shape)
        targets[layout.timing.treated] = layout.targets(at)
        return cls(layout.contrasts(at), targets)

    @cached_property
    def shares(self) -> Array:
        """Each group's share in the effect: (G,)."""
        shares = self.targets.sum(axis=1)
        return np.asarray(shares * (np.abs(shares) > COLLINEAR * np.abs(shares).max()))

    @cached_property
    def sizes(self) -> Array:
        """The size of each group's part in the estimate: (G,)."""
        sizes = np.sqrt(dot(self.contrasts, self.contrasts))
        return np.asarray(sizes * (sizes > COLLINEAR * sizes.max()))

    @cached_property
    def is_mutual(self) -> bool:
        """Whether the treated groups are compared mainly with each other."""
        return bool(4 * self.sizes[self.shares == 0].sum() < self.sizes.sum())

    @cached_property
    def treated(self) -> Array:
        """Each treated group's part, as a share of all of theirs: (G,)."""
        return _as_shares(self.sizes * (self.shares != 0))

    @cached_property
    def controls(self) -> Array:
        """The same for the groups that they are compared with."""
        return _as_shares(self.sizes * ((self.shares == 0) | self.is_mutual))

    @property
    def fewest(self) -> float:
        """The effective number of groups on the side that has fewer."""
        return min(effective(self.treated), effective(self.controls))


def effective(shares: Array) -> float:
    """As many groups with equal shares would be as concentrated."""
    return 1 / (float(shares @ shares) or np.inf)


def _as_shares(sizes: Array) -> Array:
    return ratio(sizes, np.asarray(sizes.sum()))

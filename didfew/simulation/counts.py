"""What is kept of replications: whole numbers, whose sums do not depend on order or grow."""

import gc
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from didfew.engine.arrays import Array, Index, ratio
from didfew.inversion.base import rejects
from didfew.simulation.scenario import FAILURES, Replicator, Scenario

# P-values are counted in classes of log(1 - log p), which are 3% wide at p = 0.05 and reach
# down to 1e-300: a clustered t-test with one treated group needs that.
_CLASSES = 1024
_WIDTH = np.log(700) / _CLASSES


class Block(NamedTuple):
    """A run of replications of one scenario, for all sizes (bin 0) or for one bin."""

    scenario: int
    size_bin: int
    first: int
    stop: int


@dataclass(frozen=True)
class Counts:
    """B + 1 rows, for all sizes and then each bin; M methods; E true effects, the null first."""

    replications: Index  # (B + 1,)
    failures: Index  # (B + 1, M)
    rejections: Index  # (B + 1, M, E); bins have the null only
    classes: Index  # (M, E, _CLASSES) p-values, the largest first; a failure is in none
    reasons: np.ndarray  # (M,) why a method failed; of several reasons, the last in the alphabet

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.replications + other.replications,
            self.failures + other.failures,
            self.rejections + other.rejections,
            self.classes + other.classes,
            np.where(self.reasons > other.reasons, self.reasons, other.reasons),
        )

    @property
    def rates(self) -> Array:
        """Shares of all replications, failed ones included; NaN where none succeeded."""
        total = self.replications[:, None, None]
        return np.where(self.failures[..., None] < total, self.rejections, np.nan) / np.maximum(
            total, 1
        )

    def adjusted_rates(self, level: float) -> Array:
        """Rates (M, E) of the tests that reject exactly 1 - level of the nulls drawn.

        Davidson and MacKinnon's size adjustment. Where p-values tie at the critical value, the
        test rejects with the chance that makes up its size.
        """
        null, total = self.classes[:, 0], int(self.replications[0])
        smaller = np.cumsum(null[:, ::-1], axis=1)[:, ::-1] - null
        room = (1 - level) * total - smaller
        chance = np.where(null > 0, np.clip(ratio(room, 1.0 * null), 0, 1), room > 1e-9 * total)
        rates = np.einsum("mek,mk->me", self.classes, chance) / total
        return np.where(null.sum(axis=1, keepdims=True) >= (1 - level) * total, rates, np.nan)


def run_block(scenario: Scenario, block: Block) -> Counts:
    """Run the replications, on one thread: the workers take the cores."""
    replicator = Replicator(scenario, block.size_bin)
    effects = np.array([scenario.true_effects(task) for task in scenario.tasks])
    wanted = 1 if block.size_bin else effects.shape[1]
    p_values = np.full((block.stop - block.first, *effects.shape), np.nan)
    sizes, reasons = np.zeros(len(p_values)), [""] * len(effects)

    def replicate(row: int, replication: int) -> None:
        try:
            fit = replicator.fit(replication)
        except FAILURES as failure:
            reasons[:] = [max(reason, f"The fit failed: {failure}") for reason in reasons]
            return
        finally:
            sizes[row] = replicator.treated_size
        for at, task in enumerate(scenario.tasks):
            try:
                found = replicator.p_values(fit, task, replication, effects[at, :wanted])
                p_values[row, at, :wanted] = found
            except FAILURES as failure:
                reasons[at] = max(reasons[at], str(failure))

    with threadpool_limits(1):
        for row, replication in enumerate(range(block.first, block.stop)):
            replicate(row, replication)
            # A design and its memos refer to each other. They are few objects with large arrays,
            # so the collector, which counts objects, would let them pile up.
            gc.collect(1)
    return _counted(scenario, block.size_bin, p_values, sizes, reasons)


def _counted(
    scenario: Scenario, size_bin: int, p_values: Array, sizes: Array, reasons: list[str]
) -> Counts:
    member = np.zeros((len(scenario.bins) + 1, len(sizes)), dtype=np.int64)
    member[size_bin] = 1
    if scenario.bins and scenario.bins[0].pool is None:
        edges = [each.high for each in scenario.bins[:-1]]
        member[1 + np.searchsorted(edges, sizes), np.arange(len(sizes))] = 1
    rejections = np.tensordot(member, rejects(p_values, scenario.level), 1)
    rejections[1:, :, 1:] = 0

    classes = np.zeros((*p_values.shape[1:], _CLASSES), dtype=np.int64)
    if not size_bin:
        found = np.nonzero(~np.isnan(p_values))
        depth = np.log1p(-np.log(np.clip(p_values[found], 1e-300, 1))) / _WIDTH
        np.add.at(classes, (*found[1:], depth.astype(int)), 1)
    failures = member @ np.isnan(p_values[..., 0])
    return Counts(member.sum(axis=1), failures, rejections, classes, np.array(reasons))

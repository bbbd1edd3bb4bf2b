"""What is kept of replications: whole numbers, whose sums do not depend on order or grow."""

import gc
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from didfew.engine.arrays import Array, Index, ratio
from didfew.engine.tolerances import TIE
from didfew.inversion.base import rejects
from didfew.simulation.replicator import FAILURES, Replicator
from didfew.simulation.scenario import Scenario

# P-values are counted in classes of log(1 - log p), which are 3% wide at p = 0.05 and reach
# down to 1e-300: a clustered t-test with one treated group needs that.
_CLASSES = 1024
_WIDTH = np.log(700) / _CLASSES
_SMALLEST_P = 1e-300
# An estimate's error is counted in steps of a standard deviation, and cut off before the sum of
# the most replications allowed could overflow.
_STEPS = 2**16
_MOST_STEPS = 2**35


class Block(NamedTuple):
    """A run of replications of one scenario, for all sizes (bin 0) or for one bin."""

    scenario: int
    size_bin: int
    first: int
    stop: int


@dataclass(frozen=True)
class Counts:
    """B + 1 rows, for all sizes and then each bin; M trials; E true effects, the null first."""

    replications: Index  # (B + 1,)
    failures: Index  # (B + 1, M)
    rejections: Index  # (B + 1, M, E); bins have the null only
    classes: Index  # (M, E, _CLASSES) p-values, the largest first; a failure is in none
    misses: Index  # (M, E) confidence sets without the true effect
    errors: Index  # (M, E) the sum of estimates less the true effect, in `_STEPS`
    reasons: np.ndarray  # (M,) why a trial failed; of several reasons, the last in the alphabet

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.replications + other.replications,
            self.failures + other.failures,
            self.rejections + other.rejections,
            self.classes + other.classes,
            self.misses + other.misses,
            self.errors + other.errors,
            np.where(self.reasons > other.reasons, self.reasons, other.reasons),
        )

    @property
    def rates(self) -> Array:
        """Shares of all replications, failed ones included; NaN where none succeeded."""
        total = self.replications[:, None, None]
        return np.where(self.failures[..., None] < total, self.rejections, np.nan) / np.maximum(
            total, 1
        )

    @property
    def biases(self) -> Array:
        """Mean errors (M, E) of the estimates that exist, in the scenario's `spread`."""
        succeeded = (self.replications[0] - self.failures[0])[:, None]
        return np.where(succeeded > 0, self.errors / np.maximum(succeeded, 1) / _STEPS, np.nan)

    def adjusted_rates(self, level: float) -> Array:
        """Rates (M, E) of the tests that reject exactly 1 - level of the nulls drawn.

        Davidson and MacKinnon's size adjustment. Where p-values tie at the critical value, the
        test rejects with the chance that makes up its size.
        """
        null, total = self.classes[:, 0], int(self.replications[0])
        smaller = np.cumsum(null[:, ::-1], axis=1)[:, ::-1] - null
        room = (1 - level) * total - smaller
        chance = np.where(null > 0, np.clip(ratio(room, 1.0 * null), 0, 1), room > TIE * total)
        rates = np.einsum("mek,mk->me", self.classes, chance) / total
        return np.where(null.sum(axis=1, keepdims=True) >= (1 - level) * total, rates, np.nan)


def run_block(scenario: Scenario, block: Block) -> Counts:
    """Run the replications, on one thread: the workers take the cores."""
    record = _Record(scenario, block)
    with threadpool_limits(1):
        for row in range(block.stop - block.first):
            record.fill(row)
            # A design and its memos refer to each other. They are few objects with large arrays,
            # so the collector, which counts objects, would let them pile up.
            gc.collect(1)
    return record.counts()


class _Job(NamedTuple):
    trial: int
    columns: Index  # among the true effects
    nulls: Array  # the null value that stands for each of them


class _Record:
    """What each trial gave in each replication of a block. A failure leaves p-values of NaN."""

    def __init__(self, scenario: Scenario, block: Block) -> None:
        self._scenario, self._block, self._trials = scenario, block, scenario.trials
        self._replicator = Replicator(scenario, block.size_bin)
        self._effects = np.array([scenario.true_effects(each.task) for each in self._trials])
        shape = (block.stop - block.first, *self._effects.shape)
        self._p_values = np.full(shape, np.nan)
        self._missed, self._errors = np.zeros(shape, dtype=bool), np.zeros(shape)
        self._sizes = np.zeros(shape[0])
        self._reasons = [""] * len(self._trials)
        self._samples = self._plan_samples()

    def _plan_samples(self) -> dict[float, list[_Job]]:
        """For each effect that a replication adds to its sample, the tests to run on that.

        Every test is equivariant: adding a constant effect is the same as testing a null that is
        lower by as much. So one sample serves all effects, unless they grow. In a bin, only the
        pooled effect's size is wanted.
        """
        scenario, samples = self._scenario, dict[float, list[_Job]]()
        wanted = self._effects[: len(scenario.tasks), :1] if self._block.size_bin else self._effects
        for at, effects in enumerate(wanted):
            added = effects if scenario.growing else np.zeros(len(effects))
            for each in np.unique(added).tolist():
                columns = np.flatnonzero(added == each)
                nulls = scenario.null - (effects[columns] - each)
                samples.setdefault(each, []).append(_Job(at, columns, nulls))
        return samples

    def fill(self, row: int) -> None:
        """Run one replication. A trial that fails at any effect has failed at all."""
        failed: dict[int, str] = {}
        for added, jobs in self._samples.items():
            try:
                replication = self._replicator.replicate(self._block.first + row, added)
            except FAILURES as failure:
                failed = dict.fromkeys(range(len(self._trials)), f"The fit failed: {failure}")
                break
            for at, columns, nulls in (job for job in jobs if job.trial not in failed):
                try:
                    found = replication.result(self._trials[at], nulls)
                except FAILURES as failure:
                    failed[at] = str(failure)
                    continue
                place = row, at, columns
                self._p_values[place], self._missed[place], self._errors[place] = found
        for at, reason in failed.items():
            self._p_values[row, at] = np.nan
            self._reasons[at] = max(self._reasons[at], reason)
        self._sizes[row] = self._replicator.treated_size

    def counts(self) -> Counts:
        scenario, p_values, size_bin = self._scenario, self._p_values, self._block.size_bin
        member = np.zeros((len(scenario.bins) + 1, len(p_values)), dtype=np.int64)
        member[size_bin] = 1
        if scenario.bins and scenario.bins[0].pool is None:
            edges = [each.high for each in scenario.bins[:-1]]
            member[1 + np.searchsorted(edges, self._sizes), np.arange(len(p_values))] = 1
        rejections = np.tensordot(member, rejects(p_values, scenario.level), 1)
        rejections[1:, :, 1:] = 0

        counted = ~np.isnan(p_values) & (size_bin == 0)
        classes = np.zeros((*p_values.shape[1:], _CLASSES), dtype=np.int64)
        depth = np.log1p(-np.log(np.clip(p_values[counted], _SMALLEST_P, 1))) / _WIDTH
        np.add.at(classes, (*np.nonzero(counted)[1:], depth.astype(int)), 1)
        steps = np.clip(self._errors / scenario.spread * _STEPS, -_MOST_STEPS, _MOST_STEPS)
        return Counts(
            replications=member.sum(axis=1),
            failures=member @ np.isnan(p_values[..., 0]),
            rejections=rejections,
            classes=classes,
            misses=np.sum(self._missed & counted, axis=0),
            errors=np.sum(np.rint(steps).astype(np.int64) * counted, axis=0),
            reasons=np.array(self._reasons),
        )

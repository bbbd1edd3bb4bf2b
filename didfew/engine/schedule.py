"""When each group's treatment changes, and in which cells it has an effect to estimate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didfew.engine.arrays import Array, Index, Mask
from didfew.engine.calendar import period_steps, steps_early
from didfew.engine.sample import Sample


@dataclass(frozen=True)
class Schedule:
    """A group's *baseline* d0 is its treatment when first seen. Its *start* is its first change.

    That describes a law that stays, a repeal, a dose, and a treatment that ends or comes back.
    """

    baselines: Array  # (G,)
    changes: Array  # (G, T) d - d0 from the start on, also in empty cells
    starts: Index  # (G,) a period, or T for a group that never changes
    event_times: Index  # (G, T) steps since the start; all negative without one
    present: Mask  # (G, T)

    @classmethod
    def of(cls, sample: Sample, group_effects: bool = True) -> "Schedule":
        """Without group effects the treatment's level counts, so every baseline is zero."""
        treatment, present = sample.treatment, sample.moments.count > 0
        groups, periods = np.arange(len(present)), np.arange(present.shape[1])
        entries, never = present.argmax(axis=1), len(periods)
        baselines = treatment[groups, entries] * group_effects
        moved = treatment != baselines[:, None]
        # Between the last row at the baseline and the first row off it, the empty cells decide.
        seen = np.where(moved & present, periods, never).min(axis=1)
        last = np.where(present & (periods < seen[:, None]), periods, entries[:, None] - 1)
        first = np.where(moved & (periods > last.max(axis=1)[:, None]), periods, never).min(axis=1)
        starts = np.where(seen < never, first, never)
        changes = (treatment - baselines[:, None]) * (periods >= starts[:, None])
        return cls(baselines, changes, starts, _event_times(sample, starts), present)

    @cached_property
    def changing(self) -> Mask:
        """The groups that have a start."""
        return np.asarray(self.starts < self.present.shape[1])

    @cached_property
    def directions(self) -> Array:
        """1 for a group whose first change is a rise, -1 for a fall, and else 0."""
        at = np.minimum(self.starts, self.present.shape[1] - 1)
        return np.asarray(np.sign(self.changes[np.arange(len(at)), at]))

    @cached_property
    def followed(self) -> Mask:
        """Each group's periods from its start until it has been on both sides of its baseline."""
        crossed = np.logical_or.accumulate(self.changes * self.directions[:, None] < 0, axis=1)
        return np.asarray((self.event_times >= 0) & ~crossed)

    @cached_property
    def treated(self) -> Mask:
        """The treated cells: those that are followed, have rows, and are off the baseline."""
        return np.asarray(self.followed & self.present & (self.changes != 0))

    @cached_property
    def stays(self) -> Mask:
        """The groups whose treatment changes at most once."""
        at = np.minimum(self.starts, self.present.shape[1] - 1)
        moved = self.changes != self.changes[np.arange(len(at)), at, None]
        return np.asarray(~(moved & self.present & (self.event_times >= 0)).any(axis=1))


def _event_times(sample: Sample, starts: Index) -> Index:
    """Periods whose order is unknown count as they are listed."""
    times = np.arange(len(sample.periods), dtype=float) if sample.times is None else sample.times
    steps = period_steps(times)
    begun, changing = np.append(steps, np.iinfo(np.int64).max // 2)[starts], starts < len(steps)
    if sample.onsets is not None and len(steps) > 1:
        begun[changing] -= steps_early(times, starts[changing], sample.onsets[changing])
    return np.asarray(steps - begun[:, None])

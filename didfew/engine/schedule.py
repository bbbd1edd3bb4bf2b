"""When each group's treatment changes, and in which cells it has an effect to estimate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didfew.engine.arrays import Array, Index, Mask
from didfew.engine.calendar import period_steps, steps_early
from didfew.engine.cells import Model
from didfew.engine.sample import Sample

UNMATCHED = (
    "Few groups begin with the same treatment, so all unchanged groups are compared. That assumes "
    "that the effect of a group's first treatment stays constant over time."
)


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
    anticipation: int  # steps before each start that may be affected
    horizon: tuple[float, float]  # the event times that the mean effect covers

    @classmethod
    def of(cls, sample: Sample, model: Model) -> "Schedule":
        """Without group effects the treatment's level counts, so every baseline is zero."""
        treatment, present = sample.treatment, sample.moments.count > 0
        groups, periods = np.arange(len(present)), np.arange(present.shape[1])
        entries, never = present.argmax(axis=1), len(periods)
        baselines = treatment[groups, entries] * model.group_effects
        moved = treatment != baselines[:, None]
        # Between the last row at the baseline and the first row off it, the empty cells decide.
        seen = np.where(moved & present, periods, never).min(axis=1)
        last = np.where(present & (periods < seen[:, None]), periods, entries[:, None] - 1)
        first = np.where(moved & (periods > last.max(axis=1)[:, None]), periods, never).min(axis=1)
        starts = np.where(seen < never, first, never)
        changes = (treatment - baselines[:, None]) * (periods >= starts[:, None])
        times, horizon = _event_times(sample, starts), model.horizon or (0, np.inf)
        return cls(baselines, changes, starts, times, present, model.anticipation, horizon)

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

    @cached_property
    def in_horizon(self) -> Mask:
        first, last = self.horizon
        return np.asarray((self.event_times >= first) & (self.event_times <= last))

    @cached_property
    def counted(self) -> Mask:
        """The treated cells that the mean effect covers, wherever they have a comparison."""
        return np.asarray(self.treated & self.in_horizon)

    @cached_property
    def set_aside(self) -> Mask:
        """The cells that may anticipate a start, and those after it but outside the horizon."""
        return np.asarray(
            (self.event_times >= -self.anticipation) & ~self.in_horizon & self.present
        )

    def ends(self, anticipation: int = 0) -> Index:
        """Each group's first period that may be affected, or T; with at least this anticipation."""
        return np.asarray((self.event_times < -max(anticipation, self.anticipation)).sum(axis=1))

    @cached_property
    def matches_baselines(self) -> bool:
        """Whether half or more of the changing groups share their baseline with another start.

        Otherwise groups are compared whatever their baselines.
        """
        codes = np.unique(self.baselines, return_inverse=True)[1]
        first, last = np.full(codes.max() + 1, self.starts.max()), np.zeros(codes.max() + 1, int)
        np.minimum.at(first, codes, self.starts)
        np.maximum.at(last, codes, self.starts)
        return not codes.any() or bool((first < last)[codes[self.changing]].mean() >= 0.5)

    @cached_property
    def classes(self) -> Index:
        """A code that comparable groups share, or -1 where no changing group is comparable."""
        baselines = self.baselines * self.matches_baselines
        known = np.unique(baselines[self.changing])
        return np.where(np.isin(baselines, known), np.searchsorted(known, baselines), -1)

    @property
    def never(self) -> Mask:
        """The comparable groups whose treatment never changes."""
        return np.asarray(~self.changing & (self.classes >= 0))

    def peers(self, regions: Index) -> Index:
        """Codes from zero for the groups that share period effects: by region and by baseline."""
        pairs = np.maximum(self.classes, 0) * (regions.max() + 1) + regions
        return np.unique(pairs, return_inverse=True)[1]

    def compared(self, regions: Index) -> Mask:
        """The counted cells that have a history, and a peer that is unchanged both then and now."""
        clean = (
            self.present & (self.event_times < -self.anticipation) & (self.classes >= 0)[:, None]
        )
        peers, found = self.peers(regions), np.zeros_like(clean)
        for code in np.unique(peers[self.changing]):
            among = 1.0 * clean[peers == code]
            found[peers == code] = among @ (among.T @ among) > 0
        return np.asarray(found & self.counted)

    @property
    def is_adoption(self) -> bool:
        """Whether every change is from 0 to 1, and stays."""
        steps = self.changes[self.present & (self.event_times >= 0)]
        return bool((steps == 1).all() and not self.baselines[self.changing].any())


def _event_times(sample: Sample, starts: Index) -> Index:
    """Periods whose order is unknown count as they are listed."""
    times = np.arange(len(sample.periods), dtype=float) if sample.times is None else sample.times
    steps = period_steps(times)
    begun, changing = np.append(steps, np.iinfo(np.int64).max // 2)[starts], starts < len(steps)
    if sample.onsets is not None and len(steps) > 1:
        begun[changing] -= steps_early(times, starts[changing], sample.onsets[changing])
    return np.asarray(steps - begun[:, None])

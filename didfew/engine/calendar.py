"""The steps in which event time is counted."""

import math

import numpy as np

from didfew.engine.arrays import Array, Index
from didfew.engine.sample import Sample

# In steps. Years of 365 and 366 days, or thirds written as 0.33 and 0.67, are evenly spaced.
_SLACK = 0.04
# Times that share no coarser step are counted in their last decimal, up to this many.
_DECIMALS = 6


def step_length(times: Array) -> float:
    """The longest step of which every gap between periods is a whole number."""
    gaps = np.diff(times)
    if not len(gaps):
        return 1.0
    multiples = gaps / gaps.min()
    if np.abs(multiples - np.round(multiples)).max() <= _SLACK:
        return float(gaps.min())
    whole = np.maximum(np.round(gaps * 10**_DECIMALS), 1)
    return float(math.gcd(*(int(gap) for gap in whole)) / 10**_DECIMALS)


def period_steps(times: Array) -> Index:
    """Each period's distance from the first, in steps."""
    gaps = np.maximum(np.round(np.diff(times) / step_length(times)), 1).astype(np.int64)
    return np.concatenate([np.zeros(1, dtype=np.int64), np.cumsum(gaps)])


def steps_early(times: Array, first: Index, onsets: Array) -> Index:
    """How many steps each stated start lies before its `first` period: none, unless in a gap."""
    steps = period_steps(times)
    stated = (onsets > times[first - 1]) & (onsets < times[first])
    early = np.floor(np.where(stated, times[first] - onsets, 0.0) / step_length(times) + _SLACK)
    return np.clip(early.astype(np.int64), 0, np.abs(steps[first] - steps[first - 1]) - 1)


def has_gaps(times: Array) -> bool:
    """Whether counting steps differs from counting the observed periods."""
    return bool(period_steps(times)[-1] >= len(times))


def calendar_notes(sample: Sample) -> list[str]:
    """What a step is, wherever it is not plainly one period."""
    assert sample.times is not None
    times, labels = sample.times, sample.periods
    if has_gaps(times):
        gaps = np.diff(period_steps(times))
        at = int(gaps.argmax())
        return [
            f"The periods are unevenly spaced, and event time counts calendar steps: {labels[at]} "
            f"to {labels[at + 1]} is {gaps[at]:,}. To count observed periods, list only those "
            "under `periods`."
        ]
    if step_length(times) != 1:
        return [f"One step of event time is the time from {labels[0]} to {labels[1]}."]
    return []

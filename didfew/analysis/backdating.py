"""False starts before the real one: where they lie, and the verdict on all of them together."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from didfew.analysis.breakdown import drift_bias
from didfew.analysis.findings import Check
from didfew.analysis.rerun import Rerun
from didfew.engine.cells import Model
from didfew.engine.fit import estimate
from didfew.engine.sample import Sample
from didfew.engine.schedule import Schedule

_STARTS = 3
_LEAST_HISTORY = 3  # periods that stay before a false start


def usual_history(again: Rerun) -> int:
    """The periods before the start that three in four treated groups have, of those with enough."""
    schedule = again.fit.schedule
    histories = schedule.ends(again.anticipation)[schedule.changing]
    enough = histories[histories > _LEAST_HISTORY]
    return int(np.quantile(enough, 0.25, method="lower") if len(enough) else histories.max())


def shifts(again: Rerun) -> range:
    """The periods by which starts move back: the real horizon or more, if the history allows."""
    schedule = again.fit.schedule
    places = np.nonzero(schedule.counted)
    horizon = int((places[1] - schedule.starts[places[0]]).max(initial=0)) + 1
    last = max(min(horizon + _STARTS - 1, usual_history(again) - _LEAST_HISTORY), 1)
    return range(max(last - _STARTS + 1, 1), last + 1)


def false_model(again: Rerun, sample: Sample) -> Model:
    """The model for a sample with false starts: as much of the real horizon as it has."""
    model = replace(again.model, anticipation=0, horizon=None)
    real, false = again.fit.schedule, Schedule.of(sample, model)
    reach = int(false.event_times[false.treated].max(initial=0))
    first = int(real.horizon[0]) if real.horizon[0] <= reach else 0
    last = int(real.event_times[real.counted].max(initial=0))
    return replace(model, horizon=(first, last)) if first or last < reach else model


def surprise(again: Rerun) -> Iterator[Check]:
    """A pretended start one period earlier, on the data before the real one."""
    model = replace(again.model, anticipation=0, horizon=None)
    task = replace(again.task, tail=again.task.options.default_tail())
    yield Check("surprise", "", again(lambda: again.backdated(1), model, task, null=0.0))


def backdated(again: Rerun) -> Iterator[Check]:
    for periods in again.each(shifts(again)):
        yield _false_start(again, again.backdated(periods))


def _false_start(again: Rerun, sample: Sample) -> Check:
    model = false_model(again, sample)
    task = replace(again.task, tail=again.task.options.default_tail())
    found = again(lambda: sample, model, task, null=0.0)
    start, drift = sample.periods[Schedule.of(sample, model).starts.min()], None
    if found.estimate is not None and (bias := drift_bias(again, estimate(sample, model), found)):
        drift = found.estimate / bias
    return Check("backdated", start, found, drift=drift)


def joint_p_value(p_values: Sequence[float]) -> float:
    """Simes's (1986) test that none of the false starts shows an effect: min of m p_(k) / k.

    Bonferroni's could never reject with one treated group of fewer than 60.
    """
    return min(len(p_values) * p / rank for rank, p in enumerate(sorted(p_values), 1))

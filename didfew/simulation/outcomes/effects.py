"""True effects, added to a sample's outcome."""

import numpy as np

from didfew.engine.arrays import Array, total
from didfew.engine.cells import Model
from didfew.engine.sample import Sample
from didfew.engine.schedule import Schedule
from didfew.engine.subsets import with_added


def with_growing_effect(sample: Sample, model: Model, mean: float) -> tuple[Sample, Array]:
    """The sample with the effect added, and each cell's effect of one unit of treatment (G, T).

    The effect is proportional to 1, 2, 3, ... from a group's first change in treatment. Its mean
    over the treated cells, weighted as the estimator weights cells, is `mean`.
    """
    moments, schedule = sample.moments, Schedule.of(sample, model)
    present, change, times = schedule.present, schedule.changes, schedule.event_times
    first = np.where(times >= 0, times, times.max()).min(axis=1, keepdims=True)
    elapsed = (times - first + 1) * (change != 0)
    weight = np.abs(change) * (moments.weight if model.estimator == "one_step" else 1.0 * present)
    effects: Array = mean * elapsed * (weight.sum() / (total(weight, 1.0 * elapsed) or 1.0))
    return with_added(sample, effects * change), effects

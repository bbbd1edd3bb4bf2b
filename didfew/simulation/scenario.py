"""One scenario, ready to run."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from didfew.analysis.tasks import Task
from didfew.engine.arrays import Array
from didfew.engine.cells import Model
from didfew.simulation.designs.layouts import Bin, Layout
from didfew.simulation.outcomes.drawing import ErrorModel
from didfew.spec.model import Settings

Target = Literal["effect", "att", "event_band", "pre_trend", "group_mean", "group_band"]

# What each entry of the spec's `effects` adds to the pooled effect, which is always simulated.
FURTHER_TARGETS: dict[str, tuple[Target, ...]] = {
    "event_time": ("att", "event_band", "pre_trend"),
    "by_group": ("group_mean", "group_band"),
}


class Trial(NamedTuple):
    """One method on one of the things that `didfew run` reports."""

    task: Task
    target: Target

    @property
    def family(self) -> str:
        """The entry of the spec's `effects` that asks for it."""
        asking = (name for name, targets in FURTHER_TARGETS.items() if self.target in targets)
        return next(asking, "pooled")

    @property
    def is_joint(self) -> bool:
        """Whether it concerns several terms at once, and so has no estimate and no power."""
        return self.target in ("event_band", "group_band", "pre_trend")


@dataclass(frozen=True)
class Scenario:
    name: str
    outcome: str | None
    settings: Settings
    model: Model
    tasks: list[Task]
    layout: Layout
    source: str  # the name of the error model
    errors: ErrorModel | None  # None keeps the real outcome
    growing: bool  # whether true effects grow with the time since treatment began
    series: str | None  # the name shared by the scenarios that differ only in their length
    notes: tuple[str, ...] = ()
    bins: tuple[Bin, ...] = ()
    spread: float = 1.0  # about one standard deviation of the estimate
    effects: tuple[float, ...] = ()  # true effects, other than the null
    distances: tuple[float, ...] = ()  # from the null, along the power curve
    series_effects: tuple[float, ...] = ()  # true effects that all of the series share

    @property
    def level(self) -> float:
        return self.settings.level

    @property
    def null(self) -> float:
        return self.settings.null_value

    @property
    def trials(self) -> list[Trial]:
        """Every method on the pooled effect, and then on each further target."""
        asked = self.settings.effects
        further = [target for each in asked for target in FURTHER_TARGETS.get(each, ())]
        targets: list[Target] = ["effect", *further]
        return [Trial(task, target) for target in targets for task in self.tasks]

    def true_effects(self, task: Task) -> Array:
        """The null, `effects`, the power curve's on the test's side, and `series_effects`."""
        side = -1 if task.tail == "lower" else 1
        curve = [self.null + side * distance for distance in self.distances]
        return np.array([self.null, *self.effects, *curve, *self.series_effects])

    @property
    def listed_columns(self) -> list[int]:
        """Where the null and `effects` stand among `true_effects`."""
        return list(range(1 + len(self.effects)))

    @property
    def curve_columns(self) -> list[int]:
        """Where the power curve stands, the null first."""
        first = 1 + len(self.effects)
        return [0, *range(first, first + len(self.distances))]

    @property
    def series_columns(self) -> list[int]:
        """Where the null and `series_effects` stand."""
        first = 1 + len(self.effects) + len(self.distances)
        return [0, *range(first, first + len(self.series_effects))]

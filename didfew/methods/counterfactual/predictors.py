"""The predictors that a synthetic control matches: as the spec names them, and as numbers."""

from dataclasses import dataclass

import numpy as np

from didfew.engine.arrays import Array, Index, ratio
from didfew.engine.sample import Sample
from didfew.engine.tolerances import ROUNDING
from didfew.errors import OptionError
from didfew.methods.base import Options
from didfew.methods.counterfactual.placebo_test import Panel
from didfew.wording import suggest


@dataclass(frozen=True)
class Predictor:
    """A column's mean over one `period`, from `start` to `end`, or over all pre-periods."""

    __pydantic_config__ = Options.__pydantic_config__

    column: str
    period: str | None = None
    start: str | None = None
    end: str | None = None

    def span(self, sample: Sample, pre_periods: int) -> range:
        if self.period and (self.start or self.end):
            raise OptionError("predictors", f"'{self.column}' has a period and a range. Keep one.")
        first, last = self.period or self.start, self.period or self.end
        for label in filter(None, (first, last)):
            if label not in sample.periods:
                hint = suggest(label, sample.periods)
                raise OptionError("predictors", f"period '{label}' is not in the data. {hint}")
        stop = sample.periods.index(last) + 1 if last else pre_periods
        span = range(sample.periods.index(first) if first else 0, stop)
        if not span or stop > pre_periods:
            raise OptionError(
                "predictors",
                f"the periods of '{self.column}' must run forward and end by "
                f"{sample.periods[pre_periods - 1]}, before treatment. Change its range.",
            )
        return span


def standardised(
    panel: Panel, slot: int, outcomes: Array, groups: Index, predictors: list[Predictor]
) -> Array:
    """Each group's predictors in a slot's history, in standard deviations across groups."""
    sample, columns, sizes = panel.fit.sample, [], []
    for predictor in predictors:
        own = predictor.column == sample.outcome
        span = np.array(predictor.span(sample, int(panel.starts[slot])))
        values = (outcomes if own else sample.averages[predictor.column])[groups]
        values = values[:, span[panel.history[slot, span]]]
        if (empty := np.isnan(values).all(axis=1)).any():
            raise OptionError(
                "predictors",
                f"'{predictor.column}' has no value in its periods for group "
                f"{sample.groups[groups[empty.argmax()]]}. Widen its range, or drop it.",
            )
        columns.append(np.nanmean(values, axis=1))
        sizes.append(np.nanmax(np.abs(panel.outcomes[groups][:, span] if own else values)))
    table = np.column_stack(columns)
    spread = table.std(axis=0)
    return ratio(table - table.mean(axis=0), spread * (spread > ROUNDING * np.array(sizes)))

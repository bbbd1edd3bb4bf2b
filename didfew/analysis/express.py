"""Effects as percent changes and as totals. Both rise with the effect, so its set carries over."""

import math
from typing import NamedTuple

import numpy as np

from didfew.analysis.findings import Finding
from didfew.analysis.study import Outcome
from didfew.engine.arrays import Array, Mask, dot, ratio, total
from didfew.engine.relative import outcome_levels


class Expression(NamedTuple):
    """What turns one term's effect a into other units."""

    observed: float  # m, the mean outcome of its cells on the scale of the analysis
    treatment: float  # by which a is multiplied in that mean: 1 after an adoption, 0 after a repeal
    units: float | None  # of treatment in all its cells, each times its group's scale

    def percent(self, effect: float) -> float:
        """Of the outcome without treatment. That is unbounded once the outcome would be zero."""
        if math.isinf(effect):
            return -100 / self.treatment if effect < 0 < self.treatment else effect
        untreated = self.observed - effect * self.treatment
        return 100 * effect / untreated if untreated > 0 else math.copysign(math.inf, effect)

    def total(self, effect: float) -> float | None:
        return None if self.units is None else effect * self.units


def expression(outcome: Outcome, finding: Finding) -> Expression | None:
    """None for a row that is no mean over cells, such as a joint test or a contrast."""
    fit, key = outcome.fit.whole, finding.key
    if finding.estimate is None or key.is_joint or key.kind == "contrast":
        return None
    schedule, cells = fit.schedule, _cells(outcome, finding)
    weight: Array = fit.cells.nested.weight * cells
    if key.kind == "group_mean":
        weight = ratio(weight, weight.sum(axis=1, keepdims=True))
    treatment, changes = fit.sample.treatment, np.abs(schedule.changes)
    if key.kind == "event_time":  # the effect of a whole change, which a rise has and a fall lost
        changes = np.ones(cells.shape)
        treatment = changes * (schedule.directions > 0)[:, None]
    scales = np.ones(len(cells)) if fit.sample.scales is None else fit.sample.scales
    return Expression(
        total(weight, outcome_levels(fit.sample)) / float(weight.sum()),
        total(weight, treatment) / float(weight.sum()),
        None if key.kind == "group_mean" else float(scales @ dot(changes, cells)),
    )


def averaged_cells(outcome: Outcome, finding: Finding) -> Mask | None:
    """The cells (G, T) that the row averages, if its method or the event study names them."""
    key, events = finding.key, outcome.events
    own = finding.inference.cells if finding.inference else None
    if own is None and key.effects == "event_time" and events and events.timing:
        return events.timing.by_group(events.terms[events.keys.index(key)].targets()) > 0
    return own


def _cells(outcome: Outcome, finding: Finding) -> Array:
    """One in those cells, or else in the treated cells of the row's groups."""
    fit, own = outcome.fit.whole, averaged_cells(outcome, finding)
    named = np.array([finding.key.group in (None, name) for name in fit.sample.groups])
    return np.asarray((fit.schedule.counted if own is None else own) & named[:, None], dtype=float)

"""What would undo a rejection: a drift, more noise, or an assignment that was not at random."""

import math
from collections.abc import Sequence

import numpy as np

from didfew.analysis.findings import Check, Finding
from didfew.analysis.rerun import Rerun
from didfew.engine.fit import Fit
from didfew.engine.subsets import with_added
from didfew.engine.term_keys import POOLED
from didfew.engine.tolerances import COLLINEAR
from didfew.inversion.counting import Counted
from didfew.methods import registry


def breakdown_values(again: Rerun, checks: Sequence[Check]) -> dict[str, float]:
    """With estimate b, null a, and e the end of the set that a meets first on its way to b."""
    answer, values = again.answer, dict[str, float]()
    if not (answer.rejects and answer.inference and answer.estimate is not None):
        return {}
    b, a = answer.estimate, answer.null
    ends = [end for piece in answer.pieces or () for end in piece if (end - a) * (b - a) >= 0]
    if math.isfinite(e := min(ends, key=lambda end: abs(end - a), default=math.inf)):
        if bias := drift_bias(again, again.outcome.fit, answer):
            values |= {"breakdown_drift": abs(e - a) / bias, "drift_bias": bias}
        if abs(e - a) < abs(b - a):
            values["breakdown_noise"] = abs(b - a) / abs(b - e)
    if drifts := [abs(check.drift) for check in checks if check.drift is not None]:
        values["earlier_drift"] = max(drifts)
    test = answer.inference.test
    method = registry.lookup(answer.inference.test_of or answer.task.name)
    if method.ranks_assignments and isinstance(test, Counted) and answer.p_value:
        # Weighted by Gamma, k extreme assignments of N have p = Gamma k / (Gamma k + N - k).
        alpha, p = (1 - answer.level) / test.sides, answer.p_value / test.sides
        values["breakdown_gamma"] = alpha * (1 - p) / (p * (1 - alpha))
    return values


def drift_bias(again: Rerun, fit: Fit, found: Finding) -> float | None:
    """What a drift of one a period, from each start on, adds to the estimate of `found`.

    For a mean effect of a law that is the treated cells' mean of event time + 1. Where only the
    method knows its cells' weights, the drift is added to the outcome and it is estimated again.
    """
    assert found.inference is not None and found.estimate is not None
    sample, model = fit.whole.sample, fit.whole.model
    if sample.times is None:
        return None
    schedule, cells = fit.whole.schedule, found.inference.cells
    drift = schedule.directions[:, None] * np.maximum(schedule.event_times + 1, 0)
    if found.key == POOLED and found.task.method.estimand is None:
        bias = float(np.sum(fit.design.basis.cell_sums(fit.design.influence) * drift))
    elif cells is not None and not np.ptp(fit.whole.cells.nested.weight[cells]):
        bias = float(np.abs(drift[cells]).sum() / np.abs(schedule.changes[cells]).sum())
    elif model.link:
        return None  # a drift in the index cannot be added to outcomes of 0 and 1
    else:
        step, moved = fit.scale, with_added(sample, fit.scale * drift)
        bias = (again.estimate(lambda: moved, model, found.task) - found.estimate) / step
    # Period effects absorb a drift that all groups share, and trends may absorb any.
    absorbed = COLLINEAR * np.abs(drift).max() / np.abs(schedule.changes).max()
    return abs(bias) if abs(bias) > absorbed else None

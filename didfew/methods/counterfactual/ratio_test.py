"""The test of Abadie, Diamond and Hainmueller (2010) for one treated group's synthetic control.

Every group gets a synthetic control in turn, with the treated group among its donors. The test
ranks the ratio of the mean squared gap after the start to that before it. The oracle is in
tests/oracles/synthetic.py.
"""

from functools import partial
from typing import Any

import numpy as np

from didfew.engine.arrays import Array
from didfew.errors import NotApplicableError
from didfew.inversion.base import Tail
from didfew.inversion.counting import Tally
from didfew.inversion.curves import Quadratics
from didfew.inversion.exact import Exact
from didfew.methods.base import Inference, Note, Table
from didfew.methods.counterfactual.placebo_test import PATHS, Panel, path_columns
from didfew.wording import counted

GAPS = Table("synthetic_gaps", "group:s placebo:b period:s post:b observed synthetic gap")

_EXACT = 1e-16  # a pre-period error this small, in the variance among groups, is rounding


def ratio_test(panel: Panel, tail: Tail, outcomes: Array, weights: Array) -> Inference:
    """`weights` (groups, groups) give each row of `outcomes` its donors; the treated comes first.

    Weights use pre-periods alone, so every gap is linear in the null and every ratio quadratic:
    the set is exact. Signed tails rank the mean post-period gap over the pre-period error.
    """
    fit, history = panel.fit, panel.history[0]
    gaps = outcomes - weights @ outcomes
    before, after = np.mean(gaps[:, history] ** 2, axis=1), gaps[:, panel.seen[0] & ~history]
    floor = _EXACT * outcomes[:, history].var(axis=0).mean()
    floor += fit.noise**2 / fit.cells.nested.weight.sum()
    if before[0] <= floor:
        raise NotApplicableError(
            "The pre-period error is zero up to rounding, so there is no ratio: it needs more "
            "pre-periods, or `predictors` that leave some of them out."
        )
    effect, scale = float(after[0].mean()), float(np.sqrt(before[0]))
    # Post-period gaps are level + slope * x, where x = (estimate - null) / scale.
    exposure = np.r_[1.0, -weights[1:, 0]]
    level, slope = after - effect * exposure[:, None], exposure * scale * np.sign(panel.dose)
    errors = np.maximum(before, floor)
    if tail == "symmetric":
        squares = np.mean(level**2, axis=1), 2 * slope * level.mean(axis=1), slope**2
        statistics = Quadratics(*(each / errors for each in squares))
    else:
        factor = np.sign(panel.dose) / np.sqrt(errors)
        statistics = Quadratics(level.mean(axis=1) * factor, slope * factor, np.zeros_like(slope))
    estimate, unit = effect / panel.dose, scale / abs(panel.dose)
    test = Exact(estimate, unit, tail, statistics, Tally.usual(True), unit=1.0)

    notes = []
    if exact := int((before <= floor).sum()):
        text = (
            f"Counted as extreme, for fitting the pre-periods exactly: {counted(exact, 'placebo')}."
        )
        notes.append(Note(text, warning=True))
    if tail != "symmetric":
        notes.append(Note("This tail ranks the mean post-period gap over the pre-period error."))
    tables = {GAPS: partial(_gap_columns, panel, gaps), PATHS: partial(path_columns, panel, gaps)}
    return Inference(test, notes, tables=tables)


def _gap_columns(panel: Panel, gaps: Array) -> dict[str, Any]:
    fit, groups, periods = (
        panel.fit,
        np.r_[panel.treated, panel.controls],
        np.flatnonzero(panel.seen[0]),
    )
    observed = fit.cells.means[groups[:, None], periods, -1] + fit.cells.origin[-1]
    return {
        "group": [fit.sample.groups[group] for group in groups for _ in periods],
        "placebo": np.repeat(np.arange(len(groups)) > 0, len(periods)),
        "period": [fit.sample.periods[period] for period in periods] * len(groups),
        "post": np.tile(periods >= panel.starts[0], len(groups)),
        "observed": observed.ravel(),
        "synthetic": (observed - gaps[:, periods]).ravel(),
        "gap": gaps[:, periods].ravel(),
    }

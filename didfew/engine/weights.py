"""The weight that the regression's coefficient gives to the effect in each treated cell."""

import numpy as np

from didfew.engine.arrays import Array
from didfew.engine.fit import Fit
from didfew.engine.tolerances import COLLINEAR, VANISHING


def cell_weights(fit: Fit, treatment: Array) -> Array:
    """The weight z d that the pooled estimate gives the effect in each cell with `treatment`."""
    design = fit.design
    cells = (treatment != 0) & fit.cells.present
    weights = (design.basis.cell_sums(design.influence) * treatment)[cells]
    return np.asarray(weights * (np.abs(weights) > VANISHING * np.abs(weights).max()))


def negative_weights(fit: Fit, treatment: Array) -> tuple[float, float]:
    """The share of those weights that are negative, and their total."""
    weights = cell_weights(fit, treatment)
    return float((weights < 0).mean()), float(weights[weights < 0].sum())


def coefficient_is_mean_effect(fit: Fit) -> bool:
    """Whether those are the mean effect's weights, as with one start on a balanced panel."""
    schedule = fit.schedule
    wanted = fit.cells.nested.weight * np.abs(schedule.changes) * schedule.counted
    wanted = wanted[(schedule.changes != 0) & fit.cells.present] / wanted.sum()
    return bool(np.abs(cell_weights(fit, schedule.changes) - wanted).sum() < COLLINEAR)

"""The designs that the method cannot take."""

import numpy as np

from didfew.engine.arrays import Index
from didfew.engine.fit import Fit
from didfew.errors import NEEDS_ORDER
from didfew.methods.counterfactual.forecast.panel import Panel

_MOST_PLACES = 100_000_000  # cohorts x treated groups x draws: about a minute
SECOND_CONTROL = "It needs a second untreated group, to see how far such groups' errors differ."


def design_obstacle(fit: Fit, draws: int = 1) -> str | None:
    """What the method needs of the treatment and the model, and this design lacks."""
    panel = Panel.of(fit)
    if panel.sample.times is None:
        return NEEDS_ORDER
    if panel.model.units and panel.model.trends:
        return "It needs a model with `unit` or with `trends`, and not both."
    treated = panel.schedule.changing & ~panel.controls
    if not treated.any():
        return "It needs a group that is never treated, or is treated later than others."
    work = len(np.unique(panel.cohorts[treated])) * int(treated.sum())
    if not panel.schedule.stays.all() and work * draws > _MOST_PLACES:
        return (
            "It fits each course of treatment apart, so with this many it needs `draws` of at most "
            f"{max(_MOST_PLACES // work, 1):,}."
        )
    return None


def short_history(panel: Panel, groups: Index) -> str:
    number = "three" if panel.model.trends else "two"
    return (
        f"It learns the noise from {number} periods or more before the start, and there are fewer "
        f"for {panel.names(groups)}."
    )

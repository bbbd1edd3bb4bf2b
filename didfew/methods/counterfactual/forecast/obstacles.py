"""The designs that the method cannot take, and what to do about each."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from didfew.engine.arrays import Index, Mask
from didfew.engine.fit import Fit
from didfew.errors import NotApplicableError
from didfew.methods.counterfactual.forecast.panel import Panel

SECOND_CONTROL = "It needs a second untreated group, to see how far such groups' errors differ."


def design_obstacle(fit: Fit) -> str | None:
    """What the method needs of the treatment and the model, and this design lacks."""
    sample, present, panel = fit.sample, fit.cells.present, Panel.of(fit)
    if sample.times is None:
        return "It needs periods in a known order: list them under `periods`."
    if panel.step is None:
        doses = np.flatnonzero((~np.isin(sample.treatment, (0, 1)) & present).any(axis=1))
        return (
            f"It needs a treatment that is off or on, and there is a dose in {panel.names(doses)}."
        )
    after = np.arange(panel.periods) >= panel.starts[:, None]
    ended = after & present & (sample.treatment == 0)
    if ended.any():
        names = panel.names(np.flatnonzero(ended.any(axis=1)))
        return f"It needs a treatment that stays on, and it ends in {names}.{_cut(panel, ended)}"
    if panel.model.units and panel.model.trends:
        return "It needs a model with `unit` or with `trends`, and not both."
    if (panel.starts < panel.periods).all():
        return "It needs a group that is never treated."
    return None


def pooled_obstacle(fit: Fit) -> str | None:
    """What the mean effect on all treated groups needs besides: a history, and two controls."""
    panel, present = Panel.of(fit), fit.cells.present
    starts, treated = panel.starts, fit.design.treated
    first = int(starts[treated].min())
    if first < panel.least_history:
        return short_history(panel, treated[starts[treated] == first])
    observed = present[:, :first].any(axis=1) & present[:, starts[treated].max() :].any(axis=1)
    regions = panel.regions[observed & (starts == panel.periods)]
    if (
        len(regions) <= len(np.unique(regions))
        or not np.isin(panel.regions[treated], regions).any()
    ):
        return SECOND_CONTROL
    return None


def short_history(panel: Panel, groups: Index) -> str:
    needed, starts = panel.least_history, panel.starts
    number = "three" if panel.model.trends else "two"
    text = (
        f"It learns the noise from {number} periods or more before the start, and there are fewer "
        f"for {panel.names(groups)}."
    )
    others = (starts >= needed) & (starts < panel.periods)
    if (starts[groups] < needed).all() and others.any():
        text += " For the later starts alone, leave those groups out with `where`."
    return text


@contextmanager
def naming_another_method(fit: Fit) -> Iterator[None]:
    """Add to a refusal a method that takes doses, reversals and one period before the start."""
    try:
        yield
    except NotApplicableError as reason:
        instead = "ri_t works on this design."
        if not len(fit.design.controls):
            instead = "wild_cluster works on this design."
        elif fit.design.compared < 3:
            instead = "With two groups only iid and robust run, and they ignore shocks to a group."
        raise NotApplicableError(f"{reason} {instead}") from None


def _cut(panel: Panel, ended: Mask) -> str:
    """The advice to end the panel before any treatment ends, if the method would then work."""
    end, starts = int(ended.any(axis=0).argmax()), panel.starts
    if panel.least_history <= starts.min() < end and (starts >= end).sum() > 1:
        return f" For the effect until then, use `where` to end at {panel.sample.periods[end - 1]}."
    return ""

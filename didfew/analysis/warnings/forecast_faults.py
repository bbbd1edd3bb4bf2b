"""The designs in which `forecast`'s model of the noise is known to mislead."""

import numpy as np

from didfew.analysis.warnings.term_design import TermDesign
from didfew.methods.counterfactual.forecast.estimate import comovement
from didfew.methods.counterfactual.forecast.kernel import alpha
from didfew.methods.counterfactual.forecast.noise import Noise
from didfew.methods.counterfactual.forecast.panel import Panel
from didfew.methods.counterfactual.forecast.refine import Features, fitted_noise

_MOST_TREATED = 3  # with more, their common factor makes up for what the fit takes away
_LIGHT_TAILS = 8.0  # nu, above which the groups are so alike that an odd one is badly underrated
_MUCH_SMALLER = 3.0  # the treated cells, than the controls'
_LONG_HORIZON = 8  # periods after the first start


def shrinkage(term: TermDesign) -> float:
    """The treated groups' raw variance over the one that the test uses, or one.

    The fit pulls each group's variance towards what its size predicts. That misleads only where
    few are treated, and one of them was noisier for its size than every control. Where
    groups vary widely anyway, several with one start get most of it back from their common factor.
    """
    noise = _noise(term) if term.treated.count <= _MOST_TREATED else None
    if noise is None:
        return 1.0
    groups, own, prior = noise.history.groups, noise.own, noise.mode.nu
    noisiest = own[~term.facts.is_treated[groups]].max(initial=0.0)
    at = np.isin(groups, term.treated.groups) & (own > noisiest) & (noise.counts > 0)
    raw, counts = own.copy(), noise.counts[at]
    raw[at] = (own[at] * (prior + counts) - prior) / counts
    starts = Panel.of(term.facts.fit).starts[term.treated.groups]
    if len(starts) == 1 or np.ptp(starts) or prior > _LIGHT_TAILS or not at.any():
        return float((raw / own).max(initial=1.0, where=at))
    shares = np.bincount(term.treated.groups, term.treated.shares, len(term.facts.is_treated))
    parts = shares[groups] ** 2 * (noise.transient + noise.persistent)
    shrunk = parts @ raw / (parts @ own)
    return float(shrunk / comovement(counts.min() * shrunk, counts.min()))


def without_history(term: TermDesign) -> str | None:
    """The treated groups that have no contrast of their own, if they are at least half."""
    panel, groups = Panel.of(term.facts.fit), term.treated.groups
    earlier = panel.cells.present[groups] & (np.arange(panel.periods) < panel.starts[groups, None])
    short = groups[earlier.sum(axis=1) < panel.least_history]
    if not len(short) or 2 * len(short) < len(groups):
        return None
    return (
        f"Too few periods before the start show the noise of {panel.names(short)}, so this test "
        "can reject too often."
    )


def overstated_drift(term: TermDesign) -> str | None:
    """Shocks that die out are taken to keep growing, so that small groups look extreme."""
    panel = Panel.of(term.facts.fit)
    if panel.periods - panel.starts[term.treated.groups].min() < _LONG_HORIZON:
        return None
    if (term.facts.size_ratio(term.treated) or 1.0) < _MUCH_SMALLER:
        return None
    noise = _noise(term)
    if noise is None or alpha(noise.mode.shape) >= 1:
        return None
    return (
        "The treated groups are small, and the controls' shocks die out sooner than the model "
        "allows over so many treated periods, so this test can reject too often."
    )


def unrefined_total(term: TermDesign) -> str | None:
    """With `refine: false`: the outcome grows with size, and the treated are among the larger."""
    if (term.facts.size_ratio(term.treated) or 1.0) >= 1:
        return None
    noise = _noise(term)
    if noise is None or not noise.mode.totals:
        return None
    return (
        "The outcome is noisier in larger groups, as counts and sums are. `refine: false` "
        "understates that, so this test can reject too often."
    )


def _noise(term: TermDesign) -> Noise | None:
    panel = Panel.of(term.facts.fit)
    ends = np.minimum(panel.starts, panel.starts[term.facts.is_treated].max())
    return fitted_noise(panel, ends, Features())

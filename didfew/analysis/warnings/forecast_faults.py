"""The designs in which `forecast`'s model of the noise is known to mislead."""

import numpy as np

from didfew.analysis.warnings.term_design import TermDesign
from didfew.methods.forecast.kernel import alpha
from didfew.methods.forecast.noise import Noise
from didfew.methods.forecast.panel import Panel
from didfew.methods.forecast.refine import Features, fitted_noise

_MOST_TREATED = 3  # with more, their common factor makes up for what the fit takes away
_MUCH_SMALLER = 3.0  # the treated cells, than the controls'
_LONG_HORIZON = 8  # periods after the first start


def shrinkage(term: TermDesign) -> float:
    """A treated group's raw variance over its fitted one, or one.

    The fit pulls each group's variance towards what its size predicts. That misleads only where
    few are treated, and one of them was noisier for its size than every control.
    """
    noise = _noise(term) if term.treated.count <= _MOST_TREATED else None
    if noise is None:
        return 1.0
    groups, own, prior = noise.history.groups, noise.own, noise.mode.nu
    noisiest = own[~term.facts.is_treated[groups]].max(initial=0.0)
    at = np.isin(groups, term.treated.groups) & (own > noisiest) & (noise.counts > 0)
    raw = (own[at] * (prior + noise.counts[at]) - prior) / noise.counts[at]
    return float((raw / own[at]).max(initial=1.0))


def overstates_drift(term: TermDesign) -> bool:
    """Whether shocks that die out are taken to keep growing, so that small groups look extreme."""
    panel = Panel.of(term.facts.fit)
    if panel.periods - panel.starts[term.treated.groups].min() < _LONG_HORIZON:
        return False
    if (term.facts.size_ratio(term.treated) or 1.0) < _MUCH_SMALLER:
        return False
    noise = _noise(term)
    return noise is not None and alpha(noise.mode.shape) < 1


def is_large_total(term: TermDesign) -> bool:
    """Whether the outcome grows with size, and the treated groups are among the larger."""
    if (term.facts.size_ratio(term.treated) or 1.0) >= 1:
        return False
    noise = _noise(term)
    return noise is not None and noise.mode.totals


def _noise(term: TermDesign) -> Noise | None:
    panel = Panel.of(term.facts.fit)
    ends = np.minimum(panel.starts, panel.starts[term.facts.is_treated].max())
    return fitted_noise(panel, ends, Features())

"""Faults that a term's miniature cannot show. Each rule comes from `make calibrate`."""

import numpy as np

from didfew.analysis.warnings import evidence
from didfew.analysis.warnings.forecast_faults import overstated_drift, without_history
from didfew.analysis.warnings.term_design import TermDesign

_LITTLE_OVERLAP = 0.7  # the share of the treated groups' periods that a control has
_FEW_DONORS, _FEW_SYNTHETIC = 12, 15  # for the residual bootstraps, and for `synthetic_did`
_FEW_FOR_ROWS = 5  # effective groups, below which the wild bootstrap by row needs groups alike
_FEW_IN_REGION = 3.5  # effective controls
_NOISY = 2.0  # times the controls' variance
_CORRECTED_T = ("cr2", "young", "effective_clusters", "jackknife", "pairs")
_LOPSIDED = 0.6  # one group's share in the treated groups' variance


def known_fault(term: TermDesign, name: str) -> str | None:
    """Why the method that does the testing may reject too often."""
    if name == "forecast":
        return _of_forecast(term) or without_history(term) or overstated_drift(term)
    if near := term.facts.neighbours(term.treated):
        return evidence.neighbours(near)
    if name in ("ri_beta", "ri_t", "wbri"):
        unlike = _unlike_placebos(term, studentised=name != "ri_beta")
        several = name != "ri_beta" and term.treated.count > 1
        return unlike or (_heavy_and_apart(term, always=False) if several else None)
    unequal = term.facts.sampling is not None or np.ptp(term.facts.weight) > 0
    if name == "wild" and term.fewest < _FEW_FOR_ROWS and unequal:
        cause = evidence.imbalance(term, counts=True)
        return f"{cause}, so it is reliable only if groups are alike in size and variance."
    if name in ("ferman_pinto", "residual_bootstrap"):
        design = term.facts.fit.design
        return _few_donors(len(design.controls if term.from_family else design.pool), _FEW_DONORS)
    if name == "conley_taber" and _has_small_regions(term):
        smaller = term.facts.size_ratio(term.treated) or 1.0
        return _few_in_region(term) if smaller >= _NOISY else None
    if name == "cluster":
        return _few_periods(term)
    if name in _CORRECTED_T:
        return _heavy_and_apart(term, always=name == "pairs")
    if name in ("synthetic_did", "collapsed_t") and unequal and _has_small_regions(term):
        return _few_in_region(term)
    if name == "synthetic_did" and term.treated.count > 1:
        fit = term.facts.fit
        complete = fit.cells.present[fit.design.controls].all(axis=1)
        return _few_donors(int(complete.sum()), _FEW_SYNTHETIC)
    return None


def _of_forecast(term: TermDesign) -> str | None:
    facts = term.facts
    if _leans_on_few(term):
        return _few_in_region(term)
    if facts.overlap >= _LITTLE_OVERLAP:
        return None
    if near := facts.neighbours(term.treated):
        return f"{evidence.neighbours(near)} The controls have too few periods to show how much."
    if term.treated.count > max(int((facts.overlaps >= _LITTLE_OVERLAP).sum()), 1):
        return (
            f"The treated groups outnumber the controls that have {_LITTLE_OVERLAP:.0%} of their "
            "periods, so placebos are unlike the estimate, and this test can reject too often."
        )
    return None


def _has_small_regions(term: TermDesign) -> bool:
    mini = term.mini
    regions = len(np.unique(mini.regions[mini.treated]))
    return (
        bool(term.facts.fit.model.period_by) and term.controls.effective <= _FEW_IN_REGION * regions
    )


def _leans_on_few(term: TermDesign) -> bool:
    """Whether each treated region has few controls, and the groups are not plainly alike."""
    facts, mini = term.facts, term.mini
    if not _has_small_regions(term):
        return False
    unlike = facts.dominant(mini.groups) is not None or not facts.fit.cells.present.all()
    if facts.is_crowded or unlike or (facts.size_ratio(term.treated) or 1.0) >= _NOISY:
        return True
    return (facts.noise_ratio(term.treated) or 1.0) >= _NOISY


def short_treated(term: TermDesign) -> str | None:
    """The fault of reassigning terms where a treated group has far fewer periods than controls."""
    facts = term.facts
    least = float(facts.fit.cells.present[facts.is_treated].mean(axis=1).min())
    if least >= _LITTLE_OVERLAP * facts.overlap:
        return None
    return (
        f"A treated group has only {least:.0%} of the periods, so placebos are unlike the "
        "estimate, and this test can reject too often."
    )


def is_lopsided(term: TermDesign) -> bool:
    """Whether one of several treated groups has most of their variance."""
    side = term.treated
    return side.count > 1 and side.largest_part > max(_LOPSIDED, 1.5 / side.count)


def _unlike_placebos(term: TermDesign, *, studentised: bool) -> str | None:
    facts = term.facts
    if term.from_family and facts.overlap < _LITTLE_OVERLAP:
        return (
            f"The controls have only {facts.overlap:.0%} of the treated groups' periods, so "
            "placebos are unlike the estimate, and this test can reject too often."
        )
    if term.from_family and (text := short_treated(term)):
        return text
    if facts.fit.model.period_by and (studentised or term.treated.count > 1):
        heavy = facts.dominant(term.mini.groups)
        if heavy is not None:
            return (
                f"Group {facts.fit.sample.groups[heavy]} has much of the weight in its region, so "
                "placebos are unlike the estimate, and this test can reject too often."
            )
    return None


def _few_periods(term: TermDesign) -> str | None:
    present = term.facts.fit.cells.present[term.controls.groups]
    if not len(present) or (most := float(present.mean(axis=1).max())) >= _LITTLE_OVERLAP:
        return None
    return (
        f"No control has more than {most:.0%} of the periods, so a few groups carry the "
        "comparison, and this test can reject too often."
    )


def _heavy_and_apart(term: TermDesign, *, always: bool) -> str | None:
    """The miniature understates a heavy treated group whose treatment or periods are its own."""
    fit, heavy = term.facts.fit, term.facts.dominant(term.treated.groups)
    treatments = fit.design.treatment[term.treated.groups]
    plain = fit.cells.present.all() and (treatments == treatments[0]).all()
    if heavy is None or (plain and not always):
        return None
    times = term.facts.weight[heavy] / np.median(term.facts.weight)
    return (
        f"Treated group {fit.sample.groups[heavy]} has {times:.0f} times the usual weight, so this "
        "test can reject too often."
    )


def _few_in_region(term: TermDesign) -> str:
    return (
        f"By leverage, the treated groups' regions hold only {term.controls.effective:.1f} "
        "controls, and groups are unlike, so this test can reject too often."
    )


def _few_donors(count: int, least: int) -> str | None:
    if count >= least:
        return None
    return (
        f"With {count} groups to draw from, fewer than {least}, it tends to reject a true "
        "null too often."
    )

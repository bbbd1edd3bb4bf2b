"""When a row earns a warning."""

from typing import NamedTuple

from didfew.analysis.tasks import Task
from didfew.analysis.warnings import evidence
from didfew.analysis.warnings.forecast_faults import unrefined_total
from didfew.analysis.warnings.known_faults import is_lopsided, known_fault, short_treated
from didfew.analysis.warnings.predictions import joint_rate, predicted_rate
from didfew.analysis.warnings.rates import TOO_OFTEN, TOO_SELDOM, largest_rate
from didfew.analysis.warnings.remedies import remedy
from didfew.analysis.warnings.term_design import TermDesign
from didfew.analysis.warnings.terms import TermDesigns
from didfew.engine.term_keys import TermKey
from didfew.engine.tolerances import TIE

_BAND_MISSES = 0.08  # a 95% band is predicted to miss more often than this
_TOO_FEW = 3  # effective groups, below which the plain clustered t-test needs no prediction
_FEW = 5  # the same, below which a test that hardly ever rejects is said to
_MUCH_LARGER = 1.5  # treated cells, against the controls', from which unscaled placebos lose power

_INDEPENDENT = ("iid", "robust", "donald_lang")
_CLUSTERED = ("cluster", "cr2", "young", "effective_clusters", "jackknife", "pairs")
_BOOTSTRAPS = ("wild_cluster", "wild")
_UNSCALED = ("conley_taber", "residual_bootstrap", "ri_beta")
_FROM_DONORS = ("conley_taber", "ferman_pinto", "residual_bootstrap", "synthetic_did")
_SIGNED = ("ferman_pinto", "residual_bootstrap")


class Concern(NamedTuple):
    text: str
    too_often: bool = True  # whether it is that the test rejects a true null too often


def concerns(
    designs: TermDesigns, task: Task, key: TermKey, *, banded: bool = False
) -> list[Concern]:
    """At most one, the gravest. `banded` says that the row also shows a band."""
    terms = [term for term in designs.members(key) if term.mini.influence.any()]
    if not terms:
        return []
    term, found = terms[0], _without_prediction(terms, task, key)
    if found is None:
        term = _worst(terms, task)
        found = _by_prediction(designs, terms, task, key)
    if found is None and (text := known_fault(term, _inference(task))):
        found = Concern(text)
    if found is None and banded:
        found = _narrow_band(designs, task, key)
    found = found or _little_power(term, task)
    if found is None:
        return []
    for_noise = found.too_often and _inference(task) not in _INDEPENDENT + _CLUSTERED + _BOOTSTRAPS
    return [found._replace(text=f"{found.text} {remedy(term, task, key, for_noise=for_noise)}")]


def _without_prediction(terms: list[TermDesign], task: Task, key: TermKey) -> Concern | None:
    """Faults that are plain from the model or from a count."""
    ignored = evidence.shared_shocks(terms[0].facts.fit, task.name)
    if ignored and _inference(task) in (*_INDEPENDENT, "conformal"):
        return Concern(f"It ignores {ignored}, which can make it reject too often.")
    if not getattr(task.options, "refine", True) and (text := unrefined_total(terms[0])):
        return Concern(text)
    fewest = max(term.fewest for term in terms)
    restricted = task.name == "wild_cluster" and getattr(task.options, "impose_null", True)
    if restricted and fewest < 1 + TIE:
        cause = evidence.imbalance(terms[0], counts=True)
        return Concern(f"{cause}, so it hardly ever rejects, or errs with group sizes.")
    if key.kind == "event_time" and task.name in _CLUSTERED and fewest < _TOO_FEW:
        return Concern(
            f"By leverage, this term rests on fewer than {_TOO_FEW} treated groups or "
            "controls, so this t-test rejects a true null too often."
        )
    return None


def _by_prediction(
    designs: TermDesigns, terms: list[TermDesign], task: Task, key: TermKey
) -> Concern | None:
    if not key.is_joint:
        return _predicted(terms[0], task, predicted_rate(terms[0], task.name, task.options))
    if key.effects == "by_group" and (crowded := _outnumbered(designs, task)):
        return crowded
    rate = joint_rate(terms, _joint_statistic(task, key), task.options)
    return _predicted(_worst(terms, task), task, rate)


def _worst(terms: list[TermDesign], task: Task) -> TermDesign:
    return max(terms, key=lambda each: predicted_rate(each, task.name, task.options) or 0.0)


def _joint_statistic(task: Task, key: TermKey) -> str:
    """For several groups' own effects, `ri_t` ranks coefficients."""
    return "ri_beta" if task.name == "ri_t" and key.effects == "by_group" else task.name


def _outnumbered(designs: TermDesigns, task: Task) -> Concern | None:
    """Many treated groups with one start, each set against the same few donors."""
    if task.name not in _FROM_DONORS:
        return None
    treated, donors = designs.largest_cohort, len(designs.facts.fit.design.controls)
    # Random signs and the controls' own draws widen the bootstraps, as if a third were treated.
    rate = largest_rate(treated // 3 if task.name in _SIGNED else treated, donors)
    return Concern(evidence.outnumbered(treated, donors, rate)) if rate > _BAND_MISSES else None


def _narrow_band(designs: TermDesigns, task: Task, key: TermKey) -> Concern | None:
    if key.effects == "by_group" and (crowded := _outnumbered(designs, task)):
        return crowded
    at = task.label, key.effects
    if at not in designs.bands:
        terms = [designs.members(each)[0] for each in designs.banded(key)]
        designs.bands[at] = _band_fault(terms, task, key)
    text = designs.bands[at]
    return Concern(text) if text else None


def _band_fault(terms: list[TermDesign], task: Task, key: TermKey) -> str | None:
    if task.name in ("ri_beta", "ri_t") and terms:
        lopsided = next(filter(is_lopsided, terms), None)
        if text := evidence.lopsided_band(lopsided) if lopsided else short_treated(terms[0]):
            return text
    rate = joint_rate(terms, _joint_statistic(task, key), task.options)
    return evidence.band(rate, counts=task.name in _CLUSTERED) if rate > _BAND_MISSES else None


def _predicted(term: TermDesign, task: Task, rate: float | None) -> Concern | None:
    if rate is None or rate <= TOO_OFTEN:
        return None
    name = _inference(task)
    if name in (*_INDEPENDENT, "conformal"):
        cause = evidence.dependence(term, task.name)
    else:
        cause = evidence.imbalance(term, counts=name in _CLUSTERED + _BOOTSTRAPS)
    return Concern(f"{cause}, so {evidence.rejects(rate)}.")


def _little_power(term: TermDesign, task: Task) -> Concern | None:
    """Tests that keep their size here by luck, or by hardly ever rejecting."""
    name, rate = _inference(task), predicted_rate(term, task.name, task.options)
    if name in _CLUSTERED + _BOOTSTRAPS and rate is not None:
        cause = evidence.imbalance(term, counts=True)
        if rate < TOO_SELDOM and term.fewest < _FEW:
            return Concern(f"{cause}, so this test hardly ever rejects.", too_often=False)
        two = min(term.treated.count, term.controls.count or term.treated.count) <= 2
        if two or (name == "cluster" and term.fewest < _TOO_FEW):
            return Concern(f"{cause}, so this test can err either way.")
    if name not in _UNSCALED or not term.facts.fit.sample.sizes_known:
        return None
    larger = 1 / (term.facts.size_ratio(term.treated) or 1.0)
    if larger > _MUCH_LARGER:
        text = (
            f"Treated cells are {larger:.1f} times larger than control cells, so unscaled "
            "placebos can reject too seldom."
        )
        return Concern(text, too_often=False)
    return None


def _inference(task: Task) -> str:
    """The method that does the testing."""
    if task.name == "cluster" and getattr(task.options, "by", None) == "cell":
        return "robust"
    inner: str = getattr(task.options, "inference", task.name)
    return task.name if inner == "iid" else inner

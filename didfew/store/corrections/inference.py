"""Corrections to terms, to simulations, and to the methods that placebos.py does not cover."""

from didfew.engine.calendar import has_gaps
from didfew.store.corrections.base import ResultCorrection, Site

# These use the treatment only in cells that have rows.
_REGRESSION_ONLY = ("iid", "robust", "cluster", "cr2", "young", "jackknife", "wild", "wild_cluster")


def _filled_cells(site: Site) -> bool:
    unmoved = site.term == "effect" and site.is_of(*_REGRESSION_ONLY)
    return not unmoved and site.reading_notes("taken to change in cells without rows")


def _uneven_event_time(site: Site) -> bool:
    times = site.reading.sample.times if site.reading else None
    return site.in_event_study and times is not None and has_gaps(times)


def _comparisons_in_class(site: Site) -> bool:
    return site.has_period_classes and site.is_of("ibragimov_muller", "hagemann", "sign_changes")


def _tied_donor_weights(site: Site) -> bool:
    if site.scenario is None:
        return site.method_notes("tie for the best")
    options = vars(site.task.options) if site.task else {}
    return site.is_of("synthetic_control") or options.get("counterfactual") == "synthetic_control"


def _mostly_treated_periods(site: Site) -> bool:
    if site.scenario is None:
        return site.method_notes("half or more of the periods treated")
    treated_shares = (site.scenario.layout.schedules != 0).mean(axis=1)
    return site.is_of("conformal") and bool(treated_shares.max() >= 0.5)


OF_INFERENCE = (
    ResultCorrection(
        "0.2.0",
        "In a cell without rows, the treatment now follows the groups whose treatment otherwise "
        "matches. It was carried over from the period before.",
        _filled_cells,
    ),
    ResultCorrection(
        "0.2.0",
        "Where periods are unevenly spaced, event time now counts calendar steps. It counted "
        "observed periods, and so averaged unlike horizons.",
        _uneven_event_time,
    ),
    ResultCorrection(
        "0.2.0",
        "With `period_by`, `ibragimov_muller`, `hagemann` and `sign_changes` now compare groups "
        "only inside a class. With other classes' controls they rejected too often.",
        _comparisons_in_class,
    ),
    ResultCorrection(
        "0.2.0",
        "Where many donor weights match equally well, a synthetic control now takes them by a "
        "stated rule. The choice depended on the donors' order.",
        _tied_donor_weights,
    ),
    ResultCorrection(
        "0.2.0",
        "With half or more of the periods treated, `conformal` now ranks the size of the mean "
        "residual. Its p-value rose with the effect.",
        _mostly_treated_periods,
    ),
    ResultCorrection(
        "0.2.0",
        "`simulate`'s `fitted` errors now keep each group's own volatility. `errors: pooled` gives "
        "the earlier model.",
        lambda site: site.scenario is not None and site.scenario.source == "fitted",
    ),
)

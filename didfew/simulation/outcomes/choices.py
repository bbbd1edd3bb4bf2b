"""The errors that a scenario's `errors` asks for, or the reason why they cannot be drawn."""

import math
from dataclasses import replace

import numpy as np

from didfew.engine.sample import Sample
from didfew.methods.classical.autoregression import is_stationary
from didfew.simulation.outcomes.drawing import ErrorModel
from didfew.simulation.outcomes.fitting import Series, fit_components, fit_noise, rounded
from didfew.simulation.outcomes.processes import Process
from didfew.simulation.outcomes.spatial import MOST_GROUPS, fit_spatial
from didfew.simulation.outcomes.untreated import Untreated
from didfew.simulation.outcomes.volatility import dispersion, fit_volatility, unequal_misfit
from didfew.simulation.variants import Given
from didfew.spec.simulate import Range

_SERIES = {"rho", "ar", "ma", "random_walk", "initial"}
_PROCESS = _SERIES | {"variance", "group_variance", "person_variance", "icc"}
_SHAPE = {"innovations", "df"}
# In a larger panel, evenly spaced groups give the few numbers that all groups share.
_ENOUGH_GROUPS, _ENOUGH_CELLS = 2_000, 200_000
_UNEQUAL = 0.5  # the spread of groups' log variances from which one variance for all misleads


def model_name(errors: Given, *, has_data: bool) -> str:
    """The name of the model, once the other keys are known to suit it."""
    name: str = errors.get(
        "model", "process" if errors.values else "fitted" if has_data else "normal"
    )
    if name in ("fitted", "pooled", "placebo") and not has_data:
        message = f"`{name}` errors need data. Use `normal`, or a process such as {{rho: 0.5}}."
        raise errors.error("model", message)
    unused = {
        "fitted": _PROCESS,
        "pooled": _PROCESS,
        "normal": _PROCESS | _SHAPE,
        "placebo": _PROCESS | _SHAPE | {"variance_ratio"},
    }
    errors.refuse(unused.get(name, set()), f"has no part in `{name}` errors")
    if errors.get("innovations") != "t":
        errors.refuse({"df"}, "goes with `innovations: t`")
    return name


def stated_errors(errors: Given, sample: Sample, link: str | None) -> ErrorModel:
    """A process as the spec writes it."""
    if link:
        errors.refuse({"person_variance", "icc"}, f"is set by the {link} model")
    icc = errors.get("icc")
    variance = errors.get("variance", 1.0 if icc is None else icc)
    person = errors.get("person_variance", float(sample.sizes_known) if icc is None else 1 - icc)
    if not variance:
        errors.refuse(_SERIES | _SHAPE, "does nothing while `variance` is 0")
        if not person and not link:
            raise errors.error("variance", "no error varies over time. Raise `variance`.")
    ar, rho_range = tuple(errors.get("ar", ())), None
    if isinstance(errors.get("rho"), Range):
        rho_range = low, high = errors.bounds("rho")
        if not -1 <= low < high <= 1:
            raise errors.error("rho", "a range of `rho` must rise, between -1 and 1. Change it.")
    elif "rho" in errors.values:
        ar = (errors.get("rho"),)
    if len(ar) > 24:
        raise errors.error("ar", "`ar` has over 24 lags. Give fewer.")
    if not is_stationary(np.array(ar)):
        raise errors.error(
            "rho" if "rho" in errors.values else "ar",
            f"the AR process with {', '.join(f'{a:g}' for a in ar)} is not stationary. Use smaller "
            "coefficients, or `random_walk: true` for a unit root.",
        )
    shared = Process(
        variance,
        ar,
        rho_range,
        ma=errors.get("ma", 0.0),
        random_walk=errors.get("random_walk", False),
        stationary_start=errors.get("initial") != "innovation",
        group_variance=errors.get("group_variance", 0.0),
    )
    return _shaped(errors, shared, person, link)


def learnt_errors(
    errors: Given, untreated: Untreated | None, name: str
) -> tuple[ErrorModel, list[str]]:
    """`fitted`, `pooled` or `normal` errors, with notes on how well they fit."""
    if untreated is None:
        return _shaped(errors, Process(), 1.0, None), []
    sample, notes = untreated.sample, []
    if name != "normal" and sample.times is None:
        message = f"{name} errors need periods in a known order. List them under `periods`."
        raise errors.error("model", message)
    if untreated.is_exact:
        raise errors.error(
            "model",
            f"the untreated cells leave no residual in '{sample.outcome}' to learn errors from. "
            "State a process under `simulate.errors`, such as {rho: 0.5}.",
        )
    if untreated.every_cell:
        notes.append(
            "Too few cells are untreated to learn errors from, so all cells were used, less the "
            "estimated effect. If the effect varies, the errors come out too large."
        )
    if name == "fitted":
        return _with_own_volatility(errors, untreated), notes

    series, known = untreated.series, untreated.person_variance
    found = fit_components(series, known) if name == "pooled" else fit_noise(series, known)
    if (spread := dispersion(series, found)) > _UNEQUAL:
        notes.append(
            f"Groups' variances depart from this model by a typical factor of "
            f"{np.exp(spread):.1f}. `errors: fitted` keeps each group's own."
        )
    process = Process(found.variance, (found.rho,) if name == "pooled" else ())
    return _shaped(errors, process, found.person_variance, untreated.model.link), notes


def _with_own_volatility(errors: Given, untreated: Untreated) -> ErrorModel:
    series, known, link = untreated.own_series, untreated.person_variance, untreated.model.link
    # Constant groups all have the same residuals, which say nothing of how errors persist.
    informative = series.take(untreated.varying & (series.free > 0))
    found = fit_components(_thinned(informative), known, unequal_misfit)
    volatility, neighbours = fit_volatility(series, found), None
    variance, person = found.variance, found.person_variance
    if (coordinates := untreated.sample.coordinates) is not None:
        if len(coordinates) > MOST_GROUPS:
            raise errors.error(
                "model",
                f"errors that neighbours share can be drawn for {MOST_GROUPS:,} groups, not "
                f"{len(coordinates):,}. Remove `coordinates`, or use `errors: placebo`.",
            )
        common = replace(series, residuals=series.residuals / np.exp(volatility.level / 2)[:, None])
        places = coordinates, untreated.basis.regions, np.flatnonzero(untreated.treated)
        neighbours = fit_spatial(common, found, *places, noise_too=known is None and not link)
    if neighbours:
        variance = rounded(variance / (1 - neighbours.absorbed * neighbours.shock_share))
        person = rounded(person / (1 - neighbours.absorbed * neighbours.noise_share))
    shaped = _shaped(errors, Process(variance, (found.rho,)), person, link)
    return replace(shaped, volatility=volatility, neighbours=neighbours)


def _thinned(series: Series) -> Series:
    groups = len(series.used)
    step = math.ceil(max(groups / _ENOUGH_GROUPS, series.used.size / _ENOUGH_CELLS))
    return series.take(np.arange(groups) % step == 0)


def _shaped(errors: Given, shared: Process, person: float, link: str | None) -> ErrorModel:
    shared = replace(shared, **{name: errors.get(name) for name in _SHAPE & errors.values.keys()})
    return ErrorModel(shared, person, errors.get("variance_ratio"), link)

"""The output tables, built from findings as they are asked for."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from didfew.analysis.diagnostics import design_diagnostics, dropped_covariates, group_columns
from didfew.analysis.express import expression
from didfew.analysis.findings import Check, Finding
from didfew.analysis.pipeline import Analysed
from didfew.analysis.study import Outcome
from didfew.engine.arrays import ratio, total
from didfew.engine.binary import probability_change
from didfew.engine.fit import Fit
from didfew.engine.term_keys import POOLED, TermKey
from didfew.methods import registry
from didfew.methods.base import Inference, Table
from didfew.report.columns import SCHEMAS, assemble, table_schema

Part = Mapping[str, Any]


def build(name: str, analysed: Analysed) -> pa.Table:
    """The table of this name."""
    if name in SCHEMAS:
        return assemble(SCHEMAS[name], parts(name, analysed))
    table = methods_tables(analysed).get(name) or registry.tables()[name]
    return assemble(table_schema(table), parts(name, analysed))


def methods_tables(analysed: Analysed) -> dict[str, Table]:
    """The tables of their own that the methods have filled, by name."""
    filled = (each.inference.tables for _, found in analysed for each in found if each.inference)
    return {table.name: table for tables in filled for table in tables}


def parts(name: str, analysed: Analysed) -> Iterator[Part]:
    """A table's rows, one finding's at a time."""
    for outcome, found in analysed:
        keys = {"outcome": outcome.name}
        if name in _OF_OUTCOME:
            yield from (keys | dict(part) for part in _OF_OUTCOME[name](outcome))
        for finding in found:
            if name == "checks":
                yield from (keys | _check(each) for each in finding.checks)
            named = keys | {
                "term": finding.term,
                "method": finding.task.name,
                "label": finding.task.label,
            }
            if name == "results":
                yield named | _result(outcome.fit, finding) | _expressed(outcome, finding)
            elif finding.inference is not None:
                for part in _details(name, finding, finding.inference):
                    yield named | dict(part)


def _result(fit: Fit, finding: Finding) -> dict[str, Any]:
    row: dict[str, Any] = {
        "estimate": finding.estimate,
        "null_value": finding.null,
        "level": finding.level,
        "status": finding.status,
        "note": " ".join(note.text for note in finding.notes) or None,
        "event_time": finding.event_time,
        "recommended": finding.recommended,
        "p_value_adjusted": finding.p_adjusted,
        "headline": finding.headline,
    }
    if finding.inference is None or finding.p_value is None:
        return row
    test = finding.inference.test
    row |= {
        "std_error": test.std_error,
        "df": test.df,
        "statistic": test.statistic(finding.null),
        "tail": test.tail,
        "p_value": finding.p_value,
        "p_value_mc_error": test.mc_error(finding.p_value),
        "p_value_min": test.smallest_p(),
        "ci_shape": finding.shape,
        "draws": test.draws,
        "enumerated": test.enumerated,
    }
    row["ci_lower"], row["ci_upper"] = finding.hull or (None, None)
    row["band_lower"], row["band_upper"] = finding.band or (None, None)
    if link := fit.model.link:
        moments = fit.sample.moments
        share = total(moments.means[..., -1], moments.weight) / moments.weight.sum()
        for column, source in (
            ("change", "estimate"),
            ("lower", "ci_lower"),
            ("upper", "ci_upper"),
        ):
            if row[source] is not None:
                change = probability_change(row[source], share + moments.origin[-1], link)
                row[f"probability_{column}"] = change
    return row


def _expressed(outcome: Outcome, finding: Finding) -> dict[str, float | None]:
    into = expression(outcome, finding) if outcome.units else None
    if into is None or finding.estimate is None:
        return {}
    values = dict(
        zip(("change", "lower", "upper"), (finding.estimate, *(finding.hull or ())), strict=False)
    )
    return {
        f"{unit}_{name}": getattr(into, unit)(value)
        for unit in outcome.units
        for name, value in values.items()
    }


def _check(check: Check) -> dict[str, Any]:
    finding = check.finding
    lower, upper = finding.hull or (None, None)
    return {
        "check": check.name,
        "variant": check.variant,
        "estimate": finding.estimate,
        "p_value": finding.p_value,
        "ci_lower": lower,
        "ci_upper": upper,
        "backtest_error": check.backtest_error,
        "note": " ".join(note.text for note in finding.notes) or None,
    }


def _details(name: str, finding: Finding, inference: Inference) -> Iterator[Part]:
    test = inference.test
    if name == "confidence_sets":
        for piece, (lower, upper) in enumerate(finding.pieces or (), 1):
            yield {"level": finding.level, "piece": piece, "lower": lower, "upper": upper}
    elif name == "p_curves" and finding.pieces is not None and not finding.key.is_joint:
        yield dict(zip(("null_value", "p_value"), test.curve(finding.pieces), strict=True))
    elif name == "null_distributions":
        if (draws := test.distribution(finding.null)) is not None:
            yield {"draw": np.arange(1, len(draws) + 1), "statistic": draws}
    elif name == "diagnostics":
        yield from (each._asdict() for each in inference.diagnostics(finding.null, finding.level))
        yield from ({"name": key, "value": value} for key, value in finding.sensitivity.items())
    else:
        yield from (columns() for table, columns in inference.tables.items() if table.name == name)


def _coefficients(outcome: Outcome) -> Iterator[Part]:
    """Standard errors here are CV1, whatever the methods."""
    fit = outcome.fit
    yield {"term": str(POOLED), "role": "effect", "estimate": fit.estimate}
    for own in outcome.group_fits:
        key = TermKey("group", fit.sample.groups[own.design.treated[0]])
        yield {"term": str(key), "role": "effect", "estimate": own.estimate}
    for event in outcome.events.terms if outcome.events else ():
        yield {"term": event.name, "role": "effect", "estimate": event.estimate}
    for at, estimate, error in zip(fit.design.basis.kept, *fit.coefficients(), strict=True):
        name = fit.cells.covariates[at]
        yield {"term": name, "role": "covariate", "estimate": estimate, "std_error": error}
    for name, estimate in fit.cells.first_step.items():
        yield {"term": name, "role": "first_step", "estimate": estimate}
    yield from ({"term": name, "role": "collinear"} for name in dropped_covariates(fit))


def _paths(outcome: Outcome) -> Iterator[Part]:
    """The outcome's mean in each period, for each treated group and for the controls together."""
    fit = outcome.fit
    sample, moments, controls = fit.sample, fit.sample.moments, fit.design.controls
    means = np.where(moments.count > 0, moments.means[..., -1] + moments.origin[-1], np.nan)
    periods = {"period": sample.periods, "position": np.arange(len(sample.periods))}
    for group in fit.design.treated:
        own = {"group": sample.groups[group], "treatment": sample.treatment[group]}
        yield periods | own | {"mean": means[group]}
    if not len(controls):
        return
    weight = fit.cells.nested.weight[controls]
    pooled = ratio(np.nansum(means[controls] * weight, axis=0), weight.sum(axis=0))
    yield periods | {"mean": np.where(weight.any(axis=0), pooled, np.nan)}


_OF_OUTCOME: dict[str, Callable[[Outcome], Iterator[Part]]] = {
    "coefficients": _coefficients,
    "groups": lambda outcome: iter([group_columns(outcome.fit)]),
    "diagnostics": lambda outcome: (each._asdict() for each in design_diagnostics(outcome)),
    "paths": _paths,
}

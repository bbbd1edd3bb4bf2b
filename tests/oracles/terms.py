"""Effects by group and by event time, as weights on the cells."""

from typing import NamedTuple

import numpy as np

from oracles.donors import treated_paths
from oracles.least_squares import independent, residual


class Term(NamedTuple):
    estimate: float
    treated_part: np.ndarray  # (G, T) Conley and Taber's paths
    whole: np.ndarray  # (G, T) every cell's weight in the estimate
    weights: np.ndarray  # (G, T) by which a path is centred again on an incomplete donor


class Family(NamedTuple):
    terms: dict
    donors: list
    residuals: np.ndarray  # (G, T), of use for donors only


def by_group(panel):
    alone, terms = {g: panel.one_group(g) for g in panel.treated}, {}
    for group, own in alone.items():
        whole = own.cell_sums(own.fit.influence)
        terms[f"group:{group}"] = Term(own.fit.estimate, treated_paths(own), whole, panel.weights)
    means = [np.mean([term[at] for term in terms.values()], axis=0) for at in range(3)]
    terms["group_mean"] = Term(*means, panel.weights)
    return Family(terms, panel.controls, panel.cell_values(own.fit.residuals))


def event_time(panel, window=(-99, 99)):
    """A treated cell, and each never-treated group beside it, counts by its cell weight."""
    never = [group for group in panel.controls if not panel.paths[group].any()]
    values, residuals = _net_of_covariates(panel, never)
    regions = panel.by_group("region") * ("period_by" in panel.spec)
    cells = []
    for group in panel.treated:
        start, seen = panel.paths[group].argmax(), np.flatnonzero(panel.weights[group])
        base = seen[seen < start].max()
        for period in seen[seen != base]:
            others = [g for g in never if regions[g] == regions[group]]
            others = [g for g in others if panel.weights[g, [base, period]].all()]
            if others:
                cells.append((period - start, group, base, period, others))

    def term(members):
        def average(table):
            differences = [
                table[group, period]
                - table[group, base]
                - np.average(
                    table[others, period] - table[others, base],
                    weights=panel.weights[others, period],
                )
                for _, group, base, period, others in members
            ]
            return np.average(differences, weights=[panel.weights[m[1], m[3]] for m in members])

        units = np.eye(values.size).reshape(-1, *values.shape)
        whole = np.array([average(unit) for unit in units]).reshape(values.shape)
        treated = np.isin(np.arange(len(whole)), panel.treated)[:, None]
        return Term(average(values), whole * treated, whole, 1.0 * (np.abs(whole) > 1e-13))

    times = sorted({cell[0] for cell in cells if window[0] <= cell[0] <= window[1]})
    terms = {f"event_time:{at}": term([cell for cell in cells if cell[0] == at]) for at in times}
    terms["att"] = term([cell for cell in cells if cell[0] >= 0])
    return Family(terms, never, residuals)


def _net_of_covariates(panel, never):
    """Cell values less the covariates' part, by slopes from the never treated; their residuals."""
    rows = np.isin(panel.group, never)
    effects = np.hstack([panel.own_terms, panel.period_terms])[rows]
    covariates = panel.covariates[:, independent(effects, panel.covariates[rows])]
    slopes = np.linalg.lstsq(residual(effects, covariates[rows]), panel.y[rows])[0]
    adjusted, errors = panel.y - covariates @ slopes, np.zeros(len(rows))
    errors[rows] = residual(effects, adjusted[rows])
    return panel.cell_values(adjusted), panel.cell_values(errors)

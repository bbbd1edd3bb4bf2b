"""The tables of groups and of the design equal their definitions."""

import numpy as np
import pytest
from designs import for_designs, make, table
from oracles import donors, standard_errors
from oracles.least_squares import dummies, independent, regress, residual, span
from oracles.likeness import moved
from oracles.panel import panel
from oracles.ranking import close, diagnostics_of
from scipy import stats

pytestmark = pytest.mark.usefixtures("no_trials")


@for_designs(20)
def test_groups(case):
    dense, found = panel(case), case.run().groups
    member, fit = dummies(dense.group), dense.fit
    # Leverage leaves out the terms nested in the group, which it would absorb in full.
    hat = np.sum(span(np.column_stack([dense.d, dense.others])) ** 2, axis=1)
    close(found.leverage, (hat - np.sum(span(dense.own_terms) ** 2, axis=1)) @ member)
    close(found.partial_leverage, fit.influence**2 @ member / np.sum(fit.influence**2))
    close(found.estimate_without, standard_errors.estimates_without(dense))

    values = dense.cell_values(fit.residuals + fit.estimate * dense.d)
    paths = donors.treated_paths(dense)
    for group, effect in enumerate(found.placebo_effect):
        present = dense.weights[group] > 0
        taken = [
            moved(paths[own], dense.weights[own], dense.polynomial, present, 1.0)
            for own in dense.treated
        ]
        close(effect, sum(np.nan if path is None else path @ values[group] for path in taken))

    size = dense.rows.groupby("g").people.sum()
    close(found[["size", "size_rank"]].T, [size, size.rank(method="min")])
    close(found.periods, dense.rows.groupby("g").t.nunique())
    assert np.flatnonzero(found.treated).tolist() == dense.treated


@for_designs(20)
def test_design(case):
    dense, found = panel(case), diagnostics_of(case.run())
    close(found["effective_clusters"], standard_errors.effective_clusters(dense).df)
    close(found["balance"], np.mean(dense.weights > 0))

    def shown_by(cell):
        effect = np.zeros(dense.shape)
        effect[cell] = dense.paths[cell]
        return dense.fit.influence @ dense.spread(effect)

    cells = zip(*np.nonzero(dense.paths * dense.weights), strict=True)
    weights = np.array([shown_by(cell) for cell in cells])
    close(weights.sum(), 1.0)
    close(found["negative_weight_share"], np.mean(weights < -1e-10))
    close(found["negative_weight_sum"], weights[weights < 0].sum())

    errors, seen = dense.cell_values(dense.fit.residuals), dense.weights > 0
    pairs = seen[:, 1:] & seen[:, :-1]
    slope = np.linalg.lstsq(errors[:, :-1][pairs][:, None], errors[:, 1:][pairs])[0]
    close(found["residual_autocorrelation"], slope)


def test_negative_weights_fall_on_an_early_groups_late_periods():
    outcomes = np.random.default_rng(0).normal(size=(6, 10))
    found = diagnostics_of(table(outcomes, {0: 1, 1: 8, 2: 8, 3: 8, 4: 8}).run())
    close(found["negative_weight_share"], 2 / 17)


@for_designs(5, treated=1, always=False, groups=14, unbalanced=False, model="plain")
def test_placebo_spread_is_the_variance_function_of_the_controls(case):
    dense, found = panel(case), case.run().groups
    noise = donors.cell_variance(dense) @ donors.treated_paths(dense).sum(axis=0) ** 2
    squares = found.placebo_effect.to_numpy()[dense.controls] ** 2
    fitted, used = donors.variance_function(squares, noise[dense.controls], noise[dense.treated])
    variance = used[0] + used[1] * noise
    if used is not fitted:
        variance *= squares.mean() / variance[dense.controls].mean()
    close(found.placebo_sd, np.sqrt(variance))


@for_designs(10, people=True, weighted=False, model=["plain", "trends", "period_by", "time_only"])
def test_wooldridge_is_the_f_test_of_cell_effects_given_the_first_step(case):
    rows, found = panel(case, estimator="one_step"), diagnostics_of(case.run())
    cells = dummies(1000 * rows.group + rows.period)
    first = np.hstack([cells, rows.covariates[:, independent(cells, rows.covariates)]])
    variance = np.sum(residual(first, rows.y) ** 2) / (len(first) - first.shape[1])

    second, root = panel(case, estimator="two_step"), np.sqrt(cells.sum(axis=0))
    fit = regress(second.y * root, second.d * root, second.others * root[:, None])
    statistic = np.sum(fit.residuals**2) / variance
    close(
        [found[f"wooldridge_{name}"] for name in ("statistic", "df", "p_value")],
        [statistic, fit.df, stats.chi2.sf(statistic, fit.df)],
    )


def test_wooldridge_is_chi_squared_with_survey_weights_and_no_cell_error():
    case = make(0, groups=300, periods=8, people=True, weighted=True, covariates=("x",))
    noise = np.random.default_rng(1).normal(size=len(case.frame))
    found = diagnostics_of(case.changed(case.frame.assign(y=case.frame.g + 3 * noise)).run())
    assert 0.01 < found["wooldridge_p_value"] < 0.99
    assert diagnostics_of(case.run())["wooldridge_p_value"] < 1e-9

"""The noise model and the rates of a trial, each against a literal version."""

from dataclasses import replace

import numpy as np
import pytest
from designs import COVARIATES, mixed, table
from scipy import linalg, stats

from didfew.analysis.study import prepare
from didfew.analysis.warnings.history import History, whiten
from didfew.analysis.warnings.noise import Noise
from didfew.analysis.warnings.replicas import Replicas, Stratified
from didfew.analysis.warnings.terms import TermWeights
from didfew.analysis.warnings.trial import Scope, Subject, Trial
from didfew.engine.event_study import event_family
from didfew.engine.events.layout import EventOptions
from didfew.engine.untreated import UntreatedFit
from didfew.methods import registry
from didfew.spec.document import load


@pytest.fixture(autouse=True)
def whole_trials(monkeypatch):
    """A trial stops once its verdict is clear, which leaves its rate too rough to check."""
    monkeypatch.setattr("didfew.analysis.warnings.trial._CLEAR", np.inf)


def normals(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def fit_of(outcomes, starts, weights=None):
    case = table(outcomes, starts)
    if weights is not None:
        case = case.changed(case.frame.assign(w=np.asarray(weights)[case.frame.g]), weights="w")
    return case.run("iid").study.outcomes[0].fit


def white(fit, variances=1.0):
    """Replicas whose errors do not persist, with each group's variance."""
    shape = fit.cells.count.shape
    known = {"lasting": np.zeros(shape[1]), "passing": np.ones(shape), "together": 0.0}
    return Replicas(fit, replace(Noise.of(fit, 0), scales=variances * np.ones(shape[0]), **known))


def subject(name, **options):
    method = registry.lookup(name)
    return Subject(name, method, method.options(**options), "symmetric")


def pooled_rate(fit, replicas, name, **options):
    trial = Trial(replicas, Scope([TermWeights.of_coefficient(fit)]), 0.95, EventOptions())
    return trial.of_terms(subject(name, **options), [0], 64)


def agrees(rate, expected):
    """Within three of its own errors, which must be small enough to tell a wrong formula."""
    return abs(rate.value - expected) < 3 * rate.error and rate.error < expected / 4


def test_the_filter_gives_the_restricted_likelihood():
    values, kept = normals(1, 7), np.array([[1, 1, 0, 1, 1, 0, 1]], dtype=bool)
    terms, passing = np.array([np.ones(7), np.arange(7.0)]), np.linspace(0.5, 2, 7)
    left, determinant = whiten(values, kept, terms, np.c_[0.7], np.c_[1.5], passing[None, None])
    at = np.flatnonzero(kept)
    covariance = (1.5 * linalg.toeplitz(0.7 ** np.arange(7)) + np.diag(passing))[np.ix_(at, at)]
    x, y, inverse = terms.T[at], values[0, at], np.linalg.inv(covariance)
    residuals = y - x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
    assert np.sum(left**2) == pytest.approx(residuals @ inverse @ residuals)
    expected = np.log(np.linalg.det(covariance) * np.linalg.det(x.T @ inverse @ x))
    assert determinant[0] == pytest.approx(expected)


def test_the_noise_finds_persistence_and_a_noisy_group_and_nothing_else():
    outcomes = normals(60, 30) @ linalg.cholesky(linalg.toeplitz(0.85 ** np.arange(30)))
    outcomes[0] *= 3
    noise = Noise.of(fit_of(outcomes, {0: 25, 1: 25}), 0)
    assert noise.persistence == pytest.approx(1 / 0.15, rel=0.3)
    shocks = np.var((outcomes[:, 1:] - 0.85 * outcomes[:, :-1])[:, :24], axis=1)
    seen = shocks[0] / shocks[1:].mean()
    assert noise.scales[0] / np.median(noise.scales) == pytest.approx(seen, rel=0.3)
    assert np.ptp(np.log(noise.scales[1:])) < 0.7 and noise.together == 0


def test_treated_groups_that_are_all_noisier_are_not_shrunk_one_by_one():
    outcomes = normals(24, 10)
    outcomes[-4:] *= 2.5  # the largest groups, so that their size does not explain it
    scales = Noise.of(fit_of(outcomes, dict.fromkeys(range(20, 24), 7)), 0).scales
    spread = np.var(outcomes[:, :7], axis=1)
    seen = spread[-4:].mean() / spread[:-4].mean()
    assert seen > 3 and scales[-4:] / scales[:-4].mean() == pytest.approx([seen] * 4, rel=0.3)


def test_replicas_have_the_covariance_that_they_state():
    fit = fit_of(normals(6, 5).cumsum(axis=1), {0: 3, 1: 3})
    noise = replace(Noise.of(fit, 0), together=0.6, scales=np.arange(6.0, 0, -1))
    replicas, contrasts = Replicas(fit, noise), TermWeights.of_coefficient(fit).contrasts
    errors = np.array([replicas.errors(number) for number in range(4000)])
    products = errors * np.tensordot(errors, contrasts, 2)[:, None, None]
    gaps = products.mean(axis=0) - replicas.covariances(contrasts[None])[0]
    assert np.abs(gaps / stats.sem(products)).max() < 4


def test_weighted_replicas_have_the_tail_of_a_union():
    replicas, cells = white(fit_of(normals(6, 5), {0: 3})), np.eye(30)[:4].reshape(4, 6, 5)
    stratified, numbers = Stratified(replicas, cells), range(200)
    beyond = [np.abs(stratified.errors(n)[0, :4]).max() > stats.norm.isf(0.05) for n in numbers]
    share = np.average(beyond, weights=[stratified.weight(n) for n in numbers])
    assert share == pytest.approx(1 - 0.9**4, abs=0.02)


def test_the_rate_of_a_clustered_test_is_that_of_plain_simulation():
    weight, variances = np.r_[9, 2, np.ones(18)], np.r_[np.full(4, 2.0), np.ones(16)]
    fit = fit_of(normals(20, 2), dict.fromkeys(range(4), 1), weight)
    changes, means, variance = normals(50_000, 20) * np.sqrt(variances), [], 0.0
    for side in (slice(4), slice(4, None)):
        shares = weight[side] / weight[side].sum()
        means.append(changes[:, side] @ shares)
        variance += (changes[:, side] - means[-1][:, None]) ** 2 @ shares**2
    expected = np.mean(np.abs(means[0] - means[1]) > stats.t.isf(0.025, 19) * np.sqrt(variance))
    assert agrees(pooled_rate(fit, white(fit, variances), "cluster", correction="none"), expected)


def test_the_rate_of_cr2_is_that_of_plain_simulation():
    """A single treated group has no residual, so the controls alone give the standard error."""
    fit, changes = fit_of(normals(10, 2), {0: 1}), normals(200_000, 10)
    gaps, error = changes[:, 0] - changes[:, 1:].mean(axis=1), stats.sem(changes[:, 1:], axis=1)
    df = table(normals(10, 2), {0: 1}).run("cr2").results.df[0]
    expected = np.mean(np.abs(gaps) > stats.t.isf(0.025, df) * error)
    assert agrees(pooled_rate(fit, white(fit), "cr2"), expected)


@pytest.mark.parametrize("name", ["ri_beta", "synthetic_did"])
def test_the_rate_of_one_noisy_group_among_placebos_is_that_of_plain_simulation(name):
    """With one period on each side, both rank the treated group's change among all."""
    fit, variances = fit_of(normals(40, 2), {0: 1}), np.r_[6.0, np.ones(39)]
    changes = normals(50_000, 40) * np.sqrt(variances)
    gaps = np.abs(changes - changes.mean(axis=1, keepdims=True))
    expected = np.mean(np.sum(gaps >= gaps[:, :1], axis=1) <= 2)
    assert agrees(pooled_rate(fit, white(fit, variances), name), expected)


def test_the_rate_of_a_joint_test_is_that_of_plain_simulation():
    fit, variances = fit_of(normals(40, 6), {0: 4}), np.r_[4.0, np.ones(39)]
    family = event_family(fit)
    terms = [TermWeights.of(term, fit) for term in family.terms]
    scope = Scope(terms, lambda replica, _: event_family(replica))
    trial = Trial(white(fit, variances), scope, 0.95, EventOptions())
    levels = normals(20_000, 40, 4) * np.sqrt(variances)[:, None]
    leads = levels[..., :3] - levels[..., 3:]
    leads -= leads.mean(axis=1, keepdims=True)
    largest = np.abs(leads / leads.std(axis=1, keepdims=True)).max(axis=2)
    expected = np.mean(np.sum(largest >= largest[:, :1], axis=1) <= 2)
    assert agrees(trial.of_joint(subject("ri_beta"), [0, 1, 2], 64), expected)


@pytest.mark.parametrize("seed", range(24))
def test_a_history_is_net_of_the_slopes_of_the_untreated_cells(seed):
    """Slopes of covariates that are collinear there differ, but leave the same residuals."""
    case = mixed(seed, covariates=list(COVARIATES[1:]), timing=["common", "staggered"])
    keys = {"methods": "cluster", "checks": "history" if seed % 2 else "none"}  # checks keep rows
    fit = prepare(load(case.spec | keys), case.frame).outcomes[0].fit
    history = History.of(fit, 0)
    model = UntreatedFit.of_cells(fit, history.untreated, history.regions)
    exact = replace(history, values=model.net_outcomes * history.untreated)
    assert history.residuals()[0] == pytest.approx(exact.residuals()[0], abs=1e-7)

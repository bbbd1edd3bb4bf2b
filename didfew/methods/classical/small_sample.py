"""Cluster-robust t-tests with small-sample corrections.

Each variance is a multiple of sum_g (u_g'e_g)^2 for some u; they differ in u, in the multiple
and in the degrees of freedom. Each has an oracle of the same name in
tests/oracles/standard_errors.py.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from didfew.engine.arrays import Array, blocks, dot, total
from didfew.engine.design import Design
from didfew.engine.fit import Fit
from didfew.engine.inverse_root import inverse_root
from didfew.engine.leave_out import leave_out
from didfew.engine.observations import Observations
from didfew.engine.tolerances import VANISHING
from didfew.errors import NotApplicableError
from didfew.inversion.student import Student
from didfew.methods.base import (
    Diagnostic,
    Inference,
    Options,
    Request,
    Wants,
    option,
)
from didfew.methods.classical import equal_variances
from didfew.methods.classical.clustered_terms import COVARIANCE, JackknifeTerms
from didfew.methods.conditions import CLUSTERED
from didfew.methods.method import Method
from didfew.wording import listing

_LARGEST = 256  # rows that are taken directly


@dataclass(frozen=True)
class Cr2Options(Options):
    working_model: Literal["inverse_weights", "identity"] = option(
        "inverse_weights",
        "With `weights`, correct for variances of 1 / weight, or for equal variances as "
        "clubSandwich does by default.",
    )
    df: Literal["bell_mccaffrey", "imbens_kolesar"] = option(
        "bell_mccaffrey", "Degrees of freedom for independent errors, or for a random group effect."
    )

    def wants(self) -> Wants:
        return Wants(rows=self.working_model == "identity")


def satterthwaite(design: Design, weights: Array) -> tuple[float, float]:
    """Relative mean and degrees of freedom of sum_g (u_g'e_g)^2 under independent errors.

    With A[g, h] = u_g'M[g, h]u_h these are tr(A) / z'z and tr(A)^2 / tr(A^2). A is a diagonal
    matrix minus L L', where L holds the loadings of u on the regressors.
    """
    loadings = design.loadings(weights)
    explained = dot(loadings, loadings)
    diagonal = dot(weights, weights) - explained
    # Summing off-diagonal squares through L'L cancels when one group has all the leverage, so
    # the largest rows are taken directly.
    order = np.argsort(-explained)
    large, small = loadings[order[:_LARGEST]], loadings[order[_LARGEST:]]
    among = large @ large.T
    np.fill_diagonal(among, 0.0)
    squares = total(diagonal, diagonal) + total(among, among)
    if len(small):
        rest = small @ small.T if len(small) < small.shape[1] else small.T @ small
        squares += 2 * np.sum((large @ small.T) ** 2) + total(rest, rest)
        squares -= np.sum(explained[order[_LARGEST:]] ** 2)
    trace = float(diagonal.sum())
    return trace * design.variation, trace**2 / float(squares) if squares > 0 else 0.0


def imbens_kolesar(fit: Fit, u: Array) -> tuple[float, float, float]:
    """Imbens and Kolesár's (2016) degrees of freedom, with their sigma^2 and rho.

    A group's errors have the covariance sigma^2 I + rho s s', where s holds its rows' root
    weights. Both are fitted to the residuals' sum of squares and to their groups' squared sums.
    The scores then have the covariance A = sigma^2 u'M u + rho C C', with C[g, h] = u_g'M[g, h]s_h,
    and the degrees of freedom are tr(A)^2 / tr(A^2).
    """
    design, rows = fit.design, fit.design.observations
    s = design.basis.embed(np.ones(design.count.shape))
    sizes, sums, squares = dot(s, s), dot(s, fit.residuals), fit.residual_length**2
    pairs = total(sizes, sizes) - sizes.sum() ** 2 / rows
    excess = total(sums, sums) - squares * sizes.sum() / rows
    rho = float(excess / pairs) if pairs > VANISHING * total(sizes, sizes) else 0.0
    sigma2 = max(float(squares - rho * sizes.sum()) / rows, 0.0)
    rho = max(rho, -sigma2 / float(sizes.max()))  # below this, no errors have that covariance

    # u'M u = diag(u'u) - b b' and C = diag(d) - b f', so A = diag(own) + left right'.
    b, f, d = design.loadings(u), design.loadings(s), dot(u, s)
    own, fd = sigma2 * dot(u, u) + rho * d**2, d[:, None] * f
    left = np.hstack([rho * (b @ (f.T @ f) - fd) - sigma2 * b, -rho * b])
    right, trace, length = np.hstack([b, fd]), 0.0, 0.0
    for part in blocks(design.groups, design.groups, least=64):
        a = left[part] @ right.T
        a[:, part] += np.diag(own[part])
        trace, length = trace + float(np.trace(a[:, part])), length + total(a, a)
    return trace**2 / length, sigma2, rho


def _corrected(request: Request, name: str, weights: Array, *, unbiased: bool) -> Inference:
    """The test with Satterthwaite's df; `unbiased` also divides by the relative mean."""
    fit = request.fit
    error = fit.clustered(_squared_scores(fit, weights))
    mean, df = fit.design.memo(name, lambda: satterthwaite(fit.design, weights))
    test = Student(
        fit.estimate, error / float(np.sqrt(mean)) if unbiased else error, df, request.tail
    )
    return Inference(test, (), lambda null, level: [Diagnostic("relative_mean", mean)])


def _squared_scores(fit: Fit, weights: Array) -> float:
    scores = dot(weights, fit.residuals)
    return total(scores, scores)


def _root_inflated(design: Design) -> Array:
    """M_gg^(-1/2) z_g, as a generalised inverse."""
    basis, shape = design.basis, design.influence.shape

    def times(flat: Array) -> Array:
        vector = flat.reshape(shape)
        own = design.influence * dot(design.partialled, vector)[:, None]
        return (vector - basis.combine(basis.loadings(vector)) - own).ravel()

    lengths = np.full(design.groups, basis.width)
    return inverse_root(times, design.influence.ravel(), lengths).reshape(shape)


def jackknife_influence(fit: Fit) -> Array:
    """M_gg^(-1) z_g, provided that there is an estimate without each group."""
    without = leave_out(fit.design)
    if without.identified.all():
        return without.influence
    names = listing(fit.sample.groups[group] for group in np.flatnonzero(~without.identified))
    raise NotApplicableError(
        f"It needs a second treated group and control: without {names} there is no estimate."
    )


def cr2(request: Request, options: Cr2Options) -> Inference:
    """u_g = M_gg^(-1/2) z_g. The two working models differ only if the rows have weights."""
    fit, design = request.fit, request.fit.design
    weighted = fit.sample.weighted and fit.model.estimator == "one_step"
    # Group effects absorb a random one, and the two degrees of freedom are then the same.
    random_effect = options.df == "imbens_kolesar" and not fit.model.group_effects
    if options.working_model == "inverse_weights" or not weighted:
        weights = design.memo("cr2 weights", lambda: _root_inflated(design))
        plain = _corrected(request, "cr2", weights, unbiased=False)
        if not random_effect:
            return plain
        df, sigma2, rho = imbens_kolesar(fit, weights)
        test = Student(fit.estimate, plain.test.scale, df, request.tail)
        fitted = [Diagnostic("row_variance", sigma2), Diagnostic("group_variance", rho)]
        return Inference(test, (), lambda null, level: fitted)
    if random_effect:
        raise NotApplicableError(
            "With `weights` and no group effects, `df: imbens_kolesar` needs "
            "`working_model: inverse_weights`."
        )
    rows = Observations(fit)
    # Rows are sorted by their outcome too, so this cannot be kept with the design.
    found = equal_variances.correction(design, rows)
    scores = np.bincount(rows.group, found.weights * rows.residuals).astype(float)
    test = Student(fit.estimate, fit.clustered(total(scores, scores)), found.df, request.tail)
    return Inference(test, (), lambda null, level: [Diagnostic("relative_mean", found.mean)])


def young(request: Request, options: Options) -> Inference:
    return _corrected(request, "young", request.fit.design.influence, unbiased=True)


def jackknife_adjusted(request: Request, options: Options) -> Inference:
    weights = jackknife_influence(request.fit)
    return _corrected(request, "jackknife_adjusted", weights, unbiased=True)


def jackknife(request: Request, options: Options) -> Inference:
    fit, groups = request.fit, request.fit.design.groups
    error = fit.checked((groups - 1) / groups * _squared_scores(fit, jackknife_influence(fit)))
    return Inference(Student(fit.estimate, error, groups - 1.0, request.tail))


def effective_clusters(request: Request, options: Options) -> Inference:
    fit = request.fit
    test = Student(fit.estimate, fit.cluster_error(), fit.design.effective_clusters, request.tail)
    return Inference(test)


CR2 = Method(
    cr2,
    Cr2Options,
    summary="Bias-reduced clustered t-test with Satterthwaite df",
    assumes="Independent groups, and at least three treated groups.",
    source="Bell and McCaffrey (2002), Bias reduction in standard errors for linear regression "
    "with multi-stage samples, Survey Methodology 28.",
    needs_controls=False,
    tolerates=CLUSTERED,
)
YOUNG = Method(
    young,
    Options,
    summary="CV1 corrected for bias, with effective df",
    assumes="Independent groups; the correction is exact for independent errors of equal variance.",
    source="Young (2016), Improved, nearly exact, statistical inference with robust and clustered "
    "covariance matrices using effective degrees of freedom corrections, working paper.",
    needs_controls=False,
    tolerates=CLUSTERED,
)
EFFECTIVE_CLUSTERS = Method(
    effective_clusters,
    Options,
    summary="CV1 with the effective number of clusters as df",
    assumes="Independent groups, and more than a few treated groups.",
    source="Carter, Schnepel and Steigerwald (2017), Asymptotic behavior of a t-test robust to "
    "cluster heterogeneity, Review of Economics and Statistics 99.",
    needs_controls=False,
    tolerates=CLUSTERED,
)
JACKKNIFE = Method(
    jackknife,
    Options,
    summary="Leave-one-group-out t-test (CV3)",
    assumes="Independent groups, and at least two treated groups.",
    source="MacKinnon, Nielsen and Webb (2023), Fast and reliable jackknife and bootstrap methods "
    "for cluster-robust inference, Journal of Applied Econometrics 38.",
    family=lambda request, family, options: JackknifeTerms(request, family),
    tables=(COVARIANCE,),
    needs_controls=False,
    tolerates=CLUSTERED,
)
JACKKNIFE_ADJUSTED = Method(
    jackknife_adjusted,
    Options,
    summary="Jackknife t-test with adjusted scale and df",
    assumes="Independent groups, and at least two treated groups.",
    source="Hansen (2025), Standard errors for difference-in-difference regression, Journal of "
    "Applied Econometrics 40.",
    needs_controls=False,
    tolerates=CLUSTERED,
)

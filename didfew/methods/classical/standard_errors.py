"""The usual t-tests: classical, heteroskedasticity-robust and clustered.

Each has an oracle of the same name in tests/oracles/standard_errors.py.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from didfew.engine.arrays import Array, total
from didfew.engine.fit import Fit
from didfew.engine.linear import RegressionSize
from didfew.engine.observations import Observations
from didfew.engine.terms import Family
from didfew.errors import NotApplicableError
from didfew.inversion.student import Student
from didfew.methods.base import Inference, Note, Options, Request, Wants, option
from didfew.methods.classical.clustered_terms import COVARIANCE, ClusteredTerms
from didfew.methods.classical.two_step import two_step_fit
from didfew.methods.conditions import CLUSTERED, Condition
from didfew.methods.method import Estimand, Method

_NOTABLE_GAP = 1.05
_MISLEADING_GAP = 1.2  # a 5% test then rejects under 2% of true nulls


@dataclass(frozen=True)
class RowOptions(Options):
    def wants(self) -> Wants:
        return Wants(rows=True)


@dataclass(frozen=True)
class ClusterOptions(Options):
    by: Literal["group", "cell"] = option("group", "What a cluster is.")
    correction: Literal["cv1", "nested", "none"] = option(
        "cv1",
        "Scale by G (N - 1) / ((G - 1)(N - K)). With `nested`, K leaves out the group effects, as "
        "in fixest and reghdfe.",
    )
    reference: Literal["t", "normal"] = option("t", "t with G - 1 degrees of freedom, or normal.")

    def wants(self) -> Wants:
        return Wants(rows=self.by == "cell")

    def tolerated(self, declared: Condition) -> Condition:
        return declared & ~Condition.PERSISTENT if self.by == "cell" else declared


def iid(request: Request, options: Options) -> Inference:
    """The classical standard error, on N - K degrees of freedom."""
    fit, design = request.fit, request.fit.design
    error = fit.checked(fit.residual_length**2 / design.residual_df / design.variation)
    test = Student(fit.estimate, error, design.residual_df, request.tail)
    return Inference(test)


def donald_lang(request: Request, options: Options) -> Inference:
    """The classical test on the two-step cell regression."""
    fit, notes = two_step_fit(request.fit)
    return iid(request._replace(fit=fit), options)._replace(notes=notes)


def robust(request: Request, options: RowOptions) -> Inference:
    """HC1."""
    fit, design = request.fit, request.fit.design
    scores = _row_scores(fit, Observations(fit))
    error = fit.checked(total(scores, scores) * design.observations / design.residual_df)
    return Inference(Student(fit.estimate, error, design.residual_df, request.tail))


def cluster(request: Request, options: ClusterOptions) -> Inference:
    """CV1: the sum of squared cluster scores z_g'e_g, times a small-sample factor."""
    fit = request.fit
    scores = fit.scores
    if options.by == "cell":
        rows = Observations(fit)
        scores = np.add.reduceat(_row_scores(fit, rows), rows.cell_starts)
    in_cells = options.by == "cell" and options.correction == "nested"  # no effect is nested there
    factor = regression_size(fit).correction(len(scores), "cv1" if in_cells else options.correction)
    if factor is None:
        raise NotApplicableError(
            "With `correction: nested` it counts more parameters than rows. Use `correction: cv1`."
        )
    root = fit.clustered if options.by == "group" else fit.checked
    error = root(factor * total(scores, scores))
    df = len(scores) - 1.0 if options.reference == "t" else None
    counts_all = options.correction == "cv1" and options.by == "group"
    notes = _gap_to_nested(fit, error) if counts_all else []
    return Inference(Student(fit.estimate, error, df, request.tail), notes)


def cluster_terms(request: Request, family: Family, options: ClusterOptions) -> ClusteredTerms:
    if options.by == "cell":
        raise NotApplicableError("For this term it needs `by: group`.")
    return ClusteredTerms(request, family, options.correction, options.reference == "normal")


def regression_size(fit: Fit) -> RegressionSize:
    """fixest counts levels, and does not look for those that are redundant."""
    design = fit.design
    size = RegressionSize.of(design, np.arange(design.groups), 1, fit.model.trends)
    return size._replace(parameters=design.parameters)


def _gap_to_nested(fit: Fit, error: float) -> list[Note]:
    factor = float(
        np.sqrt(
            max(fit.design.observations - regression_size(fit).unnested, 0) / fit.design.residual_df
        )
    )
    if factor < _NOTABLE_GAP:
        return []
    text = (
        f"This standard error is {factor - 1:.0%} above fixest's and reghdfe's "
        f"({error / factor:.4g}), because K counts the effects nested in groups. "
        "`correction: nested` gives theirs."
    )
    return [Note(text, warning=factor >= _MISLEADING_GAP)]


def _row_scores(fit: Fit, rows: Observations) -> Array:
    return rows.expand(fit.design.influence) * rows.residuals


IID = Method(
    iid,
    Options,
    summary="Classical t-test",
    assumes="Independent errors of equal variance.",
    source="Wooldridge (2010), Econometric Analysis of Cross Section and Panel Data, MIT Press.",
    needs_controls=False,
    tolerates=Condition.CROWDED,
)
ROBUST = Method(
    robust,
    RowOptions,
    summary="Heteroskedasticity-robust t-test (HC1)",
    assumes="Independent errors, and many treated rows.",
    source="MacKinnon and White (1985), Some heteroskedasticity-consistent covariance matrix "
    "estimators with improved finite sample properties, Journal of Econometrics 29.",
    needs_controls=False,
    tolerates=Condition.CROWDED,
)
DONALD_LANG = Method(
    donald_lang,
    Options,
    summary="Classical t-test on the two-step cell regression",
    assumes="Normal cell errors of equal variance, with no serial correlation.",
    source="Donald and Lang (2007), Inference with difference-in-differences and other panel "
    "data, Review of Economics and Statistics 89.",
    by_group=False,
    estimand=Estimand(
        "the coefficient of a regression on cells that count equally", is_two_way=True
    ),
    needs_controls=False,
    tolerates=Condition.CROWDED | Condition.SHARED_SHOCKS,
)
CLUSTER = Method(
    cluster,
    ClusterOptions,
    summary="Cluster-robust t-test (CV1)",
    assumes="Independent groups; many treated groups and many controls.",
    source="Bertrand, Duflo and Mullainathan (2004), How much should we trust "
    "differences-in-differences estimates?, Quarterly Journal of Economics 119.",
    family=cluster_terms,
    tables=(COVARIANCE,),
    needs_controls=False,
    tolerates=CLUSTERED,
)

"""`cluster` and `jackknife` for a family's terms. Oracle: tests/oracles/term_tests.py."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy import special

from didfew.engine.arrays import Array, Mask, blocks, dot
from didfew.engine.terms import Family
from didfew.engine.tolerances import VANISHING
from didfew.errors import NotApplicableError
from didfew.inversion.band import Largest
from didfew.inversion.counting import Tally
from didfew.inversion.student import Student
from didfew.methods.base import Inference, Note, Options, Request
from didfew.methods.classical.standard_errors import ClusterOptions
from didfew.methods.term_tests import common
from didfew.wording import listing

_DEGREE = 48  # enough for t quantiles to ten digits, from one degree of freedom up


def cluster(request: Request, family: Family, options: ClusterOptions) -> "StudentTests":
    """The sum of squared scores: the variance of Callaway and Sant'Anna, and of Gardner's two
    stages, times the small-sample factor.
    """
    if options.by == "cell":
        raise NotApplicableError("For this term it needs `by: group`.")
    linear = common.linear_terms(family)
    factor = common.small_sample_factor(linear, options.correction)
    df = len(linear.pool) - 1.0 if options.reference == "t" else None
    return StudentTests(request, family, linear.scores, factor, df)


def jackknife(request: Request, family: Family, options: Options) -> "StudentTests":
    """The estimate computed again without each group (Karim, Nielsen, MacKinnon and Webb)."""
    linear = common.linear_terms(family)
    pool, names = linear.pool, request.fit.sample.groups

    def shifts(at: int) -> Array:
        without = linear.without_each(at)[pool]
        if needed := [names[group] for group in pool[np.isnan(without)]]:
            raise NotApplicableError(
                "It needs a second treated group and a second one to compare with: without "
                f"{listing(needed)} there is no estimate."
            )
        return np.asarray(family.terms[at].estimate - without)

    return StudentTests(request, family, shifts, 1 - 1 / len(pool), len(pool) - 1.0)


class StudentTests:
    """t-tests whose variances are `factor` times the sum of squares of each term's `scores`."""

    def __init__(
        self,
        request: Request,
        family: Family,
        scores: Callable[[int], Array],
        factor: float,
        df: float | None,
    ) -> None:
        self._request, self._family, self._factor, self._df = request, family, factor, df
        self._scores = cache(scores)

    def pointwise(self, at: int) -> Inference:
        estimate = self._family.terms[at].estimate
        return Inference(Student(estimate, self._error(at), self._df, self._request.tail))

    def joint(self, members: Sequence[int]) -> Inference:
        """The largest |t| against draws of t statistics that are correlated as the scores are."""
        terms = self._family.terms
        common.refuse_lone_groups(self._family, members)
        kept = np.array([terms[at].treated_count > 1 for at in members])
        used = np.array(members)[kept].tolist()
        estimates = np.array([terms[at].estimate for at in used])
        errors = np.array([self._error(at) for at in used])
        test = _OfSome(kept, estimates, errors, self._largest(used))
        lone = listing(terms[at].name for at in members if at not in used)
        note = Note(f"Left out, because each rests on one treated group: {lone}.")
        return Inference(test, [note] if lone else [])

    def _error(self, at: int) -> float:
        return common.standard_error(self._request, self._family, self._scores(at), self._factor)

    def _largest(self, used: list[int]) -> Array:
        """The largest of correlated normals, turned into the t statistic of equal tail area."""
        scores = np.array([self._scores(at) for at in used])
        scores /= np.sqrt(dot(scores, scores))[:, None]
        # The symmetric root is the one that does not depend on the solver's choice of vectors.
        values, vectors = np.linalg.eigh(scores @ scores.T)
        root = vectors * np.sqrt(np.where(values > VANISHING, values, 0.0)) @ vectors.T
        stream, largest = self._request.stream(), np.empty(self._request.draws)
        for part in blocks(len(largest), len(used), least=256):
            normal = stream.normal(part.stop - part.start, len(used))
            largest[part] = np.abs(root @ normal.T).max(axis=0)
        return largest if self._df is None else _as_t(largest, self._df)


def _as_t(normal: Array, df: float) -> Array:
    """The t quantiles with the same tail areas, from a polynomial through a few exact ones.

    Inverting t for every draw would take longer than making the draws.
    """

    def smooth(points: Array) -> Array:
        return np.asarray(np.arcsinh(-special.stdtrit(df, special.ndtr(-points))))

    curve = np.polynomial.Chebyshev.interpolate(smooth, _DEGREE, [0.0, normal.max()])
    return np.asarray(np.sinh(curve(normal)))


class _OfSome(Largest):
    """The test of the terms that are `kept`. The others have no band."""

    def __init__(self, kept: Mask, estimates: Array, errors: Array, largest: Array) -> None:
        super().__init__(estimates, errors, largest[None], Tally(enumerated=False))
        self._kept = kept

    def band(self, level: float) -> tuple[Array, Array]:
        bounds = np.full((2, len(self._kept)), np.nan)
        bounds[:, self._kept] = super().band(level)
        return bounds[0], bounds[1]

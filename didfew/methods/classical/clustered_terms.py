"""`cluster` and `jackknife` for event times, `att` and effects by group."""

from collections.abc import Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from didfew.engine.arrays import Array, Mask, blocks, dot
from didfew.engine.terms import Family
from didfew.engine.tolerances import VANISHING
from didfew.errors import NotApplicableError
from didfew.inversion.band import Largest
from didfew.inversion.counting import Tally
from didfew.inversion.student import Student
from didfew.methods.base import Inference, Note, Request, Table
from didfew.methods.linear_draws import LinearDraws
from didfew.wording import listing

COVARIANCE = Table("term_covariance", "other_term:s covariance")


class ClusteredTerms(LinearDraws):
    """t-tests on the sum of squared scores, times the small-sample factor.

    That is the variance of Callaway and Sant'Anna, and of Gardner's two stages.
    """

    def __init__(
        self, request: Request, family: Family, correction: str = "cv1", normal: bool = False
    ) -> None:
        super().__init__(request, family)
        self._factor = self.small_sample_factor(correction)
        self._df = None if normal else len(self.linear.pool) - 1.0
        self._scores = cache(self.scores)

    def scores(self, at: int) -> Array:
        return self.linear.scores(at)

    def test_one(self, at: int) -> Inference:
        error = self.standard_error(self._scores(at), self._factor)
        test = Student(self.terms[at].estimate, error, self._df, self.request.tail)
        if self.keys[at].kind != "event_time":
            return Inference(test)
        return Inference(test, tables={COVARIANCE: partial(self._covariances, at)})

    @cached_property
    def _event_scores(self) -> tuple[list[str], Array]:
        """The event times that have a test, and their scores."""
        times = self.testable([at for at, key in enumerate(self.keys) if key.kind == "event_time"])
        return [self.terms[at].name for at in times], np.array([self._scores(at) for at in times])

    def _covariances(self, at: int) -> dict[str, Any]:
        names, scores = self._event_scores
        return {"other_term": names, "covariance": self._factor * (scores @ self._scores(at))}

    def test_together(self, members: Sequence[int]) -> Inference:
        """The largest |t| against draws of t statistics that are correlated as the scores are."""
        self.refuse_lone_groups(members)
        kept = np.array([self.terms[at].treated_count > 1 for at in members])
        used = np.array(members)[kept].tolist()
        tests = [self.pointwise(at).test for at in used]
        estimates, errors = np.array([(test.estimate, test.scale) for test in tests]).T
        test = _OfSome(kept, estimates, errors, self._largest(used))
        lone = listing(self.terms[at].name for at in members if at not in used)
        note = Note(f"Left out, because each rests on one treated group: {lone}.")
        return Inference(test, [note] if lone else [])

    def _largest(self, used: list[int]) -> Array:
        """The largest of correlated normals, turned into the t statistic of equal tail area."""
        scores = np.array([self._scores(at) for at in used])
        scores /= np.sqrt(dot(scores, scores))[:, None]
        # The symmetric root is the one that does not depend on the solver's choice of vectors.
        values, vectors = np.linalg.eigh(scores @ scores.T)
        root = vectors * np.sqrt(np.where(values > VANISHING, values, 0.0)) @ vectors.T
        stream, largest = self.request.stream(), np.empty(self.request.draws)
        for part in blocks(len(largest), len(used), least=256):
            normal = stream.normal(part.stop - part.start, len(used))
            largest[part] = np.abs(root @ normal.T).max(axis=0)
        return largest if self._df is None else -special.stdtrit(self._df, special.ndtr(-largest))


class JackknifeTerms(ClusteredTerms):
    """The estimate computed again without each group (Karim, Nielsen, MacKinnon and Webb)."""

    def small_sample_factor(self, correction: str = "cv1") -> float:
        return 1 - 1 / len(self.linear.pool)

    def scores(self, at: int) -> Array:
        pool, names = self.linear.pool, self.request.fit.sample.groups
        without = self.linear.without_each(at)[pool]
        if needed := [names[group] for group in pool[np.isnan(without)]]:
            raise NotApplicableError(
                "It needs a second treated group and a second one to compare with: without "
                f"{listing(needed)} there is no estimate."
            )
        return np.asarray(self.terms[at].estimate - without)


class _OfSome(Largest):
    """The test of the terms that are `kept`. The others have no band."""

    def __init__(self, kept: Mask, estimates: Array, errors: Array, largest: Array) -> None:
        super().__init__(estimates, errors, largest[None], Tally(enumerated=False))
        self._kept = kept

    def band(self, level: float) -> tuple[Array, Array]:
        bounds = np.full((2, len(self._kept)), np.nan)
        bounds[:, self._kept] = super().band(level)
        return bounds[0], bounds[1]

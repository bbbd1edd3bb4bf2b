"""Effects by group and by event time, with tests and bands that hold for all of them."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from didfew.engine.terms import Family
from didfew.errors import NotApplicableError
from didfew.methods.base import Inference, Note, Request
from didfew.methods.counterfactual.forecast import joint
from didfew.methods.counterfactual.forecast.cohort import Solved
from didfew.methods.counterfactual.forecast.draws import Draws, Lottery
from didfew.methods.counterfactual.forecast.estimate import Estimator, SetEstimates
from didfew.methods.counterfactual.forecast.inference import (
    HEAVY_TAILS,
    ForecastOptions,
    infer,
    ranks_reach,
    student_reference,
)
from didfew.methods.counterfactual.forecast.obstacles import design_obstacle
from didfew.methods.counterfactual.forecast.panel import Panel
from didfew.methods.counterfactual.forecast.targets import term_target
from didfew.methods.term_draws import TermDraws

OWN_BASELINE = Note(
    "Its rows before the start are changes from the base period, and its later rows are gaps from "
    "a forecast. Do not read the two halves as one series."
)


class _Tested(NamedTuple):
    """All that is kept of a term: its estimator is as large as the panel."""

    inference: Inference
    placebos: SetEstimates  # from the draws that the event times share, or a group's own
    student: tuple[float, int]  # the standard error and degrees of freedom of the t reference


class ForecastTerms(TermDraws):
    """The placebos have a closed form, in which the treated groups stay among them."""

    tests_stated_effects = True

    def __init__(self, request: Request, family: Family, options: ForecastOptions) -> None:
        if obstacle := design_obstacle(request.fit, request.draws):
            raise NotApplicableError(obstacle)
        super().__init__(family.keys)
        self._request, self._family, self._options = request, family, options
        self._panel = Panel.of(
            request.fit, max(options.anticipation, -1 - family.timing.base if family.timing else 0)
        )
        self._treated = np.flatnonzero(self._panel.schedule.changing & ~self._panel.controls)
        self._tested: dict[int, _Tested] = {}
        self._solved: dict[int, Solved] = {}

    def test_one(self, at: int) -> Inference:
        inference = self._term(at).inference
        if self._family.timing and (self.keys[at].event_time or 0) <= self._family.timing.base:
            inference = inference._replace(notes=[*inference.notes, OWN_BASELINE])
        return inference._replace(notes=[*inference.notes, *self._notes])

    def banded(self, members: Sequence[int]) -> Sequence[int]:
        return self.testable(members)

    def test_together(self, members: Sequence[int]) -> Inference:
        members = self.testable(members) or members
        keys = [self.keys[at] for at in members]
        tested = [self._term(at) for at in members]
        placebos = [each.placebos for each in tested]
        if keys[0].kind == "group":
            ranked = joint.independent(placebos, self._request.draws)
        elif self.are_leads(members):
            ranked = joint.at_zero(placebos)
        else:
            ranked = joint.shared(placebos)
        if ranks_reach(self._request, self._options, ranked.least_p):
            return Inference(ranked.test, self._notes)
        errors, counts = zip(*(each.student for each in tested), strict=True)
        if not min(errors):
            raise NotApplicableError("It needs more untreated groups whose outcomes vary.")
        request, least_p = self._request, 1 / min(each.assignments for each in placebos)
        df = min(counts)
        if keys[0].kind == "group" and len(keys) > 1 and self._options.reference == "auto":
            df = min(df, HEAVY_TAILS)  # the largest of single groups' errors lies far in the tail
        df, note = student_reference(request, self._options, df, least_p)
        test = joint.student(placebos, np.array(errors), df, request.draws)
        return Inference(test, [note, *self._notes])

    @cached_property
    def _notes(self) -> list[Note]:
        timing = self._family.timing
        if timing is None or timing.comparison == "never_treated":
            return []
        whom = "are never treated" if self._panel.schedule.never.any() else "start last"
        return [Note(f"It compares with the groups that {whom}, whatever `comparison` is.")]

    @cached_property
    def _shared_draws(self) -> Draws:
        panel, eligible = self._panel, self._panel.schedule.classes >= 0
        lottery = Lottery(self._treated, eligible, panel.starts, panel.regions, panel.kinds)
        return lottery.draw(self._request.draws, self._request.stream())

    def _term(self, at: int) -> _Tested:
        if at not in self._tested:
            self._tested[at] = self._test(at)
        return self._tested[at]

    def _test(self, at: int) -> _Tested:
        request, family = self._request, self._family
        target = term_target(self._panel, family, at)
        estimator = Estimator.of(self._panel, target, self._options.features)
        shared = None
        if target.key.kind == "event_time":
            places = np.searchsorted(self._treated, estimator.treated)
            draws = self._shared_draws
            shared = estimator.placebos(draws._replace(chosen=draws.chosen[places]), self._solved)
        if shared and len(estimator.treated) == len(self._treated):
            own = shared
        else:
            draws = estimator.lottery().draw(request.draws, request.stream())
            own = estimator.placebos(draws, self._solved if target.key.kind == "att" else None)
        inference = infer(request, self._options, target, estimator, own)
        return _Tested(inference, shared or own, estimator.student(own))

"""Tests and confidence sets for one term."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from didfew.engine.schedule import UNMATCHED
from didfew.engine.tolerances import TIE
from didfew.errors import NotApplicableError
from didfew.inversion.base import Inversion, Tail, rejects
from didfew.inversion.counting import Tally
from didfew.inversion.exact import coefficient_test
from didfew.inversion.student import Student
from didfew.methods.base import Inference, Note, Options, Request, dropped_draws, option
from didfew.methods.conditions import Condition
from didfew.methods.counterfactual.forecast import tables
from didfew.methods.counterfactual.forecast.cohort import idle_left_out
from didfew.methods.counterfactual.forecast.estimate import Estimator, SetEstimates
from didfew.methods.counterfactual.forecast.refine import Features
from didfew.methods.counterfactual.forecast.targets import Target
from didfew.wording import counted, listing

_USUAL_LEVEL = 0.95  # beyond it, t reaches so far into the tail that heavy tails matter
HEAVY_TAILS = 5  # degrees of freedom for one group's error, however many others there are


@dataclass(frozen=True)
class ForecastOptions(Options):
    reference: Literal["auto", "placebos", "t"] = option(
        "auto", "Rank among placebo sets, or use t. `auto` ranks if that can reach the level."
    )
    seasons: bool = option(True, "Give each group a seasonal pattern, if the history shows them.")
    refine: bool = option(True, "Allow for totals, very unequal groups and changing volatility.")
    weigh_periods: bool = option(
        False, "Let a group's treated periods count by their weight or rows, and not equally."
    )
    anticipation: int = option(
        0, "Periods before each start to keep out of the history, if more than the spec's.", ge=0
    )

    def tolerated(self, declared: Condition) -> Condition:
        return declared if self.refine else declared & ~(Condition.NOISY | Condition.OUTLIER)

    @property
    def features(self) -> Features:
        return Features(self.seasons, self.refine, self.weigh_periods)


def ranks_reach(request: Request, options: ForecastOptions, least_p: float) -> bool:
    """Whether to rank, given the smallest p-value that ranking could give."""
    if options.reference == "auto":
        return bool(rejects(least_p, request.level))
    return options.reference == "placebos"


def student_reference(
    request: Request, options: ForecastOptions, df: int, least_p: float
) -> tuple[int, Note]:
    """The degrees of freedom of t, and why it is used. `least_p` is one over the assignments."""
    why = ""
    if options.reference == "auto" and (
        request.level > _USUAL_LEVEL or rejects(least_p, request.level)
    ):
        df = min(df, HEAVY_TAILS)
    if options.reference == "auto" and rejects(least_p, request.level):
        why = ": so much depends on single groups that no rank among placebos reaches the level"
    elif options.reference == "auto":
        why = ": there are too few groups for a rank among placebos to reach the level"
    text = f"It uses t with {counted(df, 'degree')} of freedom, and so rests on normality{why}."
    return df, Note(text)


def infer(
    request: Request,
    options: ForecastOptions,
    asked: Target,
    estimator: Estimator,
    placebos: SetEstimates,
) -> Inference:
    notes = _left_out(asked, estimator)
    if options.reference != "t":
        notes += dropped_draws(int((~placebos.defined).sum()), len(placebos.defined))
    test: Inversion
    if ranks_reach(request, options, _distant_p(placebos, request.tail)):
        lines, tally = placebos.lines.take(placebos.defined), Tally.usual(placebos.enumerated)
        test = coefficient_test(placebos.estimate, placebos.deviation, request.tail, lines, tally)
        others = len(lines.level) - 1 if placebos.enumerated else len(lines.level)
        unit = placebos.deviation
        test.std_error = unit * math.sqrt(float(np.sum((lines.level / unit) ** 2)) / others)
    else:
        error, df = student_error(estimator, placebos)
        sides = 2 if request.tail == "equal" else 1
        df, note = student_reference(request, options, df, sides / placebos.assignments)
        test = Student(placebos.estimate, error, df, request.tail)
        notes += [note, *_rare_events(estimator)]
    if estimator.target.key.kind not in ("effect", "att", "group_mean"):
        return Inference(test, notes, cells=estimator.target.cells)
    return Inference(
        test,
        notes,
        partial(tables.diagnostics, estimator, placebos.comovement),
        {
            tables.PATHS: partial(tables.paths, estimator),
            tables.WEIGHTS: partial(tables.weights, estimator),
            tables.NOISE: partial(tables.noise, estimator),
        },
        cells=estimator.target.cells,
    )


def _distant_p(placebos: SetEstimates, tail: Tail) -> float:
    """The p-value that ranking gives a distant null. It depends on no outcome after the start."""
    slopes = placebos.lines.slope[placebos.defined]
    outranking = (np.abs(slopes) if tail == "symmetric" else slopes) >= 1 - TIE
    share = float(outranking.mean()) if len(slopes) else 1.0
    if not (placebos.enumerated or placebos.defined.all()):  # what dropping adds to the least p
        share = max(share, 1 / (len(slopes) + 1) - 1 / (len(placebos.defined) + 1))
    return 2 * share if tail == "equal" else share


def student_error(estimator: Estimator, placebos: SetEstimates) -> tuple[float, int]:
    error, df = estimator.student(placebos)
    if error <= math.sqrt(TIE) * placebos.deviation:
        raise NotApplicableError(
            "The untreated groups' forecast errors are all zero, so there is no test: it needs "
            "an outcome that varies more among them."
        )
    return error, df


def _rare_events(estimator: Estimator) -> list[Note]:
    """With several treated groups, t rejects twice too often on counts that are often zero."""
    panel, treated = estimator.panel, estimator.treated
    start = estimator.cohorts[0].start
    idle = panel.idle(np.where(panel.starts >= start, start, 0))
    if len(treated) == 1 or not idle.any() or idle[treated].all():
        return []
    text = (
        f"Before the start, the outcome is constant in {counted(int(idle.sum()), 'group')}. Errors "
        "in such data are far from normal, so t can reject too often. `reference: placebos` is "
        "safe, but its set may be unbounded."
    )
    return [Note(text, warning=True)]


def _left_out(asked: Target, estimator: Estimator) -> list[Note]:
    panel, sample = estimator.panel, estimator.panel.sample
    notes = []
    lost = np.argwhere(asked.cells & ~estimator.target.cells)
    if len(lost):
        cells = listing(f"{sample.groups[g]} in {sample.periods[t]}" for g, t in lost)
        text = f"Left out, with no earlier cell or no untreated group to compare: {cells}."
        notes.append(Note(text))
    idle = [idle_left_out(panel, cohort.start) for cohort in estimator.cohorts]
    if len(constant := np.unique(np.concatenate(idle))):
        text = "Left out, being constant before the start, unlike the treated"
        notes.append(Note(f"{text}: {panel.names(constant)}."))
    if asked.key.kind == "effect":
        if len(always := np.flatnonzero(panel.schedule.classes < 0)):
            why = (
                "treated throughout"
                if panel.schedule.is_adoption
                else "with no changing group at their treatment"
            )
            notes.append(Note(f"Left out, {why}: {panel.names(always)}."))
        if not panel.schedule.matches_baselines:
            notes.append(Note(UNMATCHED))
    return notes

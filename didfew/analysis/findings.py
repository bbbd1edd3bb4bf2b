"""One method's result for one term: its p-value, confidence set and notes."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from didfew.analysis.memory import without_draws
from didfew.analysis.tasks import Task
from didfew.engine.term_keys import TermKey
from didfew.engine.tolerances import TIE
from didfew.errors import NotApplicableError
from didfew.inversion.base import Inversion, Pieces, contains, rejects
from didfew.methods.base import Inference, Note


@dataclass(frozen=True)
class Finding:
    """A row of the results. Without `inference` the method does not apply."""

    key: TermKey
    task: Task
    null: float
    level: float
    notes: list[Note] = field(default_factory=list)
    inference: Inference | None = None
    estimate: float | None = None
    p_value: float | None = None
    pieces: Pieces | None = None
    band: tuple[float, float] | None = None
    central_piece: tuple[float, float] | None = None  # where the other pieces are slivers
    p_adjusted: float | None = None  # allowing for the other outcomes
    reason: str | None = None  # why this is the row of its term to report, if it is
    headline: bool = False  # whether it is the outcome's answer
    checks: Sequence["Check"] = ()  # of the answer
    sensitivity: Mapping[str, float] = field(default_factory=dict)  # the answer's diagnostics

    @property
    def rejects(self) -> bool:
        """Whether its own test does, whatever the other outcomes."""
        return self.p_value is not None and bool(rejects(self.p_value, self.level))

    @property
    def recommended(self) -> bool:
        return self.reason is not None

    @property
    def term(self) -> str:
        return str(self.key)

    @property
    def event_time(self) -> int | None:
        return self.key.event_time

    @property
    def status(self) -> str:
        if self.inference is None:
            return "not_applicable"
        return "warning" if any(note.warning for note in self.notes) else "ok"

    @property
    def shape(self) -> str | None:
        if self.pieces is None:
            return None
        if len(self.pieces) != 1:
            return "disjoint" if self.pieces else "empty"
        return "interval" if np.isfinite(self.pieces).all() else "unbounded"

    @property
    def hull(self) -> tuple[float, float] | None:
        return (self.pieces[0][0], self.pieces[-1][1]) if self.pieces else None

    @property
    def main_pieces(self) -> Pieces:
        """The pieces that an axis should make room for."""
        return [self.central_piece] if self.central_piece else self.pieces or []


class Check(NamedTuple):
    """The answer's method, run again with one thing changed."""

    name: str
    variant: str
    finding: Finding  # without an inference if the check cannot run
    backtest_error: float | None = None
    drift: float | None = None  # that would explain the estimate at a false start


def find(
    term: TermKey, task: Task, null: float, level: float, infer: Callable[[], Inference]
) -> Finding:
    """Test and invert, or record why the method does not apply."""
    try:
        inference = infer()
    except NotApplicableError as reason:
        return Finding(term, task, null, level, [Note(str(reason))])
    test = inference.test
    pieces = test.reported_set(level, null)
    notes = [*inference.notes, *inference.level_notes(level), *_shape_notes(test, pieces, level)]
    if pieces and not term.is_joint:
        notes += _estimate_notes(test, pieces)
    central = test.central_piece(level) if len(pieces) > 1 else None
    inference = without_draws(inference, infer, null, level, pieces)
    p_value = inference.test.p_value(null)
    return Finding(
        term,
        task,
        null,
        level,
        notes,
        inference,
        test.estimate,
        p_value,
        pieces,
        central_piece=central,
    )


def _estimate_notes(test: Inversion, pieces: Pieces) -> list[Note]:
    if test.tail in ("upper", "lower") or contains(pieces, test.estimate):
        return []
    text = (
        "The estimate lies outside the confidence set: the test rejects it as an effect that is "
        "the same in every treated period. The effect may vary, or the method may not fit these "
        "data, so do not read the set as one for the mean effect."
    )
    return [Note(text, warning=True)]


def _shape_notes(test: Inversion, pieces: Pieces, level: float) -> list[Note]:
    """Why a set is not a plain interval, and what the design can support."""
    if not pieces:
        return [Note(f"No value is kept at the {level:.4g} level: the set is empty.", True)]
    notes = []
    if len(pieces) > 1:
        text = (
            f"The set has {len(pieces)} pieces, because p does not fall steadily away from the "
            "estimate; the bounds shown enclose them all."
        )
        notes.append(Note(text, warning=True))
    # A one-sided set is open on one side by construction.
    ends = {"upper": [pieces[0][0]], "lower": [pieces[-1][1]]}.get(test.tail)
    open_ends = [end for end in ends or (pieces[0][0], pieces[-1][1]) if math.isinf(end)]
    if open_ends:
        notes.append(Note(_why_unbounded(test, open_ends, level), warning=True))
    return notes


def _why_unbounded(test: Inversion, open_ends: list[float], level: float) -> str:
    floor = test.smallest_p()
    if floor is None or rejects(floor, level):
        far = test.p_values(test.estimate + np.sign(open_ends) * test.scale * 1e7).max()
        if rejects(far, level):
            return "There are too few groups to bound the set. Lower `level`, or add groups."
        return f"The set is unbounded: p is still {far:.3g} at distant nulls. {_supported(far)}."
    remedy = _supported(floor)
    if test.tail == "equal" and test.draws and rejects(floor / 2, level):
        remedy += ", or use `tail: symmetric`"
    elif test.tail in ("equal", "symmetric") and not test.draws and rejects(floor / 2, level):
        remedy += ", or use a one-sided `tail`"
    if test.enumerated is False and floor * (test.draws or 0) < 2.5:
        remedy += ", or take more `draws`"
    return f"The smallest possible p is {floor:.3g}, so the set is unbounded. {remedy}."


def _supported(p_value: float) -> str:
    level = math.floor((1 - p_value) * 100 + TIE) / 100
    return f"Lower `level` to {level:g}" if level > 0 else "No level bounds it: add groups"

"""The mean effect on the treated cells, against the groups whose treatment has not yet changed.

The estimate is an event study's `att`, so it takes any treatment: one that starts everywhere in the
end, a repeal, a dose. Its tests are those of the event study. Oracle: tests/oracles/mean_effect.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from didfew.engine.arrays import dot
from didfew.engine.assignments import arrangements
from didfew.engine.event_study import event_family
from didfew.engine.terms import Family, Term
from didfew.errors import DidfewError, NotApplicableError
from didfew.inversion.base import rejects
from didfew.methods.base import Inference, Note, Options, Request, option
from didfew.methods.classical.multipliers import FEW_FOR_SIGNS
from didfew.methods.conditions import CLUSTERED
from didfew.methods.method import Estimand, Method
from didfew.methods.registry import lookup
from didfew.methods.term_draws import Band, TermDraws

_MANY = 6  # effective groups on each side, from which the wild cluster bootstrap serves


@dataclass(frozen=True)
class StaggeredOptions(Options):
    inference: Literal["auto", "wild_cluster", "ri_t", "ri_beta", "cluster", "jackknife"] = option(
        "auto", "The test. `auto` takes wild_cluster with many groups on each side, and else ri_t."
    )


def staggered_did(request: Request, options: StaggeredOptions) -> Inference:
    family = _family(request, "pooled")
    inference = StaggeredTerms(request, family, options, own=family).pointwise(0)
    return inference._replace(notes=[*inference.notes, *map(Note, family.notes)])


def _family(request: Request, terms: Literal["event_time", "pooled", "by_group"]) -> Family:
    events = request.events
    events = events._replace(comparison=events.comparison or "not_yet_treated", terms=terms)
    try:
        return event_family(request.fit, events)
    except DidfewError as refusal:
        raise NotApplicableError(f"It averages an event study, and {refusal}") from None


class StaggeredTerms(TermDraws):
    """The tests of its own event study, under the positions of the spec's."""

    def __init__(
        self, request: Request, family: Family, options: StaggeredOptions, own: Family | None = None
    ) -> None:
        super().__init__(family.keys)
        self._family = own = own or _family(request, family.keys[0].effects)
        self._places = {key: at for at, key in enumerate(own.keys)}
        name = (
            _suited_test(own, request.level) if options.inference == "auto" else options.inference
        )
        method = lookup(name)
        chosen: dict[str, Any] = {}
        if name == "wild_cluster" and len(own.present) <= FEW_FOR_SIGNS:
            chosen["multiplier"] = "webb"
        assert method.family is not None
        whole = request._replace(fit=request.fit.whole)
        self._tests = method.family(whole, own, method.options(**chosen))
        self._name, self._note = name, Note(f"Its test is {name}.")

    def test_one(self, at: int) -> Inference:
        if self.keys[at] not in self._places:
            raise NotApplicableError("It needs a group that has not yet changed to compare with.")
        own, timing = self._places[self.keys[at]], self._family.timing
        assert timing is not None
        cells = timing.by_group(self._family.terms[own].targets()) > 0
        return self._noted(self._tests.pointwise(own))._replace(cells=cells)

    def test_together(self, members: Sequence[int]) -> Inference:
        keys = [self.keys[at] for at in members]
        return self._noted(self._tests.joint([self._places[k] for k in keys if k in self._places]))

    def bands(self, level: float) -> dict[int, Band]:
        own = {self._family.keys[at]: band for at, band in self._tests.bands(level).items()}
        return {at: own[key] for at, key in enumerate(self.keys) if key in own}

    def terms_of(self, family: Family) -> Sequence[Term]:
        own = {term.key: term for term in self._family.terms}
        return [own.get(term.key, term) for term in family.terms]

    def _noted(self, inference: Inference) -> Inference:
        return inference._replace(notes=[self._note, *inference.notes], test_of=self._name)


def _suited_test(family: Family, level: float) -> str:
    """It reads the design alone. A single group's effect can only be ranked among placebos."""
    if family.keys[0].kind == "group":
        return "ri_beta"
    assert family.linear is not None
    term = family.terms[-1]
    # Effective groups: those that carry the treated cells, and those that carry the whole estimate.
    leverage = np.abs(term.all_paths().contrasts).sum(axis=1) ** 2
    fewest = min(1 / dot(term.shares, term.shares), leverage.sum() ** 2 / dot(leverage, leverage))
    ways = arrangements(len(family.linear.pool), family.linear.kinds)
    return "ri_t" if fewest < _MANY and rejects(1 / ways, level) else "wild_cluster"


STAGGERED_DID = Method(
    staggered_did,
    StaggeredOptions,
    summary="Mean effect against the groups not yet changed",
    assumes="Parallel trends among groups that begin with the same treatment, and either many "
    "treated groups or starts that could as well have fallen on other groups.",
    source="de Chaisemartin and D'Haultfoeuille (2024), Difference-in-differences estimators of "
    "intertemporal treatment effects, Review of Economics and Statistics; Callaway and Sant'Anna "
    "(2021), Difference-in-differences with multiple time periods, Journal of Econometrics 225.",
    family=StaggeredTerms,
    by_group=False,
    estimand=Estimand("the mean change against the groups not yet changed", is_mean_effect=True),
    needs_controls=False,
    tolerates=CLUSTERED,
)

"""Whether a method can be trusted on a term.

It can, if it tolerates every condition that holds, or if a trial shows that it keeps its size.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from didfew.analysis.events import event_options
from didfew.analysis.warnings.conditions import Evidence, Survey
from didfew.analysis.warnings.rates import Rate
from didfew.analysis.warnings.replicas import Replicas
from didfew.analysis.warnings.terms import TermWeights
from didfew.analysis.warnings.trial import TOO_OFTEN, TOO_SELDOM, Scope, Subject, Trial
from didfew.engine.arrays import Array
from didfew.engine.by_group.family import group_family, weighted_sums
from didfew.engine.event_study import event_family, layout_of
from didfew.engine.fit import Fit
from didfew.engine.term_keys import POOLED, TermKey
from didfew.engine.terms import Family
from didfew.errors import DidfewError
from didfew.methods.conditions import Condition
from didfew.spec.model import Settings
from didfew.wording import percent

_USUAL_LEVEL = 0.95  # a higher level is judged at this one, which a few replicas can measure
_MOST_ALIKE = 3  # like terms, whose mean rate stands for them all
# A replica's cost is counted in cells, for each variable and for every few terms.
_OVERHEAD, _TERMS_A_FIT, _SLOW = 1000, 4, 4  # the last is a factor, for each start
_BUDGET = 200_000  # of a trial
_FEWEST = 32, 4  # replicas that the budget must allow for: a mild doubt, and a grave one


class Concern(NamedTuple):
    text: str
    rate: Rate | None = None  # in the trial, if there was one; too rough for the text to quote


class _Terms:
    """The terms of one scope, with the conditions that hold for each."""

    def __init__(
        self,
        keys: Sequence[TermKey],
        weights: Callable[[int], TermWeights],
        family: Callable[[Fit, list[Fit]], Family] | None = None,
    ) -> None:
        self.keys, self.weights, self.family = list(keys), weights, family
        self.evidence: dict[int, list[Evidence]] = {}
        self.likeness: dict[int, tuple[bool, bytes]] = {}
        self.trial: Trial | None = None


class Judge:
    """It reads one outcome's design and untreated cells, so no verdict can favour a result."""

    def __init__(
        self,
        fit: Fit,
        settings: Settings,
        group_fits: Sequence[Fit] = (),
        contrasts: Mapping[TermKey, Array] = {},
    ) -> None:
        self._fit, self._group_fits, self._contrasts = fit, list(group_fits), dict(contrasts)
        self._level, self._events = min(settings.level, _USUAL_LEVEL), event_options(settings)
        self._scopes: dict[str, _Terms] = {}
        self._verdicts: dict[object, Concern | None] = {}

    def concern(self, subject: Subject, key: TermKey, *, banded: bool = False) -> Concern | None:
        """`banded` says that the row also shows a band."""
        terms = self._terms(key, mean=subject.method.gives_mean_effect)
        if key.is_joint:
            members = self._members(terms, key)
            return self._verdict(subject, terms, members, "joint")
        found = self._verdict(subject, terms, self._alike(terms, key), "term")
        if found is None and banded:
            members = [at for at, each in enumerate(terms.keys) if each.member is not None]
            return self._verdict(subject, terms, members, "band")
        return found

    def release(self) -> None:
        """Free the replicas."""
        self._scopes.clear()

    def _verdict(
        self, subject: Subject, terms: _Terms, members: list[int], what: str
    ) -> Concern | None:
        key = subject.identity, tuple(terms.keys[at] for at in members), what
        if key not in self._verdicts:
            tolerated = subject.options.tolerated(subject.method.tolerates)
            held = (each for at in members for each in terms.evidence[at])
            doubts = [each for each in held if each.condition not in tolerated]
            doubts.sort(key=lambda each: (each.testable, not each.grave, each.condition.value))
            rate = self._tried(subject, terms, members, what, doubts[0]) if doubts else None
            self._verdicts[key] = self._worded(doubts, rate, what)
        return self._verdicts[key]

    def _tried(
        self, subject: Subject, terms: _Terms, members: list[int], what: str, doubt: Evidence
    ) -> Rate | None:
        """None where a trial would cost too much, or a replica lacks what the method reads."""
        fit, slow, wants = self._fit, subject.method.slow, subject.options.wants()
        cost = (_OVERHEAD + fit.cells.means.size) * (1 + len(terms.keys) // _TERMS_A_FIT)
        starts = len(np.unique(fit.schedule.starts[fit.design.treated]))
        most = _BUDGET / (cost * _SLOW * starts if slow else cost)
        if not doubt.testable or most < _FEWEST[doubt.grave] or slow == "fit" or wants.averages:
            return None
        if self._replicas is None or (wants.rows and self._replicas.lacks_rows):
            return None
        if terms.trial is None:
            weights = [terms.weights(at) for at in range(len(terms.keys))]
            scope = Scope(weights, terms.family, terms.keys[0].effects == "by_group")
            terms.trial = Trial(self._replicas, scope, self._level, self._events)
        tests = {"term": Trial.of_terms, "joint": Trial.of_joint, "band": Trial.of_band}
        return tests[what](terms.trial, subject, members, most)

    def _worded(self, doubts: list[Evidence], rate: Rate | None, what: str) -> Concern | None:
        nominal = 1 - self._level
        if not doubts or (rate is None and not doubts[0].grave):
            return None
        first = doubts[0]
        further = (e for e in doubts if e.grave and e.text not in first.text)
        second = next((e.text for e in further if e.condition != first.condition), "")
        facts = f"{first.text} {second}".strip()
        test, errs = f"this test at the {percent(nominal)} level", "rejected"
        if what == "band":
            test, errs = f"the {percent(self._level)} band for all terms together", "missed zero"
        if rate is None:
            return Concern(
                f"{facts} As a result, {test} can too often show an effect where there is none."
            )
        tried = f"In simulations of this design with no effect, {test}"
        if rate.value > TOO_OFTEN * nominal:
            return Concern(f"{facts} {tried} {errs} too often.", rate)
        few = next((e for e in doubts if e.grave and e.condition is Condition.FEW_TREATED), None)
        if few and what == "term" and rate.value < TOO_SELDOM * nominal:
            text = f"{few.text} {tried} hardly ever rejected, so it can miss a real effect."
            return Concern(text, rate)
        return None

    @cached_property
    def _survey(self) -> Survey:
        base = self._events.base_period
        return Survey(self._fit.whole, 0 if base == "all" else -1 - base)

    @cached_property
    def _replicas(self) -> Replicas | None:
        with suppress(DidfewError):
            return Replicas(self._fit, self._survey.noise)
        return None

    def _terms(self, key: TermKey, *, mean: bool) -> _Terms:
        name = "contrast" if key.kind == "contrast" else key.effects
        scope = "mean" if key == POOLED and mean else name
        if scope not in self._scopes:
            terms = self._scopes[scope] = self._scope(scope)
            for at, each in enumerate(terms.keys):
                weights = terms.weights(at)
                terms.evidence[at] = self._survey.evidence(weights) if weights.treated.any() else []
                if each.event_time is not None:
                    shares = weights.treated.astype(np.float16).tobytes()
                    terms.likeness[at] = each.event_time < 0, shares
        return self._scopes[scope]

    def _scope(self, name: str) -> _Terms:
        fit, events = self._fit, self._events
        if name == "mean":
            # Estimates of the mean effect rest on much the same cells as an event study's.
            own = events._replace(comparison=events.comparison or "not_yet_treated", terms="pooled")
            with suppress(DidfewError):
                return _Terms([POOLED], partial(TermWeights.of_event, layout_of(fit, own)))
        if name in ("mean", "pooled"):
            return _Terms([POOLED], lambda at: TermWeights.of_coefficient(fit))
        if name == "event_time":
            layout = layout_of(fit, events)
            weights = partial(TermWeights.of_event, layout)
            keys = [window.key for window in layout.windows]
            return _Terms(keys, weights, lambda fit, own: event_family(fit, events))
        build = group_family if name == "by_group" else partial(weighted_sums, sums=self._contrasts)
        family = build(fit, self._group_fits)
        return _Terms(family.keys, lambda at: TermWeights.of(family.terms[at], fit), build)

    def _members(self, terms: _Terms, key: TermKey) -> list[int]:
        """The terms of a joint test."""
        if key.kind == "pre_trend":
            last = -1 if self._events.base_period == "all" else self._events.base_period
            return [at for at, each in enumerate(terms.keys) if (each.event_time or 0) <= last]
        groups = ((at, each.group) for at, each in enumerate(terms.keys) if each.kind == "group")
        return [at for at, name in groups if not key.among or name in key.among]

    @staticmethod
    def _alike(terms: _Terms, key: TermKey) -> list[int]:
        """A few of the terms that rest on the same groups, such as the event times of one start."""
        if (own := terms.keys.index(key)) not in terms.likeness:
            return [own]
        same = [at for at, each in terms.likeness.items() if each == terms.likeness[own]]
        return same[:: -(-len(same) // _MOST_ALIKE)]

"""A method, run on replicas of the design until it is clear whether it rejects too often."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from didfew.analysis.warnings.rates import Pivots, Rate
from didfew.analysis.warnings.replicas import Replicas, Stratified
from didfew.analysis.warnings.terms import TermWeights
from didfew.engine.arrays import Array
from didfew.engine.events.layout import EventOptions
from didfew.engine.fit import Fit, regress
from didfew.engine.terms import Family
from didfew.errors import DidfewError, NotApplicableError
from didfew.inversion.base import Inversion, Tail, rejects
from didfew.methods.base import Options, Request
from didfew.methods.method import Method
from didfew.methods.term_draws import TermDraws

T = TypeVar("T")

TOO_OFTEN, TOO_SELDOM = 1.6, 0.2  # times the nominal rate: 8% and 1% for a 5% test
_STAGES = (8, 16, 32, 64)  # replicas
_CLEAR = 1.5  # standard errors from the upper limit, at which a trial stops
_DRAWS, _FEW_DRAWS = 119, 39  # with the +1, 2.5% is a whole number of them


class Subject(NamedTuple):
    """A method as a row uses it."""

    name: str
    method: Method[Any]
    options: Options
    tail: Tail

    @property
    def identity(self) -> tuple[str, str, Tail]:
        return self.name, repr(self.options), self.tail


class Scope(NamedTuple):
    """Terms that are tested together, and how to estimate them on a replica."""

    terms: Sequence[TermWeights]
    family: Callable[[Fit, list[Fit]], Family] | None = None  # None for the pooled effect
    by_group: bool = False  # whether `family` needs each treated group's own fit


class _Replica(NamedTuple):
    errors: Array
    fit: Fit
    group_fits: list[Fit]
    family: Family | None


class Trial:
    """All methods share a scope's replicas, and a method's terms share its draws on each."""

    def __init__(
        self, replicas: Replicas, scope: Scope, level: float, events: EventOptions
    ) -> None:
        from didfew.engine.by_group.family import group_fits

        self._replicas, self._scope, self._level, self._events = replicas, scope, level, events
        self._designs = [own.design for own in group_fits(replicas.base)] if scope.by_group else []
        contrasts = np.array([term.contrasts for term in scope.terms])
        if scope.family is None:
            contrasts -= Pivots(replicas, scope.terms[0]).common
        self._stratified = Stratified(replicas, contrasts)
        self._made: list[_Replica] = []
        self._draws: dict[tuple[object, int], TermDraws] = {}

    def of_terms(self, subject: Subject, alike: Sequence[int], most: float) -> Rate | None:
        """How often the test of each of some like terms rejects, on average."""

        def tests(number: int) -> list[Inversion]:
            return [self._test(subject, at, number) for at in alike]

        def chances(found: dict[int, list[Inversion]]) -> tuple[Array, float]:
            errors, first = np.array([self._made[n].errors for n in found]), next(iter(found))
            each = [
                Pivots(self._replicas, self._own_term(subject, at, first)).chances(
                    own, errors, self._level
                )
                for at, own in zip(alike, zip(*found.values(), strict=True), strict=True)
            ]
            return np.mean([own for own, _ in each], axis=0), max(left for _, left in each)

        return self._settled(most, tests, chances)

    def of_joint(self, subject: Subject, members: Sequence[int], most: float) -> Rate | None:
        """How often the test that these terms are all zero rejects."""

        def rejected(number: int) -> bool:
            draws = self._term_draws(subject, number)
            return self._rejects(draws.joint(draws.banded(members) or members).test)

        return self._settled(most, rejected, _counted)

    def of_band(self, subject: Subject, members: Sequence[int], most: float) -> Rate | None:
        """How often the band misses zero, widened as it is to hold each term's own set."""

        def missed(number: int) -> bool:
            bands = self._term_draws(subject, number).bands(self._level)
            outside = (at for at, (lower, upper) in bands.items() if not lower <= 0 <= upper)
            return any(self._rejects(self._test(subject, at, number)) for at in outside)

        return self._settled(most, missed, _counted)

    def _settled(
        self,
        most: float,
        run: Callable[[int], T],
        chances: Callable[[dict[int, T]], tuple[Array, float]],
    ) -> Rate | None:
        """On at `most` so many replicas, or the first stage. None if the method refuses most."""
        found: dict[int, T] = {}
        stages, nominal = [n for n in _STAGES if n <= max(most, _STAGES[0])], 1 - self._level
        for first, stop in zip([0, *stages], stages, strict=False):
            for number in range(first, stop):
                with suppress(NotApplicableError, DidfewError):
                    found[number] = run(number)
            if 2 * len(found) < stop:
                return None
            each, unexplained = chances(found)
            rate = Rate.of(each, np.array([Stratified.weight(n) for n in found]), unexplained)
            clear = abs(rate.value - TOO_OFTEN * nominal) > _CLEAR * rate.error
            if clear and (rate.value > TOO_SELDOM * nominal or stop >= _STAGES[2]):
                break
        return rate

    def _rejects(self, test: Inversion) -> bool:
        return bool(rejects(test.p_value(0.0), self._level))

    def _test(self, subject: Subject, at: int, number: int) -> Inversion:
        replica = self._replica(number)
        if replica.family is None:
            fit = replica.fit
        elif replica.family.keys[at].kind == "group" and subject.method.by_group:
            fit = replica.group_fits[at]
        else:
            return self._term_draws(subject, number).pointwise(at).test
        return subject.method.run(self._request(subject, fit, number), subject.options).test

    def _own_term(self, subject: Subject, at: int, number: int) -> TermWeights:
        """The term as the method estimates it."""
        replica, draws = self._made[number], self._draws.get((subject.identity, number))
        if replica.family is None or draws is None:
            return self._scope.terms[at]
        return TermWeights.of(draws.terms_of(replica.family)[at], replica.fit)

    def _term_draws(self, subject: Subject, number: int) -> TermDraws:
        if (key := (subject.identity, number)) not in self._draws:
            _, fit, _, family = self._replica(number)
            if family is None or subject.method.family is None:
                raise NotApplicableError("It tests a single effect.")
            request = self._request(subject, fit.whole if family.timing else fit, number)
            self._draws[key] = subject.method.family(request, family, subject.options)
        return self._draws[key]

    def _request(self, subject: Subject, fit: Fit, number: int) -> Request:
        subject.method.require(fit, subject.options)
        if fit.perfect:
            raise NotApplicableError("The model fits exactly.")
        draws = _FEW_DRAWS if subject.method.slow else _DRAWS
        return Request(fit, subject.tail, draws, (0, "trial", number), self._level, self._events)

    def _replica(self, number: int) -> _Replica:
        while len(self._made) <= number:
            errors = self._stratified.errors(len(self._made))
            fit = self._replicas.fitted(errors, len(self._made))
            fits = [regress(fit.sample, fit.model, fit.cells, each) for each in self._designs]
            fits = [replace(each, outcome=fit.outcome) for each in fits]
            family = self._scope.family and self._scope.family(fit, fits)
            self._made.append(_Replica(errors, fit, fits, family))
        return self._made[number]


def _counted(found: dict[int, bool]) -> tuple[Array, float]:
    return np.array(list(found.values()), dtype=float), 1.0

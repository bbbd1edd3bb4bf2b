"""The design of each term of an outcome."""

from functools import cached_property

import numpy as np

from didfew.analysis.study import Outcome
from didfew.analysis.warnings.facts import DesignFacts
from didfew.analysis.warnings.miniature import Miniature
from didfew.analysis.warnings.term_design import TermDesign
from didfew.engine.arrays import dot, ratio
from didfew.engine.placebos import Timings
from didfew.engine.term_keys import TermKey
from didfew.engine.terms import Term

_DIGITS = 2  # to which two terms' miniatures must agree to share their warnings


class TermDesigns:
    """Terms with the same miniature, such as the event times of one start, share their design."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome
        self.facts = DesignFacts(outcome.fit)
        self.bands: dict[tuple[str, str], str | None] = {}  # their faults, by method and family
        self._by_key: dict[TermKey, TermDesign] = {}
        self._by_content: dict[tuple[bytes, bytes, bool], TermDesign] = {}

    def members(self, key: TermKey) -> list[TermDesign]:
        """The term's design or, for a joint test, those of its terms."""
        keys = [key]
        if key.kind == "group_joint":
            keys = self.banded(key)
        elif key.kind == "group_stated":
            keys = [TermKey("group", name) for name in key.among]
        elif key.kind == "pre_trend":
            events = self._outcome.events
            assert events is not None and events.timing is not None
            base = events.timing.base
            keys = [k for k in self._events if k.event_time is not None and k.event_time <= base]
        return [self._design(each) for each in keys]

    def banded(self, key: TermKey) -> list[TermKey]:
        """The terms that have bands, in the family of `key`."""
        if key.effects == "by_group":
            return [TermKey("group", name) for name in self._treated]
        events = self._events if key.effects == "event_time" else {}
        return [each for each in events if each.kind == "event_time"]

    @cached_property
    def largest_cohort(self) -> int:
        """The most treated groups that have the same treatment."""
        return int(np.bincount(Timings.of(self._outcome.fit.design).kinds).max())

    def _design(self, key: TermKey) -> TermDesign:
        if key not in self._by_key:
            mini, from_family = self._miniature(key), key.kind not in ("effect", "group")
            sizes = np.abs(mini.influence)
            shares = np.log(ratio(sizes, np.asarray(sizes.max())) + 10.0**-_DIGITS)
            content = mini.groups.tobytes(), shares.round(_DIGITS).tobytes(), from_family
            design = TermDesign(self.facts, mini, from_family)
            self._by_key[key] = self._by_content.setdefault(content, design)
        return self._by_key[key]

    def _miniature(self, key: TermKey) -> Miniature:
        facts, design = self.facts, self._outcome.fit.design
        if key.kind == "effect":
            return facts.pooled
        shares = np.zeros(design.groups)
        if key.effects == "by_group":
            names = (key.among or self._treated) if key.group is None else [key.group]
            shares[[self._treated[name] for name in names]] = 1.0
            # In their mean the treated groups count equally, whatever their weight.
            equal = (shares > 0) & (key.group is None)
            return facts.by_shares(shares, np.where(equal, np.median(facts.weight), facts.weight))
        term = self._events[key]
        shares[design.treated], contrasts = term.shares, term.all_paths().contrasts
        return facts.miniature(np.sqrt(dot(contrasts, contrasts)), shares > 0)

    @cached_property
    def _treated(self) -> dict[str, int]:
        fit = self._outcome.fit
        return {fit.sample.groups[group]: group for group in fit.design.treated.tolist()}

    @cached_property
    def _events(self) -> dict[TermKey, Term]:
        assert self._outcome.events is not None
        return {term.key: term for term in self._outcome.events.terms}

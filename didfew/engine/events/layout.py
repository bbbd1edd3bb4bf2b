"""An event study's terms and what it leaves out, or why there is none. No outcome enters here."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from didfew.engine.arrays import Array, dot
from didfew.engine.basis import Basis
from didfew.engine.calendar import calendar_notes
from didfew.engine.events.changes import Changes
from didfew.engine.events.imputation import Imputation
from didfew.engine.events.timing import (
    KEPT_ENTRIES,
    BasePeriod,
    ComparisonGroups,
    EventTiming,
    TermCells,
    event_timing,
)
from didfew.engine.fit import Fit
from didfew.engine.schedule import UNMATCHED
from didfew.engine.term_keys import ATT, TermKey
from didfew.engine.tolerances import VANISHING
from didfew.engine.untreated import effects_only
from didfew.errors import DidfewError, OptionError
from didfew.wording import listing

Estimator = Changes | Imputation


class EventOptions(NamedTuple):
    """The spec's keys. A `comparison` of None means the never treated, if there are any."""

    window: tuple[int, int] | None = None
    bin_ends: bool = False
    comparison: ComparisonGroups | None = None
    base_period: BasePeriod = -1
    # Besides the event study itself: `att` alone, or each group's own and then their mean.
    terms: Literal["event_time", "pooled", "by_group"] = "event_time"


class EventWindow(NamedTuple):
    """A term, with the first and the last event time that it averages."""

    key: TermKey
    first: float
    last: float
    binned: bool = False  # whether the data have event times beyond the key's in it


@dataclass(frozen=True)
class EventLayout:
    timing: EventTiming
    estimator: Estimator
    observed: list[int]  # the event times that have an effect
    windows: list[EventWindow]  # one for each event time in the window, then `att`
    never_basis: Basis | None  # period effects among the never treated
    notes: tuple[str, ...]
    _kept: dict[tuple[str, int], Array] = field(default_factory=dict)

    def cells(self, at: int) -> TermCells:
        timing, (key, first, last, _) = self.timing, self.windows[at]
        if key.kind == "event_time":
            return timing.event_cells(first, last)
        if key == ATT:
            return timing.mean_cells()
        masses = dot(self.gap_weights, timing.mean_cells().units)
        slots = np.flatnonzero(masses)
        factors = np.zeros((len(masses), 1))
        chosen = slots if key.group is None else slots[at : at + 1]
        factors[chosen, 0] = masses[slots].mean() / masses[chosen]
        return timing.mean_cells(factors)

    @cached_property
    def gap_weights(self) -> Array:
        """The weight of each treated group's cells that have a gap: (G1, T)."""
        return np.asarray((self.estimator.weight * self.estimator.members)[self.timing.treated])

    def targets(self, at: int) -> Array:
        """Each treated cell's share in a term: (G1, T)."""
        return self._once("targets", at, self._targets)

    def contrasts(self, at: int) -> Array:
        """Every cell's weight in a term: (G, T)."""
        return self._once("contrasts", at, lambda at: self.estimator.contrasts(self.cells(at)))

    def _once(self, name: str, at: int, compute: Callable[[int], Array]) -> Array:
        if len(self.windows) * self.timing.weight.size > KEPT_ENTRIES:
            return compute(at)
        if (name, at) not in self._kept:
            self._kept[name, at] = compute(at)
        return self._kept[name, at].copy()

    def _targets(self, at: int) -> Array:
        weight = self.gap_weights * self.cells(at).units
        return np.asarray(weight / weight.sum())


def event_layout(fit: Fit, options: EventOptions) -> EventLayout:
    """Raises DidfewError if there is no event study: OptionError, if an option is the cause."""
    _check(fit)
    notes = calendar_notes(fit.sample)
    timing = event_timing(fit, _comparison(fit, options, notes), options.base_period)
    estimator = Imputation(timing) if options.base_period == "all" else Changes(timing)
    notes += [] if timing.schedule.matches_baselines else [UNMATCHED]
    notes += _left_out(fit, estimator)
    observed = _observed(fit, estimator)
    averaged = (estimator.members & timing.schedule.counted).any(axis=1)
    if not averaged.any():
        message = (
            f"no treated cell in the horizon has a comparison: event times end at {observed[-1]}."
        )
        raise OptionError("horizon", f"{message} Widen it.")
    keys = [ATT]
    if options.terms == "by_group":
        keys = [TermKey("group", fit.sample.groups[g]) for g in np.flatnonzero(averaged)]
        keys.append(TermKey("group_mean"))
    windows = (
        _windows(observed, options, timing.base, notes) if options.terms == "event_time" else []
    )
    windows += [EventWindow(key, *timing.schedule.horizon) for key in keys]
    never, basis = timing.never, None
    if len(never):
        basis = effects_only(fit.cells.nested.take(never), fit.design.basis.regions[never])
    return EventLayout(timing, estimator, observed, windows, basis, tuple(notes))


def _check(fit: Fit) -> None:
    if fit.sample.times is None:
        raise DidfewError("an event study needs periods in time order. List them under `periods`.")
    if fit.model.trends or not fit.model.group_effects:
        raise DidfewError(
            "an event study compares plain changes, with group effects and no trends. "
            "Run `trends` or `fixed_effects: [time]` in a spec of its own."
        )
    if not fit.schedule.starts.min() < fit.schedule.starts.max():
        raise DidfewError(
            "an event study needs groups whose treatment has not yet changed, and it changes in "
            f"every group in {fit.sample.periods[fit.schedule.starts[0]]}. Remove `event_time`."
        )


def _comparison(fit: Fit, options: EventOptions, notes: list[str]) -> ComparisonGroups:
    if options.comparison == "not_yet_treated" or fit.schedule.never.any():
        return options.comparison or "never_treated"
    if options.comparison:
        raise OptionError(
            "comparison",
            "the comparison `never_treated` has no groups: every group is treated by "
            f"{fit.sample.periods[-1]}. Use `not_yet_treated`.",
        )
    notes.append("No group is never treated, so the event study compares with the not yet treated.")
    return "not_yet_treated"


def _observed(fit: Fit, estimator: Estimator) -> list[int]:
    """The event times that have an effect."""
    timing = estimator.timing
    times, seen = timing.event_times, timing.weight[timing.treated] > 0
    if times[seen].min() > timing.base:
        raise OptionError(
            "base_period" if timing.base == timing.base_period else "anticipation",
            f"the base period {timing.base} has no data: no treated group is observed before "
            f"event time {times[seen].min()}. Use that, or a later one.",
        )
    observed = np.unique(times[estimator.members[timing.treated]]).tolist()
    if not observed or observed[-1] < 0:
        raise OptionError("comparison", _nothing_to_compare(fit, timing))
    if isinstance(estimator, Changes):
        return list(observed)

    def informative(time: int) -> bool:
        """A residual before the start can be zero whatever the data, as a lone one is."""
        return bool(np.abs(estimator.contrasts(timing.event_cells(time, time))).max() > VANISHING)

    return [time for time in observed if time >= 0 or informative(time)]


def _nothing_to_compare(fit: Fit, timing: EventTiming) -> str:
    remedies = {
        "use `comparison: not_yet_treated`": timing.comparison == "never_treated"
        and len(timing.times) > 1,
        "take a later `base_period`": timing.base < -1,
        "check `period_by`": fit.model.period_by,
        "check `unit`": fit.model.units,
    }
    ways = [way for way, applies in remedies.items() if applies]
    return (
        f"the comparison `{timing.comparison}` has no groups for any treated cell: none is "
        "observed untreated both in that period and before the start. "
        f"{', or '.join(['Add such groups', *ways])}."
    )


def _windows(
    observed: list[int], options: EventOptions, base: int, notes: list[str]
) -> list[EventWindow]:
    """The event times in the window, each end with the times beyond it if they are pooled."""
    first, last = options.window or (observed[0], observed[-1])
    # An end pools only times on its own side of the base and of the start.
    lowest = -np.inf if options.bin_ends and first < base else first
    highest = np.inf if options.bin_ends and last >= 0 else last
    pooled: dict[int, list[int]] = {}
    for time in observed:
        if lowest <= time <= highest:
            pooled.setdefault(min(max(time, first), last), []).append(time)

    span = f"event times run from {observed[0]} to {observed[-1]}"
    if options.base_period != "all":
        span += f", and {base} is the base"
    if not pooled or first > last:
        raise OptionError("window", f"the window {[first, last]} holds no data: {span}. Widen it.")
    if first < min(observed[0], base) or last > observed[-1]:
        notes.append(f"The window {[first, last]} reaches past the data: {span}.")
    windows = []
    for time, times in pooled.items():
        key, binned = TermKey("event_time", event_time=time), times != [time]
        ends = lowest if time == first else time, highest if time == last else time
        windows.append(EventWindow(key, *ends, binned))
        if binned:
            low, high = min(time, times[0]), max(time, times[-1])
            notes.append(f"`{key}` pools the event times from {low} to {high}.")
    return windows


def _left_out(fit: Fit, estimator: Estimator) -> list[str]:
    """Name every group and treated cell that has no part in the study, by its reason."""
    timing, groups, periods = estimator.timing, fit.sample.groups, fit.sample.periods
    treated, base = timing.treated, f"the base period (event time {timing.base})"
    missing = ((timing.weight > 0) & timing.followed & ~estimator.members)[treated]
    always = np.setdiff1d(np.arange(len(groups)), timing.pool)
    why = (
        "having no pre-period"
        if timing.schedule.is_adoption
        else "with no changing group at their treatment"
    )
    named = {f"Left out of the event study, {why}": [groups[g] for g in always]}
    crossed = ((timing.weight > 0) & ~timing.followed).any(axis=1)
    named["Followed only until the treatment crosses its first value"] = [
        groups[g] for g in np.flatnonzero(crossed)
    ]

    if isinstance(estimator, Changes):
        rows, bases = np.arange(len(treated)), estimator.bases[timing.cohorts[treated], treated]
        moved = (bases >= 0) & (timing.event_times[rows, bases] != timing.base)
        named[f"Left out, with no data in {base} or before it"] = [
            groups[g] for g in treated[bases < 0]
        ]
        named[f"With no data in {base}, measured from the last period before it"] = [
            f"{groups[g]} ({periods[t]})" for g, t in zip(treated[moved], bases[moved], strict=True)
        ]
        missing[bases < 0] = missing[rows, bases] = False
        unlinked = missing & (timing.spells[treated] != timing.spells[treated, bases, None])
    else:
        unlinked = missing & (estimator.weight[treated] == 0)
    missing &= ~unlinked

    notes = []
    untreated = np.count_nonzero(timing.weight * timing.untreated[timing.cohorts], axis=0)
    if not len(timing.never) and not untreated[-1] and untreated.any():
        last = int(np.flatnonzero(untreated)[-1])
        missing[:, last + 1 :] = False
        idle = ~(estimator.members[treated] & timing.affected).any(axis=1)
        idle &= timing.cohorts[treated] == len(timing.times) - 1
        missing[idle] = False
        named["Last to start, and so only compared with"] = [groups[g] for g in treated[idle]]
        notes.append(
            f"From {periods[last + 1]} on no group is left to compare with, so the event study "
            f"uses {periods[0]} to {periods[last]}."
        )
    whom = "never-treated" if timing.comparison == "never_treated" else "untreated"
    for reason, cells in (
        ("no units that link it to the base", unlinked),
        (f"no {whom} group to compare", missing),
    ):
        places = np.argwhere(cells).tolist()
        named[f"Left out, with {reason}"] = [
            f"{groups[treated[row]]} in {periods[period]}" for row, period in places
        ]
    return notes + [f"{reason}: {listing(names)}." for reason, names in named.items() if names]

"""Treatment from a start to an end: read from the spec or a column, and laid out over periods."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from didfew.data.dataset import Notices
from didfew.data.reduction.plan import ReadingPlan
from didfew.data.values.labels import clean, natural_key
from didfew.data.values.marks import is_year
from didfew.data.values.periods import Span, Timeline, side
from didfew.engine.arrays import Array
from didfew.errors import DidfewError
from didfew.spec.document import Document
from didfew.spec.model import TreatmentSpec
from didfew.spec.tree import Key
from didfew.wording import counted, listing, suggest

_NEVER = ("", "inf", "infinity", "never")


class End(NamedTuple):
    text: str
    span: Span  # a year ends with its last quarter
    key: Key


@dataclass(frozen=True)
class Spell:
    """When one group is treated."""

    start: str
    instant: float
    key: Key | None  # where the spec lists the group; None if a column gave the start
    end: End | None = None


@dataclass(frozen=True)
class Spells:
    """Every treated group's spell."""

    document: Document
    line: Timeline
    of_group: Mapping[str, Spell]
    notices: Notices

    def treatment(
        self, groups: Sequence[str], periods: Sequence[str], outcome: str, notices: Notices
    ) -> Array:
        """1 from each group's start to its end, also in cells without rows: (G, T)."""
        instants = self._instants(periods)
        treatment = np.zeros((len(groups), len(periods)))
        rows = {group: at for at, group in enumerate(groups)}
        oddities, coded = dict[str, list[str]](), dict[str, list[str]]()
        # Among years, -1 and 99 are no periods. Nor is a negative number among counts.
        least = instants[0] / 2 if is_year(instants[0]) or instants[0] > 10_000 else 0
        for group, spell in self.of_group.items():
            first = int(np.searchsorted(instants, spell.instant))
            if spell.key and (group not in rows or first == len(periods)):
                raise self._untreated(group, periods[-1] if group in rows else None, outcome)
            if group not in rows:
                continue
            stop = self._stop(group, spell, first, instants)
            treatment[rows[group], first:stop] = 1
            found = {}
            if first == len(periods):
                found["Start after the last period, so never treated"] = spell.start
            elif first == 0 and instants[0] > spell.instant:
                lasting = "always treated" if stop == len(periods) else "treated from it"
                found[f"Start before the first period, so {lasting}"] = spell.start
            elif instants[first] != spell.instant:
                found["Start between periods, so treated from the next"] = periods[first]
            if instants[0] >= 0 and spell.instant < least:
                coded.setdefault(spell.start, []).append(group)
            if spell.end and first < stop and side(instants[stop - 1], spell.end.span):
                found["End outside the data's periods, so last treated in"] = periods[stop - 1]
            for oddity, period in found.items():
                oddities.setdefault(oddity, []).append(f"{group} ({period})")
        notices.notes += self.notices.notes
        notices.notes += [f"{oddity}: {listing(names)}." for oddity, names in oddities.items()]
        notices.warnings += self.notices.warnings
        notices.warnings += [
            f"The start {start} cannot be a period like {periods[0]}, but makes "
            f"{counted(len(names), 'group')} ({listing(names)}) treated throughout. If it is a "
            f"code for never treated, say so under `data`: `missing: {{COLUMN: [{start}]}}`."
            for start, names in coded.items()
        ]
        return treatment

    def onsets(self, groups: Sequence[str], periods: Sequence[str], times: Array) -> Array:
        """Each group's start on the axis of `times`, where it may fall between two; else NaN."""
        starts = [
            self.of_group[name].instant if name in self.of_group else np.nan for name in groups
        ]
        return np.asarray(np.interp(starts, self._instants(periods), times))

    def _instants(self, periods: Sequence[str]) -> Array:
        return np.array([self.line.instant(label) for label in periods], dtype=float)

    def _untreated(self, group: str, last: str | None, outcome: str) -> DidfewError:
        """The error for a listed group that starts after the `last` period, or has no rows."""
        spell = self.of_group[group]
        assert spell.key
        if last is None:
            return self.document.error(
                spell.key,
                f"treated group {group} has no usable row for '{outcome}': each lacks a value, "
                "has zero weight, or with `triple` has no row of the other subgroup beside it. "
                "Fill them in, or remove the group from `treatment`.",
            )
        return self.document.error(
            _start_key(spell.key),
            f"group {group} starts in {spell.start}, after the last period, {last}. "
            "Correct the start, or remove the group from `treatment` to make it a control.",
        )

    def _stop(self, group: str, spell: Spell, first: int, instants: Array) -> int:
        """The position after the last treated period."""
        if spell.end is None or first == len(instants):
            return len(instants)
        begins, after = spell.end.span
        stop = int(np.count_nonzero((instants <= begins) | (instants < after)))
        if stop <= first:
            raise self.document.error(
                spell.end.key,
                f"group {group} starts in {spell.start} and ends in {spell.end.text}, so it is "
                "treated in none of the data's periods. `end` is the last treated period: "
                "correct it.",
            )
        return stop


def _start_key(group_key: Key) -> Key:
    """Where the spec gives the start of the group listed at `group_key`."""
    return group_key if group_key[1] == "start" else ("treatment", "start")


@dataclass(frozen=True)
class StartReader:
    """Finds the groups and periods of `treatment` among those of the data."""

    document: Document
    form: TreatmentSpec
    plan: ReadingPlan
    line: Timeline
    guesses: dict[str, str]

    def listed(self, groups: Collection[str]) -> Spells:
        """The spells of `{groups, start}` or `{start: {GROUP: PERIOD}}`."""
        form = self.form
        entries: list[tuple[str, str, Key]]
        if isinstance(form.start, dict):
            entries = [(g, text, ("treatment", "start", g)) for g, text in form.start.items()]
        else:
            names = enumerate(form.groups or ())
            entries = [(name, str(form.start), ("treatment", "groups", at)) for at, name in names]
        spells: dict[str, Spell] = {}
        for name, text, key in entries:
            group = self.plan.find_label(self.plan.group, name, groups)
            if group is None:
                message = self.plan.no_such_label("treated group", self.plan.group, name, groups)
                raise self.document.error(key, message)
            if group in spells:
                raise self.document.error(key, f"group {group} is listed twice. Remove one.")
            if group != clean(name):
                self.guesses[f"group {name}"] = f"the group '{group}'"
            place = self.document.place(*_start_key(key))
            spells[group] = Spell(text, self._span("start", text, place)[0], key)
        return Spells(self.document, self.line, self._ended(spells), Notices())

    def from_column(self, pairs: Collection[tuple[str, str]]) -> Spells:
        """The spells of `{start_column: NAME}`, from its pairs of group and value."""
        plan, notices = self.plan, Notices()
        labels = self._labelled({text for _, text in pairs})
        pairs = {(group, labels.get(text, text)) for group, text in pairs}
        never = self._never(pairs, notices)
        if plan.triple:  # rows that the treatment does not reach may well say never
            treated = {group for group, text in pairs if text not in never}
            pairs = [pair for pair in pairs if pair[0] not in treated or pair[1] not in never]
        texts: dict[str, str] = {}
        for group, text in sorted(pairs, key=lambda pair: (natural_key(pair[0]), pair[1])):
            text = "never" if text in never else text
            if texts.setdefault(group, text) != text:
                raise DidfewError(
                    f"{plan.name}: start column '{plan.start}' varies within group {group} "
                    f"({texts[group]} and {text}). It must be the same in all of a group's rows."
                )
        spells, instants = {}, dict[str, float]()
        for group, text in texts.items():
            if text != "never":
                if text not in instants:
                    place = f"{plan.name}: column '{plan.start}', group {group}"
                    instants[text] = self._span("start", text, place)[0]
                spells[group] = Spell(text, instants[text], None)
        return Spells(self.document, self.line, self._ended(spells), notices)

    def _labelled(self, codes: Collection[str]) -> dict[str, str]:
        """The value labels to read in place of codes: where they name other periods, or never."""
        plan, line, conventions = self.plan, self.line, self.plan.conventions
        named = conventions.value_labels.get(str(plan.start), {})
        labels = {code: named[code] for code in codes if code in named}

        def at(text: str) -> float:
            instant = line.instant(conventions.as_read(plan.time, text))
            return -np.inf if instant is None else instant

        first, last = at(line.labels[0]), at(line.labels[-1])
        if plan.time in conventions.value_labels.keys() - conventions.by_code:
            first, last = np.finfo(float).min, np.inf  # as the periods' own labels outrank codes
        outrank = any(first <= at(t) <= last and at(t) != at(code) for code, t in labels.items())
        found = {c: t for c, t in labels.items() if outrank and (c != "0" or at(t) > -np.inf)}
        found |= {c: "never" for c, t in labels.items() if c != "0" and t[:5].lower() == "never"}
        if found:
            self.guesses["starts"] = f"the value labels of '{plan.start}'"
        return found

    def _never(self, pairs: Collection[tuple[str, str]], notices: Notices) -> set[str]:
        """The values of the start column that mean never treated. 0 is one, unless it is a time."""
        column, values = self.plan.start, {text for _, text in pairs}
        never = {text for text in values if text.lower() in _NEVER}
        zeros = values & {"0", self.plan.conventions.date_label(str(column), 0)}  # 1960q1 in Stata
        if self.form.zero or not zeros:
            return never if self.form.zero == "period" else never | zeros
        instants = [at for at in map(self.line.instant, self.line.labels) if at is not None]
        zero = self.line.instant(self.plan.conventions.as_read(self.plan.time, min(zeros)))
        if zero is None or not instants or not min(instants) <= zero <= max(instants):
            return never | zeros
        late = {text for text in values - zeros if (self.line.instant(text) or 0) > max(instants)}
        at_zero = {group for group, text in pairs if text in zeros}
        marked = {text for group, text in pairs if text in never | late and group not in at_zero}
        names = f"{counted(len(at_zero), 'group')} ({listing(sorted(at_zero, key=natural_key))})"
        if marked:
            mark = f"'{max(marked)}'" if max(marked) else "blank"
            notices.notes.append(
                f"0 in '{column}' is read as a start in period 0, for {names}, because groups that "
                f"are never treated are {mark} there. Set treatment.zero to never if 0 means that "
                "too."
            )
            return never
        notices.notes.append(f"0 in '{column}' means never treated, although there is a period 0.")
        if zero > min(instants):
            notices.warnings.append(
                f"'{column}' is 0 in {names}, which are taken for never treated, but 0 is also a "
                "time within the data. Set treatment.zero to period if they start then, or to "
                "never if not."
            )
        return never | zeros

    def _ended(self, spells: dict[str, Spell]) -> dict[str, Spell]:
        """The spells with the spec's `end`."""
        ends, key = self.form.end, ("treatment", "end")
        if not isinstance(ends, dict):
            end = self._end(ends, key) if ends else None
            return {group: replace(spell, end=end) for group, spell in spells.items()}
        for name, text in ends.items():
            group = self.plan.find_label(self.plan.group, name, spells)
            if group is None or spells[group].end:
                fault = "has two ends. Remove one."
                if group is None:
                    fault = f"has an end but no start. {suggest(name, spells)}"
                raise self.document.error((*key, name), f"group '{name}' {fault}")
            spells[group] = replace(spells[group], end=self._end(text, (*key, name)))
        return spells

    def _end(self, text: str, key: Key) -> End:
        return End(text, self._span("end", text, self.document.place(*key)), key)

    def _span(self, what: str, text: str, place: str) -> Span:
        line, time = self.line, self.plan.time
        if line.times is None:
            raise DidfewError(
                f"{place}: a start needs periods in time order, and those of '{time}' "
                f"({listing(line.labels)}) have no known order. List them in order under "
                "`periods`, or set data.date_format."
            )
        text = text if text in line.labels else self.plan.conventions.as_read(time, text)
        if (span := line.read(line.find(text) or clean(text))) is None:
            raise DidfewError(
                f"{place}: {what} '{text}' is not a period of '{time}' ({line.description}). "
                + suggest(text, line.labels)
            )
        return span

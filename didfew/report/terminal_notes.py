"""The notes under a terminal's tables: what matters first, and the rest folded into a line."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from didfew.analysis.findings import Finding
from didfew.engine.term_keys import POOLED, TermKey
from didfew.report.printed import NOTE, WARNING, Block, Paragraph
from didfew.wording import counted, listing

_MOST_SHOWN = 6  # past this many notes, only the weightiest are printed
_MOST_WARNINGS = 5


@dataclass
class _Shared:
    """One sentence, with the rows that carry it."""

    text: str
    warning: bool
    skipped: bool  # it says why a method does not apply
    recommended: bool = False
    labels: dict[str, None] = field(default_factory=dict)
    terms: dict[TermKey, None] = field(default_factory=dict)

    @property
    def rank(self) -> tuple[bool, bool, bool, bool, int]:
        later = (self.skipped, not self.warning, not self.recommended, POOLED not in self.terms)
        return (*later, -len(self.labels))

    def paragraph(self) -> Paragraph:
        terms = "" if POOLED in self.terms else f" ({listing(map(str, self.terms), most=2)})"
        text = f"not applicable. {self.text}" if self.skipped else self.text
        lead = WARNING if self.warning else NOTE
        return Paragraph(f"{listing(self.labels, most=6)}{terms}: {text}", lead)


def note_lines(found: Sequence[Finding], said: Collection[str]) -> Iterator[Block]:
    """Each note once, with the methods that it concerns, unless it was `said` already."""
    notes = sorted(_shared(found, said), key=lambda note: note.rank)
    shown = notes
    if len(notes) > _MOST_SHOWN:
        warnings = [note for note in notes if note.warning][:_MOST_WARNINGS]
        nothing_ran = not any(finding.inference for finding in found)
        shown = [note for note in notes if note in warnings or note.recommended]
        shown = notes[:_MOST_SHOWN] if nothing_ran else shown
    yield from (note.paragraph() for note in shown)
    if folded := [note for note in notes if note not in shown]:
        yield Paragraph(_folded(folded, found), NOTE)


def _shared(found: Sequence[Finding], said: Collection[str]) -> list[_Shared]:
    notes: dict[tuple[str, bool], _Shared] = {}
    for finding in found:
        skipped = finding.inference is None
        for note in finding.notes:
            if note.text in said:
                continue
            fresh = _Shared(note.text, note.warning and not skipped, skipped)
            shared = notes.setdefault((note.text, skipped), fresh)
            shared.recommended |= finding.recommended
            shared.labels[finding.task.label] = None
            shared.terms[finding.key] = None
    return list(notes.values())


def _folded(notes: Sequence[_Shared], found: Sequence[Finding]) -> str:
    ran = {finding.task.label for finding in found if finding.inference}
    idle = dict.fromkeys(each.task.label for each in found if each.task.label not in ran)
    warnings = sum(note.warning for note in notes)
    among = f", {counted(warnings, 'warning')} among them," if warnings else ""
    verb = "is" if len(notes) == 1 else "are"
    text = f"{counted(len(notes), 'more note')}{among} {verb} in the `note` column of the results."
    return f"Not applicable: {', '.join(idle)}. {text}" if idle else text

"""The report in GitHub's Markdown."""

import re
from collections.abc import Iterator

from didfew.report.documents.content import Content
from didfew.report.printed import (
    PrintedTable,
)
from didfew.report.screen import printable

# An underscore inside a word is no markup. The last choices would open a list or a rule.
_MARKUP = re.compile(r"[\\`*\[\]<>|~&$#^@{]|(?<![^\W_])_|_(?![^\W_])|^[-+]")
_NUMBERED = re.compile(r"^(\d+)([.)])")


def markdown(content: Content) -> str:
    blocks = [f"# {escape(content.title)}", content.origin]
    for section in content.sections:
        blocks += [f"## {escape(section.outcome)}", f"**{escape(section.answer[0])}**"]
        blocks += map(escape, section.answer[1:])
        facts = [f"- **{role}:** {escape(text)}" for role, text in section.design.items()]
        blocks += ["\n".join(facts + [f"- {escape(note)}" for note in section.notes])]
        if section.paragraph:
            blocks += ["### Methods paragraph", *map(escape, section.paragraph)]
        for table in section.results + section.checks + section.diagnostics:
            blocks += [f"### {escape(table.title)}", *_table(table)]
    if content.references:
        blocks += [f"## {content.methods.title}", *_table(content.methods), "## References"]
        blocks += ["\n".join(f"- {escape(source)}" for source in content.references)]
    return "\n\n".join(blocks) + "\n"


def escape(text: str) -> str:
    return _NUMBERED.sub(r"\1\\\2", _MARKUP.sub(r"\\\g<0>", printable(text).strip()))


def _table(table: PrintedTable) -> Iterator[str]:
    rows = [
        [*(column.heading for column in table.columns), "Notes"],
        [*("--:" if column.numeric else ":--" for column in table.columns), ":--"],
    ]
    for line in table.rows:
        cells = [
            text.replace("*", r"\*") if column.numeric else escape(text)
            for column, text in zip(table.columns, line.cells, strict=True)
        ]
        marks = (f"**{note.mark}**" if note.warning else note.mark for note in line.footnotes)
        if line.parted:
            rows.append(["\N{EM DASH}"] * len(rows[0]))
        rows.append([*cells, ", ".join(marks)])
    if not table.footnotes:
        rows = [row[:-1] for row in rows]
    yield "\n".join(f"| {' | '.join(row)} |" for row in rows)
    if table.remarks:
        yield escape(" ".join(table.remarks))
    if table.footnotes:
        yield "\n".join(f"- ({note.mark}) {escape(note.text)}" for note in table.footnotes)

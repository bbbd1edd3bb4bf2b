"""The report as one HTML page that needs no other file."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from importlib import resources
from typing import TYPE_CHECKING

from didfew.report.documents.content import Chapter, Content
from didfew.report.documents.elements import escape, table_html, tag

if TYPE_CHECKING:
    from didfew.report.figures.gallery import Picture

FIGURE_FORMAT = "svg"


def page(content: Content, pictures: Sequence["Picture"]) -> str:
    style = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        tag("title", content.title),
        f"<style>\n{style}</style>\n</head>\n<body>",
        tag("h1", content.title),
        tag("p", content.origin, "remark"),
    ]
    if len(content.sections) > 1:
        links = (
            f'<a href="#outcome-{at}">{escape(section.outcome)}</a>'
            for at, section in enumerate(content.sections, 1)
        )
        parts.append(f"<nav>Outcomes: {' · '.join(links)}</nav>")
    for at, section in enumerate(content.sections, 1):
        own = [picture for picture in pictures if picture.outcome == section.outcome]
        parts += [f'<section id="outcome-{at}">', *_section(section, own), "</section>"]
    if content.references:
        parts += ["<h2>Methods</h2>", *table_html(content.methods)]
        parts += ["<h2>References</h2>", _list(content.references)]
    return "\n".join([*parts, "</body>\n</html>\n"])


def fragment(content: Content) -> str:
    """Each outcome's answer, design and results, to stand inside another page."""
    return "\n".join(part for section in content.sections for part in _findings(section))


def _findings(section: Chapter) -> Iterator[str]:
    yield tag("h2", f"Outcome: {section.outcome}")
    yield tag("p", section.answer[0], "answer")
    yield from (tag("p", text) for text in section.answer[1:])
    yield "<h3>Design</h3>\n<dl>"
    yield from (tag("dt", role) + tag("dd", text) for role, text in section.design.items())
    yield "</dl>"
    if section.notes:
        yield _list(section.notes)
    yield "<h3>Results</h3>"
    for table in section.results:
        yield from table_html(table)


def _section(section: Chapter, pictures: Sequence["Picture"]) -> Iterator[str]:
    yield from _findings(section)
    yield "<h3>Figures</h3>"
    for picture in pictures:
        # As an image, one figure's ids and styles cannot reach another's.
        source = base64.b64encode(picture.content[FIGURE_FORMAT]).decode()
        alt = escape(picture.caption)
        yield (
            f'<figure><img src="data:image/svg+xml;base64,{source}" alt="{alt}">'
            f"{tag('figcaption', picture.caption)}</figure>"
        )
    yield "<h3>Diagnostics</h3>"
    for table in section.diagnostics:
        yield from table_html(table)


def _list(items: Iterable[str]) -> str:
    return "\n".join(["<ul>", *(tag("li", item) for item in items), "</ul>"])

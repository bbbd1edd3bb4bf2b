"""The report as one HTML page that needs no other file."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from importlib import resources
from typing import TYPE_CHECKING

from didfew.report.documents.content import Chapter, Content
from didfew.report.documents.elements import escape, table_html, tag
from didfew.report.printed import PrintedTable

if TYPE_CHECKING:
    from didfew.report.figures.gallery import Picture

FIGURE_FORMAT = "svg"

_LEADING = ("event_study", "checks", "drift")  # after the treated groups' paths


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


def _findings(section: Chapter, figures: Iterable[str] = ()) -> Iterator[str]:
    yield tag("h2", f"Outcome: {section.outcome}")
    yield tag("p", section.answer[0], "answer")
    yield from (tag("p", text) for text in section.answer[1:])
    yield from figures
    yield "<h3>Design</h3>\n<dl>"
    yield from (tag("dt", role) + tag("dd", text) for role, text in section.design.items())
    yield "</dl>"
    if section.notes:
        yield _list(section.notes)
    yield "<h3>Results</h3>"
    if section.method is None:
        yield from _tables(section.results)
        return
    yield from _tables([table for table in section.results if not table.minor])
    yield from _folded("Table of checks", _tables(section.checks))
    yield from _folded("Other methods", _tables([each for each in section.results if each.minor]))


def _section(section: Chapter, pictures: Sequence["Picture"]) -> Iterator[str]:
    if section.method is None:
        yield from _findings(section)
        yield from ["<h3>Figures</h3>", *map(_figure, pictures)]
        yield from ["<h3>Diagnostics</h3>", *_tables(section.diagnostics)]
        return
    own = [each for each in pictures if each.method in (None, section.method)]
    paths = [each for each in own if each.kind == "counterfactual_paths"]
    leading = paths or [each for each in own if each.kind == "paths"]
    leading += [each for kind in _LEADING for each in own if each.kind == kind]
    yield from _findings(section, map(_figure, leading))
    yield from _folded("More figures", (_figure(each) for each in pictures if each not in leading))
    yield from _folded("Diagnostics", _tables(section.diagnostics))


def _tables(tables: Iterable[PrintedTable]) -> Iterator[str]:
    return (part for table in tables for part in table_html(table))


def _figure(picture: "Picture") -> str:
    """As an image, one figure's ids and styles cannot reach another's."""
    source = base64.b64encode(picture.content[FIGURE_FORMAT]).decode()
    return (
        f'<figure><img src="data:image/svg+xml;base64,{source}" alt="{escape(picture.caption)}">'
        f"{tag('figcaption', picture.caption)}</figure>"
    )


def _folded(title: str, parts: Iterable[str]) -> list[str]:
    inside = list(parts)
    return ["<details>", tag("summary", title), *inside, "</details>"] if inside else []


def _list(items: Iterable[str]) -> str:
    return "\n".join(["<ul>", *(tag("li", item) for item in items), "</ul>"])

"""Results to draw and write, and ways to read figures and reports back."""

import re
from functools import cache
from html.parser import HTMLParser

import numpy as np
import pandas as pd
from markdown_it import MarkdownIt
from small_study import panel

import didfew
from didfew.report.figures.style import styled
from didfew.report.figures.subject import Subject

ROLES = {"outcome": "y", "group": "state", "time": "year", "treatment": "law", "draws": 199}
EFFECTS = ["pooled", "by_group", "event_time"]


def people():
    """The panel with one to three rows a cell, so that the groups differ in size."""
    copies = [panel(seed=seed) for seed in range(3)]
    return pd.concat(each[each.w > seed] for seed, each in enumerate(copies))


def analysed(frame=None, **keys):
    return didfew.run(ROLES | keys, people() if frame is None else frame)


@cache
def full():
    """Results with every kind of term and figure."""
    methods = ["cluster", "conley_taber"]
    return analysed(effects=EFFECTS, methods=methods, level=0.9)


@cache
def awkward():
    """A set in two pieces, then an unbounded one, then a method that does not apply."""
    methods = ["wild_cluster", {"name": "conley_taber", "draws": 4}, "ferman_pinto"]
    frame = panel(6, 6, seed=91)
    found = analysed(frame, covariates=["x"], weights="w", level=0.8, methods=methods)
    assert found.results.ci_shape.fillna("").tolist() == ["disjoint", "unbounded", ""]
    return found


def drawn(kind, results):
    """The figures of one kind, for the first outcome."""
    with styled():
        return [each.figure for each in kind(Subject(results, results.study.outcomes[0]))]


def marked(axes, name):
    """The one artist with this id or label."""
    (artist,) = [each for each in axes.get_children() if name in (each.get_gid(), each.get_label())]
    return artist


class Page(HTMLParser):
    """An HTML text's tags, its plain text, and its tables as lists of rows."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.tables, self._in_cell = [], "", [], False
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th"):
            self.tables[-1][-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.tables[-1][-1][-1] += data


def rendered(markdown):
    return Page(MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(markdown))


def latex_tables(source):
    bodies = re.findall(r"\\toprule\n(.*?)\\bottomrule", source, re.DOTALL)
    rows = [re.findall(r"^(.*) \\\\$", body, re.MULTILINE) for body in bodies]
    return [[row.replace("$", "").split(" & ") for row in table] for table in rows]


def assert_shows(cell, *values):
    """`cell` holds exactly these numbers, each correct to its last digit."""
    cell = re.sub(r"\\times10\^\{(-?\d+)\}", r"e\1", cell).replace("\N{MINUS SIGN}", "-")
    shown = re.findall(r"-?(?:inf|∞|\d+\.?\d*(?:e[-+]?\d+)?)", cell.replace("\\", ""))
    values = [value for value in values if not pd.isna(value)]
    assert len(shown) == len(values), (cell, values)
    for text, value in zip(shown, values, strict=True):
        number = float(text.replace("∞", "inf"))
        if np.isinf(number):
            assert number == value
        elif "<" in cell:
            assert value < number
        else:
            digits, _, power = text.partition("e")
            unit = 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
            assert abs(number - value) <= 0.5001 * unit, (cell, value)

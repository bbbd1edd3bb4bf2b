"""Group and column names are never read as markup, in any output."""

import csv
import io
import re
from functools import cache

import pyarrow as pa
import pytest
from matplotlib.text import Text
from report_support import EFFECTS, Page, analysed, drawn, latex_tables, people, rendered

from didfew.report import screen
from didfew.report.documents import tex
from didfew.report.documents.content import content
from didfew.report.documents.files import csv_text
from didfew.report.documents.latex import latex
from didfew.report.documents.markdown import markdown
from didfew.report.documents.page import page
from didfew.report.figures.forest import group_effects
from didfew.report.figures.gallery import slugs
from didfew.report.figures.paths import paths
from didfew.report.figures.style import label, render
from didfew.report.terminal import results_lines

OUTCOME = r"=$\bad$ <i>[/red]"
GROUPS = ["[bold]*a*|b & <u>c</u>", r"_$x^$ 5% {#} `~~d~~`"]


@cache
def named():
    frame = people().replace({"state": dict(zip(["S00", "S01"], GROUPS, strict=True))})
    frame = frame.rename(columns={"y": OUTCOME})
    return analysed(frame, outcome=OUTCOME, effects=EFFECTS, methods=["ferman_pinto"])


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_in_a_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen.show([*results_lines(named()), [("a\x1b[2Jb", "")]], terminal := Terminal())
    text = re.sub(r"\x1b\[[\d;]*m", "", terminal.getvalue())
    assert text != terminal.getvalue()
    assert text.startswith(f"{OUTCOME}: ")
    assert all(f"\n{group} " in text for group in GROUPS)
    assert text.endswith("a\\x1b[2Jb\n")


@pytest.mark.parametrize(
    "read",
    [lambda said: Page(page(said, [])), lambda said: rendered(markdown(said))],
    ids=["html", "markdown"],
)
def test_in_a_page(read):
    found = read(content(named()))
    assert f"Pooled effect on {OUTCOME}" in found.text
    assert [row[0] for row in found.tables[1][1:3]] == [f"Effect in {name}" for name in GROUPS]
    assert not {tag for tag, _ in found.tags} & {"i", "u", "em", "s", "code"}


def test_in_latex():
    source = latex(content(named()))
    assert r"on =\${\textbackslash}bad\$ {\textless}i{\textgreater}[/red]}" in source
    assert r"[bold]*a*{\textbar}b \& {\textless}u" in source
    assert r"\_\allowbreak{}\$x{\textasciicircum}\$ 5\% \{\#\} \`{}{\textasciitilde}" in source
    assert all(len({len(row) for row in table}) == 1 for table in latex_tables(source))


def test_latex_needs_no_font_for_other_scripts():
    assert tex.text("Łódź--東") == r"{\L}\'{o}d\'{z}-{}-\didfewchar{6771}{東}"


@pytest.mark.parametrize("kind", [group_effects, paths])
def test_in_figures(kind):
    (figure,) = drawn(kind, named())
    render(figure, ["svg"])  # as mathematics, both names would fail here
    texts = " ".join(each.get_text() for each in figure.findobj(Text))
    assert all(name in texts for name in (OUTCOME, *GROUPS))
    assert not any(each.get_parse_math() for each in figure.findobj(Text) if "$" in each.get_text())
    assert label("begins " + "x" * 50 + " ends", 15) == "begins xx… ends"


def test_in_file_names():
    found = slugs(["../Pay", "pay", "東京", "Net pay"])
    assert found["Net pay"] == "net_pay"
    assert len(set(found.values())) == 4
    assert all(re.fullmatch(r"[a-z0-9_-]+", slug) for slug in found.values())


def test_in_a_spreadsheet():
    first = next(csv.DictReader(io.StringIO(csv_text(named().table("results")))))
    assert first["outcome"] == f"'{OUTCOME}"
    formulas, plain = ["=1+1", "+1", "-a", "@a", " =1", "\ta"], ['a,"b"\nc', "a=b"]
    table = pa.table({"name": formulas + plain, "value": [-1.5] * 8})
    rows = list(csv.reader(io.StringIO(csv_text(table))))[1:]
    assert rows == [[name, "-1.5"] for name in [*(f"'{each}" for each in formulas), *plain]]

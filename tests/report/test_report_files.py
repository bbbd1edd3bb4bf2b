"""The files that `figures` and `report` add to the output folder."""

import base64
import os
import subprocess
import sys

import pandas as pd
import pytest
from report_support import Page, assert_shows, awkward, latex_tables, people, rendered
from small_study import contents, write_study

from didfew.report.documents.content import content
from didfew.report.documents.latex import latex
from didfew.report.documents.markdown import markdown
from didfew.report.documents.page import page

EVERYTHING = """\
methods: [conley_taber, synthetic_control]
effects: [pooled, by_group, event_time]
level: 0.9
covariates: []
treatment: {groups: [S00, S01], start: 2004}
figures: [png, pdf, svg]
report: [html, latex, markdown, csv]"""
FIGURES = [
    "confidence_sets-y",
    "p_curves-y",
    "placebo_distributions-y",
    "paths-y",
    "counterfactual_paths-y-synthetic_control",
    "group_sizes-y",
    "group_effects-y-conley_taber",
    "group_effects-y-synthetic_control",
    "event_study-y-conley_taber",
    "event_study-y-synthetic_control",
    "synthetic_gaps-y-synthetic_control",
]
READERS = {
    "report.html": lambda text: Page(text).tables,
    "report.md": lambda text: rendered(text).tables,
    "results.tex": latex_tables,
}
FIELDS = {
    "Estimate": ["estimate"],
    "Std. error": ["std_error"],
    "p": ["p_value"],
    "set": ["ci_lower", "ci_upper"],
    "band": ["band_lower", "band_upper"],
}


def run(folder, extra, *flags, **variables):
    """Run in a process of its own. Returns the output folder and stderr."""
    spec = write_study(folder, extra, people())
    command = [sys.executable, *flags, "-m", "didfew", "run", spec, "--out", folder / "out"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    assert done.returncode == 0, done.stderr
    return folder / "out", done.stderr


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return run(tmp_path_factory.mktemp("report"), EVERYTHING, PYTHONHASHSEED="1")[0]


def test_every_figure_is_written_in_every_format(out):
    for form, signature in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        assert {path.stem for path in out.glob(f"*.{form}")} == set(FIGURES)
        assert all(path.read_bytes().startswith(signature) for path in out.glob(f"*.{form}"))
    assert not any(b"/Type3" in path.read_bytes() for path in out.glob("*.pdf"))


def test_bytes_depend_on_neither_the_process_nor_the_users_settings(out, tmp_path):
    (tmp_path / "matplotlibrc").write_text("font.size: 30\naxes.grid: True\n")
    again, _ = run(tmp_path, EVERYTHING, PYTHONHASHSEED="2", MATPLOTLIBRC=str(tmp_path))
    first, second = contents(out), contents(again)
    assert [name for name in first | second if first.get(name) != second.get(name)] == []


@pytest.mark.parametrize(
    ("extra", "added"),
    [("", set()), ("report: [latex, markdown, csv]", {"results.tex", "report.md", "results.csv"})],
)
def test_only_figures_load_matplotlib(tmp_path, extra, added):
    folder, imports = run(tmp_path, extra, "-X", "importtime")
    assert "pyarrow" in imports
    assert "matplotlib" not in imports
    others = {path.name for path in folder.iterdir() if path.suffix != ".parquet"}
    assert others == {"manifest.json", *added}


def assert_tables_show(tables, results):
    """The tables of results, read in order, hold the rows of `results`."""
    shown = [
        dict(zip(header, row, strict=True))
        for header, *rows in tables
        for row in rows
        if "Estimate" in header
    ]
    assert len(shown) == len(results)
    for cells, (_, row) in zip(shown, results.iterrows(), strict=True):
        cells = {heading.rpartition("% ")[2]: cell for heading, cell in cells.items()}
        for heading, fields in FIELDS.items():
            assert_shows(cells.get(heading, ""), *row[fields])


@pytest.mark.parametrize("name", READERS)
def test_reports_show_the_stored_numbers(out, name):
    results = pd.read_parquet(out / "results.parquet")
    pooled, grouped = results.term == "effect", results.term.str.startswith("group")
    in_order = [
        results[pooled],
        results[grouped].sort_values("label", kind="stable"),
        results[~pooled & ~grouped].sort_values("label", kind="stable"),
    ]
    assert_tables_show(READERS[name]((out / name).read_text("utf-8")), pd.concat(in_order))


@pytest.mark.parametrize("name", READERS)
def test_reports_mark_gaps_open_ends_and_methods_that_do_not_apply(name):
    writers = dict(zip(READERS, [lambda said: page(said, []), markdown, latex], strict=True))
    text = writers[name](content(awkward()))
    tables = READERS[name](text)
    assert_tables_show(tables, awkward().results)
    header, *rows = tables[0]
    gapped, _, absent = (row[[each[-3:] for each in header].index("set")] for row in rows)
    assert ("*" in gapped, absent) == (True, "n/a")
    pieces = awkward().confidence_sets.query("label == 'wild_cluster'")[["lower", "upper"]]
    listed = text.partition("The pieces are")[2].partition("].")[0]
    assert_shows(listed, *pieces.to_numpy().ravel())


def test_the_csv_is_the_results_table_to_the_last_bit(out):
    stored = pd.read_parquet(out / "results.parquet")
    read = pd.read_csv(out / "results.csv", engine="pyarrow")
    assert list(read) == list(stored)
    for column in stored:
        assert read[column].dropna().to_dict() == stored[column].dropna().to_dict(), column


def test_the_page_holds_its_figures_and_sources_and_fetches_nothing(out):
    found = Page((out / "report.html").read_text("utf-8"))
    links = [at[key] for _, at in found.tags for key in ("src", "href") if key in at]
    images = [base64.b64decode(link.removeprefix("data:image/svg+xml;base64,")) for link in links]
    assert images == [(out / f"{stem}.svg").read_bytes() for stem in FIGURES]
    references = found.text.partition("References")[2]
    assert "Conley" in references
    assert "Abadie" in references
    assert "Ferman" not in references

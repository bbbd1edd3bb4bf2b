"""The checks in the terminal, the figures, the reports and `verify`."""

import hashlib
import json
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from in_process import command, flowing
from report_support import EFFECTS, ROLES, Page, assert_shows, drawn, marked, rendered
from small_study import panel, write_study

import didfew
from didfew.analysis.pipeline import analyse
from didfew.report.documents.content import content
from didfew.report.documents.latex import latex
from didfew.report.documents.markdown import markdown
from didfew.report.figures import gallery
from didfew.report.figures.checks import checks, drift
from didfew.report.figures.events import event_study
from didfew.report.figures.subject import Subject
from didfew.store import manifest

NAMED = ["without_last_period", "backdated", "without_treated"]
HOSTILE = "<b>_&$x"


def frame():
    data = panel(14, 10).replace({"S00": HOSTILE})
    law = 1 * (data.state.isin([HOSTILE, "S01"]) & (data.year >= 2008))
    return data.assign(law=law, y=data.y - data.law - data.x + 5 * law)


@cache
def found():
    keys = {"methods": "auto", "checks": NAMED, "effects": EFFECTS, "report": "html"}
    return didfew.run(ROLES | keys, frame())


def test_auto_prints_the_recommended_effects_and_a_flag_the_rest():
    brief, full = repr(found()), found().full_text()
    assert brief.count("Effects by") == 2 and full.count("Effects by") == 6
    assert "Checks of the effect" in full and "Checks of the effect" not in brief
    assert "\n-8 " in full and "\n-8 " not in brief
    assert "`full_text()` adds 4 earlier times, other methods" in flowing(brief)
    before, after = brief.split("Two baselines")
    assert before.splitlines()[-2].startswith("-2 ") and after.splitlines()[1].startswith("0 ")


def test_a_list_of_methods_prints_checks_only_if_it_asks(tmp_path):
    spec = write_study(tmp_path, "methods: [conformal, ri_t]")
    assert "Checks" not in command(tmp_path, "run", spec, "--full").stdout
    printed = flowing(command(tmp_path, "run", spec, "--set", "checks=without_treated").stdout)
    assert "the first of the spec's methods that applies" in printed
    assert "Without treated S01" in printed and "Each row repeats ri_t" in printed


def test_reports_hold_the_checks_and_a_methods_paragraph():
    said = content(found())
    page, source = rendered(markdown(said)), latex(said)
    (table,) = [each for each in page.tables if each[0][0] == "Check"]
    for cells, row in zip(table[1:], found().checks.itertuples(), strict=True):
        assert row.variant in cells[0]
        assert_shows(" ".join(cells[1:4]), row.estimate, row.p_value, row.ci_lower, row.ci_upper)
    for text in (page.text, source):
        assert "We study y in 14 groups over 10 periods (2000 to 2009)" in text
        assert "Manski and Pepper (2018), How do" in text and "not one series" in text
    assert HOSTILE in page.text and HOSTILE not in source


def test_the_page_leads_with_pictures_and_folds_the_other_methods(tmp_path):
    with mock.patch.object(gallery, "render", return_value={"svg": b""}):
        html = (found().save(tmp_path) / "report.html").read_text(encoding="utf-8")
    opening = Page(html[: html.index("<table")])
    captions = [attributes["alt"] for tag, attributes in opening.tags if tag == "img"]
    starts = ["Treated groups", "Event study, by forecast", "The answer", "The set if"]
    assert all(text.startswith(start) for text, start in zip(captions, starts, strict=True))
    shown = html[: html.index("<details>")]
    assert "Event study of y: forecast" in shown and "Event study of y: cluster" not in shown
    assert "Event study of y: cluster" in html and shown.count('class="parted"') == 1


def test_the_figures_draw_the_tables():
    results = found()
    answer = results.results.query("headline").iloc[0]
    values = results.diagnostics.set_index("name").value
    (axes,) = drawn(checks, results)[0].axes
    ends = sorted(segment[0][0] for segment in marked(axes, "sets").get_segments())
    assert ends == pytest.approx(sorted([answer.ci_lower, *results.checks.ci_lower]))
    (axes,) = drawn(drift, results)[0].axes
    lower = axes.lines[0]
    assert np.interp(values["breakdown_drift"], *lower.get_data()) == pytest.approx(0, abs=1e-9)
    assert marked(axes, "earlier").get_xdata()[0] == values["earlier_drift"]
    figures = event_study(Subject(results, results.study.outcomes[0]))
    assert [each.method for each in figures if "not one series" in each.caption] == ["forecast"]


def test_checks_report_their_progress():
    steps = []
    study = didfew.run(ROLES | {"methods": "cluster", "checks": "without_treated"}, frame()).study
    analyse(study, lambda *step: steps.append(step))
    assert steps == [(1, 1), (1, 2), (2, 2), (3, 4), (4, 4)]


@pytest.mark.parametrize(
    ("extra", "table", "column"),
    [
        ("methods: auto", "checks", "ci_lower"),
        ("methods: cluster\neffects: event_time", "term_covariance", "covariance"),
    ],
)
def test_verify_compares_the_new_tables(tmp_path, extra, table, column):
    spec, folder = write_study(tmp_path, extra, frame()), tmp_path / "results/study"
    assert command(tmp_path, "run", spec).returncode == 0
    assert command(tmp_path, "verify", spec).returncode == 0
    path, record = folder / f"{table}.parquet", json.loads((folder / manifest.RUN).read_text())
    stored = pd.read_parquet(path)
    stored.loc[1, column] *= 1.01
    stored.to_parquet(path)
    record["outputs"][path.name] = hashlib.sha256(path.read_bytes()).hexdigest()
    (folder / manifest.RUN).write_text(json.dumps(record))
    done = command(tmp_path, "verify", spec)
    assert done.returncode == 1 and f": {column}" in done.stdout


def test_the_turnout_study_fits_in_70_lines(reference_data):
    keys = {"outcome": "turnout", "group": "abb", "time": "year", "treatment": "policy_edr"}
    keys |= {"methods": ["auto", "synthetic_did"], "effects": EFFECTS, "draws": 99}
    results = didfew.run(keys | {"data": reference_data / "turnout.csv"})
    assert len(repr(results).splitlines()) <= 70

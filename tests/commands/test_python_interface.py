"""didfew from Python and from a notebook."""

import copy
import doctest
import inspect
import os
import pickle
import pydoc
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from in_process import command, flowing
from matplotlib.figure import Figure
from small_study import contents, panel, write_study

import didfew
import didfew.api
from didfew.report.results import batches
from didfew.spec.document import load
from didfew.spec.model import Spec

ROLES = {"outcome": "y", "group": "state", "time": "year", "treatment": "law", "draws": 99}
HOSTILE = "<script>$a$</script>"


@pytest.fixture(scope="module")
def frame():
    rows = panel().replace({"state": {"S00": HOSTILE}})
    rows.loc[[40, 50, 60], "y"] = None
    return rows


@pytest.fixture(scope="module")
def results(frame):
    asked = {"methods": ["cluster", "conley_taber"], "effects": ["pooled", "event_time"]}
    return didfew.run(ROLES | asked | {"outcome": ["y", "x"], "report": "markdown"}, frame)


@pytest.fixture(scope="module")
def simulation(frame):
    asked = {"methods": {"name": "cluster", "label": HOSTILE}, "simulate": {"replications": 20}}
    return didfew.simulate(ROLES | asked, frame)


@pytest.fixture(params=["results", "simulation"])
def either(request):
    return request.getfixturevalue(request.param)


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_the_text_is_what_the_commands_print(tmp_path):
    spec = write_study(tmp_path, "methods: auto\nsimulate: {replications: 10}")
    assert repr(didfew.run(spec)) == command(tmp_path, "run", spec).stdout.rstrip()
    printed = command(tmp_path, "simulate", spec, "--jobs=1").stdout
    assert str(didfew.simulate(spec)) == printed.rstrip()


def test_text_and_html_show_what_was_dropped_and_names_stay_text(either):
    page = Page(either._repr_html_())
    for shown in (flowing(repr(either)), page.text):
        assert "3 rows" in shown and HOSTILE in shown
    assert "table" in page.tags and "script" not in page.tags
    rules = re.findall(r"^(.*?) \{.*;", page.text, re.MULTILINE)
    assert rules and all(part.startswith(".didfew") for x in rules for part in x.split(", "))


def test_the_html_holds_the_notes(results, simulation):
    warning = results.results.query("method == 'cluster'").note.iloc[0].split(". ")[0]
    assert warning in Page(results._repr_html_()).text
    assert simulation.scenarios.verdict[0] in flowing(Page(simulation._repr_html_()).text)


def test_a_plot_is_the_figure_that_the_command_writes(tmp_path):
    spec = write_study(tmp_path, "methods: cluster\nfigures: svg")
    command(tmp_path, "run", spec)
    figure = didfew.run(spec).plot("confidence_sets")
    figure.savefig(tmp_path / "own.svg")
    own, written = (
        re.findall("<!-- (.*) -->", (tmp_path / name).read_text(encoding="utf-8"))
        for name in ("own.svg", "results/study/confidence_sets-y.svg")
    )
    assert own == written and "cluster" in own
    assert isinstance(figure, Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_plot_is_chosen_by_outcome_method_or_file_name(results, simulation):
    def title(*name, **keys):
        return results.plot(*name, **keys).axes[0].get_ylabel()

    assert title("event_study") == "Effect on y"
    assert title("event_study", outcome="x", method="conley_taber") == "Effect on x"
    assert title("event_study-x-conley_taber") == "Effect on x"
    assert simulation.plot("power").axes[0].get_title("left") == "Power"
    for plot, words in (
        (lambda: results.plot("event_stuyd"), "Did you mean 'event_study'"),
        (lambda: results.plot("event_study", method="pairs"), "event_study-y-conley_taber"),
        (lambda: results.plot("synthetic_gaps"), "nothing to draw.* It has: .*paths"),
        (lambda: simulation.plot("powre"), "Did you mean 'power'"),
    ):
        with pytest.raises(didfew.DidfewError, match=words):
            plot()


def test_save_writes_what_the_command_does(tmp_path):
    spec = write_study(tmp_path, "report: [markdown, csv]")
    command(tmp_path, "run", spec, "--out", "command")
    assert didfew.run(spec).save(str(tmp_path / "python")) == tmp_path / "python"
    assert contents(tmp_path / "python") == contents(tmp_path / "command")


def test_draws_are_written_in_batches_that_make_the_whole_table(results, tmp_path, monkeypatch):
    monkeypatch.setattr("didfew.report.results._BATCH_ROWS", 40)
    assert 40 <= max(map(len, batches(results, "null_distributions"))) < 80
    stored = pd.read_parquet(results.save(tmp_path / "out") / "null_distributions.parquet")
    pd.testing.assert_frame_equal(stored, results.null_distributions)


def test_everything_works_after_unpickling(either, tmp_path):
    loaded = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(either))))
    assert type(loaded) is type(either) is type(copy.deepcopy(either))
    assert (repr(loaded), loaded._repr_html_()) == (repr(either), either._repr_html_())
    assert contents(loaded.save(tmp_path / "loaded")) == contents(either.save(tmp_path / "first"))
    assert loaded.plot().axes[0].get_xlim() == either.plot().axes[0].get_xlim()


def test_a_pickle_of_every_method_needs_no_data_file(tmp_path):
    found = didfew.run(write_study(tmp_path, "methods: all\ndraws: 19"))
    (tmp_path / "panel.csv").unlink()
    loaded = pickle.loads(pickle.dumps(found))
    assert loaded.tables() == found.tables()


def test_completion_and_help_find_the_public_names():
    assert [name for name in dir(didfew) if not name.startswith("_")] == [
        "DidfewError",
        "Results",
        "Simulation",
        "run",
        "simulate",
    ]
    shown = pydoc.render_doc(didfew, renderer=pydoc.plaintext)
    assert all(words in shown for words in ("run(spec", "simulate(spec", "plot(self", "Parameters"))


def test_the_examples_in_docstrings_run(root, tmp_path, monkeypatch):
    for folder in ("specs", "sample_data"):
        shutil.copytree(root / folder, tmp_path / folder, ignore=shutil.ignore_patterns("results"))
    monkeypatch.chdir(tmp_path)
    for module in (didfew, didfew.api, didfew.api.results, didfew.api.simulation):
        outcome = doctest.testmod(module)
        assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("kind", [didfew.Results, didfew.Simulation])
def test_every_public_attribute_has_a_docstring(kind):
    members = inspect.getmembers(kind)
    assert [name for name, each in members if name[0] != "_" and not each.__doc__] == []


@pytest.mark.parametrize("kind", [didfew.Results, didfew.Simulation])
def test_the_manual_lists_every_public_attribute(kind, root):
    page = (root / "docs/python.md").read_text(encoding="utf-8")
    public = [name for name in dir(kind) if name[0] != "_"]
    assert [name for name in public if not re.search(f"`{name}[`(]", page)] == []


def test_what_release_0_1_0_exported_still_works(results, simulation):
    for module in (didfew, didfew.api):
        assert {"Results", "Simulation", "run", "simulate"} <= set(module.__all__)
        assert (module.Results, module.Simulation) == (type(results), type(simulation))
    assert {"DidfewError", "__version__"} <= set(didfew.__all__)
    assert list(inspect.signature(didfew.run).parameters) == ["spec", "data"]
    assert list(inspect.signature(didfew.simulate).parameters) == [
        *("spec", "data", "jobs", "scheduler")
    ]

    always = "results confidence_sets p_curves null_distributions coefficients groups diagnostics"
    assert {*always.split(), "paths", "term_covariance"} == results.tables().keys()
    for name in (*results.tables(), "synthetic_weights", "synthetic_gaps"):
        pd.testing.assert_frame_equal(getattr(results, name), results.table(name).to_pandas())
    summary, row = results.summaries[0], results.rows("results", "y")[0]
    assert (summary.outcome, summary.notes) == ("y", summary.dropped + summary.remarks)
    assert "24 groups" in summary.data and "22 controls" in summary.treatment
    finding = results.findings("y")[0]
    assert (finding.term, finding.task.label, finding.event_time) == ("effect", "cluster", None)
    assert (
        finding.estimate,
        finding.p_value,
        finding.status,
        finding.shape,
        finding.null,
    ) == tuple(row[name] for name in ("estimate", "p_value", "status", "ci_shape", "null_value"))
    assert finding.pieces == [finding.hull] == [(row["ci_lower"], row["ci_upper"])]
    assert (finding.level, finding.band, any(x.warning for x in finding.notes)) == (
        0.95,
        None,
        True,
    )
    study = results.study
    assert (study.spec.seed, study.outcomes[0].name, study.dataset.files) == (0, "y", {})
    assert didfew.Results(study).results.equals(results.results)

    for name in ("rejections", "mde", "power_curves", "scenarios"):
        pd.testing.assert_frame_equal(
            getattr(simulation, name), simulation.tables[name].to_pandas()
        )
    (assessment,) = simulation.assessments
    assert assessment.verdict == simulation.scenarios.verdict[0]
    assert assessment.scenario is simulation.plan.scenarios[0]
    assert assessment.methods[0].rates[0] == simulation.rejections.rejection_rate[0]
    again = didfew.Simulation(simulation.plan, [assessment.counts])
    assert again.rejections.equals(simulation.rejections)


STARTS = {"start": {"S00": 2003, "S01": 2004}}


@pytest.mark.parametrize(
    ("given", "plain"),
    [
        ({"draws": np.int32(99), "level": np.float32(0.9)}, {"draws": 99, "level": 0.9}),
        ({"seed": np.array(3), "trends": np.True_}, {"seed": 3, "trends": True}),
        ({"outcome": np.str_("y"), "covariates": pd.Index(["x"])}, {"covariates": ["x"]}),
        ({"covariates": {"x", "w"}}, {"covariates": ["w", "x"]}),
        ({"covariates": {"x": 0, "w": 0}.keys()}, {"covariates": ["x", "w"]}),
        ({"covariates": pa.array(["x"])}, {"covariates": ["x"]}),
        ({"periods": range(2000, 2003)}, {"periods": [2000, 2001, 2002]}),
        (
            {"periods": pd.period_range("2000Q4", periods=2, freq="Q")},
            {"periods": ["2000Q4", "2001Q1"]},
        ),
        ({"window": np.array([-2, 1])}, {"window": [-2, 1]}),
        ({"data": Path("a.csv"), "output": Path("out")}, {"data": "a.csv", "output": "out"}),
        ({"treatment": {"start": pd.Series(STARTS["start"])}}, {"treatment": STARTS}),
        (
            {"methods": [{"name": "sign_changes", "matches": {np.int64(1): np.array([2, 3])}}]},
            {"methods": [{"name": "sign_changes", "matches": {"1": [2, 3]}}]},
        ),
        ({"draws": "1e4", "window": ["-2e0", "1.0E1"]}, {"draws": 10_000, "window": [-2, 10]}),
        (
            {"methods": {"name": "ri_t", "draws": "2.5e2"}},
            {"methods": {"name": "ri_t", "draws": 250}},
        ),
        (
            {
                "simulate": {
                    "replications": "1e3",
                    "design": {"cell_size": {"low": 1, "high": "1e2"}},
                }
            },
            {"simulate": {"replications": 1000, "design": {"cell_size": {"low": 1, "high": 100}}}},
        ),
    ],
)
def test_values_from_python_mean_what_plain_ones_do(given, plain):
    assert load(ROLES | given).validate(Spec) == load(ROLES | plain).validate(Spec)


@pytest.mark.parametrize(
    "as_period",
    [
        lambda years: years.astype(float),
        lambda years: pd.PeriodIndex(years.astype(str), freq="Y"),
        lambda years: pd.PeriodIndex([pd.Period("2000Q1") + int(y - 2000) for y in years]),
        lambda years: pd.PeriodIndex([pd.Period("2000-01") + int(y - 2000) for y in years]),
        lambda years: pd.to_datetime(years.astype(str)),
        lambda years: pd.to_datetime(years.astype(str)).dt.date,
        lambda years: pd.to_datetime(years.astype(str)).dt.tz_localize("Asia/Tokyo"),
        lambda years: pd.Timestamp("2000-01-01") + pd.to_timedelta(years - 2000, "h"),
    ],
)
def test_groups_and_starts_can_be_taken_from_the_frame(as_period):
    rows = panel().assign(state=lambda rows: rows.state.str[1:].astype(int))
    spec = ROLES | {"methods": "cluster"}
    expected = didfew.run(spec, rows).results.estimate[0]
    rows["year"] = as_period(rows.year)
    starts = rows[rows.law == 1].groupby("state").year.min()
    for start in (starts, dict(zip(starts.index.to_numpy(), starts.to_numpy(), strict=True))):
        found = didfew.run(spec | {"treatment": {"start": start}, "data": rows})
        assert found.results.estimate[0] == pytest.approx(expected)


def looped():
    items = []
    items.append(items)
    return items


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (panel(), "the spec is a DataFrame"),
        (ROLES | {"draws": "1.5e0"}, "draws cannot be '1.5e0'"),
        (ROLES | {"draws": "1e99"}, "less than or equal to 10000000"),
        (ROLES | {"group": panel()}, "group cannot be a DataFrame"),
        (ROLES | {"periods": [pd.NaT]}, "periods cannot be empty"),
        (ROLES | {"periods": range(10**12)}, "'periods' takes the spec over"),
        (ROLES | {"covariates": looped()}, "'covariates' takes the spec over"),
        (ROLES | {"treatment": {"start": pd.Series([1, 2], ["a", "a"])}}, "has a key twice"),
    ],
)
def test_what_makes_no_spec_is_refused(spec, words):
    with pytest.raises(didfew.DidfewError, match=words):
        didfew.run(spec, panel())


def test_figures_are_drawn_under_a_backend_that_is_not_installed(tmp_path):
    """Jupyter passes its own backend to all that it starts, in whatever environment."""
    spec = write_study(tmp_path, "methods: cluster\nfigures: svg")
    script = (
        f"import didfew, os; didfew.run({str(spec)!r}).save('out'); print(os.getenv('MPLBACKEND'))"
    )
    environment = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert (done.stdout.strip(), done.stderr) == (environment["MPLBACKEND"], "")
    assert (tmp_path / "out/confidence_sets-y.svg").exists()

"""`didfew simulate`: workers, interruptions and refusals."""

import os
import signal
import subprocess
import sys
import time
from unittest import mock

import pandas as pd
import pytest
import yaml
from dask_cluster import dask_cluster
from in_process import command
from small_study import contents, panel, write_study

import didfew

pytestmark = pytest.mark.usefixtures("no_trials")

BLOCK = "cell_size: w\ndraws: 99\nmethods: [cluster, ri_t]\nsimulate: {replications: %d}\n"


def test_any_workers_give_the_same_bytes(tmp_path):
    spec = write_study(tmp_path, BLOCK % 100)

    def simulate(*arguments):
        return command(tmp_path, "simulate", spec, *arguments)

    done = simulate("--jobs", 1, "--out", "one")
    assert done.returncode == 0, done.stderr
    assert "Verdict:" in done.stdout and max(map(len, done.stdout.splitlines())) <= 80
    assert simulate("--jobs", 3, "--out", "three", "--quiet").stdout == ""
    with dask_cluster() as address:
        assert simulate("--scheduler", address, "--out", "dask").returncode == 0
    didfew.simulate(spec).save(tmp_path / "python")
    one = contents(tmp_path / "one")
    assert {"rejections.parquet", "mde.parquet", "simulation.json"} <= one.keys()
    assert all(contents(tmp_path / other) == one for other in ("three", "dask", "python"))

    with mock.patch("didfew.dask_client.CONNECT_SECONDS", 0.3):
        stopped = simulate("--scheduler", address, "--out", "none")
    assert stopped.returncode == 2 and "no Dask scheduler answers" in stopped.stderr
    folders = sorted(path.name for path in tmp_path.iterdir() if path.is_dir())
    assert folders == ["dask", "one", "python", "three"]


def interrupt(folder, spec, how):
    """Stop a run once it has kept two blocks. Returns the process, and what it wrote to stderr."""
    words = [sys.executable, "-m", "didfew", "simulate", spec, "--jobs", "2", "--out", "out"]
    process = subprocess.Popen(
        words, cwd=folder, stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    while len(list(folder.glob(".out.didfew-blocks/*.npz"))) < 2:
        assert process.poll() is None
        time.sleep(0.005)
    os.killpg(process.pid, how) if how == signal.SIGINT else process.send_signal(how)
    said = process.communicate(timeout=60)[1]  # returns once the workers have closed stderr too
    assert not (folder / "out").exists()
    return process, said


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    return didfew.simulate(write_study(tmp_path_factory.mktemp("whole"), BLOCK % 200)).rejections


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_an_interrupted_run_resumes_to_the_same_result(tmp_path, uninterrupted, how):
    spec = write_study(tmp_path, BLOCK % 200)
    process, said = interrupt(tmp_path, spec, getattr(signal, how))
    if how == "SIGINT":
        assert process.returncode == 130 and "resumes" in said
    assert "Traceback" not in said
    min(tmp_path.glob(".out.didfew-blocks/*.npz")).write_bytes(b"PK damaged")
    assert "Resumed" in command(tmp_path, "simulate", spec, "--jobs", 1, "--out", "out").stderr
    resumed = pd.read_parquet(tmp_path / "out/rejections.parquet")
    pd.testing.assert_frame_equal(resumed, uninterrupted)
    assert not list(tmp_path.glob(".out*"))


@pytest.mark.parametrize("change", [None, "spec", "data", "code"])
def test_only_blocks_of_the_same_inputs_are_reused(tmp_path, monkeypatch, change):
    arguments = ("simulate", write_study(tmp_path, BLOCK % 20), "--out", "out", "--jobs", 1)
    with mock.patch("didfew.commands.simulate.write_simulation", side_effect=KeyboardInterrupt):
        assert command(tmp_path, *arguments).returncode == 130
    extra = "level: 0.9" if change == "spec" else ""
    write_study(tmp_path, BLOCK % 20 + extra, panel(seed=1 if change == "data" else 0))
    if change == "code":
        monkeypatch.setattr("didfew.identity._code_hash", lambda: "another")
    done = command(tmp_path, *arguments)
    assert (done.returncode, "Resumed" in done.stderr) == (0, change is None)


def test_run_and_simulate_share_a_folder_and_draw_their_own_figures(tmp_path):
    frame = panel().assign(**{"$y_$": lambda rows: rows.y})
    spec = write_study(tmp_path, BLOCK % 20 + "outcome: [y, $y_$]", frame)
    assert command(tmp_path, "run", spec).returncode == 0
    assert command(tmp_path, "simulate", spec, "--jobs=1", "--set=figures=svg").returncode == 0
    files = contents(tmp_path / "results/study")
    assert b"outcome=$y_$" in files["simulated_power_2.svg"] and "simulated_size_1.svg" in files
    assert command(tmp_path, "verify", spec, "--jobs=1").returncode == 0


def test_a_planned_study_is_checked_and_cannot_be_run(tmp_path, root):
    spec = root / "specs/planning.yaml"
    assert "2 scenarios to simulate" in command(tmp_path, "check", spec).stdout
    assert "Use `didfew simulate`" in command(tmp_path, "run", spec).stderr


@pytest.mark.parametrize(
    ("design", "errors", "words"),
    [
        ("treated: 10", "normal", "10 treated of 10 groups"),
        ("start: 1", "normal", "leaves no pre-period"),
        ("start: 9", "normal", "no period '9'. Choose from 2 to 4"),
        ("start: {low: 4, high: 2}", "normal", "Swap them"),
        ("start: 2, starts: [2]", "normal", "exclude each other"),
        ("treated: 2, starts: [2]", "normal", "1 values for 2 treated"),
        ("staggered: true", "normal", "needs a range"),
        ("cell_size: {low: 9, high: 2}", "normal", "Swap them"),
        ("cell_size: {low: 9, hihg: 12}", "normal", "Did you mean 'high'?"),
        ("cell_size: 0", "normal", "cell_size cannot be"),
        ("cell_size: {total: 30, gamma: 1}", "normal", "Raise `total`"),
        ("cell_sizes: [3, 4]", "normal", "2 values for 10 groups"),
        ("treated: [1, 1]", "normal", "comes twice"),
        ("", "fitted", "need data"),
        ("", "fited", "Did you mean 'fitted'?"),
        ("", "{rho: [0.5, 1]}", "not stationary"),
        ("", "{ar: [0.6, 0.5]}", "not stationary"),
        ("", "{rho: {low: 0, high: 2}}", "between -1 and 1"),
        ("", "{rho: high}", "rho cannot be 'high'"),
        ("", "{innovations: t, df: 2}", "greater than 2"),
        ("", "{df: 5}", "goes with `innovations: t`"),
        ("", "{variance: 0, group_variance: 1}", "no error varies"),
        ("", "{model: normal, rho: 0.5}", "no part in `normal`"),
        (f"covariate_shift: {list(range(40))}", f"{{ma: {list(range(40))}}}", "over 1,000"),
    ],
)
def test_an_impossible_plan_is_refused_at_its_line(tmp_path, design, errors, words):
    lines = ["simulate:", f"  design: {{groups: 10, periods: 4, {design}}}", f"  errors: {errors}"]
    (tmp_path / "plan.yaml").write_text("\n".join(lines))
    with pytest.raises(didfew.DidfewError, match=r"plan\.yaml:\d: ") as caught:
        didfew.simulate(tmp_path / "plan.yaml")
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("extra", "frame", "words"),
    [
        ("simulate: {errors: placebo}", panel(groups=4), "need more groups than the 2"),
        ("simulate: {design: {cell_size: 3}}", None, "comes from the data"),
        ("simulate: {size_bins: 3}", None, "sizes are equal"),
        ("cell_size: w\nsimulate: {size_bins: 13}", None, "Give at most 12"),
        ("", panel().assign(y=lambda rows: rows.law + rows.x), "no residual"),
        ("", panel().assign(law=0), "treatment never changes"),
        ("simulate: {replications: 0}", None, "replications cannot be"),
    ],
)
def test_an_impossible_simulation_on_data_is_refused(tmp_path, extra, frame, words):
    with pytest.raises(didfew.DidfewError, match=words):
        didfew.simulate(write_study(tmp_path, extra, frame))


@pytest.mark.long
def test_every_shipped_plan_runs(root):
    for path in (root / "specs/papers").glob("*.yaml"):
        spec = yaml.safe_load(path.read_text())
        if "data" not in spec and "robust" not in spec["methods"]:
            spec["simulate"] |= {"replications": 1, "bin_replications": 1}
            assert len(didfew.simulate(spec).rejections)

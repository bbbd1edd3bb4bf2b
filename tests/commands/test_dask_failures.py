"""A cluster that is unfit, or that breaks down: a clear error, and finished blocks kept."""

import shutil
import signal
import time
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from dask_cluster import NO_DIDFEW, DaskProcesses
from in_process import command
from small_study import panel, write_study

import didfew
from didfew import dask_client
from didfew.store.checkpoints import Checkpoints

pytestmark = pytest.mark.usefixtures("no_trials")

BLOCK = "methods: cluster\nsimulate: {replications: 400, power_curve: false, effects: []}"


@pytest.fixture(scope="module")
def shared():
    with DaskProcesses() as cluster:
        yield cluster


@pytest.fixture
def cluster(shared):
    yield shared
    shared.kill_workers()


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(dask_client, "LAST_WORKER_SECONDS", 1)
    monkeypatch.setattr(dask_client, "FIRST_WORKER_SECONDS", 1)


@pytest.fixture
def folder(tmp_path):
    """study.yaml simulates from a file, and parts.yaml reads a Parquet folder."""
    write_study(tmp_path, BLOCK)
    write_study(tmp_path, "data: parts", name="parts")
    (tmp_path / "parts").mkdir()
    for part in range(3):
        panel()[part::3].to_parquet(tmp_path / f"parts/{part}.parquet")
    return tmp_path


def other_code(folder):
    """A worker's setup for a didfew of this version number that differs in one line."""
    copy = shutil.copytree(Path(didfew.__file__).parent, folder / "other/didfew")
    with (copy / "limits.py").open("a") as file:
        file.write("DRAWS = 1\n")
    return f"sys.path.insert(0, {str(copy.parent)!r})"


def refusal(folder, *arguments):
    done = command(folder, *arguments, "--out", "out")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert not (folder / "out").exists()
    return done.stderr


def after_first_block(monkeypatch, act):
    keep = Checkpoints.keep

    def keep_then_act(*arguments):
        keep(*arguments)
        monkeypatch.setattr(Checkpoints, "keep", keep)
        act()

    monkeypatch.setattr(Checkpoints, "keep", keep_then_act)


@pytest.mark.parametrize(
    ("setup", "words"),
    [
        (lambda _: NO_DIDFEW, "has no didfew"),
        (other_code, f"has didfew {didfew.__version__} (code"),
        (lambda _: "import didfew.version as v; v.__version__ = '9'", "has didfew 9 (code"),
    ],
)
def test_a_worker_with_another_didfew_is_refused(cluster, folder, setup, words):
    cluster.add_worker(setup(folder))
    for work in (("simulate", "study.yaml"), ("run", "parts.yaml")):
        said = refusal(folder, *work, "--scheduler", cluster.address)
        assert words in said and "Install the same didfew on every worker" in said


def test_a_worker_that_joins_later_is_checked_too(cluster, folder):
    cluster.add_worker()
    with dask_client.connect(cluster.address) as connection:
        assert list(connection.in_order(partial(abs, -n) for n in range(3))) == [0, 1, 2]
        read = command(folder, "run", "parts.yaml", "--scheduler", cluster.address)
        assert read.returncode == 0, read.stderr  # although the worker is in another folder
        cluster.kill_workers()
        cluster.add_worker(other_code(folder))
        with pytest.raises(didfew.DidfewError, match=r"a worker has didfew .* Install the same"):
            list(connection.in_order([partial(abs, -1)]))


def test_losing_the_last_worker_while_it_reads_is_an_error(cluster, folder):
    dies = "import os, pyarrow.parquet as pq; pq.ParquetFile = lambda *_, **__: os._exit(1)"
    cluster.add_worker(dies)
    said = refusal(folder, "run", "parts.yaml", "--scheduler", cluster.address)
    assert "lost its last worker" in said


def test_losing_the_last_worker_keeps_the_finished_blocks(cluster, folder, monkeypatch):
    cluster.add_worker()
    after_first_block(monkeypatch, cluster.kill_workers)
    said = refusal(folder, "simulate", "study.yaml", "--scheduler", cluster.address)
    assert "lost its last worker" in said and "The same command resumes" in said
    assert "has no workers" in refusal(folder, "run", "parts.yaml", "--scheduler", cluster.address)

    assert "Resumed" in command(folder, "simulate", "study.yaml", "--jobs=1", "--out=out").stderr
    stored = pd.read_parquet(folder / "out/rejections.parquet")
    pd.testing.assert_frame_equal(stored, didfew.simulate(folder / "study.yaml").rejections)


@pytest.mark.parametrize("how", ["SIGKILL", "SIGSTOP"])
def test_a_scheduler_that_dies_or_falls_silent_is_an_error(monkeypatch, caplog, how):
    if not hasattr(signal, how):
        pytest.skip("needs POSIX signals")
    with DaskProcesses() as cluster:
        cluster.add_worker()
        with (
            pytest.raises(didfew.DidfewError, match="the cluster stopped answering"),
            dask_client.connect(cluster.address) as connection,
        ):
            results = connection.in_order(partial(time.sleep, seconds) for seconds in (0, 600))
            next(results)
            monkeypatch.setattr(dask_client, "SILENCE_SECONDS", 1)
            monkeypatch.setattr(dask_client, "CONNECT_SECONDS", 1)
            cluster.scheduler.send_signal(getattr(signal, how))
            next(results)
    assert caplog.text == ""

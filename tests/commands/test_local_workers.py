"""Local worker processes that die, fail or are too many."""

import multiprocessing
import os
import subprocess
import sys
import time
from functools import partial

import pytest

from didfew import DidfewError
from didfew.simulation import workers


def test_a_worker_killed_while_it_sends_a_result_is_an_error():
    """No pipe holds 20 MB, so a worker whose result is not being read waits in mid-message."""
    worker = workers._Worker()
    worker.send(partial(bytes, 20_000_000))
    assert worker.pipe.poll(60)
    (process,) = multiprocessing.active_children()
    process.kill()
    with pytest.raises(DidfewError, match="a worker process ended abruptly"):
        worker.receive()
    worker.end()


@pytest.mark.parametrize(
    ("call", "error"), [(partial(os._exit, 1), DidfewError), (partial(int, "x"), ValueError)]
)
def test_a_failure_ends_the_other_workers(call, error):
    with pytest.raises(error):
        list(workers.as_finished([partial(time.sleep, 600), call], 2))
    assert multiprocessing.active_children() == []


@pytest.mark.parametrize(("system", "started"), [("win32", 61), ("linux", 128)])
def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch, system, started):
    monkeypatch.setattr(workers, "_in_processes", lambda calls, jobs: [jobs])
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", system)
        jobs = list(workers.as_finished([], 128))
    assert jobs == [started]


SENDING = """
import os, signal, time
from contextlib import closing
from functools import partial
from didfew.simulation.workers import as_finished
try:
    with closing(as_finished([partial(bytes, 20_000_000)] * 20, 2)) as results:
        next(results), next(results)
        time.sleep(0.05)
        os.killpg(0, signal.SIGINT)
        time.sleep(60)
except KeyboardInterrupt:
    print("stopped")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_an_interruption_while_workers_send_results_does_not_hang():
    command = [sys.executable, "-c", SENDING]
    done = subprocess.run(
        command, capture_output=True, text=True, start_new_session=True, timeout=60, check=True
    )
    assert (done.stdout, done.stderr) == ("stopped\n", "")

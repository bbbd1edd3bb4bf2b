"""Fixtures and settings for every test."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from designs import without_trials
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parent.parent

# A shell's background job ignores Ctrl-C, and so would the processes that tests interrupt.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def root():
    """The checkout."""
    return ROOT


@pytest.fixture(scope="session")
def reference_data():
    """The folder of public data sets behind the published values."""
    folder = os.environ.get("DIDFEW_REFERENCE_DATA", "")
    if not (folder and Path(folder).is_dir()):
        pytest.skip(
            "set DIDFEW_REFERENCE_DATA to the folder described in docs/appendix/reference-data.md"
        )
    return Path(folder).resolve()


@pytest.fixture(scope="module")
def no_trials():
    with without_trials():
        yield


@pytest.fixture
def cli(tmp_path):
    """Run didfew as a process in a scratch folder."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "didfew", *map(str, arguments)]
        return subprocess.run(
            command, capture_output=True, text=True, **{"cwd": tmp_path} | options
        )

    return run

"""Output that nobody reads, that cannot be written, or whose encoding lacks a letter."""

import io
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from small_study import panel, write_study

from didfew import cli
from didfew.report import progress

pytestmark = pytest.mark.usefixtures("no_trials")


@pytest.fixture
def didfew_with(tmp_path, monkeypatch):
    """Run a command in this process with these streams. Returns its exit code and its stderr."""
    monkeypatch.chdir(tmp_path)
    for name in "abc":
        write_study(tmp_path, "methods: cluster", panel().replace({"S00": "Łódź"}), name)

    def run(arguments, **streams):
        said = io.StringIO()
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ending:
            for name, value in {
                "argv": ["didfew", *arguments.split()],
                "stderr": said,
                **streams,
            }.items():
                patch.setattr(sys, name, value)
            cli.main()
        return ending.value.code, said.getvalue()

    return run


def unread_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    return open(writer, "w", encoding="utf-8")


def written(folder):
    return sorted(path.parent.name for path in folder.glob("results/*/manifest.json"))


@pytest.mark.parametrize("stream", [unread_pipe, lambda: None])
@pytest.mark.parametrize("names", [["stdout"], ["stderr"], ["stdout", "stderr"]])
def test_every_spec_runs_when_nobody_reads(didfew_with, tmp_path, stream, names):
    streams = {name: stream() for name in names}
    code, said = didfew_with("run a.yaml b.yaml c.yaml", **streams)
    assert (code, written(tmp_path)) == (0, ["a", "b", "c"])
    assert all(line.startswith("Wrote") for line in said.splitlines())
    assert didfew_with("run absent.yaml", **streams)[0] == 2
    assert didfew_with("verify a.yaml --set level=0.5", **streams)[0] == 1


def test_the_process_ends_quietly_when_its_reader_has_left(tmp_path):
    write_study(tmp_path, "methods: cluster")
    with unread_pipe() as pipe:
        done = subprocess.run(
            [sys.executable, "-m", "didfew", "run", "study.yaml"],
            cwd=tmp_path,
            stdout=pipe,
            stderr=subprocess.PIPE,
            text=True,
        )
    assert (done.returncode, done.stderr) == (0, f"Wrote {Path('results/study')}\n")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    "arguments", ["run a.yaml b.yaml", "schema", "--help", "--version", "init panel.csv --out -"]
)
def test_a_full_disk_is_reported_once_the_work_is_done(didfew_with, tmp_path, arguments):
    with open("/dev/full", "w", encoding="utf-8") as full:
        code, said = didfew_with(arguments, stdout=full)
    assert code == 2
    assert said.splitlines()[-1].startswith("cannot write to standard output: No space left")
    assert written(tmp_path) == (["a", "b"] if arguments.startswith("run") else [])


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437", "shift_jis", "utf-16", "cp1250"])
def test_any_encoding_will_do(didfew_with, encoding):
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding) for _ in "12")
    for arguments, code in (("run a.yaml", 0), ("methods", 0), ("Łódź", 2), ("run Łódź", 2)):
        assert didfew_with(arguments, stdout=out, stderr=err)[0] == code
    name = "Łódź".encode(encoding, "backslashreplace").decode(encoding)
    assert all(name in each.buffer.getvalue().decode(encoding, "replace") for each in (out, err))


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.counted = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if "Slow step" in text and self.wanted in text:
            self.counted.set()
        return super().write(text)


@pytest.mark.parametrize(("counts", "wanted"), [((), ""), ((1200, 5000), "1,200 of 5,000")])
def test_a_slow_step_shows_a_bar_whether_or_not_it_counts(monkeypatch, counts, wanted):
    terminal = Terminal()
    terminal.wanted = wanted
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress.progress("Quick step"):
        pass
    assert terminal.getvalue() == ""
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 0)
    with progress.progress("Slow step") as advance:
        if counts:
            advance(*counts)
        assert terminal.counted.wait(60)

"""The output folder is replaced whole or not at all, and others' files are safe in it."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import nullcontext

import pytest
from in_process import command
from small_study import contents, write_study

from didfew import DidfewError
from didfew.store import folder as store
from didfew.store import lock, swap
from didfew.store.manifest import digest

OLD, NEW = {"a.txt": b"old", "stale.txt": b"old"}, {"a.txt": b"new", "b.txt": b"new"}
POSIX = pytest.mark.skipif(sys.platform == "win32", reason="needs fork or resource limits")

# Given "two renames", a script lacks what Windows lacks: the atomic swap and the system's lock.
PREAMBLE = """
import contextlib, os, signal, sys
from pathlib import Path
from didfew.store import folder, lock, swap
if sys.argv[1] == "two renames":
    swap.exchange = lambda first, second: False
    lock.system_lock = lambda folder: contextlib.nullcontext(False)
"""

# Writes NEW, and kills itself just before its n-th operation on the file system.
KILLED_WRITER = f"""{PREAMBLE}
folder.manifest.library_versions()
for step in range(1000):
    sys.stdin.readline()
    if child := os.fork():
        print(os.waitpid(child, 0)[1], flush=True)
        continue
    def hook(event, arguments, seen=[]):
        if event.startswith(("open", "os.", "shutil.", "ctypes.")) and event != "os.kill":
            seen.append(event)
            if len(seen) > step:
                os.kill(os.getpid(), signal.SIGKILL)
    sys.addaudithook(hook)
    folder.write_folder(Path("out"), {NEW}, {{}})
    os._exit(0)
"""


@pytest.fixture(params=["one swap", "two renames"])
def way(request, monkeypatch):
    if request.param == "two renames":
        monkeypatch.setattr(swap, "exchange", lambda first, second: False)
        monkeypatch.setattr(lock, "system_lock", lambda folder: nullcontext(False))
    return request.param


def own_files(folder):
    """The files that the manifest lists, after checking each against its hash."""
    listed = json.loads((folder / "manifest.json").read_text())["outputs"]
    files = {name: (folder / name).read_bytes() for name in listed}
    assert {name: digest(content) for name, content in files.items()} == listed
    return files


@POSIX
def test_a_kill_at_any_step_loses_nothing(tmp_path, way, monkeypatch):
    monkeypatch.setattr(lock, "ABANDONED_SECONDS", 0.02)
    out, seen = tmp_path / "out", []
    (out / "drafts").mkdir(parents=True)
    (out / "drafts/notes.txt").write_text("mine")
    words = [sys.executable, "-W", "ignore", "-c", KILLED_WRITER, way]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, cwd=tmp_path, **pipes) as writer:
        status = signal.SIGKILL
        while status == signal.SIGKILL:
            store.write_folder(out, OLD, {})
            assert [path.name for path in tmp_path.iterdir()] == ["out"]
            assert set(contents(out)) == {*OLD, "manifest.json", "drafts/notes.txt"}
            print(file=writer.stdin, flush=True)
            status = int(writer.stdout.readline())
            seen.append(own_files(out) if out.exists() else None)
            if out.exists():
                assert set(contents(out)) == {*seen[-1], "manifest.json", "drafts/notes.txt"}
                assert (out / "drafts/notes.txt").read_text() == "mine"
        writer.kill()
    assert status == 0
    between_renames = [None] if way == "two renames" else []
    assert seen == [OLD] * seen.count(OLD) + between_renames + [NEW] * seen.count(NEW)
    assert min(seen.count(OLD), seen.count(NEW)) > 3


@POSIX
def test_a_write_that_runs_out_of_room_leaves_the_earlier_folder(tmp_path, way):
    import resource

    write_study(tmp_path)
    command(tmp_path, "run", "study.yaml")
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        done = command(tmp_path, "run", "study.yaml", "--set", "draws=9999")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (done.returncode, "cannot write the results" in done.stderr) == (2, True)
    assert contents(tmp_path) == before


def test_concurrent_writers_leave_one_whole_folder(tmp_path, way):
    script = (
        f"{PREAMBLE}"
        "files = {name: sys.argv[2].encode() * 9999 for name in ('a', 'b', sys.argv[2])}\n"
        "folder.manifest.library_versions(); print(flush=True); input()\n"
        "for _ in range(60): folder.write_folder(Path('out'), files, {})"
    )
    (tmp_path / "out").mkdir()
    (tmp_path / "out/notes.txt").write_text("mine")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": tmp_path}
    writers = [subprocess.Popen([sys.executable, "-c", script, way, x], **pipes) for x in "xyz"]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        writer.stdin.write(b"\n")
        writer.stdin.close()
    assert [writer.wait() for writer in writers] == [0, 0, 0]
    files = own_files(tmp_path / "out")
    assert len(set(files.values())) == 1
    assert set(contents(tmp_path)) == {f"out/{x}" for x in (*files, "manifest.json", "notes.txt")}


def test_another_machines_ticket_holds_until_it_is_abandoned(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "system_lock", lambda folder: nullcontext(False))
    ticket = tmp_path / ".out.didfew-00000000-1-00000000.lock"
    ticket.touch()
    writer = threading.Thread(target=store.write_folder, args=(tmp_path / "out", NEW, {}))
    writer.start()
    writer.join(0.3)
    assert not (tmp_path / "out").exists()
    os.utime(ticket, (time.time() - 2 * lock.ABANDONED_SECONDS,) * 2)
    writer.join()
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_stale_files_go_and_other_files_stay(tmp_path, way):
    out = tmp_path / "out"
    store.write_folder(out, OLD, {})
    (out / "sub").mkdir()
    (out / "sub/stale.txt").write_text("mine")
    if sys.platform != "win32":
        (out / "link").symlink_to("nowhere")
    store.write_folder(out, {"other.txt": b"kept"}, {}, "other.json")
    store.write_folder(out, NEW, {})
    assert own_files(out) == NEW
    assert set(contents(tmp_path)) == {
        f"out/{name}"
        for name in (*NEW, "manifest.json", "other.json", "other.txt", "sub/stale.txt")
    }
    assert (out / "link").is_symlink() or sys.platform == "win32"


@pytest.mark.parametrize("since", [{}, {"notes.txt": b"new"}, {"notes.txt": b"mine", "x": b""}])
def test_files_come_back_after_a_kill_even_if_the_folder_was_made_again(tmp_path, way, since):
    out = tmp_path / "out"
    store.write_folder(out, OLD, {})
    (out / "notes.txt").write_text("mine")
    out.rename(tmp_path / ".out.didfew-0.old")
    for name, content in since.items():
        out.mkdir(exist_ok=True)
        (out / name).write_bytes(content)
    store.write_folder(out, NEW, {})
    expected = NEW | {"notes.txt": b"mine"} | since
    if expected["notes.txt"] != b"mine":
        expected["notes.txt.recovered-1"] = b"mine"
    assert contents(out) == expected | {"manifest.json": (out / "manifest.json").read_bytes()}
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize(("refusals", "expected"), [(2, NEW), (99, OLD)])
def test_a_folder_held_open_is_waited_for_briefly(tmp_path, monkeypatch, refusals, expected):
    """Windows refuses to rename a folder while a program has one of its files open."""
    out, rename, attempts = tmp_path / "out", type(tmp_path).rename, []
    store.write_folder(out, OLD, {})

    def held_open(source, destination):
        attempts.append(source)
        if len(attempts) <= refusals:
            raise PermissionError(13, "Access is denied")
        rename(source, destination)

    monkeypatch.setattr(swap, "exchange", lambda first, second: False)
    monkeypatch.setattr(swap, "_RETRY_PAUSES", (0, 0, 0))
    monkeypatch.setattr(type(tmp_path), "rename", held_open)
    with (
        pytest.raises(DidfewError, match="Close any program") if expected is OLD else nullcontext()
    ):
        store.write_folder(out, NEW, {})
    assert own_files(out) == expected
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize("name", ["a.txt", "b.txt", "manifest.json"])
def test_a_file_that_is_not_ours_is_never_overwritten(tmp_path, way, name):
    store.write_folder(tmp_path / "out", OLD, {})
    (tmp_path / "out" / name).write_text("{}")
    before = contents(tmp_path)
    with pytest.raises(DidfewError, match=f"{name}.*will not overwrite"):
        store.write_folder(tmp_path / "out", NEW, {})
    assert contents(tmp_path) == before


def test_places_that_cannot_be_an_output_folder(tmp_path):
    write_study(tmp_path)
    before = contents(tmp_path)
    for place, cause in ((".", "cannot be the working folder"), ("panel.csv/out", "is a file")):
        done = command(tmp_path, "run", "study.yaml", "--out", place)
        assert (done.returncode, cause in done.stderr) == (2, True)
    assert contents(tmp_path) == before

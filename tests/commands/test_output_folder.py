"""The output folder is replaced whole or not at all, and others' files are safe in it."""

import json
import resource
import signal
import subprocess
import sys

import pytest
from studies import contents, write_study

from didfew import DidfewError
from didfew.store import folder as store
from didfew.store.manifest import digest

OLD, NEW = {"a.txt": b"old", "stale.txt": b"old"}, {"a.txt": b"new", "b.txt": b"new"}

# Writes NEW, and kills itself just before its n-th operation on the file system.
KILLED_WRITER = f"""
import os, signal, sys
from pathlib import Path
from didfew.store import folder
from didfew.store.manifest import library_versions
library_versions()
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


def own_files(folder):
    """The files that the manifest lists, after checking each against its hash."""
    listed = json.loads((folder / "manifest.json").read_text())["outputs"]
    files = {name: (folder / name).read_bytes() for name in listed}
    assert {name: digest(content) for name, content in files.items()} == listed
    return files


def test_a_kill_at_any_step_leaves_one_whole_folder(tmp_path):
    out, seen = tmp_path / "out", []
    (out / "drafts").mkdir(parents=True)
    (out / "drafts/notes.txt").write_text("mine")
    command = [sys.executable, "-W", "ignore", "-c", KILLED_WRITER]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as writer:
        status = signal.SIGKILL
        while status == signal.SIGKILL:
            store.write_folder(out, OLD, {})
            assert [path.name for path in tmp_path.iterdir()] == ["out"]
            print(file=writer.stdin, flush=True)
            status = int(writer.stdout.readline())
            seen.append(own_files(out))
            assert set(contents(out)) == {*seen[-1], "manifest.json", "drafts/notes.txt"}
            assert (out / "drafts/notes.txt").read_text() == "mine"
        writer.kill()
    assert status == 0
    assert seen == [OLD] * seen.count(OLD) + [NEW] * seen.count(NEW)
    assert min(seen.count(OLD), seen.count(NEW)) > 3


def test_a_write_that_runs_out_of_room_leaves_the_earlier_folder(cli, tmp_path):
    write_study(tmp_path)
    cli("run", "study.yaml")
    before = contents(tmp_path)

    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = cli("run", "study.yaml", "--set", "draws=9999", preexec_fn=small_files)
    assert done.returncode == 2
    assert "cannot write the results" in done.stderr and "Traceback" not in done.stderr
    assert contents(tmp_path) == before


def test_concurrent_writers_leave_one_whole_folder(tmp_path):
    script = (
        "import sys; from pathlib import Path; from didfew.store.folder import write_folder\n"
        "files = {name: sys.argv[1].encode() * 9999 for name in ('a', 'b', sys.argv[1])}\n"
        "print(flush=True); input()\n"
        "for _ in range(60): write_folder(Path('out'), files, {})"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": tmp_path}
    writers = [subprocess.Popen([sys.executable, "-c", script, name], **pipes) for name in "xyz"]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        writer.stdin.write(b"\n")
        writer.stdin.close()
    assert [writer.wait() for writer in writers] == [0, 0, 0]
    files = own_files(tmp_path / "out")
    assert len(set(files.values())) == 1
    assert set(contents(tmp_path)) == {f"out/{name}" for name in (*files, "manifest.json")}


@pytest.mark.parametrize("atomic", [True, False])
def test_stale_files_go_and_other_files_stay(tmp_path, monkeypatch, atomic):
    if not atomic:
        monkeypatch.setattr(store, "exchange", lambda first, second: False)
    out = tmp_path / "out"
    store.write_folder(out, OLD, {})
    (out / "sub").mkdir()
    (out / "sub/stale.txt").write_text("mine")
    (out / "link").symlink_to("nowhere")
    store.write_folder(out, {"other.txt": b"kept"}, {}, "other.json")
    store.write_folder(out, NEW, {})
    assert own_files(out) == NEW
    assert set(contents(tmp_path)) == {
        f"out/{name}"
        for name in (*NEW, "manifest.json", "other.json", "other.txt", "sub/stale.txt")
    }
    assert (out / "link").is_symlink()


def test_a_swap_in_two_steps_is_undone_after_a_kill(tmp_path):
    out = tmp_path / "out"
    store.write_folder(out, OLD, {})
    (out / "notes.txt").write_text("mine")
    out.rename(tmp_path / ".out.didfew-0.old")
    store.write_folder(out, NEW, {})
    assert set(contents(tmp_path)) == {
        f"out/{name}" for name in (*NEW, "manifest.json", "notes.txt")
    }


@pytest.mark.parametrize("name", ["a.txt", "b.txt", "manifest.json"])
def test_a_file_that_is_not_ours_is_never_overwritten(tmp_path, name):
    store.write_folder(tmp_path / "out", OLD, {})
    (tmp_path / "out" / name).write_text("{}")
    before = contents(tmp_path)
    with pytest.raises(DidfewError, match=f"{name}.*will not overwrite"):
        store.write_folder(tmp_path / "out", NEW, {})
    assert contents(tmp_path) == before


def test_places_that_cannot_be_an_output_folder(cli, tmp_path):
    write_study(tmp_path)
    before = contents(tmp_path)
    for place, cause in ((".", "cannot be the working folder"), ("panel.csv/out", "is a file")):
        done = cli("run", "study.yaml", "--out", place)
        assert (done.returncode, cause in done.stderr) == (2, True)
    assert contents(tmp_path) == before

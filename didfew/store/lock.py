"""One writer at a time for an output folder, on any system and file system.

The library `filelock` does not serve. Its `FileLock` leaves a file beside the folder, and its lease
keeps every later run waiting if a kill falls between making its file and filling it.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# A ticket that has not been touched for this long belongs to a run that was killed.
ABANDONED_SECONDS = 15.0
_TOUCH_SECONDS = 1.0
_LONGEST_PAUSE = 0.2


def sibling_prefix(target: Path) -> str:
    """How the names of didfew's hidden files and folders beside `target` begin."""
    return f".{target.name[:100]}.didfew-"


@contextmanager
def locked(target: Path) -> Iterator[None]:
    """Wait until no other run is writing `target`, and keep the others out."""
    with system_lock(target.parent) as held:
        if held:
            yield
            return
    with _ticket(target):
        yield


@contextmanager
def system_lock(folder: Path) -> Iterator[bool]:
    """A lock that dies with the process. Yields False on Windows and on most network drives."""
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX)
            held = True
        except OSError:
            held = False
        yield held
    finally:
        os.close(handle)


@contextmanager
def _ticket(target: Path) -> Iterator[None]:
    """Lay down a ticket, and go ahead if no other is there; else take it back and try again.

    Of two runs, the later to lay its ticket sees the other's, so both cannot go ahead. No two
    tickets share a name, so removing an abandoned one cannot remove a live one.
    """
    prefix = sibling_prefix(target)
    own = target.with_name(f"{prefix}{os.urandom(8).hex()}.lock")
    finished = threading.Event()

    def keep_fresh() -> None:
        while not finished.wait(_TOUCH_SECONDS):
            with suppress(OSError):
                os.utime(own)

    try:
        own.touch()
        while _others_wait_or_write(own, prefix):
            own.unlink(missing_ok=True)
            time.sleep(_LONGEST_PAUSE * os.urandom(1)[0] / 255)
            own.touch()
        threading.Thread(target=keep_fresh, daemon=True).start()
        yield
    finally:
        finished.set()
        with suppress(OSError):
            own.unlink()


def _others_wait_or_write(own: Path, prefix: str) -> bool:
    """Whether there is another live ticket. Abandoned ones are removed."""
    now = own.stat().st_mtime  # the file server's clock, which may not be this machine's
    for path in own.parent.iterdir():
        if path == own or not (path.name.startswith(prefix) and path.suffix == ".lock"):
            continue
        with suppress(FileNotFoundError, PermissionError):  # its owner is taking it back
            if now - path.stat().st_mtime < ABANDONED_SECONDS:
                return True
            path.unlink()
    return False

"""What the operating system offers for replacing a folder in one step."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Wait for, and hold, a lock on `folder`, which dies with the process.

    Yields False on a system or a network drive that has no such lock.
    """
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


def exchange(first: Path, second: Path) -> bool:
    """Swap two folders atomically. False if the system or the file system cannot."""
    if sys.platform == "win32":
        return False
    import ctypes

    system, swap, here = ctypes.CDLL(None), 2, -100  # RENAME_EXCHANGE or RENAME_SWAP; AT_FDCWD
    if hasattr(system, "renameat2"):
        return not system.renameat2(here, bytes(first), here, bytes(second), swap)
    return hasattr(system, "renamex_np") and not system.renamex_np(
        bytes(first), bytes(second), swap
    )

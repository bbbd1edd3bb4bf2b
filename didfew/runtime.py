"""Settings for a process that is didfew's own. A program that imports didfew keeps its own."""

import atexit
import gc


def tune() -> None:
    """None of this changes a result. Together it saves about a fifth of a run."""
    # The libraries bring many objects, and Python would search them all for garbage several times.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    # Once glibc has freed a block of this size, it keeps smaller ones for the next array, where it
    # would hand each back to the system and fault its pages in again.
    bytes(16 << 20)

"""Work shared among the cores. Its parts and their order are fixed, so its result is too."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from itertools import chain, islice
from typing import TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 4


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[T], R], parts: Iterable[T]) -> Generator[R, None, None]:
    """`map`, a few parts ahead. It gains where numpy or Arrow work, outside Python's lock."""
    parts, count = iter(parts), min(cores(), _MOST_THREADS)
    first = list(islice(parts, 2))
    if len(first) < 2 or count < 2:
        yield from map(work, chain(first, parts))
        return
    # The threads of numpy's own matrix products would compete with these.
    with threadpool_limits(1), ThreadPoolExecutor(count) as threads:
        waiting: deque[Future[R]] = deque()
        for part in chain(first, parts):
            waiting.append(threads.submit(copy_context().run, work, part))  # with numpy's errstate
            if len(waiting) > count:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)

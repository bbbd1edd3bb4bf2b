"""Where blocks run: here, in local processes, or on a Dask cluster, behind one interface."""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from multiprocessing.connection import wait
from typing import Any, TypeVar

from didfew.errors import DidfewError

T = TypeVar("T")

MOST_ON_WINDOWS = 61  # it cannot wait for more processes at once


def as_finished(
    calls: Iterable[Callable[[], T]], jobs: int, scheduler: str | None = None
) -> Generator[T, None, None]:
    """The results of `calls`, in any order. Closing the generator ends the workers."""
    if scheduler is not None:
        from didfew.dask_client import connect

        with connect(scheduler) as cluster:
            yield from cluster.as_finished(calls)
    elif jobs == 1:
        yield from (call() for call in calls)
    else:
        most = min(jobs, MOST_ON_WINDOWS) if sys.platform == "win32" else jobs
        yield from _in_processes(iter(calls), most)


class _Worker:
    """A process with a pipe of its own, which closes when it dies.

    The standard library's pools share one pipe among their workers, and so wait for ever for the
    rest of a result whose sender was killed.
    """

    def __init__(self) -> None:
        # Forking would copy the locks of threads that the readers have started.
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with theirs, _interrupts_ignored():
            self._process.start()

    def send(self, call: Callable[[], Any]) -> None:
        with self._alive():
            self.pipe.send(call)

    def receive(self) -> Any:
        with self._alive():
            result, error = self.pipe.recv()
        if error:
            raise error
        return result

    def end(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()

    @contextmanager
    def _alive(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError):
            raise DidfewError(
                "a worker process ended abruptly, perhaps for lack of memory. Try fewer jobs. "
                'In a Python script, put the call under `if __name__ == "__main__":`.'
            ) from None


def _in_processes(calls: Iterator[Callable[[], T]], jobs: int) -> Iterator[T]:
    first = list(islice(calls, jobs))
    workers: list[_Worker] = []
    try:
        try:
            workers.extend(_Worker() for _ in first)
        except OSError as error:
            raise DidfewError(
                f"cannot start {len(first)} worker processes: {error.strerror}. Try fewer jobs."
            ) from None
        for worker, call in zip(workers, first, strict=True):
            worker.send(call)
        busy: dict[Any, _Worker] = {worker.pipe: worker for worker in workers}
        while busy:
            for pipe in wait(list(busy)):
                yield busy[pipe].receive()
                if following := next(calls, None):
                    busy[pipe].send(following)
                else:
                    del busy[pipe]
    finally:
        for worker in workers:
            worker.end()


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """A process started in the block ignores Ctrl-C from its first moment; its parent ends it."""
    is_embedded = signal.getsignal(signal.SIGINT) is None  # a host, such as R, handles Ctrl-C
    if is_embedded or threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _serve(pipe: Any) -> None:
    """A worker's life: run each call that comes, and send back its result or its error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow_parent, daemon=True).start()
    with suppress(EOFError, OSError):  # the parent is gone
        while True:
            call = pipe.recv()
            answer: tuple[Any, Exception | None]
            try:
                answer = call(), None
            except Exception as error:
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                answer = None, error
            pipe.send(answer)


def _follow_parent() -> None:
    """End a worker when its parent is gone, however that ended."""
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)

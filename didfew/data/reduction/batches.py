"""A table's batches reduced in threads or on Dask workers, and always added in file order."""

import hashlib
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from didfew.data.formats.table import Part, Table, reading
from didfew.data.reduction.digest import Digest, empty_digest, reduce_batch
from didfew.data.reduction.plan import ReadingPlan
from didfew.data.reduction.size_check import SizeCheck
from didfew.progress import Progress
from didfew.threads import in_threads

Advance = Callable[[int], None] | None  # is told of each further number of rows


def digest_table(
    table: Table, plan: ReadingPlan, scheduler: str | None = None, progress: Progress | None = None
) -> Digest:
    done = 0

    def advance(rows: int) -> None:
        nonlocal done
        done += rows
        if progress:
            progress(done, table.rows)

    if scheduler:
        from didfew.dask_client import connect

        with connect(scheduler) as cluster:
            calls = (partial(_digest_part, part, plan) for part in table.parts)
            return _total(cluster.in_order(calls), plan, advance)
    check = SizeCheck(table, plan)
    parts = (_digest_part(part, plan, advance, check) for part in table.parts)
    return _total(parts, plan, None, check)


@contextmanager
def hashing(files: Sequence[Path]) -> Iterator[Callable[[], list[str]]]:
    """Hash `files` in the background. Yields a function that waits for their SHA-256."""
    stop = threading.Event()

    def sha256(path: Path) -> str:
        state, block = hashlib.sha256(), bytearray(1 << 22)
        with reading(str(path), "a file"), path.open("rb", buffering=0) as file:
            while not stop.is_set() and (size := file.readinto(block)):
                state.update(memoryview(block)[:size])
        return state.hexdigest()

    with ThreadPoolExecutor(1) as thread:
        hashes = [thread.submit(sha256, path) for path in files]
        try:
            yield lambda: [future.result() for future in hashes]
        finally:
            stop.set()


def _total(
    digests: Iterable[Digest], plan: ReadingPlan, advance: Advance, check: SizeCheck | None = None
) -> Digest:
    total = empty_digest(plan)
    for digest in digests:
        total.add(digest, plan)
        if check and total.labels:
            sizes = {column: len(labels) for column, labels in total.labels.items()}
            levels = sum(sizes.get(column, 0) for column in plan.covariates)
            check.consider(sizes[plan.group], sizes[plan.time], levels, total.read - total.filtered)
        if advance:
            advance(digest.read)
    for outcome in total.outcomes:
        outcome.cells.merged()
    return total


def _digest_part(
    part: Part, plan: ReadingPlan, advance: Advance = None, check: SizeCheck | None = None
) -> Digest:
    reduce = partial(reduce_batch, plan=plan, check=check)
    with closing(in_threads(reduce, part(plan.columns))) as digests:
        return _total(digests, plan, advance, check)

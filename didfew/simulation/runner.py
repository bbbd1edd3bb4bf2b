"""Cutting a plan into blocks, running them, and adding up their counts."""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import Protocol

from didfew.progress import Progress
from didfew.simulation.counts import Block, Counts, run_block
from didfew.simulation.plan import Plan
from didfew.simulation.scenario import Scenario
from didfew.simulation.workers import as_finished


class KeptBlocks(Protocol):
    """Where finished blocks outlive an interrupted run."""

    def load(self, block: Block) -> Counts | None: ...

    def keep(self, block: Block, counts: Counts) -> None: ...


def run_plan(
    plan: Plan,
    jobs: int,
    scheduler: str | None,
    checkpoints: KeptBlocks | None = None,
    progress: Progress | None = None,
) -> tuple[list[Counts], int]:
    """Each scenario's counts, and how many replications an earlier run had finished."""
    totals: dict[int, Counts] = {}
    everything = sum(block.stop - block.first for block in _blocks(plan))
    done = resumed = 0

    def add(block: Block, counts: Counts) -> None:
        nonlocal done
        at = block.scenario
        totals[at] = totals[at] + counts if at in totals else counts
        done += block.stop - block.first
        if progress:
            progress(done, everything)

    def to_do() -> Iterator[Callable[[], tuple[Block, Counts]]]:
        nonlocal resumed
        for block in _blocks(plan):
            if checkpoints and (counts := checkpoints.load(block)):
                resumed += block.stop - block.first
                add(block, counts)
            else:
                yield partial(_run, plan.scenarios[block.scenario], block)

    with closing(as_finished(to_do(), jobs, scheduler)) as finished:
        for block, counts in finished:
            if checkpoints:
                checkpoints.keep(block, counts)
            add(block, counts)
    return [totals[at] for at in range(len(plan.scenarios))], resumed


def _run(scenario: Scenario, block: Block) -> tuple[Block, Counts]:
    return block, run_block(scenario, block)


def _blocks(plan: Plan) -> Iterator[Block]:
    """Blocks are small enough to share among workers and to lose little, whatever their number."""
    replications = plan.block.replications
    step = min(max(replications * len(plan.scenarios) // 40, 10), 250)
    for at, scenario in enumerate(plan.scenarios):
        pooled = [each for each in scenario.bins if each.pool is not None]
        in_bin = plan.block.bin_replications or -(-replications // max(len(pooled), 1))
        for size_bin, count in enumerate([replications, *[in_bin] * len(pooled)]):
            for first in range(0, count, step):
                yield Block(at, size_bin, first, min(first + step, count))

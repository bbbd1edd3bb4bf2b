"""Other methods' estimates of the same effect, and how well each predicts untreated groups."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from didfew.analysis.backdating import false_model, shifts, usual_history
from didfew.analysis.findings import Check, Finding
from didfew.analysis.rerun import Rerun
from didfew.analysis.tasks import Task, make_task
from didfew.engine.arrays import Array
from didfew.engine.subsets import take_cells
from didfew.errors import NotApplicableError
from didfew.methods import registry
from didfew.methods.base import Note
from didfew.spec.model import MethodSpec
from didfew.wording import counted

# On a small panel, and on a large one. These methods may fit every placebo anew.
_MOST_DRAWS = {True: 999, False: 199}
_MOST_BACKTESTS = {True: 60, False: 10}


def counterfactuals(again: Rerun) -> Iterator[Check]:
    """The answer comes first, so that the others' backtests can be set beside its own."""
    again.ordered()
    names = [name for name in registry.NAMES if registry.lookup(name).gives_mean_effect]
    tried = [_estimate(again, name) for name in again.each(names) if name != again.task.name]
    if not (others := [each for each in tried if each.inference]):
        raise NotApplicableError("No other method for the mean effect accepts this design.")
    tasks = [again.task, *(each.task for each in others)]
    errors, groups = _backtests(again, tasks)
    usable = np.asarray(np.isfinite(errors).any(axis=1))
    common = np.isfinite(errors[usable]).all(axis=0)
    own = replace(again.answer, notes=[Note("This is the answer.")])
    for found, error, ran in zip([own, *others], errors, usable, strict=True):
        notes, size = found.notes, None
        if not (ran and common.any()):
            notes = [*notes, Note("The periods before the start are too few for its backtest.")]
        else:
            size = float(np.sqrt(np.mean(error[common] ** 2)))
            if common.sum() < groups:
                text = f"All backtests use the same {common.sum():,} of {counted(groups, 'group')}."
                notes = [*notes, Note(text)]
        yield Check("counterfactual", found.task.name, replace(found, notes=notes), size)


def _estimate(again: Rerun, name: str) -> Finding:
    """With the method's default options, and the answer's draws up to a limit."""
    draws = min(again.task.draws, _MOST_DRAWS[again.is_small])
    task = make_task(again.task.document, again.spec, MethodSpec(name=name, draws=draws), ())
    task = replace(task, events=again.task.events, tail=again.task.tail)
    found = again(lambda: again.sample, again.model, task)
    if found.inference and found.inference.test.enumerated is False and draws < again.task.draws:
        return replace(found, notes=[*found.notes, Note(f"Its test takes {draws:,} draws.")])
    return found


def _backtests(again: Rerun, tasks: list[Task]) -> tuple[Array, int]:
    """Estimates (tasks, n) with one group at a time falsely treated; and how many groups could be.

    They use the periods before the usual start, in the groups that have not changed by then.
    """
    schedule, end = again.fit.schedule, usual_history(again)
    start, places = end - shifts(again)[0], np.arange(len(again.sample.periods))
    kept = schedule.present & (places < end) & (schedule.ends(again.anticipation) >= end)[:, None]
    able = np.flatnonzero(kept[:, :start].any(axis=1) & kept[:, start:].any(axis=1))
    count = min(len(able), _MOST_BACKTESTS[again.is_small])
    chosen = able[np.arange(count) * len(able) // max(count, 1)].tolist()

    def errors(group: int) -> list[float]:
        treatment = schedule.baselines[:, None] + np.zeros(len(places))
        treatment[group, start:] += 1
        sample = take_cells(replace(again.sample, treatment=treatment, onsets=None), kept)[0]
        estimate = partial(again.estimate, lambda: sample, false_model(again, sample))
        return [estimate(task) for task in tasks]

    found = np.array([errors(group) for group in again.each(chosen)])
    return found.reshape(count, len(tasks)).T, len(able)

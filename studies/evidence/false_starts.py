"""How often the joint verdict on backdated starts objects, on windows of real panels.

No effect is added. In some runs the treated groups drift away, from before their start.
"""

import argparse
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from didfew.analysis.pipeline import analyse
from didfew.analysis.study import prepare
from didfew.inversion.base import rejects
from didfew.spec.document import load as load_spec
from studies.cases import ROOT
from studies.evidence.panels import OTHER_SOURCES, SET_ASIDE, STUDY, load
from studies.tables import markdown

GROUPS, PERIODS, LEAD = 40, 13, 4
STARTS = {"1 treated": [10], "3 treated": [10] * 3, "6 treated, two starts": [9, 11] * 3}
DRIFTS = (0.0, 0.5, 1.0)  # a period, in standard deviations of a period's change
SPEC = {"outcome": "y", "group": "g", "time": "t", "treatment": "d", "draws": 499}

PAGE = """\
# The verdict on backdated starts

`python -m studies.evidence.false_starts` writes this page, in the environment of `make evidence`.

Each run takes {groups} groups and {periods} consecutive periods from one of {panels} real panels,
and treats groups at random with no effect. It runs `methods: auto` with
[`checks: backdated`](../checks.md#false-starts) at the 95% level. A drift begins {lead} periods
before each start and goes on after it. Its size is per period, in standard deviations of a period's
change. Rates are in percent, with their standard errors.

{table}

With no drift the verdict objects in {overall} of all runs. With a drift, every rejection by the
answer is false, and the last column counts those that the verdict lets pass.
"""


@cache
def _panels() -> list[np.ndarray]:
    panels = (load(name).outcomes for name in STUDY | SET_ASIDE | OTHER_SOURCES)
    return [each for each in panels if len(each) >= GROUPS and each.shape[1] >= PERIODS]


def trial(starts: list[int], drift: float, run: int) -> tuple[bool, bool]:
    """Whether the joint verdict objects, and whether the answer rejects."""
    random, panel = np.random.default_rng([21, len(starts), run]), _panels()[run % len(_panels())]
    first = random.integers(panel.shape[1] - PERIODS + 1)
    outcomes = panel[random.permutation(len(panel))[:GROUPS], first : first + PERIODS]
    times = np.full(outcomes.shape, -PERIODS)
    times[: len(starts)] = np.arange(PERIODS) - np.array(starts)[:, None]
    changes = np.diff(outcomes)
    unit = np.std(changes - changes.mean(axis=0))
    outcomes = outcomes + drift * unit * np.maximum(times + LEAD + 1, 0)
    group, period = np.indices(times.shape).reshape(2, -1)
    columns = {"g": group, "t": period, "y": outcomes.ravel(), "d": 1 * (times >= 0).ravel()}
    spec = SPEC | {"methods": "auto", "checks": "backdated", "seed": run}
    study = prepare(load_spec(spec), pd.DataFrame(columns))
    alone = replace(study.outcomes[0], tasks=study.outcomes[0].tasks[:1])
    answer = analyse(replace(study, outcomes=[alone]))[0][1][0]
    return bool(rejects(answer.sensitivity["backdated_p_value"], answer.level)), answer.rejects


def _rate(events: np.ndarray) -> str:
    share = events.mean()
    return f"{100 * share:.1f} ({100 * np.sqrt(share * (1 - share) / len(events)):.1f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="with no drift; a third with one")
    runs, lines, calm = parser.parse_args().runs, [], []
    for name, starts in STARTS.items():
        for drift in DRIFTS:
            count = runs // 3 if drift else runs
            objects, rejected = np.array([trial(starts, drift, run) for run in range(count)]).T
            calm += [] if drift else objects.tolist()
            rates = map(_rate, (objects, rejected, rejected & ~objects))
            lines.append([name, f"{drift:g}", count, *rates])
    header = ["Design", "Drift", "Runs", "The verdict objects", "The answer rejects"]
    table = markdown([*header, "It rejects, with no objection"], lines)
    sizes = {"groups": GROUPS, "periods": PERIODS, "panels": len(_panels()), "lead": LEAD}
    page = PAGE.format(table=table, overall=_rate(np.array(calm)).replace(" ", "% "), **sizes)
    (ROOT / "docs/appendix/checks.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()

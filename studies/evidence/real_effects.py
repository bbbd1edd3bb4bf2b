"""Does `methods: auto` find a real effect? Known effects are added to windows of real panels.

The truth is the mean effect over the treated cells that have a comparison, worked out here from the
treatment alone. The rival is the imputation estimator with clustered errors.
"""

import argparse
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from didfew.analysis.effects import findings
from didfew.analysis.findings import Finding
from didfew.analysis.pipeline import analyse
from didfew.analysis.study import prepare
from didfew.spec.document import load as load_spec
from studies.cases import ROOT
from studies.evidence.panels import OTHER_SOURCES, SET_ASIDE, STUDY, load
from studies.tables import markdown
from studies.trials import store

FILE = ROOT / "results/evidence/further/real_effects.parquet"
PERIODS, START = 11, 8
SHAPES = ("constant", "growing", "fading", "unequal")
IMPUTATION = {"methods": [{"name": "staggered_did", "inference": "cluster"}], "base_period": "all"}


class Design(NamedTuple):
    treated: int
    staggered: bool = False
    change: Callable[[np.ndarray, np.random.Generator], None] = lambda paths, random: None
    early: float = 0.0  # the share of the effect that comes a period before the coded start
    keys: dict[str, Any] = {}
    groups: int = 40


def _one_starts_early(paths, random):
    paths[0, 1:] = 1


def _one_repeals(paths, random):
    paths[0, 3:], paths[0, -1] = 1, 0


def _ends_and_returns(paths, random):
    for path in paths:
        path[:] = 0
        path[random.integers(4, 7) :] = 1
        path[random.integers(7, 9) : random.integers(9, PERIODS + 1)] = 0


def _doses(paths, random):
    paths *= random.choice([0.5, 1, 2, 3], paths.shape)


def _half_a_year(paths, random):
    paths[:, START - 1] = 0.5


DESIGNS = {
    "1 starts": Design(1),
    "3 start": Design(3),
    "3 start, one in period 2": Design(3, True, _one_starts_early),
    "3 start, end and may return": Design(3, False, _ends_and_returns),
    "3 get varying doses": Design(3, False, _doses),
    "3 start, the first year coded 0.5": Design(3, False, _half_a_year),
    "3 start, a period late in the data; `base_period: -2`": Design(
        3,
        early=1.0,
        keys={"effects": ["pooled", "event_time"], "base_period": -2, "window": (-3, 0)},
    ),
    "A mid-year law; `anticipation: 1`": Design(3, early=0.5, keys={"anticipation": 1}),
    "A mid-year law, unheeded": Design(3, early=0.5),
    "20 start": Design(20, True),
    "30 start, one in period 2": Design(30, True, _one_starts_early),
    "30 start, one repeals": Design(30, True, _one_repeals),
    "45 of 48 start": Design(45, True, groups=48),
    "Every group starts": Design(40, True),
}


@cache
def _panels(groups: int) -> list[np.ndarray]:
    panels = (load(name).outcomes for name in STUDY | SET_ASIDE | OTHER_SOURCES)
    return [each for each in panels if len(each) >= groups and each.shape[1] >= PERIODS]


def case(design: Design, shape: str, run: int) -> tuple[pd.DataFrame, float, float]:
    """A panel with the effect added, the true mean effect, and the unit of effects."""
    random = np.random.default_rng([20, SHAPES.index(shape), run])
    panel = _panels(design.groups)[run % len(_panels(design.groups))]
    first = random.integers(panel.shape[1] - PERIODS + 1)
    outcomes = panel[random.permutation(len(panel))[: design.groups], first : first + PERIODS]

    periods, treated = np.arange(PERIODS), design.treated
    starts = random.integers(3, PERIODS, treated) if design.staggered else np.full(treated, START)
    paths = np.zeros(outcomes.shape)
    paths[:treated] = periods >= starts[:, None]
    design.change(paths[:treated], random)
    starts = np.where(paths.any(axis=1), paths.astype(bool).argmax(axis=1), PERIODS)
    times = np.maximum(periods - starts[:, None], 0)
    effects = {
        "constant": np.ones(paths.shape),
        "growing": 1.0 + times,
        "fading": 0.6**times,
        "unequal": (1.0 + times) * random.uniform(0, 2, (len(paths), 1)),
    }[shape]

    compared = paths * (periods < starts.max())
    changes = np.diff(outcomes)
    unit = float(np.std(changes - changes.mean(axis=0)))
    truth = 4 * unit / np.sqrt(min(treated, 20))
    effects *= truth * compared.sum() / (effects * compared).sum()
    exposure = paths + design.early * (periods == starts[:, None] - 1) * (starts < PERIODS)[:, None]
    group, period = np.indices(paths.shape).reshape(2, -1)
    outcomes = outcomes + effects * exposure
    frame = pd.DataFrame({"g": group, "t": period, "y": outcomes.ravel(), "d": paths.ravel()})
    return frame, truth, unit


def answer(frame: pd.DataFrame, **keys: Any) -> Finding:
    """The first method's mean effect. The methods that `auto` shows beside it are not run."""
    spec = {"outcome": "y", "group": "g", "time": "t", "treatment": "d", "draws": 499}
    if "event_time" not in keys.get("effects", ()) and "base_period" in keys:
        keys |= {"effects": ["pooled", "event_time"], "window": (0, 0)}
    study = prepare(load_spec(spec | {"methods": "auto", "checks": "surprise"} | keys), frame)
    outcome = study.outcomes[0]
    if "methods" in keys:  # the rival's warnings are not shown
        return next(findings(study.spec, outcome))
    return analyse(replace(study, outcomes=[replace(outcome, tasks=outcome.tasks[:1])]))[0][1][0]


def trials(name: str, runs: int) -> Iterator[dict[str, Any]]:
    design = DESIGNS[name]
    heeded = design.early and design.keys
    for shape, run in ((shape, run) for shape in SHAPES for run in range(runs)):
        frame, truth, unit = case(design, shape, run)
        rival = IMPUTATION | {"anticipation": int(bool(heeded)), "checks": "none"}
        for who, keys in (("auto", design.keys), ("imputation", rival)):
            found = answer(frame, **keys, seed=run)
            lower, upper = found.hull or (np.nan, np.nan)
            yield {
                "design": name,
                "shape": shape,
                "who": who,
                "method": found.task.name,
                "covers": any(low <= truth <= high for low, high in found.pieces or ()),
                "ratio": (found.estimate or np.nan) / truth,
                "length": (upper - lower) / unit,
                "rejects": found.p_value is not None and found.p_value <= 0.05,
                "ok": found.status == "ok",
            }


def _table(name: str, runs: int) -> pd.DataFrame:
    return pd.DataFrame(trials(name, runs))


def read() -> pd.DataFrame:
    return pd.read_parquet(FILE)


def heeded() -> pd.DataFrame:
    """The runs whose spec describes the treatment truly."""
    names = [name for name, design in DESIGNS.items() if design.keys or not design.early]
    return read().query("design in @names", local_dict={"names": names})


def summary(rows: pd.DataFrame, by: list[str]) -> str:
    """A Markdown table. Lengths are medians, in standard deviations of a period's change."""
    lines = []
    for key, same in rows.groupby(by, sort=False):
        ours, rival = (same[same.who == who] for who in ("auto", "imputation"))
        methods = ", ".join(f"`{name}`" for name in ours.method.unique())
        shares = ours.covers, ours.ok, ours.ok & ~ours.covers, np.isfinite(ours.length)
        lines.append(
            [
                *key,
                methods,
                *(f"{100 * each.mean():.1f}" for each in shares),
                f"{ours.ratio.mean():.2f}",
                *(f"{100 * each.rejects.mean():.0f}" for each in (ours, rival)),
                *(f"{each.length.median():.2f}" for each in (ours, rival)),
                f"{100 * rival.covers.mean():.1f}",
            ]
        )
    header = [*map(str.capitalize, by), "Method", "Covers", "`ok`", "Misses while `ok`", "Bounded"]
    header += ["Estimate over truth", "Power", "Imputation's", "Length", "Imputation's"]
    return markdown([*header, "Imputation covers"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=25, help="for each design and shape")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    with ProcessPoolExecutor(given.jobs) as pool:
        rows = pd.concat(pool.map(_table, DESIGNS, [given.runs] * len(DESIGNS)))
    store(rows, FILE)
    print(summary(rows, ["design"]))


if __name__ == "__main__":
    main()

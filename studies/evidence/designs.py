"""The placebo laws: who gets one, when, and in which window of which panel.

No law exists, so every rejection is a false one, unless a design adds a `change`.
"""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from didfew.methods.counterfactual.forecast.spatial import distances
from studies.evidence.panels import (
    OTHER_SOURCES,
    RARE,
    SET_ASIDE,
    STUDY,
    TOTALS,
    UNSEEN,
    Panel,
    load,
)

SEASONAL = ("house sales", "house prices", "industry employment", "visitor nights")
STATES = (
    "violent crime",
    "robbery",
    "cigarette sales",
    "state product",
    "traffic deaths",
    "prisoners",
)
# For triple differences: a second outcome of the same groups stands for the unexposed subgroup.
UNEXPOSED = {"traffic deaths": "night deaths", "homicide": "burglary", "robbery": "murder"}


class Design(NamedTuple):
    name: str
    treated: int
    groups: int
    windows: int = 40  # drawn from each panel for each of `shapes`
    compared: int = 12  # how many of these windows the costly methods take
    turns: int = 1  # with one treated group: how many groups get the law in turn
    shapes: tuple[tuple[int, int], ...] = ((4, 3), (8, 4))  # periods before and after
    timing: str = "common"  # or staggered, ending, dose
    among: str = "all"  # or smaller, larger, neighbours
    holes: str | None = None  # or cells, entrants
    level: float = 0.95
    panels: tuple[str, ...] = tuple(STUDY)
    keys: Mapping[str, Any] = {}  # further keys of the spec
    change: float = 0.0  # in proportion, of the treated cells' outcomes


class Case(NamedTuple):
    frame: pd.DataFrame
    spec: dict[str, Any]
    facts: dict[str, float]  # the window, and a single treated group's ranks in it


PLACEBO_STUDY = Design("1 of 20, at 10%", 1, 20, windows=30, compared=2, turns=20, level=0.9)
SET_ASIDE_STUDY = PLACEBO_STUDY._replace(
    name="set aside", panels=tuple(SET_ASIDE), windows=12, compared=0
)
AT_TEN_PERCENT = [
    PLACEBO_STUDY,
    SET_ASIDE_STUDY,
    SET_ASIDE_STUDY._replace(name="other sources", panels=tuple(OTHER_SOURCES)),
    SET_ASIDE_STUDY._replace(name="totals", panels=tuple(TOTALS), windows=20),
    SET_ASIDE_STUDY._replace(name="unseen", panels=tuple(UNSEEN), windows=20),
]
SEASONS = SET_ASIDE_STUDY._replace(name="seasons", panels=SEASONAL, shapes=((30, 6),), windows=20)

ONE_TREATED = [
    Design("1 of 5", 1, 5, windows=12, compared=4, turns=5),
    Design("1 of 10", 1, 10, windows=10, compared=2, turns=10),
    Design("1 of 20", 1, 20, windows=20, compared=6, turns=3),
    Design("1 of 40", 1, 40, windows=20, compared=6, turns=3),
    Design("1 of 20, two periods before", 1, 20, 30, 10, turns=3, shapes=((2, 2),)),
    Design("1 of 20, cells missing", 1, 20, windows=20, compared=6, turns=3, holes="cells"),
]
SEVERAL_TREATED = [
    Design("2 of 5", 2, 5),
    Design("3 of 10", 3, 10),
    Design("3 of 20", 3, 20),
    Design("3 of 20, smaller half", 3, 20, compared=8, among="smaller"),
    Design("3 of 20, larger half", 3, 20, compared=8, among="larger"),
    Design("8 of 40", 8, 40),
    Design("10 of 20", 10, 20),
]
STAGGERED = [
    Design("3 of 20, staggered", 3, 20, compared=8, timing="staggered"),
    Design("8 of 40, staggered", 8, 40, timing="staggered"),
    Design("8 of 40, staggered, smaller half", 8, 40, 30, 0, timing="staggered", among="smaller"),
    Design("8 of 40, staggered, larger half", 8, 40, 30, 0, timing="staggered", among="larger"),
    Design("20 of 40, staggered", 20, 40, 30, 8, timing="staggered"),
]
_TOTALS = Design("totals: 3 of 20", 3, 20, windows=60, compared=0, panels=tuple(TOTALS))
WITH_TOTALS = [
    _TOTALS,
    _TOTALS._replace(name="totals: 3 of 20, smaller half", among="smaller"),
    _TOTALS._replace(name="totals: 3 of 20, larger half", among="larger"),
    _TOTALS._replace(name="totals: 3 of 20, cells missing", holes="cells"),
    _TOTALS._replace(name="totals: 8 of 40, staggered", treated=8, groups=40, timing="staggered"),
    _TOTALS._replace(name="totals: 1 of 10", treated=1, groups=10, windows=10, turns=10),
]
_UNSEEN = _TOTALS._replace(name="unseen: 3 of 20", panels=tuple(UNSEEN))
WITH_UNSEEN = [
    _UNSEEN,
    _UNSEEN._replace(name="unseen: 3 of 20, cells missing", holes="cells"),
    _UNSEEN._replace(name="unseen: 8 of 40, staggered", treated=8, groups=40, timing="staggered"),
    _UNSEEN._replace(name="unseen: 1 of 10", treated=1, groups=10, windows=10, turns=10),
]
RARE_EVENTS = [
    Design(f"rare events: {k} of {n}", k, n, windows=200, compared=0, panels=tuple(RARE))
    for k, n in ((1, 12), (2, 12), (3, 20), (8, 40))
]
_NEIGHBOURS = Design(
    "5 neighbours", 5, 48, 150, 40, shapes=((8, 4),), among="neighbours", panels=STATES
)
AWKWARD = [
    Design("3 of 20, cells missing", 3, 20, compared=8, holes="cells"),
    Design("3 of 20, late entrants", 3, 20, compared=8, holes="entrants"),
    Design("3 of 20, weighted", 3, 20, compared=8, keys={"weights": "size"}),
    Design(
        "3 of 20, triple",
        3,
        20,
        windows=120,
        compared=36,
        panels=tuple(UNEXPOSED),
        keys={"triple": {"column": "subgroup", "exposed": ["exposed"]}},
    ),
    _NEIGHBOURS,
    _NEIGHBOURS._replace(
        name="5 neighbours, coordinates",
        compared=0,
        keys={"coordinates": ["latitude", "longitude"]},
    ),
]


def _events(name: str, treated: int, groups: int, keys: dict[str, Any] | None = None, **how: Any):
    keys = {"effects": ["event_time"]} | (keys or {})
    return Design(f"events: {name}", treated, groups, windows=20, compared=5, keys=keys, **how)


ALL_TREATED = _events(
    "20 of 20, staggered", 20, 20, {"comparison": "not_yet_treated"}, timing="staggered"
)._replace(windows=10, compared=10)
EVENT_STUDIES = [
    _events("1 of 10", 1, 10),
    _events("1 of 20", 1, 20),
    _events("3 of 20", 3, 20),
    _events("3 of 40, cells missing", 3, 40, holes="cells"),
    _events("3 of 40, base -2", 3, 40, {"base_period": -2}),
    _events("8 of 40, staggered", 8, 40, timing="staggered"),
    _events(
        "20 of 40, staggered, imputation",
        20,
        40,
        {"comparison": "not_yet_treated", "base_period": "all"},
        timing="staggered",
    ),
    ALL_TREATED,
    _events("3 of 10, by group", 3, 10, {"effects": ["by_group"]}),
    _events("3 of 10, by group, totals", 3, 10, {"effects": ["by_group"]}, panels=tuple(TOTALS)),
    _events("3 of 20, by group", 3, 20, {"effects": ["by_group"]}),
    _events("3 of 20, by group, totals", 3, 20, {"effects": ["by_group"]}, panels=tuple(TOTALS)),
    _events("3 of 40, by group", 3, 40, {"effects": ["by_group"]}),
]

_SHARES = ((1, 8), (1, 20), (3, 20), (8, 40), (10, 20))
ONE_PERIOD_BEFORE = [
    Design(f"one period before: {k} of {n}", k, n, 30, 30, shapes=((1, 3),)) for k, n in _SHARES
]
NOT_LASTING = [
    *(Design(f"ending: {k} of {n}", k, n, 15, 15, timing="ending") for k, n in _SHARES),
    Design("dose: 20 of 20", 20, 20, 15, 15, timing="dose"),
]

RELATIVE_STUDY = AT_TEN_PERCENT[3]._replace(name="relative", keys={"scale": "relative"})
RELATIVE_CHANGES = [
    _TOTALS._replace(
        name=f"relative: {k} of 20, {change:+.0%}",
        treated=k,
        windows=40,
        keys={"scale": "relative"},
        change=change,
    )
    for k in (1, 3)
    for change in (-0.3, 0.5)
]
LONG_HISTORIES = [
    Design(
        f"long: {before} + {after}",
        1,
        20,
        windows,
        windows,
        4,
        ((before, after),),
        panels=(*STUDY, *SET_ASIDE),
    )
    for before, after, windows in ((20, 5, 8), (50, 10, 10), (100, 12, 30))
]
DESIGNS = [
    RELATIVE_STUDY,
    *RELATIVE_CHANGES,
    *LONG_HISTORIES,
    *AT_TEN_PERCENT,
    SEASONS,
    *ONE_TREATED,
    *SEVERAL_TREATED,
    *STAGGERED,
    *WITH_TOTALS,
    *WITH_UNSEEN,
    *RARE_EVENTS,
    *AWKWARD,
    *EVENT_STUDIES,
    *ONE_PERIOD_BEFORE,
    *NOT_LASTING,
]


def cases(design: Design, name: str) -> Iterator[Case]:
    """Designs that differ only in their spec's keys get the same windows and the same laws."""
    panel = load(name)
    usable = np.arange(len(panel.outcomes))
    if design.among == "neighbours":
        usable = np.flatnonzero(~np.isnan(panel.places[:, 0]))
    elif design.groups > len(usable):
        return
    if panel.sizes is None and (design.among in ("smaller", "larger") or "weights" in design.keys):
        return
    recipe = (name, design.treated, design.groups, design.timing, design.among, design.holes)
    for before, after in design.shapes:
        room = panel.outcomes.shape[1] - before - after + 1
        for window in range(design.windows if room > 0 else 0):
            random = np.random.default_rng([zlib.crc32(repr(recipe).encode()), before, window])
            groups, first = random.permutation(usable)[: design.groups], random.integers(room)
            cut = np.ix_(groups, first + np.arange(before + after))
            frame, spec = _frame(design, name, panel, cut)
            ranks = _ranks(panel.outcomes[cut][:, :before], frame) if design.treated == 1 else {}
            present = _present(design, random, len(groups), before, after).ravel()
            for turn in range(design.turns):
                treated = [turn] if design.treated == 1 else _pick(design, random, panel, cut)
                law = _law(design, random, treated, len(groups), before, after).ravel()
                copies = len(frame) // len(law)
                rows = frame.assign(law=np.tile(law, copies))[np.tile(present, copies)]
                if design.change:
                    rows = rows.assign(y=rows.y * (1 + design.change * rows.law))
                facts = {"before": before, "window": window, "turn": turn}
                facts |= {trait: rank[turn] for trait, rank in ranks.items()}
                yield Case(rows, spec | {"seed": int(random.integers(2**31))}, facts)


def _frame(design: Design, name: str, panel: Panel, cut) -> tuple[pd.DataFrame, dict[str, Any]]:
    outcomes = panel.outcomes[cut]
    group, period = np.indices(outcomes.shape).reshape(2, -1)
    frame = pd.DataFrame({"group": group, "period": period + 1, "y": outcomes.ravel()})
    spec = {"outcome": "y", "group": "group", "time": "period", "treatment": "law"}
    if panel.sizes is not None:
        # Some sizes are in millions, and a cell size is at least one.
        frame["size"] = panel.sizes[cut].ravel() / min(np.nanmin(panel.sizes), 1)
        if "scale" not in design.keys:  # or else the earlier mean is the size
            spec["cell_size"] = "size"
    if "coordinates" in design.keys:
        frame[["latitude", "longitude"]] = panel.places[cut[0].ravel()][group]
    if "triple" in design.keys:
        other = frame.assign(y=load(UNEXPOSED[name]).outcomes[cut].ravel(), subgroup="other")
        frame = pd.concat([frame.assign(subgroup="exposed"), other], ignore_index=True)
    return frame, spec | {"level": design.level, **design.keys}


def _ranks(history: np.ndarray, frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each group's rank, from 0 to just below 1, on what was known before the start."""
    traits = {"level": history.mean(axis=1), "last": history[:, -1]}
    if "size" in frame:
        traits["size"] = frame.groupby("group")["size"].mean().to_numpy()
    if history.shape[1] > 1:
        changes, time = np.diff(history), np.arange(history.shape[1])
        traits["volatility"] = ((changes - np.median(changes, axis=0)) ** 2).mean(axis=1)
        traits["trend"] = history @ (time - time.mean())
        traits["dip"] = -changes[:, -1]
    return {name: each.argsort().argsort() / len(history) for name, each in traits.items()}


def _present(design: Design, random, groups: int, before: int, after: int) -> np.ndarray:
    """A fifth of the cells missing, or half the groups entering late. Each keeps both sides."""
    present = np.ones((groups, before + after), dtype=bool)
    if design.holes == "entrants":
        entry = random.integers(1, before, groups) * (random.random(groups) < 0.5)
        present = np.arange(before + after) >= entry[:, None]
    if design.holes == "cells":
        for row in present:
            row[:] = False
            while not (row[:before].any() and row[before:].any()):
                row[:] = random.random(len(row)) > 0.2
    return present


def _pick(design: Design, random, panel: Panel, cut) -> np.ndarray:
    groups = cut[0].ravel()
    if design.among == "neighbours":
        places = panel.places[groups]
        return distances(places[:1], places)[0].argsort()[: design.treated]
    pool = np.arange(len(groups))
    if design.among != "all":
        halves = np.array_split(panel.sizes[cut].mean(axis=1).argsort(), 2)
        pool = halves[design.among == "larger"]
    return random.permutation(pool)[: design.treated]


def _law(design: Design, random, treated, groups: int, before: int, after: int) -> np.ndarray:
    periods, law = np.arange(before + after), np.zeros((groups, before + after))
    if design.timing == "dose":
        steps = random.exponential(size=law.shape) * (random.random(law.shape) < 0.2)
        steps[np.arange(groups), random.integers(1, len(periods), groups)] += 0.5
        return steps.cumsum(axis=1)
    starts = np.full(len(treated), before)
    if design.timing == "staggered":
        starts = random.integers(max(before - 2, 2), before + after, len(treated))
    law[treated] = periods >= starts[:, None]
    if design.timing == "ending":
        law[:, -1] = 0
    return law

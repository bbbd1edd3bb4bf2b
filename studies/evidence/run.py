"""Run the placebo studies of docs/evidence.md and store every test.

    python -m studies.evidence [--jobs N] [--design PATTERN] [--method LABEL ...] [FOLDER]

Each design and panel has a file in FOLDER. Files that exist are kept, so an interrupted run goes
on where it stopped. After changing didfew, delete the folder.
`python -m studies.evidence.report` makes the tables.
"""

import argparse
import os
import re
import time
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from didfew.analysis.auto import recommended
from didfew.analysis.effects import findings
from didfew.analysis.study import prepare
from didfew.analysis.warnings.attach import warned
from didfew.errors import DidfewError
from didfew.methods.registry import NAMES
from didfew.report.tables import parts
from didfew.simulation.workers import as_finished
from didfew.spec.document import load
from studies.evidence import designs
from studies.evidence.designs import Case, Design
from studies.trials import missed, store

FOLDER = Path("results/evidence")
DRAWS = 399

_VARIANTS = {
    "cluster": {"correction": "nested"},
    "conley_taber": {"tail": "symmetric"},
    "ferman_pinto": {"tail": "symmetric"},
    "residual_bootstrap": {"tail": "symmetric"},
    "wild_cluster": {"multiplier": "webb"},
}
_COMPARED = (
    "cluster",
    "cr2",
    "jackknife",
    "jackknife_adjusted",
    "wild_cluster",
    "conley_taber",
    "ferman_pinto",
    "ri_beta",
    "ri_t",
    "wbri",
    "collapsed_t",
    "hagemann",
    "sign_changes",
    "synthetic_did",
)
_FURTHER = ("staggered_did", "synthetic_control", "factor_model")
_WITH_FURTHER = [designs.SEVERAL_TREATED[2], *designs.STAGGERED[:2]]
# Warnings take longer than the tests, so they are worked out only where a table shows them.
WITH_WARNINGS = [designs.SEVERAL_TREATED[2], *designs.RARE_EVENTS]
# Elsewhere, `auto` recommends `forecast`.
_WITH_AUTO = {
    design.name
    for design in (*designs.ONE_PERIOD_BEFORE, *designs.NOT_LASTING, designs.ALL_TREATED)
}
BASIC = "forecast, refine: false"
_WITH_BASIC = {
    design.name for design in (*designs.AT_TEN_PERCENT, *designs.WITH_TOTALS, *designs.WITH_UNSEEN)
}
_SLOW = {"synthetic_did": 99, "synthetic_control": 99, "factor_model": 99}  # draws


def methods(design: Design, window: int) -> list[dict[str, Any]]:
    """`forecast` takes every window, and most other methods the first few."""
    names = ["forecast"]
    if design.name == designs.PLACEBO_STUDY.name:
        names += NAMES if window < design.compared else ["ri_beta", "synthetic_did"]
    elif design in designs.LONG_HISTORIES:
        names += ["ri_beta", "synthetic_did", *_FURTHER[1:]]
    elif design.level == designs.PLACEBO_STUDY.level:
        names += ["ri_beta"]
    elif window < design.compared:
        names += [*_COMPARED, *(_FURTHER if design in _WITH_FURTHER else ())]
    entries = [_entry(name) for name in dict.fromkeys(names)]
    if design.name in _WITH_BASIC:
        entries.append(_entry("forecast") | {"label": BASIC, "refine": False})
    if design.name == designs.SEASONS.name:
        entries.append({"name": "forecast", "label": "forecast, no seasons", "seasons": False})
    return entries


def _entry(name: str) -> dict[str, Any]:
    """A variant has a label of its own, so that it does not stand in for what `auto` chooses."""
    entry = {"name": name, "draws": _SLOW.get(name, DRAWS)}
    return entry | {"label": f"{name} variant", **_VARIANTS[name]} if name in _VARIANTS else entry


def run_case(design: Design, case: Case, only: list[str]) -> list[dict[str, Any]]:
    entries = [e for e in methods(design, case.facts["window"]) if not only or e["name"] in only]
    labels = {entry.get("label", entry["name"]) for entry in entries}
    if design.name in _WITH_AUTO and (not only or "auto" in only):
        entries.append({"name": "auto"})
    spec = case.spec | {"methods": entries, "draws": DRAWS, "checks": "none"}
    try:
        study = prepare(load(spec), case.frame)
    except DidfewError:
        if "scale" not in spec:
            raise
        return []  # the treated group's earlier mean is zero
    (outcome,) = study.outcomes
    found = recommended(outcome.advice, list(findings(study.spec, outcome)))
    if design in WITH_WARNINGS:  # `forecast` is the first method
        found[:1] = warned(study, outcome, found[:1])
    analysed = [(outcome, found)]
    rows = list(parts("results", analysed))
    by_method = {
        label.removesuffix(" variant"): [row for row in rows if row["label"] == label]
        for label in labels
    }
    if {"name": "auto"} in entries:
        by_method["auto"] = [row for row in rows if row["recommended"]]
    return [case.facts | {"method": name} | _record(own) for name, own in by_method.items()]


def _record(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The test of the mean effect, the joint test, and whether the band holds zero throughout."""
    record: dict[str, Any] = {}
    for row in rows:
        if row["term"] in ("effect", "att", "group_mean") and row.get("p_value") is not None:
            empty = row["ci_lower"] is None
            record["length"] = None if empty else row["ci_upper"] - row["ci_lower"]
            record |= {"p": row["p_value"], "warned": row["status"] == "warning"}
            record |= {
                name: row.get(name) for name in ("estimate", "percent_lower", "percent_upper")
            }
        elif row["term"] in ("pre_trend", "group_joint"):
            record["joint_p"] = row.get("p_value")
    if bands := [
        (r["band_lower"], r["band_upper"]) for r in rows if r.get("band_lower") is not None
    ]:
        record["covered"] = float(not missed(dict(enumerate(bands))))
        record["band_length"] = sum(upper - lower for lower, upper in bands) / len(bands)
    return record


def run_panel(design: Design, panel: str, only: list[str], path: Path) -> str:
    began = time.process_time()
    records = [row for case in designs.cases(design, panel) for row in run_case(design, case, only)]
    store(pd.DataFrame(records).assign(design=design.name, panel=panel), path)
    return f"{design.name}; {panel}: {time.process_time() - began:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="default: every core")
    parser.add_argument("--design", default="", help="only designs whose name matches")
    parser.add_argument("--method", action="append", default=[], help="only these methods")
    arguments = parser.parse_args()
    work = []
    for design in designs.DESIGNS:
        for panel in design.panels if re.search(arguments.design, design.name) else ():
            stem = re.sub(r"\W+", "_", f"{design.name} {panel}")
            if not (path := arguments.folder / f"{stem}.parquet").exists():
                work.append(partial(run_panel, design, panel, arguments.method, path))
    for done, timing in enumerate(as_finished(work, arguments.jobs), 1):
        print(f"[{done}/{len(work)}] {timing}", flush=True)

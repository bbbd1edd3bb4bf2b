"""Rates and lengths from the stored tests, with their Monte Carlo errors."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from didfew.inversion.base import rejects
from studies.evidence.designs import DESIGNS

WINDOW = ["panel", "before", "window"]
TEST = [*WINDOW, "turn"]


class Measure(NamedTuple):
    value: float
    error: float


def read(folder: Path) -> dict[str, pd.DataFrame]:
    """Each design's records, with `rejected` and `joint_rejected`: NaN where there is no test."""
    parts = [pd.read_parquet(path) for path in sorted(folder.glob("*.parquet"))]
    records = pd.concat([part for part in parts if len(part)], ignore_index=True)
    records = records.reindex(columns=records.columns.union(["joint_p", "covered"]))
    levels = records["design"].map({design.name: design.level for design in DESIGNS})
    for name, column in (("rejected", "p"), ("joint_rejected", "joint_p")):
        p_values = records[column].astype(float)
        records[name] = np.where(p_values.isna(), np.nan, rejects(p_values, levels))
    return dict(iter(records.groupby("design")))


def rate(tests: pd.DataFrame, column: str = "rejected") -> Measure:
    """In percent. Tests in one window are not independent, so the error is clustered by window."""
    tests = tests.dropna(subset=column)
    mean = tests[column].mean()
    sums = (tests[column] - mean).groupby([tests[key] for key in WINDOW]).sum()
    return Measure(100 * mean, 100 * np.sqrt((sums**2).sum()) / max(len(tests), 1))


def fifths(tests: pd.DataFrame, trait: str) -> list[Measure]:
    """Rates by the treated group's fifth within its window, from the lowest."""
    fifth = np.floor(tests[trait] * 5 + 1e-9)
    return [rate(tests[fifth == at]) for at in range(5)]


def log_ratios(records: pd.DataFrame, method: str, baseline: str) -> pd.Series:
    """Of the sets' lengths, for each test in which both are bounded."""
    lengths = records.pivot(index=TEST, columns="method", values="length").astype(float)
    lengths = lengths.reindex(columns=list({method, baseline}))
    logs = np.log(lengths.where((lengths > 0) & np.isfinite(lengths)))
    return (logs[method] - logs[baseline]).dropna()


def length(logs: pd.Series, *, by_panel: bool = True) -> Measure:
    """The geometric mean over tests and then over panels, or over all tests alike."""
    windows = logs.groupby(WINDOW).mean().groupby("panel")
    shares = windows.size() ** 0 if by_panel else windows.size()
    shares = shares / shares.sum()
    value = float(np.exp(shares @ windows.mean())) if len(logs) else np.nan
    return Measure(value, value * float(np.sqrt(((shares * windows.sem()) ** 2).sum())))

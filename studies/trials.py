"""How the studies judge a band, and keep their trials so that a stopped run can go on."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd


def missed(
    bands: Mapping[int, tuple[float, float]], truths: Sequence[float] | None = None
) -> list[int]:
    """The terms whose true effect, by default zero, lies outside the band. It covers if none do."""
    return [
        term
        for term, (lower, upper) in bands.items()
        if not lower <= (0.0 if truths is None else truths[term]) <= upper
    ]


def store(trials: pd.DataFrame, path: Path) -> None:
    """Write a Parquet file whole, or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".part")
    trials.to_parquet(unfinished)
    unfinished.replace(path)

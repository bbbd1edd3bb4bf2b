"""Seeded panels for the tests of `forecast`, with the oracle's view of each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from oracles.forecast import Table

import didfew


@dataclass
class Example:
    table: Table
    spec: dict

    @property
    def treated_cells(self):
        table = self.table
        return (np.arange(table.y.shape[1]) >= table.starts[:, None]) & ~np.isnan(table.y)

    def frame(self, y=None):
        table = self.table
        y = table.y if y is None else y
        g, t = np.nonzero(~np.isnan(y))
        columns = {"g": g, "t": 2000 + t, "y": y[g, t], "d": 1 * (t >= table.starts[g])}
        columns |= {"n": table.sizes[g], "w": table.weights[g, t], "region": table.regions[g]}
        columns |= {f"x{at}": each[g, t] for at, each in enumerate(table.covariates)}
        if table.places is not None:
            columns |= {"north": table.places[g, 0], "east": table.places[g, 1]}
        return pd.DataFrame(columns)

    def run(self, y=None, frame=None, options=None, **keys):
        options = {"refine": self.table.refine} | (options or {})
        spec = self.spec | {"methods": [{"name": "forecast", **options}]} | keys
        return didfew.run(spec, self.frame(y) if frame is None else frame)

    def row(self, y=None, term="effect", **keys):
        return self.run(y, **keys).results.set_index("term").loc[term]


def example(
    starts=(4,),
    groups=10,
    periods=7,
    seed=0,
    holes=False,
    weighted=False,
    regions=1,
    covariates=0,
    trends=False,
    spatial=False,
    cycle=None,
    totals=False,
    refine=True,
):
    """Groups differ in size and in volatility, and their noise persists. There is no effect."""
    random = np.random.default_rng(seed)
    sizes = np.round(np.exp(random.normal(5, 1, groups)))
    steps = random.normal(size=(groups, periods))
    places = None
    if spatial:
        places = np.column_stack([random.uniform(30, 45, groups), np.linspace(-120, -75, groups)])
        steps = 0.3 * steps + steps.cumsum(axis=0) / 2
    y = steps.cumsum(axis=1) + random.normal(size=steps.shape) * 10 / np.sqrt(sizes)[:, None]
    if cycle:
        y += 6 * random.normal(size=(groups, cycle))[:, np.arange(periods) % cycle]
    y *= np.exp(0.3 * random.normal(size=(groups, 1)))
    if totals:
        y = (y + np.arange(periods)) * sizes[:, None] / 100
    x = random.normal(size=(covariates, groups, periods))
    y += x.sum(axis=0) + 5 * random.normal(size=(groups, 1)) + 3 * random.normal(size=periods)
    if holes:
        for group in range(1, groups, 2):
            y[group, [random.integers(min(starts) - 1), random.integers(max(starts), periods)]] = (
                np.nan
            )
    first = np.full(groups, periods)
    first[: len(starts)] = starts
    weights = random.uniform(0.5, 3, y.shape) if weighted else np.ones(y.shape)
    classes = np.arange(groups) % regions
    table = Table(y, first, sizes, weights, classes, x, trends, places, cycle, refine)

    spec = {"outcome": "y", "group": "g", "time": "t", "treatment": "d", "cell_size": "n"}
    spec |= {"covariates": [f"x{at}" for at in range(covariates)], "trends": trends}
    if weighted:
        spec["weights"] = "w"
    if regions > 1:
        spec["period_by"] = "region"
    if spatial:
        spec["coordinates"] = ["north", "east"]
    return Example(table, spec)

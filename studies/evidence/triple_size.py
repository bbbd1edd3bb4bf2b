"""How often tests on a triple difference reject a true null at 5%.

Run it as `python -m studies.evidence.triple_size`, with DIDFEW_REFERENCE_DATA set.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import didfew
from studies.cases import REFERENCE_DATA, autoregressive

Study = tuple[dict[str, Any], pd.DataFrame]
METHODS = ["forecast", "ferman_pinto", "ri_beta", "ri_t", "cluster"]
ROLES = {"group": "state", "time": "year", "methods": METHODS, "draws": 999}


def cancer_rates() -> Iterator[Study]:
    """Each state but Virginia, with each age band exposed in turn, from 2010 and from 2015."""
    frame = pd.read_csv(REFERENCE_DATA / "hpv_ddd.csv")
    frame = frame[frame.state != "Virginia"]
    for state, age, start in itertools.product(set(frame.state), set(frame.age), (2010, 2015)):
        law = {"treatment": {"groups": [state], "start": start}, "outcome": "cervix_adj"}
        yield law | {"triple": {"column": "age", "exposed": [age]}}, frame


def people(smallest: bool, replications: int = 500) -> Iterator[Study]:
    """40 states of 20 to 200 people a year, for 10 years. Two are treated, in the last four.

    A quarter of the people are exposed. They have weights, a covariate, a shock that their whole
    state shares, and one for their subgroup that follows an AR(1) with rho 0.7.
    """
    random = np.random.default_rng(0)
    cell = np.repeat(np.arange(400), np.repeat(np.geomspace(20, 200, 40).astype(int), 10))
    state, year = np.divmod(cell, 10)
    for _ in range(replications):
        exposed = (random.random(len(cell)) < 0.25).astype(int)
        shocks = autoregressive(random.normal(0, 0.1, (10, 40, 2)), 0.7)
        x = random.normal(exposed, 1)
        y = random.normal(x + random.normal(size=400)[cell] + shocks[year, state, exposed], 1)
        columns = {"state": state, "year": year, "exposed": exposed, "x": x, "y": y}
        treated = [0, 1] if smallest else random.choice(40, 2, replace=False).tolist()
        spec = {"outcome": "y", "covariates": ["x"], "weights": "w"}
        law = {"treatment": {"groups": treated, "start": 6}}
        triple = {"triple": {"column": "exposed", "exposed": [1]}}
        yield spec | law | triple, pd.DataFrame(columns | {"w": random.uniform(0.5, 2, len(y))})


def report(title: str, studies: Iterable[Study]) -> None:
    rows = pd.concat(didfew.run(ROLES | spec, frame).results for spec, frame in studies)
    rows = rows[rows.p_value.notna()].assign(
        rejects=lambda rows: rows.p_value <= 0.05, warned=lambda rows: rows.status != "ok"
    )
    shares = 100 * rows.groupby("method", sort=False)[["rejects", "warned"]].mean()
    print(f"{title}, {rows.method.value_counts().max()} studies, percent")
    print(shares.round(1).T.to_string(), flush=True)


if __name__ == "__main__":
    report("Cancer rates", cancer_rates())
    report("People, treated at random", people(smallest=False))
    report("People, the smallest treated", people(smallest=True))

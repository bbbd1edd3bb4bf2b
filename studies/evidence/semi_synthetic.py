"""The CPS and Penn designs of Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021, section II).

A panel is the rank-four fit to a real one plus AR(2) noise. At most ten groups get a placebo law
for the last ten periods, with chances that a logit of a real law on the groups' factors gives.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from didfew.analysis.effects import findings
from didfew.analysis.study import prepare
from didfew.methods.classical.autoregression import autocovariances, least_squares
from didfew.spec.document import load
from studies.cases import REFERENCE_DATA, ROOT
from studies.tables import markdown
from studies.trials import store

FILE = ROOT / "results/evidence/further/semi_synthetic.parquet"
RANK, MOST_TREATED, AFTER = 4, 10, 10
METHODS = ("forecast", "synthetic_did", "synthetic_control", "factor_model", "ri_beta")
_CPS, _PENN = ("cps_state_year.csv", ";", "state"), ("penn.csv", ",", "country")
DESIGNS = {
    "CPS wages, minimum wage": (_CPS, "log_wage", "min_wage"),
    "CPS wages, gun laws": (_CPS, "log_wage", "open_carry"),
    "CPS wages, abortion": (_CPS, "log_wage", "abort_ban"),
    "CPS wages, at random": (_CPS, "log_wage", None),
    "CPS hours": (_CPS, "hours", "min_wage"),
    "CPS unemployment": (_CPS, "urate", "min_wage"),
    "Penn, democracy": (_PENN, "log_gdp", "dem"),
    "Penn, education": (_PENN, "log_gdp", "educ"),
}


def model(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The systematic part, a root of the noise's covariance, and each group's chance of the law."""
    (file, separator, group), outcome, law = DESIGNS[name]
    frame = pd.read_csv(REFERENCE_DATA / file, sep=separator)
    y = frame.pivot(index=group, columns="year", values=outcome).to_numpy()
    y = (y - y.mean()) / y.std()
    left, values, right = np.linalg.svd(y, full_matrices=False)
    systematic = left[:, :RANK] * values[:RANK] @ right[:RANK]
    noise = y - systematic
    lags = autocovariances(least_squares(noise, np.ones(y.shape, dtype=bool), 2), y.shape[1])
    root = np.linalg.cholesky(linalg.toeplitz(lags / lags[0] * noise.var()))
    if law is None:
        return systematic, root, np.full(len(y), 0.5)
    had, x = frame.groupby(group)[law].any().to_numpy(), np.c_[np.ones(len(y)), left[:, :RANK]]
    slopes = np.zeros(RANK + 1)
    for _ in range(25):
        chances = special.expit(x @ slopes)
        slopes += np.linalg.lstsq(x.T * (chances * (1 - chances)) @ x, x.T @ (had - chances))[0]
    return systematic, root, special.expit(x @ slopes)


def trials(name: str, runs: int) -> Iterator[dict[str, Any]]:
    systematic, root, chances = model(name)
    random, (g, t) = np.random.default_rng(21), np.indices(systematic.shape).reshape(2, -1)
    for run in range(runs):
        y = systematic + random.normal(size=systematic.shape) @ root.T
        drawn = np.flatnonzero(random.random(len(chances)) < chances)
        treated = random.permutation(drawn if len(drawn) else len(chances))
        treated = treated[: MOST_TREATED if len(drawn) else 1]
        d = np.isin(g, treated) & (t >= len(root) - AFTER)
        spec = {"outcome": "y", "group": "g", "time": "t", "treatment": "d", "methods": METHODS}
        frame = pd.DataFrame({"g": g, "t": t, "y": y.ravel(), "d": 1 * d})
        study = prepare(load(spec | {"draws": 19, "seed": run}), frame)
        for each in findings(study.spec, study.outcomes[0]):
            yield {
                "design": name,
                "method": each.task.name,
                "error": each.estimate,
                "p": each.p_value,
            }


def summary() -> str:
    """Each method's root mean squared error, with its rejections at 5% in brackets."""
    rows = pd.read_parquet(FILE).groupby(["design", "method"])
    cells = rows.apply(
        lambda of: f"{np.sqrt((of.error**2).mean()):.3f} ({100 * (of.p <= 0.05).mean():.0f})"
    )
    lines = [[name, *(cells[name, method] for method in METHODS)] for name in DESIGNS]
    return markdown(["Design", *(f"`{method}`" for method in METHODS)], lines)


def main(runs: str = "100") -> None:
    store(pd.DataFrame(row for name in DESIGNS for row in trials(name, int(runs))), FILE)
    print(summary())


if __name__ == "__main__":
    main(*sys.argv[1:])

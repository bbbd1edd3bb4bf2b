"""How often any of several outcomes is falsely rejected, on a real panel: `make evidence`.

    python -m studies.evidence.outcomes_size

Each study takes 30 states and 6 + 4 years of sample_data/texas.csv, without Texas, and gives three
states a placebo law. Its six outcomes are tested together at 5%. docs/methods.md has the result.
"""

import numpy as np
import pandas as pd

import didfew
from studies.cases import ROOT

STUDIES = 400
OUTCOMES = ["bmprison", "wmprison", "alcohol", "income", "ur", "poverty"]
SPEC = {"outcome": OUTCOMES, "group": "state", "time": "year", "draws": 199}
METHODS = ["forecast", "ri_t", "cr2"]


def study(panel: pd.DataFrame, seed: int) -> pd.DataFrame:
    """For each method, whether any plain p-value rejects, and whether any adjusted one does."""
    random = np.random.default_rng(seed)
    states = random.choice(panel["state"].unique(), 30, replace=False)
    first = int(random.integers(1985, 1992))
    rows = panel[panel["state"].isin(states) & panel["year"].between(first, first + 9)]
    treatment = {"groups": states[:3], "start": first + 6}
    found = didfew.run(SPEC | {"treatment": treatment, "methods": METHODS, "seed": seed}, rows)
    return found.results.groupby("method")[["p_value", "p_value_adjusted"]].min() <= 0.05


def main() -> None:
    panel = pd.read_csv(ROOT / "sample_data/texas.csv")
    panel = panel[panel["state"] != "Texas"]
    rates = sum(study(panel, seed).astype(float) for seed in range(STUDIES)) / STUDIES
    print(f"Percent of {STUDIES} studies with a false rejection:\n{(100 * rates).round(1)}")


if __name__ == "__main__":
    main()

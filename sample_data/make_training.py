"""Write training.csv: simulated earnings around a job-training program in three small regions."""

from pathlib import Path

import numpy as np
import pandas as pd

REGIONS = 30
YEARS = np.arange(2012, 2020)
STARTS = {7: 2015, 11: 2016, 4: 2017}  # by the region's rank in size, smallest first
EFFECT = 4.0  # thousands a year
SCHOOLING = {"primary": 0.0, "secondary": 5.0, "tertiary": 13.0}


def simulate(seed: int = 2012) -> pd.DataFrame:
    """Earnings with region and year effects, AR(1) region-year shocks and personal noise."""
    random = np.random.default_rng(seed)
    typical = np.geomspace(4, 84, REGIONS)
    names = random.permutation(REGIONS) + 1
    shocks = random.normal(0, 0.7, (REGIONS, len(YEARS)))
    for year in range(1, len(YEARS)):
        shocks[:, year] += 0.5 * shocks[:, year - 1]
    levels = random.normal(30, 3, REGIONS)[:, None] + 0.6 * (YEARS - YEARS[0]) + shocks
    sizes = 1 + random.poisson(typical[:, None] - 1, levels.shape)
    region, year = np.divmod(np.repeat(np.arange(sizes.size), sizes.ravel()), len(YEARS))
    starts = np.array([STARTS.get(rank, np.inf) for rank in range(REGIONS)])
    program = YEARS[year] >= starts[region]
    age = random.integers(20, 61, len(region))
    schooling = random.choice(list(SCHOOLING), len(region), p=[0.2, 0.5, 0.3])
    earnings = levels[region, year] + 0.2 * (age - 40) + [SCHOOLING[each] for each in schooling]
    earnings += EFFECT * program + random.normal(0, 6, len(region))
    people = {
        "region": [f"R{name:02}" for name in names[region]],
        "year": YEARS[year],
        "earnings": earnings.round(2),
        "age": age,
        "schooling": schooling,
        "weight": random.lognormal(0, 0.3, len(region)).round(2),
        "program": program.astype(int),
    }
    return pd.DataFrame(people).sort_values(["region", "year"], kind="stable")


if __name__ == "__main__":
    simulate().to_csv(Path(__file__).with_name("training.csv"), index=False, lineterminator="\n")

"""Write groups with Brewer, Crossley and Joyce's unequal AR(2) errors, for a spec to resample.

    python -m studies.replication.population FILE

By their footnote 21, a group's first coefficient a is uniform on (0, 1), its second is
min(a, 1 - a) / 2, and its errors have the variance 0.04.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from didfew.engine.stream import Stream
from didfew.methods.classical.autoregression import autocovariances

GROUPS, PERIODS, VARIANCE = 3000, 30, 0.04


def population() -> pd.DataFrame:
    stream, periods, series = Stream(0, "population"), np.arange(PERIODS), []
    for first in stream.uniform(1, GROUPS)[0]:
        by_lag = autocovariances(np.array([first, min(first, 1 - first) / 2]), PERIODS)
        covariance = VARIANCE * by_lag[np.abs(periods[:, None] - periods)] / by_lag[0]
        series.append(np.linalg.cholesky(covariance) @ stream.normal(1, PERIODS)[0])
    group, period = np.divmod(np.arange(GROUPS * PERIODS), PERIODS)
    return pd.DataFrame({"group": group, "period": period + 1, "y": np.concatenate(series)})


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.parent.mkdir(parents=True, exist_ok=True)
    population().to_csv(path, index=False)

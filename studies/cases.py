"""What the studies make their cases from: the project's files, the reference data, and noise."""

import os
from pathlib import Path

import numpy as np

from didfew.engine.arrays import Array

ROOT = Path(__file__).parents[1]
REFERENCE_DATA = Path(os.environ.get("DIDFEW_REFERENCE_DATA", "")).resolve()


def autoregressive(shocks: Array, rho: float) -> Array:
    """A stationary AR(1) along the first axis, with the variance of the independent `shocks`."""
    series = shocks.copy()
    for period in range(1, len(series)):
        series[period] = rho * series[period - 1] + np.sqrt(1 - rho**2) * shocks[period]
    return series

"""Uniform bands and the pre-trend test hold their level."""

import numpy as np
import pandas as pd
import pytest

import didfew

pytestmark = pytest.mark.usefixtures("no_trials")


@pytest.mark.long
def test_bands_cover_with_three_staggered_groups_of_100():
    replications, groups, periods, starts = 600, 100, 8, {0: 2, 1: 4, 2: 6}
    errors = np.random.default_rng(2011).normal(size=(replications, groups, periods))
    for period in range(1, periods):
        errors[..., period] += 0.5 * errors[..., period - 1]
    group, period = np.divmod(np.arange(groups * periods), periods)
    exposure = np.nan_to_num(period + 1 - pd.Series(group).map(starts).to_numpy()).clip(0)
    spec = {"outcome": "y", "group": "g", "time": "t", "treatment": {"start": starts}}
    spec |= {"effects": "event_time", "methods": "conley_taber", "draws": 399}

    held = []
    for seed, noise in enumerate(errors):
        frame = pd.DataFrame({"g": group, "t": period, "y": exposure + noise.ravel()})
        found = didfew.run(spec | {"seed": seed}, frame).findings("y")
        bands = [(each.band, max(each.event_time + 1, 0)) for each in found if each.band]
        assert len(bands) == 11
        covered = all(lower <= effect <= upper for (lower, upper), effect in bands)
        held.append([covered, found[-1].p_value > 0.05])
    error = np.sqrt(0.95 * 0.05 / replications)
    assert np.abs(np.mean(held, axis=0) - 0.95).max() < 2.5 * error

"""`correction: nested` gives the errors of pyfixest 0.60.0's `feols(..., vcov={"CRV1": group})`."""

import numpy as np
import pandas as pd
import pytest
from oracles.ranking import close, row_of

import didfew

pytestmark = pytest.mark.usefixtures("no_trials")


def nested(frame, outcome, group, treatment, **keys):
    spec = {"outcome": outcome, "group": group, "time": "year", "treatment": treatment} | keys
    spec["methods"] = [{"name": "cluster", "correction": "nested"}]
    row = row_of(didfew.run(spec, frame), "cluster")
    return [row.estimate, row.std_error]


def test_units_in_groups_and_no_group_effects(root):
    frame = pd.read_csv(root / "sample_data" / "texas.csv").eval("block = statefip // 5")
    law = {"groups": [0, 1, 2], "start": 1993}
    found = nested(frame, "bmprison", "block", law, covariates=["ur"], unit="statefip")
    close(found, [1263.9600953045351, 1329.4455224565681])  # | statefip + year
    law = {"groups": ["Texas"], "start": 1993}
    found = nested(frame, "bmprison", "state", law, covariates=["ur"], fixed_effects=["time"])
    close(found, [43069.85745610754, 1729.260939133101])  # | year


def test_minimum_wages(reference_data):
    frame = pd.read_csv(reference_data / "mpdta.csv")
    frame["on"] = 1 * frame["first.treat"].between(1, frame.year)
    close(nested(frame, "lemp", "countyreal", "on"), [-0.03654893667406722, 0.01326515542933893])


def test_a_dose_that_changes_in_every_group(reference_data):
    found = nested(pd.read_csv(reference_data / "beer_tax.csv"), "frate", "state", "beertax")
    assert found == pytest.approx([-0.63998, 0.357078], abs=5e-7)


def test_the_percent_change_is_that_of_fepois(root):
    """Vermont has no prisoners before 1993, so it has no relative scale. Both leave it out."""
    frame = pd.read_csv(root / "sample_data" / "texas.csv").query("state != 'Vermont'")
    frame["w"] = frame.state.map(frame.query("year < 1993").groupby("state").bmprison.mean())
    spec = {"outcome": "bmprison", "group": "state", "time": "year", "weights": "w"}
    spec |= {"treatment": {"groups": ["Texas"], "start": 1993}, "scale": "relative"}
    row = row_of(didfew.run(spec | {"methods": "cluster"}, frame), "cluster")
    close(row.percent_change, 100 * np.expm1(0.49015735403328176))

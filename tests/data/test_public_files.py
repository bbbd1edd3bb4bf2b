"""The sample data and the reference data read as they are."""

import numpy as np
import pandas as pd
import pytest
from reading_support import SAMPLE_DATA, assert_same, cell_means, reading, sample

MERIT = {"outcome": "coll", "treatment": "merit", "covariates": ["male", "black", "asian"]}


def since(group, start):
    return {"groups": [group], "start": start}


def test_organ_donations():
    roles = {"outcome": "Rate", "group": "State", "time": "Quarter"}
    found = sample(
        SAMPLE_DATA / "organ_donations.csv", **roles, treatment=since("California", "Q32011")
    )
    assert found.periods == ("Q42010", "Q12011", "Q22011", "Q32011", "Q42011", "Q12012")
    change = cell_means(found.moments)[..., 0] @ np.repeat([-1, 1], 3) / 3
    treated = found.treatment.any(axis=1)
    assert change[treated].item() - change[~treated].mean() == pytest.approx(-0.02246, abs=1e-5)


def test_texas_reads_as_pandas_reads_it():
    path, keys = (
        SAMPLE_DATA / "texas.csv",
        {"outcome": "bmprison", "treatment": since("Texas", 1993)},
    )
    assert_same(sample(path, **keys), sample(pd.read_csv(path), **keys))


@pytest.mark.parametrize(
    ("name", "outcome", "group", "treatment", "shape", "rows", "treated"),
    [
        ("merit.csv", "coll", "state", "merit", (51, 12), 42161, 10),
        ("cps_state_year.csv", "hours", "state", "min_wage", (50, 40), 2000, 8),
        ("california_prop99.csv", "PacksPerCapita", "State", "treated", (39, 31), 1209, 1),
        ("smoking.dta", "cigsale", "state", since("California", 1989), (39, 31), 1209, 1),
        ("basque.csv", "gdpcap", "regionno", since(17, 1970), (18, 43), 774, 1),
        ("divorce.rda", "suicrt", "st", "unilateral", (51, 33), 3366, 46),
    ],
)
def test_reference_files(reference_data, name, outcome, group, treatment, shape, rows, treated):
    found = reading(reference_data / name, outcome=outcome, group=group, treatment=treatment)
    assert (found.sample.treatment.shape, found.rows_read) == (shape, rows)
    assert found.sample.treatment.any(axis=1).sum() == treated


def test_merit_is_the_same_from_stata_and_csv(reference_data):
    georgia = {"where": "chst == 0 or state == 58"}
    stata = sample(reference_data / "merit.dta", options=georgia, **MERIT)
    assert_same(stata, sample(reference_data / "merit.csv", options=georgia, **MERIT))
    assert len(stata.groups) == 42

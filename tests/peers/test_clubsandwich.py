"""CR2 and its degrees of freedom equal the values that clubsandwich.R stored."""

from pathlib import Path

import pandas as pd
import pytest
import yaml
from oracles.ranking import close, row_of

import didfew

pytestmark = pytest.mark.usefixtures("no_trials")

STORED = pd.read_csv(Path(__file__).with_name("clubsandwich.csv"), comment="#", na_filter=False)
NUMBERS = ["estimate", "std_error", "df", "p_value"]


@pytest.mark.parametrize(
    "stored", STORED.to_dict("records"), ids="{0[data]}-{0[covariates]}-{0[weights]}".format
)
def test_cr2(root, stored):
    spec = yaml.safe_load((root / "specs" / f"{stored['data']}.yaml").read_text(encoding="utf-8"))
    spec = {key: spec[key] for key in ("outcome", "group", "time", "treatment")} | {
        "data": str(root / "sample_data" / f"{stored['data']}.csv"),
        "covariates": stored["covariates"].split(),
        "methods": ["cr2"],
    }
    if stored["weights"]:
        spec["weights"] = stored["weights"]
    row = row_of(didfew.run(spec), "cr2")
    close([getattr(row, name) / stored[name] for name in NUMBERS], 1.0)


def test_the_identity_model_equals_clubsandwichs_vignette(reference_data):
    spec = {"outcome": "mrate", "group": "state", "time": "year", "treatment": "legal"}
    spec |= {"covariates": ["beertaxa"], "weights": "pop"}
    spec["methods"] = [{"name": "cr2", "working_model": "identity"}]
    row = row_of(didfew.run(spec, pd.read_csv(reference_data / "youth_mortality.csv")), "cr2")
    assert (round(row.std_error, 4), round(row.df, 2), round(row.p_value, 5)) == (
        2.1348,
        8.52,
        0.00588,
    )

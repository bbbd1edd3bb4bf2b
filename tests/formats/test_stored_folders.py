"""The folders that release 0.2.0 wrote, which every later release must verify.

Each was written by that release's own code, from simulated data. Never regenerate or edit one.
"""

from pathlib import Path

import pandas as pd
import pytest
from in_process import command, flowing

pytestmark = pytest.mark.usefixtures("no_trials")

RELEASE = Path(__file__).parent / "release_0_2_0"
SPECS = sorted(path.name for path in RELEASE.glob("*.yaml"))


@pytest.mark.parametrize("spec", SPECS)
def test_a_folder_of_release_0_2_0_verifies(spec):
    done = command(RELEASE, "verify", spec, "--jobs=1")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "The spec changed" not in flowing(done.stdout)


def test_the_folders_hold_every_method_and_sampled_draws_for_every_kind_of_term():
    rows = pd.concat(map(pd.read_parquet, RELEASE.glob("*/results.parquet")))
    tested = rows[rows.p_value.notna()]
    assert (len(SPECS), tested.method.nunique()) == (14, 27)
    sampled = tested[tested.enumerated.eq(False)]
    kinds = {"effect", "event_time", "att", "pre_trend", "group_mean", "group_joint"}
    assert kinds <= {term.partition(":")[0] for term in sampled.term}

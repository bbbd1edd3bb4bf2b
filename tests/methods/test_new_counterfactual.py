"""One short module and one line of the registry make a counterfactual a whole method."""

import json

import numpy as np
import pandas as pd
import pytest
from designs import table
from in_process import command

import didfew
from didfew.methods import registry

pytestmark = pytest.mark.usefixtures("no_trials")

OUTCOMES = np.random.default_rng(5).normal(size=(26, 8)).cumsum(axis=1)
CASE = table(OUTCOMES, {0: 4, 1: 5}, effects=["pooled", "by_group", "event_time"], draws=199)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(registry.MODULES, "toy", "methods.toy_counterfactual")


def test_it_gets_every_term_with_sets_and_bands():
    rows = CASE.run("toy").results.set_index("term")
    plain = CASE.run("cluster").results.set_index("term")
    assert list(rows.index) == list(plain.index)
    assert rows.p_value.drop("event_time:-1", errors="ignore").notna().all()
    events = rows.dropna(subset="event_time")
    np.testing.assert_allclose(events.estimate, plain.estimate[events.index])
    np.testing.assert_allclose(rows.estimate[["effect", "att"]], plain.estimate["att"])
    banded = rows.dropna(subset="band_lower")
    assert set(banded.index) == {*events.index, "group:0", "group:1"}
    assert np.isfinite(banded.band_upper).all() and (banded.band_upper >= banded.ci_upper).all()


def test_it_gets_its_table_and_its_figure():
    results = CASE.run("toy")
    paths = results.counterfactual_paths.query("term == 'effect' and post")
    assert (paths.observed - paths.counterfactual).mean() == pytest.approx(
        results.results.estimate[0]
    )
    drawn = (
        results.plot("counterfactual_paths")
        .axes[0]
        .findobj(lambda each: each.get_gid() == "counterfactual")
    )
    np.testing.assert_allclose(drawn[0].get_ydata(), paths.counterfactual[paths.group == "0"])


def test_it_is_simulated():
    spec = CASE.spec | {"methods": "toy", "simulate": {"replications": 60, "effects": [6]}}
    rates = didfew.simulate(spec, CASE.frame).rejections
    assert rates.rejection_rate[rates.effect == 0].max() < 0.2
    assert rates.rejection_rate[rates.effect == 6].min() > 0.6


def test_its_folder_is_written_and_verified(tmp_path):
    CASE.frame.to_csv(tmp_path / "panel.csv", index=False)
    spec = CASE.spec | {"data": "panel.csv", "methods": "toy", "output": "out", "figures": "svg"}
    (tmp_path / "toy.yaml").write_text(json.dumps(spec))
    assert command(tmp_path, "run", "toy.yaml").returncode == 0
    terms = pd.read_parquet(tmp_path / "out/counterfactual_paths.parquet").term
    assert terms.value_counts().to_dict() == {
        "effect": 16,
        "group:0": 8,
        "group:1": 8,
        "group_mean": 16,
        "att": 16,
    }
    assert (tmp_path / "out/counterfactual_paths-y-toy.svg").exists()
    assert command(tmp_path, "verify", "toy.yaml").returncode == 0
    CASE.frame.assign(y=CASE.frame.y + CASE.frame.d).to_csv(tmp_path / "panel.csv", index=False)
    assert "counterfactual_paths" in command(tmp_path, "verify", "toy.yaml").stdout

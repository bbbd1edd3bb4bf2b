"""`methods: auto`, the recommended row, and the answer in words."""

import numpy as np
import pandas as pd
import pytest

import didfew
from didfew.report.documents.files import requested_files

ROLES = {"outcome": "y", "group": "g", "time": "t", "treatment": "d", "draws": 199}
AUTO = ROLES | {"methods": "auto"}
EFFECTS = ["pooled", "by_group", "event_time"]


def panel(groups=30, treated=1, start=5, end=99, periods=9, seed=0, noise=0.5):
    """`noise` is the treated groups' standard deviation, against the controls' 1."""
    random = np.random.default_rng(seed)
    g, t = np.divmod(np.arange(groups * periods), periods)
    starts = np.resize(start, groups)
    d = (g < treated) & (t >= starts[g]) & (t <= end)
    y = random.normal(size=len(g)) * np.where(g < treated, noise, 1)
    return pd.DataFrame({"g": g + 1, "t": t + 2000, "d": d.astype(float), "y": y + d})


def dosed(groups=30):
    frame = panel(groups, noise=1)
    return frame.assign(d=np.random.default_rng(1).uniform(size=len(frame)))


def words(results):
    return " ".join(repr(results).split())


DESIGNS = {
    "one treated": (panel(), ["forecast", "synthetic_did"]),
    "one of few": (panel(8), ["forecast", "collapsed_t"]),
    "one noisy": (panel(noise=2, periods=30, start=25), ["forecast", "hagemann"]),
    "staggered": (panel(treated=4, start=[4, 6]), ["forecast", "ri_t"]),
    "half treated": (panel(40, treated=20, noise=1), ["forecast", "wild_cluster"]),
    "one period before": (panel(treated=3, start=1), ["ri_t"]),
    "one period before, few groups": (panel(8, start=1), ["collapsed_t"]),
    "it ends": (panel(treated=3, end=6), ["forecast", "ri_t"]),
    "it ends, few groups": (panel(8, end=6), ["forecast", "wbri"]),
    "all treated in the end": (
        panel(treated=30, start=[3, 5, 7], noise=1),
        ["staggered_did", "ri_t"],
    ),
    "a dose everywhere": (dosed(), ["wild_cluster"]),
}


@pytest.mark.parametrize(("frame", "methods"), DESIGNS.values(), ids=DESIGNS)
def test_the_rule(frame, methods):
    found = didfew.run(AUTO, frame).results
    assert found.method.tolist() == [*methods, "cluster"]
    assert found.recommended.tolist() == [True] + [False] * len(methods)
    assert found.headline.tolist() == found.recommended.tolist()
    assert found.ci_shape[0] == "interval"
    assert (found.status[0] == "ok") == frame.d.isin([0, 1]).all()  # or weights are negative


@pytest.mark.parametrize("name", [name for name in DESIGNS if "dose" not in name])
def test_treated_outcomes_cannot_sway_the_choice(name):
    frame = DESIGNS[name][0]
    wild = frame.y + frame.d * np.random.default_rng(2).normal(50, 100, len(frame))
    plain, swayed = (didfew.run(AUTO, each).results for each in (frame, frame.assign(y=wild)))
    columns = ["method", "recommended"]
    assert plain[columns].equals(swayed[columns])


@pytest.mark.parametrize("start", [[4, 6], [1]])
def test_each_tested_term_has_one_recommended_row(start):
    frame = panel(treated=3, start=start).assign(z=lambda rows: rows.y**2)
    found = didfew.run(AUTO | {"effects": EFFECTS, "outcome": ["y", "z"]}, frame).results
    tested = found.dropna(subset="p_value").groupby(["outcome", "term"]).recommended.sum()
    assert set(tested) == {1}
    assert not found.query("method == 'cluster' or status == 'not_applicable'").recommended.any()


def test_the_usual_t_is_that_of_fixest():
    nested = ROLES | {"methods": {"name": "cluster", "correction": "nested"}}
    found, usual = (
        didfew.run(spec, panel()).results.set_index("method") for spec in (AUTO, nested)
    )
    assert found.std_error["cluster"] == usual.std_error["cluster"]


def test_auto_stands_in_a_list_and_yields_to_an_entry_of_the_same_label():
    methods = ["fgls", {"name": "auto", "draws": 19}, {"name": "cluster", "reference": "normal"}]
    found = didfew.run(ROLES | {"methods": methods}, panel(treated=3)).results.set_index("label")
    assert found.index.tolist() == ["forecast", "ri_t", "cluster", "fgls"]
    assert found.draws["ri_t"] == 19
    assert np.isnan(found.df["cluster"])


def test_auto_takes_no_options():
    with pytest.raises(didfew.DidfewError, match="`auto` takes only draws and tail"):
        didfew.run(ROLES | {"methods": {"name": "auto", "rho": 2}}, panel())


def test_the_answer_leads_the_terminal_and_every_report():
    found = didfew.run(AUTO | {"report": ["markdown", "latex"], "level": 0.9}, panel())
    row = found.results.iloc[0]
    bounds = f"[{row.ci_lower:.2f}, {row.ci_upper:.2f}]"
    sentence = f"The mean effect on y is {row.estimate:.2f} by forecast (90% set {bounds}; "
    assert words(found).startswith(
        f"{sentence}p={row.p_value:.3f}), over 4 treated cells in 1 group."
    )
    assert "Chosen because 1 of 30 groups is treated" in words(found)
    assert "It assumes that, untreated, the treated groups would have been as predictable" in words(
        found
    )
    assert "The methods estimate different things" in words(found)
    for text in (*map(bytes.decode, requested_files(found).values()), found._repr_html_()):
        assert f"{row.estimate:.2f} by forecast" in text


def test_the_verdict_follows_the_adjusted_p():
    frame = panel(treated=3).assign(z=np.random.default_rng(3).normal(size=270))
    spec = AUTO | {"outcome": ["y", "z"], "null_value": 0.3}
    row = didfew.run(spec, frame).results.iloc[0]
    assert row.p_value < row.p_value_adjusted
    level = 1 - (row.p_value + row.p_value_adjusted) / 2
    first = words(didfew.run(spec | {"level": level}, frame)).partition("Chosen")[0]
    assert "allowing for the other outcomes), over" in first
    assert "An effect of 0.3 is not rejected." in first


def test_other_runs_keep_their_rows_and_end_with_advice():
    default = didfew.run(ROLES, panel())
    released = ["cluster", "conley_taber", "ri_beta", "ri_t", "wild_cluster"]
    assert default.results.method.tolist() == released
    assert not default.results.recommended.any()
    assert words(default).endswith("set `methods: auto`.")
    listed = didfew.run(ROLES | {"methods": ["ri_t", "forecast"]}, panel())
    assert listed.results.recommended.tolist() == [False, True]
    assert "Report the row forecast, because" in words(listed)


def test_an_estimate_is_shown_where_nothing_can_test_it():
    frame = pd.concat([panel(2, periods=2, start=1, seed=seed) for seed in range(5)])
    means = frame.groupby(["g", "t"]).y.mean().to_numpy()
    estimate = means @ [-1, 1, 1, -1]
    assert f"Estimate: {estimate:.4g}" in words(didfew.run(ROLES, frame))
    assert f"estimated at {estimate:.4g}, but no test" in words(didfew.run(AUTO, frame))


def test_an_event_study_is_advised_only_where_it_would_run():
    staggered = panel(treated=4, start=[4, 6])
    reversing = staggered.assign(d=staggered.d * (staggered.t < 2008))
    for frame in (staggered, reversing):
        assert "add `event_time`" in words(didfew.run(ROLES, frame))
    assert "event_time" not in words(didfew.run(ROLES | {"trends": True}, staggered))


def test_many_notes_are_folded_into_a_line():
    found = didfew.run(ROLES | {"methods": "all", "draws": 39}, panel())
    notes = [line for line in repr(found).splitlines() if line.startswith(("! ", "- "))]
    assert len(notes) <= 10
    assert words(found).count("Not applicable:") == 1
    assert "in the `note` column" in words(found)

"""didfew beside its peers, on the same data in one run: `make bench`.

    python -m studies.benchmarks.peers [wild] [small] [synthetic_did] [imputation] [ri] [synthetic]

Answers are compared first, and a disagreement stops the run. Times are medians, start from a
DataFrame in memory and follow a warm-up. The data come from DIDFEW_REFERENCE_DATA.
"""

import statistics
import sys
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import yaml

import didfew
from studies.benchmarks.timing import (
    DRAWS,
    SPECS,
    agree,
    agree_p,
    faster,
    in_turns,
    main,
    on_merit,
    pyfixest_fit,
    slower,
    timed,
    warm,
)
from studies.cases import REFERENCE_DATA

ROLES = {"outcome": "coll", "group": "state", "time": "year", "treatment": "merit"}


def first_row(spec: dict[str, Any], frame: pd.DataFrame) -> Any:
    return didfew.run(spec, frame).results.iloc[0]


def wild(merit: pd.DataFrame) -> None:
    import statspai

    formula, settings = "coll ~ merit | state + year", {"wild_n_boot": DRAWS, "wild_seed": 0}
    settings |= {"cluster": "state", "wild": True, "wild_weight_type": "rademacher"}
    (seconds, ours), (their_seconds, theirs) = in_turns(
        partial(first_row, ROLES | {"methods": "wild_cluster"}, merit),
        partial(statspai.hdfe_ols, formula, merit, **settings),
    )
    agree("estimate", ours.estimate, theirs.params["merit"], 1e-7)
    agree_p(ours.p_value, theirs.cluster_info["wild_p"]["merit"])
    faster("Wild cluster bootstrap with its set, StatsPAI", seconds, their_seconds)
    _slower_wild_peers(merit)


def _slower_wild_peers(merit: pd.DataFrame) -> None:
    from diff_diff.utils import wild_bootstrap_se

    seconds, ours = on_merit(merit, "wild_cluster")
    dummies = pd.get_dummies(merit[["state", "year"]].astype(str), drop_first=True)
    x = np.column_stack([merit[["merit", "male", "black", "asian"]], dummies, np.ones(len(merit))])
    x, y = x.astype(float), merit["coll"].to_numpy(float)
    residuals = y - x @ np.linalg.lstsq(x, y)[0]

    def diff_diff(draws: int) -> Any:
        return wild_bootstrap_se(x, y, residuals, merit["state"].to_numpy(), 0, draws, seed=0)

    diff_diff(99)
    their_seconds, theirs = timed(lambda: diff_diff(DRAWS), 1)
    agree("t", ours.statistic, theirs.t_stat_original, 1e-6)
    agree_p(ours.p_value, theirs.p_value)
    agree("lower bound", ours.ci_lower, theirs.ci_lower, 0.2 * ours.std_error)
    agree("upper bound", ours.ci_upper, theirs.ci_upper, 0.2 * ours.std_error)
    faster("The same with three covariates, diff-diff", seconds, their_seconds)

    their_seconds, theirs = warm(
        lambda: pyfixest_fit(merit).wildboottest(param="merit", reps=DRAWS, seed=0), 5
    )
    agree_p(ours.p_value, float(theirs["Pr(>|t|)"]))
    faster("The same, pyfixest's p-value alone", seconds, their_seconds)


def small(merit: pd.DataFrame) -> None:
    """Georgia's 504 cell means."""
    import statspai

    georgia = merit.query("chst == 0 or state == 58").groupby(["state", "year"], as_index=False)
    cells = georgia.agg(coll=("coll", "mean"), merit=("merit", "max"), people=("coll", "size"))
    for method in ("conley_taber", "ferman_pinto"):
        spec = ROLES | {"methods": method, "cell_size": "people"}
        settings = {"method": method, "group_size": "people"}
        (seconds, ours), (their_seconds, theirs) = in_turns(
            lambda spec=spec: didfew.run(spec, cells).results,
            partial(statspai.did_few_treated, cells, "coll", "state", "year", "merit", **settings),
            rounds=41,
        )
        agree("estimate", ours.estimate[0], theirs.estimate, 1e-9)
        slower(f"{method} on Georgia's cells, StatsPAI", seconds, their_seconds)


def synthetic_did(merit: pd.DataFrame) -> None:
    from diff_diff import SyntheticDiD

    sales = pd.read_csv(REFERENCE_DATA / "california_prop99.csv", sep=";")
    sales["california"] = (sales["State"] == "California").astype(int)
    spec = {"outcome": "PacksPerCapita", "group": "State", "time": "Year", "treatment": "treated"}
    columns = "PacksPerCapita", "california", "State", "Year"
    peer = SyntheticDiD(n_bootstrap=200, seed=0)
    (seconds, ours), (their_seconds, theirs) = in_turns(
        partial(first_row, spec | {"methods": "synthetic_did"}, sales),
        partial(peer.fit, sales, *columns, post_periods=list(range(1989, 2001))),
        rounds=9,
    )
    agree("estimate", ours.estimate, theirs.att, 0.01)  # the peer's solver stops a little short
    faster("synthetic_did with all placebos and its set, diff-diff", seconds, their_seconds)


def imputation(merit: pd.DataFrame) -> None:
    import statspai

    starts = merit[merit["merit"] == 1].groupby("state")["year"].min()
    frame = merit.assign(start=merit["state"].map(starts).fillna(0))
    spec = ROLES | {"effects": "event_time", "base_period": "all", "comparison": "not_yet_treated"}
    horizons = list(range(int(merit["year"].max() - starts.min()) + 1))
    peer = partial(
        statspai.did_imputation, frame, "coll", "state", "year", "start", horizon=horizons
    )
    for method in ("cluster", "jackknife", "conley_taber"):
        (seconds, ours), (their_seconds, theirs) = in_turns(
            lambda method=method: didfew.run(spec | {"methods": method}, merit).results, peer
        )
        agree("att", ours.set_index("term").loc["att", "estimate"], theirs.estimate, 1e-6)
        faster(f"Imputation event study with {method}, StatsPAI", seconds, their_seconds)


def ri(merit: pd.DataFrame, refits: int = 200) -> None:
    """pyfixest's time is that of a sample of refits, scaled to all draws."""
    seconds, ours = on_merit(merit, "ri_t")
    starts = merit[merit["merit"] == 1].groupby("state")["year"].min().to_numpy()
    random, states = np.random.default_rng(0), merit["state"].unique()
    actual, extreme, times = pyfixest_fit(merit), 0, []
    for _ in range(refits):
        placebo = dict(zip(random.choice(states, len(starts), replace=False), starts, strict=True))
        frame = merit.assign(merit=(merit["year"] >= merit["state"].map(placebo)).astype(int))
        took, fit = timed(lambda frame=frame: pyfixest_fit(frame), 1)
        extreme += abs(fit.tstat()["merit"]) >= abs(actual.tstat()["merit"])
        times.append(took)
    agree("estimate", ours.estimate, actual.coef()["merit"], 1e-7)
    agree_p(ours.p_value, (1 + extreme) / (1 + refits), refits)
    work = f"ri_t with its set, {DRAWS:,} pyfixest refits (from {refits})"
    faster(work, seconds, DRAWS * statistics.median(times))


def synthetic(merit: pd.DataFrame) -> None:
    from pysyncon import Dataprep, Synth

    smoking = pd.read_stata(REFERENCE_DATA / "smoking.dta").astype({"state": str, "year": int})
    spec = yaml.safe_load((SPECS / "proposition_99.yaml").read_text())
    seconds, ours = warm(lambda: didfew.run(spec, smoking).diagnostics, 3)
    problem = Dataprep(
        smoking,
        predictors=["lnincome", "age15to24", "retprice"],
        predictors_op="mean",
        dependent="cigsale",
        unit_variable="state",
        time_variable="year",
        treatment_identifier="California",
        controls_identifier=sorted(set(smoking["state"]) - {"California"}),
        time_predictors_prior=range(1980, 1989),
        time_optimize_ssr=range(1970, 1989),
        special_predictors=[
            ("beer", range(1984, 1989), "mean"),
            *(("cigsale", [year], "mean") for year in (1975, 1980, 1988)),
        ],
    )
    theirs = Synth()
    theirs.fit(problem, optim_options={"maxiter": 2})
    their_seconds, _ = timed(lambda: theirs.fit(problem), 1)
    error = ours.set_index("name").loc["pre_mspe", "value"]
    print(f"  check, pre-period MSPE: didfew {error:.4g}, peer {theirs.mspe():.4g}")
    if error > theirs.mspe():
        sys.exit("didfew's pre-period fit is worse")
    faster("Proposition 99 with 39 placebos, one pysyncon fit", seconds, their_seconds)


if __name__ == "__main__":
    main(__doc__, wild, small, synthetic_did, imputation, ri, synthetic)

"""didfew beside its peers, on the same data in one run: `make bench`.

    python benchmarks/peers.py [wild] [ri] [synthetic] [process] [draws] [simulate]

Answers are compared first, and a disagreement stops the run. Times are medians. In-process times
start from a DataFrame in memory and follow a warm-up. The data come from DIDFEW_REFERENCE_DATA.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

import didfew

SPECS = Path(__file__).parent.parent / "specs"
DATA = Path(os.environ.get("DIDFEW_REFERENCE_DATA", "")).resolve()
PROGRAM = str(Path(sys.executable).with_name("didfew"))
DRAWS = 9999
FORMULA = "coll ~ merit + male + black + asian | state + year"
IMPORTS = "import pandas, pyarrow.parquet, scipy.special"


def timed(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """Median seconds, and the last answer."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - began)
    return statistics.median(times), answer


def warm(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    work()
    return timed(work, repeats)


def agree(what: str, ours: float, theirs: float, within: float) -> None:
    print(f"  check, {what}: didfew {ours:.6g}, peer {theirs:.6g}", flush=True)
    if not abs(ours - theirs) <= within:
        sys.exit(f"{what} differs by more than {within:.2g}")


def agree_p(ours: float, theirs: float, their_draws: int = DRAWS) -> None:
    """Within four standard errors of the difference between two sampled p-values."""
    agree("p-value", ours, theirs, 4 * np.sqrt(ours * (1 - ours) * (1 / DRAWS + 1 / their_draws)))


def faster(work: str, ours: float, theirs: float) -> None:
    print(
        f"{work}: {ours:.3g} s against {theirs:.3g} s, {theirs / ours:,.1f} times faster",
        flush=True,
    )


def slower(work: str, ours: float, base: float) -> None:
    print(f"{work}: {ours:.3g} s against {base:.3g} s, {ours / base:.2f} times as long", flush=True)


def on_merit(merit: pd.DataFrame, method: str, draws: int = DRAWS) -> tuple[float, Any]:
    spec = yaml.safe_load((SPECS / "merit/ten_states.yaml").read_text())
    spec |= {"methods": method, "draws": draws}
    return warm(lambda: didfew.run(spec, merit).results.iloc[0], 15 if draws == DRAWS else 5)


def pyfixest_fit(frame: pd.DataFrame) -> Any:
    import pyfixest

    return pyfixest.feols(FORMULA, frame, vcov={"CRV1": "state"})


def wild(merit: pd.DataFrame) -> None:
    from diff_diff.utils import wild_bootstrap_se

    seconds, ours = on_merit(merit, "wild_cluster")
    dummies = pd.get_dummies(merit[["state", "year"]].astype(str), drop_first=True)
    x = np.column_stack([merit[["merit", "male", "black", "asian"]], dummies, np.ones(len(merit))])
    x, y = x.astype(float), merit["coll"].to_numpy(float)
    residuals = y - x @ np.linalg.lstsq(x, y)[0]

    def diff_diff(draws: int) -> Any:
        return wild_bootstrap_se(x, y, residuals, merit["state"].to_numpy(), 0, draws, seed=0)

    diff_diff(99)
    their_seconds, theirs = timed(lambda: diff_diff(DRAWS), 3)
    agree("t", ours.statistic, theirs.t_stat_original, 1e-6)
    agree_p(ours.p_value, theirs.p_value)
    agree("lower bound", ours.ci_lower, theirs.ci_lower, 0.2 * ours.std_error)
    agree("upper bound", ours.ci_upper, theirs.ci_upper, 0.2 * ours.std_error)
    faster("Wild cluster bootstrap with its set, diff-diff", seconds, their_seconds)

    their_seconds, theirs = warm(
        lambda: pyfixest_fit(merit).wildboottest(param="merit", reps=DRAWS, seed=0), 5
    )
    agree_p(ours.p_value, float(theirs["Pr(>|t|)"]))
    faster("The same, pyfixest's p-value alone", seconds, their_seconds)


def ri(merit: pd.DataFrame, refits: int = 300) -> None:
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

    smoking = pd.read_stata(DATA / "smoking.dta").astype({"state": str, "year": int})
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
    their_seconds, _ = timed(lambda: theirs.fit(problem), 3)
    error = ours.set_index("name").loc["pre_mspe", "value"]
    print(f"  check, pre-period MSPE: didfew {error:.4g}, peer {theirs.mspe():.4g}")
    if error > theirs.mspe():
        sys.exit("didfew's pre-period fit is worse")
    faster("Proposition 99 with 39 placebos, one pysyncon fit", seconds, their_seconds)


def merit_command(verb: str, folder: str) -> list[str]:
    spec, data = SPECS / "merit/ten_states.yaml", f"data.path={DATA / 'merit.csv'}"
    return [PROGRAM, verb, str(spec), "--out", f"{folder}/out", "--set", data]


def peak_megabytes(command: list[str]) -> float:
    """On Linux. A small go-between starts it, since a child's peak starts from its parent's."""
    code = (
        "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True); "
        "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return int(subprocess.check_output([sys.executable, "-c", code, *command]).split()[-1]) / 977


def process(merit: pd.DataFrame, rounds: int = 11) -> None:
    """Whole processes, taken in turn so that a slow spell of the machine slows all alike."""
    with tempfile.TemporaryDirectory() as folder:
        run = merit_command("run", folder)
        commands = {
            "imports": [sys.executable, "-c", IMPORTS],
            "Six default methods": run,
            "All methods": [*run, "--set", "methods=all"],
            "didfew --help": [PROGRAM, "--help"],
        }
        times: dict[str, list[float]] = {name: [] for name in commands}
        for _ in range(rounds + 1):
            for name, command in commands.items():
                began = time.perf_counter()
                subprocess.run(command, check=True, capture_output=True)
                times[name].append(time.perf_counter() - began)
        print(f"All methods: {peak_megabytes(commands['All methods']):.0f} MB")
    medians = {name: statistics.median(each[1:]) for name, each in times.items()}
    baseline = medians.pop("imports")
    for name, seconds in medians.items():
        slower(f"{name}, whole process, the imports", seconds, baseline)


def draws(merit: pd.DataFrame) -> None:
    for method in ("conley_taber", "ferman_pinto", "ri_t", "wild_cluster"):
        many, few = on_merit(merit, method, 10 * DRAWS)[0], on_merit(merit, method)[0]
        slower(f"{method}, ten times the draws", many, few)


def simulate(merit: pd.DataFrame) -> None:
    """A whole process on all cores, with its bins and power curves; then its memory on one."""
    fit = warm(lambda: pyfixest_fit(merit), 30)[0]
    with tempfile.TemporaryDirectory() as folder:
        command = [*merit_command("simulate", folder), "--set", "draws=999", "--quiet"]
        seconds = timed(lambda: subprocess.run(command, check=True), 3)[0]
        faster("2,000 replications, 1,000 pyfixest fits (from 30)", seconds, 1000 * fit)
        for replications in (1000, 10_000):
            more = ["--jobs", "1", "--set", f"simulate.replications={replications}"]
            print(f"{replications:,} replications: {peak_megabytes(command + more):.0f} MB")


def main(names: list[str]) -> None:
    cases = {case.__name__: case for case in (wild, ri, synthetic, process, draws, simulate)}
    if not set(names) <= set(cases) or not (DATA / "merit.csv").exists():
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    merit = pd.read_csv(DATA / "merit.csv")
    for name in names or cases:
        cases[name](merit)


if __name__ == "__main__":
    main(sys.argv[1:])

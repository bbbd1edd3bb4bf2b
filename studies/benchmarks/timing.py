"""What the benchmarks share: the data, clocks, and the lines that they print."""

import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import yaml

import didfew
from studies.cases import REFERENCE_DATA, ROOT

SPECS = ROOT / "specs"
DRAWS = 9999
FORMULA = "coll ~ merit + male + black + asian | state + year"
IMPORTS = [sys.executable, "-c", "import pandas, pyarrow.parquet, scipy.special"]
PROGRAM = [sys.executable, "-c", "from didfew.cli import main; main()"]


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


def in_turns(*works: Callable[[], Any], rounds: int = 15) -> list[tuple[float, Any]]:
    """`warm` for several works, taken in turn so that a slow spell of the machine slows all."""
    runs = [[timed(work, 1) for work in works] for _ in range(rounds + 1)][1:]
    return [
        (statistics.median(seconds for seconds, _ in each), each[-1][1])
        for each in zip(*runs, strict=True)
    ]


def process(command: list[str]) -> tuple[float, float]:
    """Seconds and peak megabytes, on Linux.

    A small go-between starts it, since a child's peak memory starts from its parent's.
    """
    code = (
        "import resource as r, subprocess as s, sys, time; began = time.perf_counter(); "
        "s.run(sys.argv[1:], check=True); "
        "print(time.perf_counter() - began, r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    )
    seconds, kibibytes = subprocess.check_output([sys.executable, "-c", code, *command]).split()[
        -2:
    ]
    return float(seconds), int(kibibytes) * 1024 / 1e6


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


def main(usage: str | None, *cases: Callable[[pd.DataFrame], None]) -> None:
    """Run the cases named on the command line, or else all, on the merit data."""
    known = {case.__name__: case for case in cases}
    if not set(sys.argv[1:]) <= set(known) or not (REFERENCE_DATA / "merit.csv").exists():
        sys.exit(usage)
    warnings.simplefilter("ignore")
    merit = pd.read_csv(REFERENCE_DATA / "merit.csv")
    for name in sys.argv[1:] or known:
        known[name](merit)

"""Whole processes: `make bench`.

python -m studies.benchmarks.commands [run] [studies] [simulate]
"""

import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from studies.benchmarks.timing import (
    IMPORTS,
    PROGRAM,
    SPECS,
    in_turns,
    main,
    process,
    pyfixest_fit,
    slower,
    timed,
)
from studies.cases import REFERENCE_DATA, ROOT


def merit_command(verb: str, folder: str) -> list[str]:
    spec, data = SPECS / "merit/ten_states.yaml", f"data.path={REFERENCE_DATA / 'merit.csv'}"
    return [*PROGRAM, verb, str(spec), "--out", f"{folder}/out", "--set", data]


def run(merit: pd.DataFrame) -> None:
    with tempfile.TemporaryDirectory() as folder:
        default = merit_command("run", folder)
        commands = {
            "didfew --help": [*PROGRAM, "--help"],
            "methods: auto": [*default, "--set", "methods=auto"],
            "Six default methods": default,
            "methods: all": [*default, "--set", "methods=all"],
        }
        works = [
            partial(subprocess.run, command, check=True, capture_output=True)
            for command in (IMPORTS, *commands.values())
        ]
        imports, *times = (seconds for seconds, _ in in_turns(*works, rounds=11))
        for name, seconds in zip(commands, times, strict=True):
            slower(f"{name}, whole process, the imports", seconds, imports)
        print(f"methods: all: {process(commands['methods: all'])[1]:.0f} MB")


def studies(merit: pd.DataFrame) -> None:
    """Whole studies by `auto`."""
    noise = np.random.default_rng(0).normal(size=(2, 46, 150))
    g, t = np.indices(noise.shape[1:]).reshape(2, -1)
    starts = np.r_[np.linspace(30, 130, 14).astype(int), np.full(32, 150)]
    y = (noise[0] + 0.3 * noise[1].cumsum(axis=1)).ravel()
    events = {"effects": ["pooled", "event_time"]}
    with tempfile.TemporaryDirectory() as folder:
        long = f"{folder}/long.csv"
        pd.DataFrame({"g": g, "t": t, "y": y, "d": 1 * (t >= starts[g])}).to_csv(long, index=False)
        specs = {
            "Texas": _spec(ROOT / "sample_data/texas.csv", "bmprison state year law")
            | {"treatment": {"groups": ["Texas"], "start": 1993}},
            "Turnout": _spec(REFERENCE_DATA / "turnout.csv", "turnout abb year policy_edr")
            | {"effects": ["pooled", "by_group", "event_time"], "window": [-4, 3]}
            | {"methods": ["auto", "synthetic_did"]},
            "150 periods": _spec(long, "y g t d") | events | {"window": [-4, 12]},
            "Newspapers": _spec(
                REFERENCE_DATA / "newspapers.csv", "prestout cnty90 year numdailies"
            )
            | (events | {"window": [-2, 3]}),
        }
        specs["Turnout with figures"] = specs["Turnout"] | {"figures": "png"}
        specs["150 periods without checks"] = specs["150 periods"] | {"checks": "none"}
        for name, spec in specs.items():
            (path := Path(folder) / f"{name}.yaml").write_text(yaml.safe_dump(spec))
            command = [*PROGRAM, "run", str(path), "--quiet"]
            runs = [(process(IMPORTS)[0], *process(command)) for _ in range(5)]
            imports, seconds, megabytes = np.median(runs, axis=0)
            slower(f"{name}, {megabytes:.0f} MB, the imports", seconds, imports)


def _spec(data: Path | str, columns: str) -> dict[str, Any]:
    roles = dict(zip(("outcome", "group", "time", "treatment"), columns.split(), strict=True))
    return {"data": str(data), "methods": "auto", **roles}


def simulate(merit: pd.DataFrame) -> None:
    """A whole process on all cores, with its bins and power curves; then its memory on one."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*merit_command("simulate", folder), "--set", "draws=999", "--quiet"]
        (seconds, _), (fits, _) = in_turns(
            partial(process, command),
            partial(timed, partial(pyfixest_fit, merit), 50),
            rounds=5,
        )
        slower("2,000 replications, one pyfixest fit", seconds, fits / 50)
        for replications in (400, 4000):
            more = ["--jobs", "1", "--set", f"simulate.replications={replications}"]
            print(f"{replications:,} replications: {process(command + more)[1]:.0f} MB")


if __name__ == "__main__":
    main(__doc__, run, studies, simulate)

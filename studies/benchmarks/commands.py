"""Whole processes on the merit data: `make bench`.

python -m studies.benchmarks.commands [run] [simulate]
"""

import subprocess
import tempfile
from functools import partial

import pandas as pd

from studies.benchmarks.timing import (
    IMPORTS,
    PROGRAM,
    SPECS,
    in_turns,
    main,
    process,
    pyfixest_fit,
    slower,
    warm,
)
from studies.cases import REFERENCE_DATA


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


def simulate(merit: pd.DataFrame) -> None:
    """A whole process on all cores, with its bins and power curves; then its memory on one."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*merit_command("simulate", folder), "--set", "draws=999", "--quiet"]
        fit = warm(lambda: pyfixest_fit(merit), 30)[0]
        seconds = sorted(process(command)[0] for _ in range(3))[1]
        slower("2,000 replications, one pyfixest fit", seconds, fit)
        for replications in (400, 4000):
            more = ["--jobs", "1", "--set", f"simulate.replications={replications}"]
            print(f"{replications:,} replications: {process(command + more)[1]:.0f} MB")


if __name__ == "__main__":
    main(__doc__, run, simulate)

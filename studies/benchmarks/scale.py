"""Time and peak memory of `didfew run` on large files, at one and ten times the usual size.

    python -m studies.benchmarks.scale [parquet] [csv] [panel] [huge]

With no name, all four run. Files are generated in a temporary folder; `huge` takes 2.5 GB of it.
Each figure is for a whole process: the median time and the largest memory of three runs, beside a
process that only reads the same columns with pyarrow. Needs Linux or macOS.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

COVARIATES = [f"x{number}" for number in range(1, 6)]
IMPORTS = "import pandas, pyarrow.parquet, scipy.special"
SCANS = {
    "parquet": "import sys, pyarrow.parquet as p; p.read_table(sys.argv[1])",
    "csv": "import sys, pyarrow.csv as c; c.read_csv(sys.argv[1])",
}


class Case(NamedTuple):
    kind: str
    rows: int
    groups: int = 51
    periods: int = 20


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    scans: float  # seconds, in multiples of pyarrow's scan
    imports: float  # and in multiples of the imports


CASES = {
    "parquet": [Case("parquet", 1_000_000), Case("parquet", 10_000_000)],
    "csv": [Case("csv", 500_000), Case("csv", 5_000_000)],
    "panel": [Case("parquet", 72_000, 300, 240), Case("parquet", 720_000, 3_000, 240)],
    "huge": [Case("parquet", 50_000_000)],
}


def generate(case: Case, path: Path) -> None:
    """Rows spread evenly over the cells, shuffled; five groups are treated from the middle on."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    random = np.random.default_rng(0)
    floats = [(name, pa.float64()) for name in ("y", *COVARIATES)]
    schema = pa.schema([("state", pa.int32()), ("year", pa.int32()), ("law", pa.int8()), *floats])
    writer = pyarrow.csv.CSVWriter if case.kind == "csv" else pyarrow.parquet.ParquetWriter
    with writer(path, schema) as file:
        for start in range(0, case.rows, 1_000_000):
            rows = random.permutation(np.arange(start, min(start + 1_000_000, case.rows)))
            state, year = np.divmod(rows % (case.groups * case.periods), case.periods)
            law = (state < 5) & (year >= case.periods // 2)
            x = random.normal(size=(len(COVARIATES), len(rows))).round(6)
            y = (0.1 * law + x.sum(axis=0) + random.normal(size=len(rows))).round(6)
            file.write_table(pa.table([state, year + 1, law.astype("int8"), y, *x], schema=schema))


def measure(*arguments: str) -> tuple[float, float]:
    """Seconds and peak megabytes of a Python process."""
    runs = []
    for _ in range(3):
        began = time.perf_counter()
        process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"failed: python {' '.join(arguments)}")
        unit = 1 if sys.platform == "darwin" else 1024
        runs.append((time.perf_counter() - began, usage.ru_maxrss * unit / 1e6))
    return statistics.median(seconds for seconds, _ in runs), max(memory for _, memory in runs)


def timed(case: Case, imports: float) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        data, spec = Path(folder, f"data.{case.kind}"), Path(folder, "spec.yaml")
        # In a process of its own, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as helper:
            helper.submit(generate, case, data).result()
        spec.write_text(
            f"data: {data.name}\noutcome: y\ngroup: state\ntime: year\ntreatment: law\n"
            f"covariates: [{', '.join(COVARIATES)}]\n"
        )
        run = "from didfew.cli import main; main()"
        seconds, memory = measure("-c", run, "run", str(spec), "--quiet")
        scan = measure("-c", SCANS[case.kind], str(data))[0]
    return Timing(seconds, memory, seconds / scan, seconds / imports)


def targets(name: str, small: Timing, large: Timing) -> list[tuple[str, float, float]]:
    """Each figure that has a target, and the most that it may be."""
    growth = ("time at ten times the size, as a multiple", large.seconds / small.seconds, 12)
    flat = ("memory at ten times the size, as a multiple", large.megabytes / small.megabytes, 1.5)
    return {
        "parquet": [("time in scans", large.scans, 3), growth, flat],
        "csv": [growth, flat],
        "panel": [("time in imports", large.imports, 60), ("peak MB", large.megabytes, 2000)],
        "huge": [("peak MB", large.megabytes, 1000)],
    }[name]


def main(names: list[str]) -> None:
    if not set(names) <= set(CASES):
        sys.exit(__doc__)
    imports = measure("-c", IMPORTS)[0]
    print(f"{IMPORTS}: {imports:.2f} s")
    print(f"{'case':8}{'rows':>11}{'cells':>13}  seconds  peak MB   x scan  x imports")
    for name in names or CASES:
        timings = []
        for case in CASES[name]:
            timings.append(last := timed(case, imports))
            print(
                f"{name:8}{case.rows:>11,}{f'{case.groups:,} x {case.periods}':>13}"
                f"{last.seconds:>9.2f}{last.megabytes:>9.0f}{last.scans:>9.1f}{last.imports:>11.1f}"
            )
        for what, figure, most in targets(name, timings[0], timings[-1]):
            verdict = "met" if figure <= most else "MISSED"
            print(f"  {what}: {figure:,.1f}; target at most {most:,}: {verdict}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

"""How time and memory grow with each dimension of the job: `make bench`.

    python -m studies.benchmarks.growth [hard] [sweep]

`hard` runs inputs that are small on disk and large to work on, as whole processes under a cap of
6 GB. `sweep` runs every method and kind of term in this process, at a usual size and at ten times
one dimension; memory there is the peak of what Python and numpy allocate.
"""

import resource
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

import didfew
from didfew.methods.registry import NAMES
from studies.benchmarks.timing import IMPORTS, PROGRAM, main, process
from studies.cases import REFERENCE_DATA

ROLES = {"outcome": "y0", "group": "group", "time": "period", "treatment": "law"}
USUAL = {
    "rows": 2,
    "groups": 40,
    "treated": 3,
    "periods": 12,
    "levels": 5,
    "draws": 999,
    "outcomes": 1,
}
MOST_GROWTH = 12
ONE_TREATED = ("hagemann", "synthetic_control")


def study(**sizes: int) -> tuple[dict[str, Any], pd.DataFrame]:
    """A panel with `rows` rows a cell, whose first groups are treated from the middle on."""
    size, random = USUAL | sizes, np.random.default_rng(0)
    cell = np.arange(size["groups"] * size["periods"]).repeat(size["rows"])
    group, period = np.divmod(cell, size["periods"])
    law = (group < size["treated"]) & (period >= size["periods"] // 2)
    columns = {"group": group, "period": period + 1, "law": law.astype(int)}
    columns["people"] = random.integers(50, 500, size["groups"])[group]
    columns["level"] = random.integers(size["levels"], size=len(cell))
    outcomes = [f"y{at}" for at in range(size["outcomes"])]
    columns |= {name: random.normal(size=len(cell)) for name in outcomes}
    spec = ROLES | {"outcome": outcomes, "draws": size["draws"], "cell_size": "people"}
    if size["levels"] > 1:
        spec |= {"covariates": ["level"], "categorical": ["level"]}
    return spec, pd.DataFrame(columns)


def hard(merit: pd.DataFrame) -> None:
    plain = {"rows": 1, "levels": 1, "draws": 9999}
    counties = {"outcome": "lemp", "group": "countyreal", "time": "year", "effects": "by_group"}
    counties |= {"treatment": {"start_column": "first.treat"}}
    people = {"outcome": "coll", "group": "state", "time": "year", "treatment": "merit"}
    cases = {
        "by_group, 100 treated of 300": (
            study(**plain, groups=300, treated=100, periods=10),
            {"effects": "by_group"},
        ),
        "by_group, mpdta": ((counties, pd.read_csv(REFERENCE_DATA / "mpdta.csv")), {}),
        "900 levels, 20,000 rows": (
            study(rows=40, groups=50, periods=10, levels=900, draws=9999),
            {},
        ),
        "cr2, 50 x 2,000": (study(**plain, groups=50, periods=2000), {"methods": "cr2"}),
        "5 million draws, merit": ((people, merit), {"draws": 5_000_000}),
        "ferman_pinto, 5,000 groups": (study(**plain, groups=5000), {"methods": "ferman_pinto"}),
        "forecast, 3,000 x 240": (
            study(**plain, groups=3000, periods=240),
            {"methods": "forecast"},
        ),
    }
    resource.setrlimit(resource.RLIMIT_DATA, (6 * 10**9, resource.RLIM_INFINITY))
    imports = sorted(process(IMPORTS)[0] for _ in range(5))[2]
    print(f"imports: {imports:.2f} s")
    for name, ((spec, frame), changes) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            frame.to_parquet(Path(folder, "data.parquet"))
            path = Path(folder, "spec.yaml")
            path.write_text(yaml.safe_dump(spec | changes | {"data": "data.parquet"}))
            seconds, megabytes = process([*PROGRAM, "run", str(path), "--quiet"])
        print(
            f"{name}: {seconds:.1f} s, {seconds / imports:.1f} imports, {megabytes:.0f} MB",
            flush=True,
        )


def cost(spec: dict[str, Any], frame: pd.DataFrame) -> tuple[float, float] | None:
    """Processor seconds and peak megabytes; None if the method tests nothing here."""
    tracemalloc.start()
    tested = didfew.run(spec, frame).results.p_value.notna().any()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    began = time.process_time()
    len(didfew.run(spec, frame).results)
    return (time.process_time() - began, megabytes) if tested else None


def sweep(merit: pd.DataFrame) -> None:
    pairs = 0
    for method in NAMES:
        for effects in ("pooled", "by_group", "event_time"):
            base = {"treated": 1} if method in ONE_TREATED and effects == "pooled" else {}
            changes = {"methods": method, "effects": effects}
            spec, frame = study(**base)
            didfew.run(spec | changes, frame)  # imports are no part of the growth
            if (usual := cost(spec | changes, frame)) is None:
                continue
            for dimension, size in USUAL.items():
                spec, frame = study(**base | {dimension: 10 * size})
                if (large := cost(spec | changes, frame)) is None:
                    continue
                pairs += 1
                slowing, swelling = np.divide(large, usual)
                if max(slowing, swelling) > MOST_GROWTH:
                    print(
                        f"{method}, {effects}, ten times the {dimension}: time x {slowing:.0f} "
                        f"({large[0]:.2f} s), memory x {swelling:.0f} ({large[1]:.0f} MB)",
                        flush=True,
                    )
    print(f"Of {pairs} pairs, those not listed grow {MOST_GROWTH} times at most.")


if __name__ == "__main__":
    main(__doc__, hard, sweep)

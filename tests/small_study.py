"""A small panel with its spec, for tests of the commands."""

import numpy as np
import pandas as pd

SPEC = """\
data: panel.csv
outcome: y
group: state
time: year
treatment: law
covariates: [x]
draws: 199
"""


def panel(groups=24, periods=6, seed=0):
    """Two groups are treated, from 2003 and 2004."""
    random = np.random.default_rng(seed)
    group, period = np.divmod(np.arange(groups * periods), periods)
    law = ((group < 2) & (period >= 3 + group)).astype(int)
    x = random.normal(size=len(group)).round(4)
    y = (law + x + 0.1 * period + random.normal(size=len(group))).round(4)
    columns = {"state": [f"S{at:02}" for at in group], "year": 2000 + period, "law": law}
    return pd.DataFrame(columns | {"x": x, "y": y, "w": 1.0 + group % 3})


def write_study(folder, extra="", frame=None, name="study"):
    """Write panel.csv and a spec; a key in `extra` replaces the usual one."""
    (panel() if frame is None else frame).to_csv(folder / "panel.csv", index=False)
    replaced = {line.partition(":")[0] for line in extra.splitlines()}
    usual = [line for line in SPEC.splitlines() if line.partition(":")[0] not in replaced]
    (folder / f"{name}.yaml").write_text("\n".join([*usual, extra, ""]), encoding="utf-8")
    return folder / f"{name}.yaml"


def contents(folder):
    """Every file below `folder`, with its bytes."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}

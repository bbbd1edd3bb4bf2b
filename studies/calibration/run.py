"""Measure every method's size on seeded random designs, and check that `ok` rows hold it.

    python -m studies.calibration results/calibration --page docs/appendix/calibration.md

A run that is stopped carries on where it was, and a newly registered method is measured alone.
Rates and statuses are stored apart, so after a change to the warnings, `--forget statuses` redoes
only those. After a change to some methods, `--forget NAME ...` redoes theirs. The exit code is 1 if
a criterion fails. The default seeds judge the warnings: develop on others, as `--seeds 5000-5059`.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from didfew.errors import DidfewError
from didfew.simulation.workers import as_finished
from studies.calibration import measure, summary
from studies.calibration.designs import Design, features
from studies.trials import store

SEEDS = ["30000-30299"]
# Replications: of every row, an unclear one, one that seems sound, and an `ok` one that seems high.
FIRST, USUAL, MORE, MOST = 8, 32, 64, 128
_LARGE = 1000  # groups, from which a row gets half as many, as a slow method's does
_STATUSES = 2, 6  # replications with a status: of a row that rejects too often, and if one is `ok`
COLUMNS = {
    "rates": ["method", "term", "replication", "chance", "weight", "own_warning", "own_too_often"],
    "statuses": ["method", "term", "replication", "warned"],
    "recommended": ["method", "term"],
}


class Record:
    """One design's measurements, kept in a file for each kind."""

    def __init__(self, folder, seed, forget):
        self.design = Design(seed, features(seed))
        self.paths = {kind: folder / kind / f"{seed}.parquet" for kind in COLUMNS}
        self.tables = {}
        for kind, path in self.paths.items():
            table = pd.read_parquet(path) if path.exists() else pd.DataFrame(columns=COLUMNS[kind])
            stale = kind in forget or (kind == "recommended" and bool(forget))
            self.tables[kind] = table[~table.method.isin(forget) & (not stale)]

    def add(self, kind, rows):
        parts = [self.tables[kind], pd.DataFrame(rows, columns=COLUMNS[kind])]
        table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        self.tables[kind] = table.drop_duplicates(COLUMNS[kind][:3])

    def save(self):
        for kind, table in self.tables.items():
            store(table, self.paths[kind])

    def rows(self):
        return summary.rows(self.tables["rates"], self.tables["statuses"])

    def measure(self, first, stop, methods):
        rows = [*measure.rejections(self.design, range(first, stop), methods)]
        # A method that never applies leaves a row without a term, so that it is not tried again.
        self.add("rates", rows + [(name, "", stop - 1, 0.0, 1.0, False, False) for name in methods])

    def judge(self, due):
        """Work out the status of each of the rows `due` on one more replication."""
        for done, same in due.groupby("statuses"):
            wanted = same.groupby("method").term.agg(list).to_dict()
            self.add("statuses", [*measure.statuses(self.design, [done], wanted)])


def settle(folder, forget, seed):
    """Replicate until each row's verdict is clear, or has had its share of replications."""
    record = Record(folder, seed, forget)
    try:
        with threadpool_limits(1):
            if new := [n for n in measure.LABELS if n not in set(record.tables["rates"].method)]:
                record.measure(0, FIRST, new)
            while _step(record, rows := record.rows()):
                pass
            if record.tables["recommended"].empty:
                measured = set(zip(rows.method, rows.term, strict=True))
                record.add("recommended", [*measure.recommended(record.design, measured)])
    except DidfewError as error:
        print(f"Design {seed} is refused: {error}", file=sys.stderr)
        return None
    record.save()
    picked = set(record.tables["recommended"].itertuples(index=False, name=None))
    chosen = [row in picked for row in zip(rows.method, rows.term, strict=True)]
    return rows.assign(recommended=chosen, seed=seed, groups=record.design.features["groups"])


def _step(record, rows):
    """Take the next measurement that a verdict needs, if there is one."""
    halved = rows.method.map(measure.is_slow) | (record.design.features["groups"] >= _LARGE)
    done = rows.replications * (1 + halved.astype(int))
    most = np.where(rows.rate.between(*summary.SOUND), MORE, USUAL)
    more = rows[summary.unclear(rows) & (done < most)]
    if more.empty:
        high = summary.too_high(rows)
        wanted = (1 * (rows.rate >= summary.SOUND[0])).mask(high, _STATUSES[0])
        if len(due := rows[rows.statuses < wanted.mask(high & (rows.ok > 0), _STATUSES[1])]):
            record.judge(due)
            return True
        more = rows[(summary.in_doubt(rows) | summary.misleading(rows)) & (done < MOST)]
    if len(more):
        least = more.replications.min()
        record.measure(least, 2 * least, sorted(set(more.method[more.replications == least])))
    return len(more) > 0


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", nargs="+", default=SEEDS, metavar="FIRST-LAST")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--forget", nargs="+", default=[], metavar="NAME")
    parser.add_argument("--page", type=Path, help="where to write the tables")
    given = parser.parse_args()
    spans = [[int(end) for end in span.split("-")] for span in given.seeds]
    seeds = [seed for span in spans for seed in range(span[0], span[-1] + 1)]
    calls = [partial(settle, given.folder, given.forget, seed) for seed in seeds]
    found = []
    for done, rows in enumerate(as_finished(calls, given.jobs), 1):
        found += [] if rows is None or rows.empty else [rows]
        print(f"\r{done} of {len(seeds)} designs", end="", file=sys.stderr, flush=True)
    print(file=sys.stderr)
    rows = pd.concat(found).sort_values(["seed", "method", "term"], ignore_index=True)
    rows.to_csv(given.folder / "rows.csv", index=False)
    text, passed = summary.report(rows, given.seeds)
    (given.page or given.folder / "summary.md").write_text(text, encoding="utf-8")
    print(text)
    return 0 if passed else 1

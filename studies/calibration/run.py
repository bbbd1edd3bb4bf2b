"""Measure every method's size on seeded random designs, and check that `ok` rows hold it.

    python -m studies.calibration results/calibration --jobs 2

A run that is stopped carries on where it was. Rejections and warnings are stored apart, so after
a change to the warnings, `--forget warnings` redoes only those. After a change to some methods,
`--forget NAME ...` redoes theirs. The exit code is 1 if a criterion fails.
`--seeds 5000-5099` tries designs that no rule has been fitted to.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from didfew.errors import DidfewError
from didfew.simulation.workers import as_finished
from studies.calibration import measure, summary
from studies.calibration.designs import Design, features
from studies.trials import store

SEEDS = ["20000-20299"]  # they judge the warnings, so develop on others
FIRST, MOST = 12, 192  # replications: for every row, and for one that stays in doubt
STATUSES = 3  # replications whose warnings are worked out for every row
COLUMNS = {
    "rejections": ["method", "term", "replication", "chance", "own_warning", "own_too_often"],
    "warnings": ["method", "term", "replication", "warned", "too_often"],
}


class Record:
    """One design's measurements, kept in a file for each kind."""

    def __init__(self, folder, seed):
        self.design = Design(seed, features(seed))
        self.paths = {kind: folder / kind / f"{seed}.parquet" for kind in COLUMNS}
        self.tables = {
            kind: pd.read_parquet(path) if path.exists() else pd.DataFrame(columns=COLUMNS[kind])
            for kind, path in self.paths.items()
        }

    def add(self, kind, rows):
        parts = [self.tables[kind], pd.DataFrame(rows, columns=COLUMNS[kind])]
        table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        self.keep(kind, table.drop_duplicates(COLUMNS[kind][:3]))

    def keep(self, kind, table):
        self.tables[kind] = table
        store(table, self.paths[kind])

    def rows(self):
        return summary.rows(self.tables["rejections"], self.tables["warnings"])

    def reject(self, first, stop, methods):
        rows = [*measure.rejections(self.design, range(first, stop), methods)]
        # A method that never applies leaves a row without a term, so that it is not tried again.
        self.add("rejections", rows + [(name, "", stop - 1, 0.0, False, False) for name in methods])

    def warn(self, rows, stops):
        """Work out the warnings of each of `rows`, up to its stop."""
        due = rows.assign(stop=stops)[rows.statuses < stops]
        for (first, stop), same in due.groupby(["statuses", "stop"]):
            wanted = same.groupby("method").term.agg(list).to_dict()
            self.add("warnings", [*measure.warnings(self.design, range(first, stop), wanted)])


def settle(folder, forget, seed):
    """Replicate until every row is clearly fine, clearly not, or has had `MOST` replications."""
    record = Record(folder, seed)
    for kind, table in record.tables.items() if forget else ():
        record.keep(kind, table[~table.method.isin(forget) & (kind not in forget)])
    try:
        with threadpool_limits(1):
            tried = set(record.tables["rejections"].method)
            if new := [name for name in measure.LABELS if name not in tried]:
                record.reject(0, FIRST, new)
            while True:
                record.warn(record.rows(), STATUSES)
                rows = record.rows()
                record.warn(rows, rows.replications.where(summary.needs_statuses(rows), 0))
                rows = record.rows()
                # A rate that looks sound gets a second look too, whether or not the row warns.
                sound = rows.rate.between(*summary.SOUND) & (rows.replications < 2 * FIRST)
                doubtful = rows[sound | (summary.in_doubt(rows) & (rows.replications < MOST))]
                if doubtful.empty:
                    chosen = measure.recommended(record.design)
                    picked = rows.method == rows.term.map(chosen)
                    return rows.assign(recommended=picked, seed=seed, **record.design.features)
                done = doubtful.replications.min()
                record.reject(
                    done, 2 * done, [*set(doubtful.method[doubtful.replications == done])]
                )
    except DidfewError as error:
        print(f"Design {seed} is refused: {error}", file=sys.stderr)
        return None


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", nargs="+", default=SEEDS, metavar="FIRST-LAST")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--forget", nargs="+", default=[], metavar="NAME")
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
    text, passed = summary.report(rows)
    (given.folder / "summary.md").write_text(text, encoding="utf-8")
    print(text)
    return 0 if passed else 1

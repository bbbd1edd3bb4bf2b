"""From replications to rows, one for each design, method and term; the criteria; and the page."""

import numpy as np

from studies.tables import markdown

LIMIT = 0.08  # the most that an `ok` row may reject
BEYOND_ERROR = 3  # standard errors: there are thousands of rows
SOUND = (0.03, 0.07)
PRECISE = 0.015  # a standard error that is small enough
MOST_MISLEADING, MOST_WARNED = 0.001, 0.12  # of all rows, and of the sound ones
KEY = ["method", "term"]

_INTRODUCTION = """# Calibration of the warnings

`make calibrate` writes this page. It asks whether a row marked `ok` can be trusted, on seeded
designs that cross weights, cell sizes, person-level rows, `unit`, `triple`, `trends`,
`period_by`, missing cells, doses, staggered starts, neighbours and terms. One design in 50 has
1,000 or 2,000 groups, and one in 10 has 40 periods. Errors are normal, with no effect. A *row* is
one method and term on one design, and the band that a run reports counts as a term. A row is
*sound* if it rejects 3% to 7% at the 5% level. It *misleads* if it is `ok` and rejects over 8% by
three standard errors.
"""
_NOTES = """
`auto` is the row that `methods: auto` recommends. Two rows are methods with an option: `cluster`
with `correction: nested`, and `ferman_pinto` with `variance_fit: nonnegative`.

A rate comes from 8 to 32 replications: up to 64 while a row looks sound, whatever its status, and
128 while an `ok` row looks too high. Slow methods and large designs get at most half as many. So a
rate near 5% has a standard error of 1 to 3 points, and some rows that count as sound are not.
Each replication averages the test's decision over the normal law of the estimate, given the rest of
the data. That does not help a pre-trend test, whose faults can therefore be missed. Tests take 119
draws. Methods that fit each draw anew take 39, and skip the designs with thousands of groups.

A status comes from one replication, and from up to six for a row that rejects too often. Rows
under 3% get none. A row that is `ok` in fewer than half counts with its rate times that share.
Treated groups are given unusual noise only where eight or more earlier periods can show it.
"""


def rows(rates, statuses):
    """`ok_rate` is what a reader who trusts `ok` meets, and `ok_error` its standard error.

    That is the rate or, where most replications carry a warning, the chance of rejecting without.
    """
    table = rates[rates.term != ""].merge(statuses, "left", [*KEY, "replication"])
    table = table.astype(dict.fromkeys(["chance", "weight", "warned"], float))
    # Rescaled so that their plain mean and its error are those of the weighted mean.
    by = [table[name] for name in KEY]
    weight = table.weight / table.weight.groupby(by).transform("mean")
    mean = (table.chance * weight).groupby(by).transform("mean")
    table["chance"] = mean + weight * (table.chance - mean)
    table["ok"] = (1 - table.warned) * (1 - table.own_warning.astype(float))
    table["warned"] = np.maximum(table.warned, table.own_too_often.astype(float))
    found = table.groupby(KEY).agg(
        rate=("chance", "mean"),
        error=("chance", "sem"),
        count=("chance", "size"),
        ok=("ok", "mean"),
        warned=("warned", "mean"),
    )
    found["statuses"] = statuses.groupby(KEY).size().reindex(found.index, fill_value=0)
    found = found.reset_index()
    tried = rates.groupby("method").replication.max() + 1  # a method may refuse some of them
    # Plain counts that are all alike have no spread to show their error.
    share = (found.rate * found["count"] + 1) / (found["count"] + 2)
    plain = np.sqrt(share * (1 - share) / found["count"])
    error = found.error.mask((found.term == "pre_trend") & (found.rate > 0), plain).fillna(1.0)
    counted = found.ok.mask(found.ok >= 0.5, 1.0).fillna(0.0)
    return found.drop(columns="count").assign(
        replications=found.method.map(tried),
        error=error,
        ok_rate=found.rate * counted,
        ok_error=error * counted,
    )


def too_high(rows):
    return rows.rate - BEYOND_ERROR * rows.error > LIMIT


def unclear(rows):
    """A count of zero among a few replications of a pre-trend test says little."""
    unseen = (rows.term == "pre_trend") & (rows.rate == 0) & (rows.replications < 32)
    return unseen | ((rows.error > PRECISE) & ~too_high(rows))


def misleading(rows):
    return rows.ok_rate - BEYOND_ERROR * rows.ok_error > LIMIT


def in_doubt(rows):
    return (rows.ok_rate - rows.ok_error > LIMIT) & ~misleading(rows)


def report(rows, seeds):
    """The page in Markdown, and whether every criterion holds."""
    failed, sound = rows[misleading(rows)], rows[rows.rate.between(*SOUND)]
    per_thousand = 1000 * len(failed) / len(rows)
    criteria = [
        ["Rows that mislead", f"{len(failed)}, or {per_thousand:.1f} in 1,000", "1 in 1,000"],
        ["Recommended rows that mislead", failed.recommended.sum(), 0],
        ["`ok` rows over 8% by one to three standard errors", in_doubt(rows).sum(), ""],
        [
            "Sound rows with a warning on their size",
            f"{sound.warned.mean():.1%} of {len(sound):,}",
            f"{MOST_WARNED:.0%}",
        ],
        ["Sound rows with any warning of the design or method", f"{1 - sound.ok.mean():.1%}", ""],
    ]
    header = ["Method", "Rows", "Reject over 8%", "Of those, warned", "Sound", "Of those, warned"]
    methods = [*rows.groupby("method"), ("auto", rows[rows.recommended])]
    parts = [
        _INTRODUCTION,
        f"Seeds {', '.join(seeds)} give {rows.seed.nunique()} designs and {len(rows):,} rows.\n",
        markdown(["Figure", "Measured", "Aim"], criteria),
        "\n## By method\n",
        markdown([*header, "Mislead"], [_of_method(*each) for each in methods]),
        _NOTES,
    ]
    if len(failed):
        header = ["Seed", "Method", "Term", "Recommended", "`ok`", "Rejects"]
        parts += ["## The rows that mislead\n", markdown(header, map(_of_row, failed.itertuples()))]
    few = len(failed) <= MOST_MISLEADING * len(rows) and not failed.recommended.any()
    passed = few and sound.warned.mean() <= MOST_WARNED
    return "\n".join(parts).rstrip() + "\n", passed


def _of_method(method, rows):
    high, sound = rows[rows.rate > LIMIT], rows[rows.rate.between(*SOUND)]
    cells = len(high), _percent(1 - high.ok.mean()), len(sound), _percent(sound.warned.mean())
    return [f"`{method}`", len(rows), *cells, misleading(rows).sum()]


def _of_row(row):
    rate = f"{row.rate:.0%} ± {row.error:.0%}"
    chosen = "yes" if row.recommended else ""
    return [row.seed, f"`{row.method}`", f"`{row.term}`", chosen, _percent(row.ok), rate]


def _percent(share):
    return "" if np.isnan(share) else f"{share:.0%}"

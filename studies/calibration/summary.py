"""From replications to rows, one for each design, method and term; and the two criteria."""

import numpy as np
import pandas as pd

from studies.tables import table_row

LIMIT = 0.08  # the most that an `ok` row may reject
BEYOND_ERROR = 3  # standard errors: there are thousands of rows
SOUND = (0.03, 0.07)
MOST_WARNED = 0.25  # of the rows whose rate is sound
KEY = ["method", "term"]


def rows(rejections, warnings):
    """`rate` is the chance of rejecting, and `ok_rate` what a reader who trusts `ok` meets.

    That is the rate among the replications that are `ok` or, where most carry a warning, the
    chance of being `ok` and rejecting. `ok_error` is its standard error.
    """
    table = rejections[rejections.term != ""].merge(warnings, "left", [*KEY, "replication"])
    tried = rejections.groupby("method").replication.max() + 1  # a method may refuse some of them
    found = []
    for (method, term), each in table.groupby(KEY):
        chance, known = each.chance.to_numpy(float), each.warned.notna().to_numpy()
        own = each.own_warning.to_numpy(bool)[known]
        ok = ~(each.warned.to_numpy()[known].astype(bool) | own)
        share = ok.mean() if known.any() else 1.0
        if not known.all():
            met = chance * (share > 0)
        else:
            met = chance[ok] if share >= 0.5 else chance * ok
        warned = (
            each.too_often.to_numpy()[known].astype(bool) | each.own_too_often.to_numpy(bool)[known]
        )
        counts = tried[method], each.replication[known].max() + 1 if known.any() else 0
        error = met.std(ddof=1) / np.sqrt(len(met)) if len(met) > 1 else 1.0
        rates = chance.mean(), share, warned.mean() if known.any() else 0.0, met.mean(), error
        found.append((method, term, *counts, *rates))
    names = ["replications", "statuses", "rate", "ok", "warned", "ok_rate", "ok_error"]
    return pd.DataFrame(found, columns=[*KEY, *names])


def needs_statuses(rows):
    """The rows whose verdict turns on which of their replications are `ok`."""
    return (rows.rate > LIMIT) & (rows.ok > 0)


def failing(rows):
    return rows.ok_rate - BEYOND_ERROR * rows.ok_error > LIMIT


def in_doubt(rows):
    return (rows.ok_rate > LIMIT) & ~failing(rows)


def report(rows):
    """The summary in Markdown, and whether both criteria hold."""
    failed, sound = rows[failing(rows)], rows[rows.rate.between(*SOUND)]
    lines = [
        f"{rows.seed.nunique()} designs give {len(rows):,} rows. {len(failed)} are `ok` and reject "
        f"over {LIMIT:.0%} by more than {BEYOND_ERROR} standard errors; {in_doubt(rows).sum()} "
        f"more are over it by less. Of the {len(sound):,} that reject {SOUND[0]:.0%} to "
        f"{SOUND[1]:.0%}, {sound.warned.mean():.0%} carry a warning of over-rejection.",
        "",
        "| Method | Rows | Reject over 8% | `ok` | Mean rate if `ok` | Mean rate if warned | "
        "Sound, yet warned | Failing |",
        "|---|--:|--:|--:|--:|--:|--:|--:|",
    ]
    for method, each in [*rows.groupby("method"), ("auto", rows[rows.recommended])]:
        cells = [
            f"`{method}`",
            len(each),
            _percent((each.rate > LIMIT).mean()),
            _percent(each.ok.mean()),
            _percent(each.ok_rate[each.ok >= 0.5].mean(), 1),
            _percent(each.rate[each.warned > 0.5].mean(), 1),
            _percent(each.warned[each.rate.between(*SOUND)].mean()),
            failing(each).sum(),
        ]
        lines.append(table_row(cells))
    if len(failed):
        shown = failed[["seed", *KEY, "replications", "ok", "ok_rate", "ok_error"]]
        lines += ["", "```text", shown.round(3).to_string(index=False), "```"]
    return "\n".join(lines) + "\n", failed.empty and sound.warned.mean() <= MOST_WARNED


def _percent(share, digits=0):
    return "" if np.isnan(share) else f"{share:.{digits}%}"

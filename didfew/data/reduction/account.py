"""The account of what reading left out, and of labels that look wrong."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from didfew.data.dataset import Notices
from didfew.data.reduction.digest import Digest, OutcomeDigest
from didfew.data.reduction.plan import ReadingPlan
from didfew.data.reduction.pools import SampleGrid
from didfew.data.values.labels import natural_key
from didfew.data.values.suspects import aggregates_among
from didfew.engine.arrays import Mask
from didfew.wording import counted, listing


def causes(totals: OutcomeDigest) -> str:
    """Why rows were dropped, commonest cause first."""
    ranked = sorted(totals.dropped.items(), key=lambda item: (-item[1], item[0]))
    return ", ".join(f"{count:,} {cause}" for cause, count in ranked)


def account(plan: ReadingPlan, digest: Digest, totals: OutcomeDigest, grid: SampleGrid) -> Notices:
    notices = Notices()
    notes = notices.notes
    if digest.undecided:
        notes.append(
            f"`where` left out {counted(digest.undecided, 'row')} in which a value that it "
            "compares is missing."
        )
    _unmatched(digest, notices)
    if totals.dropped:
        notes.append(f"Dropped {counted(totals.dropped.total(), 'row')}: {causes(totals)}.")
    losses = []
    for noun, column, kept in (
        ("group", plan.group, grid.groups),
        ("period", plan.time, grid.periods),
    ):
        notices.warnings += _coded_labels(plan, digest, noun, column)
        if lost := sorted(digest.labels[column].difference(kept), key=natural_key):
            losses.append(f"{counted(len(lost), noun)}: {listing(lost)}")
            notes.append(f"No row is left in {losses[-1]}.")
    if losses:
        notices.warnings += _suspect_losses(plan, digest, totals, "; nor in ".join(losses))
    if plan.triple:
        notices.warnings += _coded_labels(plan, digest, "subgroup", plan.triple)
    if sums := listing(aggregates_among(grid.groups)):
        (notices.warnings if plan.conventions.data.wide else notes).append(
            f"'{plan.group}' holds {sums}, which may sum up other groups but are read as groups "
            "themselves. Leave such rows out with data.where."
        )
    if "NA" in grid.groups and "NA" not in plan.conventions.data.not_missing:
        notes.append(
            f"NA in '{plan.group}' is read as a group. List it under data.missing if it is not."
        )
    return notices


def strays(plan: ReadingPlan, groups: Sequence[str], observed: Mask) -> list[str]:
    """A misspelt label makes a group of its own, most often of one period."""
    periods = observed.sum(axis=1)
    names = [groups[at] for at in np.flatnonzero(periods == 1).tolist()]
    if not names or np.median(periods) < 3:
        return []
    return [
        f"Only one period has rows in {counted(len(names), 'group')}: {listing(names)}. "
        f"Check the spelling in '{plan.group}'."
    ]


def _unmatched(digest: Digest, notices: Notices) -> None:
    """A misspelt value shows in the count of filtered rows, but nowhere in a definition."""
    unmatched = defaultdict(list)
    for sought, found in digest.matches.items():
        if not found:
            unmatched[sought.title].append(f"'{sought.value}' in '{sought.column}'")
    for title, values in unmatched.items():
        text = f"looks for values that no row has: {listing(values)}."
        if title == "where":
            notices.notes.append(f"`where` {text}")
        else:
            notices.warnings.append(f"{title[0].upper()}{title[1:]} {text} Correct or remove them.")


def _coded_labels(plan: ReadingPlan, digest: Digest, noun: str, column: str) -> list[str]:
    """A warning if a code meant for other columns is also the label of a group or a period."""
    codes = sorted(digest.remarks.coded_missing.get(column, ()), key=natural_key)
    if not codes:
        return []
    return [
        f"data.missing applies to every column, so it removes {noun} {listing(codes)} of "
        f"'{column}'. {_by_column(plan, codes)}"
    ]


def _suspect_losses(
    plan: ReadingPlan, digest: Digest, totals: OutcomeDigest, named: str
) -> list[str]:
    """Warnings for whole groups or periods that are lost to something other than the outcome."""
    warnings = []
    for column in (plan.treatment, *plan.covariates, plan.weights, plan.cell_size, plan.unit):
        if column in (None, plan.group, plan.time) or f"missing '{column}'" not in totals.dropped:
            continue
        formula = plan.formulas.defined.get(str(column))
        if codes := sorted(digest.remarks.coded_missing.get(str(column), ()), key=natural_key):
            warnings.append(
                f"data.missing applies to every column, so it removes the rows in which "
                f"'{column}' is {listing(codes)}, and no row is left in {named}. "
                + _by_column(plan, codes)
            )
        elif formula and column == plan.treatment:
            warnings.append(
                f"The treatment '{column}' is missing wherever a value in its definition is, and "
                f"no row is left in {named}. If a missing start means never treated, write it "
                "like `not missing(start) and year >= start`."
            )
    return warnings


def _by_column(plan: ReadingPlan, codes: Sequence[str]) -> str:
    column = "COLUMN" if plan.outcomes[0] in plan.formulas.defined else plan.outcomes[0]
    example = f"missing: {{{column}: [{codes[0]}]}}"
    return f"Give each code only for the columns in which it means missing: `{example}`."

"""What is judged once every label has been seen: two spellings of one, and signs of a fault."""

from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from didfew.data.formats.table import Table
from didfew.data.reduction.digest import Digest
from didfew.data.reduction.plan import ReadingPlan
from didfew.data.values import suspects
from didfew.data.values.column import Recall
from didfew.data.values.labels import likeness, look_alikes
from didfew.data.values.marks import POSSIBLE_MARK, without_footnote
from didfew.engine.arrays import Mask
from didfew.errors import DidfewError
from didfew.spec.model import Spec
from didfew.wording import listing

_MERGE_OR_KEEP = (
    "Set data.similar_labels to merge if they are one label, or to keep if they are two."
)
_LONGEST = 200  # characters of a label that is looked at

Renames = dict[str, dict[str, str]]  # column: {label: what it is read as}


def respellings(table: Table, plan: ReadingPlan, digest: Digest) -> Renames:
    """Labels to read as others, or as missing (""), in a second pass. Usually there are none."""
    rule = plan.conventions.data.similar_labels
    renames: Renames = defaultdict(dict)
    groups = digest.labels.get(plan.group, set())
    if "NA" in groups and "NA" not in plan.conventions.data.not_missing and not _codes(groups):
        renames[plan.group]["NA"] = ""
    classes = {
        name: {label for _, label in digest.pairs.get(name, ())} for name in plan.classes.values()
    }
    for column, labels in (classes | digest.labels).items():
        judged = rule != "keep" and column not in table.series
        for first, *others in look_alikes(labels) if judged else ():
            if rule is None:
                place = Recall(table, plan.conventions, column).place(others[0])
                raise DidfewError(
                    f"{place}: column '{column}' holds both "
                    f"'{others[0]}' and '{first}'. {_MERGE_OR_KEEP}"
                )
            renames[column] |= dict.fromkeys(others, first)
    return _with_footnotes_merged(table, plan, digest, renames)


def _with_footnotes_merged(
    table: Table, plan: ReadingPlan, digest: Digest, renames: Renames
) -> Renames:
    """Add to `renames` the labels that are another with a footnote mark, or ask for a ruling."""
    rule = plan.conventions.data.similar_labels
    for column, labels in digest.labels.items() if rule != "keep" else ():
        if column in plan.series:
            continue
        earlier = renames.get(column, {})
        found = _footnoted({earlier.get(label, label) for label in labels})
        if rule is None and column == plan.group:
            for label in [label for label in found if _side_by_side(digest, label, found[label])]:
                table.notes.append(f"'{label}' and '{found.pop(label)}' are read as two groups.")
        if found and rule is None:
            marked = min(found)
            raise DidfewError(
                f"{plan.name}: column '{column}' holds both '{marked}' and '{found[marked]}', "
                f"which differ by a footnote mark. {_MERGE_OR_KEEP}"
            )
        if found:
            renames[column] = {old: found.get(new, new) for old, new in earlier.items()} | found
    return renames


def _side_by_side(digest: Digest, *groups: str) -> bool:
    """Whether the groups share most periods, as the parts of one with a footnote would not."""
    cells = digest.outcomes[0].cells.merged()
    if cells is None or not set(groups) <= set(cells.groups):
        return False
    one, other = (set(cells.period[cells.group == cells.groups.index(g)]) for g in groups)
    return 2 * len(one & other) > len(cells.periods)


def split_groups(plan: ReadingPlan, groups: Collection[str], observed: Mask) -> list[str]:
    """A warning for groups with nearly one name that never have rows in the same period."""
    if observed.all() or plan.conventions.data.similar_labels == "keep":
        return []
    names = list(groups)
    alike = defaultdict(list)
    for at in np.flatnonzero(~observed.all(axis=1)).tolist():
        bare = without_footnote(names[at][:_LONGEST])
        stems = {bare, POSSIBLE_MARK.sub("", bare, count=1).lstrip(". ")}
        if bare[-1].islower():  # a raised letter that was saved as plain text
            stems.add(bare[:-1])
        for stem in set(map(likeness, stems - {""})):
            alike[stem].append(at)
    pairs = {
        f"'{names[members[1]]}' and '{names[members[0]]}'": None
        for stem, members in alike.items()
        if len(members) > 1
        and any(likeness(without_footnote(names[at])) == stem for at in members)
        and observed[members].sum(axis=0).max() == 1
    }
    if not pairs:
        return []
    return [
        f"{listing(pairs)} in '{plan.group}' never have rows in the same period, so they may be "
        "one group with a footnote. They are read as separate groups. Correct the label in the "
        "file, or set data.similar_labels to keep if they are separate."
    ]


def _footnoted(labels: Collection[str]) -> dict[str, str]:
    """Each label with a mark, and the label without one that it repeats."""
    stems = {label: stem for label in labels if (stem := without_footnote(label)) != label}
    plain = {likeness(label): label for label in labels if label not in stems} if stems else {}
    return {label: plain[key] for label, stem in stems.items() if (key := likeness(stem)) in plain}


def judge_labels(table: Table, plan: ReadingPlan, digest: Digest, spec: Spec) -> list[str]:
    """Warnings on the file and on labels that look wrong."""
    warnings = list(table.warnings)
    if spec.data.wide and (sums := suspects.aggregates_among(digest.labels[plan.group])):
        warnings.append(
            f"'{plan.group}' holds {listing(sums)}, which sum up other groups but are read as "
            "groups themselves. Leave such rows out with data.where."
        )
    for column, name in plan.covariates.items():
        if column in digest.labels and column not in (plan.group, plan.time):
            recall = Recall(table, plan.conventions, column)
            warnings += _level_warnings(recall, digest.labels[column], name in spec.categorical)
    return warnings


def _codes(labels: Collection[str]) -> bool:
    """Whether NA would be a code like the others, as Namibia is among countries."""
    return any(label != "NA" and len(label) == 2 and label.isalpha() for label in labels)


def _level_warnings(column: Recall, levels: Collection[str], declared: bool) -> Iterator[str]:
    """`declared` is whether the spec lists the column under `categorical`."""
    subject = f"Covariate '{column.name}'"
    example = None if declared else suspects.amount_among(levels) or suspects.date_among(levels)
    if example:
        yield (
            f"{subject} has {len(levels):,} levels such as '{example}', and each gets a dummy. If "
            "they are amounts or dates, store them as plain numbers. If they are categories, list "
            "the column under `categorical`."
        )
    if column.conventions.data.similar_labels == "keep":
        return
    if junk := suspects.junk_among(levels):
        yield (
            f"{subject} has the level {junk!r}, which looks garbled but gets a dummy of its own. "
            "Correct it, set data.encoding, or list it under data.missing."
        )
    elif pair := suspects.garbled_pair(levels):
        yield (
            f"{subject} has the level '{pair[0]}', which may be a garbled '{pair[1]}' but gets a "
            "dummy of its own. If the two are one, correct the file. If not, set "
            "data.similar_labels to keep."
        )

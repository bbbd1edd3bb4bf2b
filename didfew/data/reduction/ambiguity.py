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
from didfew.data.values.marks import possible_stems, without_footnote
from didfew.engine.arrays import Mask
from didfew.errors import DidfewError
from didfew.spec.model import Spec
from didfew.wording import listing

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
    for column, labels in (classes | digest.labels).items() if rule != "keep" else ():
        if column in table.series:
            continue
        alike = {other: first for first, *others in look_alikes(labels) for other in others}
        marked = _footnoted(labels - alike.keys()) if column in digest.labels else {}
        for label in list(marked) if rule is None and column == plan.group else ():
            if _side_by_side(digest, label, marked[label]):
                table.notes.append(f"'{label}' and '{marked.pop(label)}' are read as two groups.")
        found = {old: marked.get(new, new) for old, new in alike.items()} | marked
        if found and rule is None:
            label, plain = next(iter((alike or dict(sorted(marked.items()))).items()))
            how = "" if alike else ", which differ by a footnote mark"
            raise DidfewError(
                f"{Recall(table, plan.conventions, column).place(label)}: column '{column}' holds "
                f"both '{label}' and '{plain}'{how}. Set data.similar_labels to merge if they are "
                "one label, or to keep if they are two."
            )
        if found:
            renames[column] |= found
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
    if plan.conventions.data.similar_labels == "keep":
        return []
    partial = {name: row for name, row in zip(groups, observed, strict=True) if not row.all()}
    pairs = [
        f"'{name}' and '{stem}'"
        for name, row in partial.items()
        for stem in possible_stems(name)
        if stem in partial and not (row & partial[stem]).any()
    ]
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
    cells = digest.outcomes[0].cells.merged()
    if table.may_be_cut and cells and len(cells.groups) > 2:
        rows = np.bincount(cells.group, cells.totals["count"])
        if np.count_nonzero(rows < rows.max()) == 1:
            warnings.append(
                f"{table.name} may be cut short: it ends without padding, and only group "
                f"{cells.groups[int(rows.argmin())]} has fewer rows. Check it against its source."
            )
    for column, name in plan.covariates.items():
        if column in digest.labels and column not in (plan.group, plan.time):
            warnings += _level_warnings(column, digest.labels[column], name, spec)
    return warnings


def _codes(labels: Collection[str]) -> bool:
    """Whether NA would be a code like the others, as Namibia is among countries."""
    return any(label != "NA" and len(label) == 2 and label.isalpha() for label in labels)


def _level_warnings(column: str, levels: Collection[str], name: str, spec: Spec) -> Iterator[str]:
    if name not in spec.categorical and (example := suspects.amount_among(levels)):
        yield (
            f"Covariate '{column}' has {len(levels):,} levels such as '{example}', and each gets a "
            "dummy. If they are amounts or dates, store them as plain numbers. If they are "
            "categories, list the column under `categorical`."
        )
    if spec.data.similar_labels != "keep" and (junk := suspects.junk_among(levels)):
        yield (
            f"Covariate '{column}' has the level {junk!r}, which looks garbled but gets a dummy of "
            "its own. Correct it, set data.encoding, or list it under data.missing."
        )

"""The rows of a wide table that hold each indicator, where a group has a row for each."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from didfew.data.formats.table import Table, fold_name, readable
from didfew.data.values.column import Coded, Fields
from didfew.data.values.conventions import Conventions
from didfew.data.values.labels import NUMBER
from didfew.engine.arrays import Index, Mask
from didfew.spec.data import DataSpec

# As the World Bank, the IMF, the OECD, the FAO and the BEA name them.
_USUAL = re.compile(
    r"(?:indicator|series|variable|measure|element|(?:weo_)?subject)(?:[_.](?:name|code|descriptor))?"
    r"|linecode"
)
_NEARLY_ALL = 0.75


@dataclass(frozen=True)
class RowLabels:
    """What a wide table says of each row, besides its values."""

    group: Coded
    others: Mapping[str, Coded]
    series: Sequence[str]  # those of `others` that tell a group's rows apart as kinds of figure

    def rows_of(self, indicator: str) -> tuple[str, Mask] | None:
        """The column that holds this name or code, and the rows in which it does."""
        for same in (str, fold_name):
            for column in self.series:
                codes, labels = self.others[column]
                if found := [at for at, text in enumerate(labels) if same(text) == same(indicator)]:
                    return column, np.isin(codes, found)
        return None

    def still_varying(self, chosen: Sequence[Mask]) -> list[str]:
        """The series columns that the choice of indicators leaves open, such as sex or unit."""
        return [
            column
            for column in self.series
            if any(len(np.unique(self.others[column].codes[rows])) > 1 for rows in chosen)
        ]

    def side_by_side(self, chosen: Sequence[Mask]) -> list[Index] | None:
        """For each indicator, its row for each unit observed, or -1. None if rows do not pair."""
        rows: list[Index] = [np.flatnonzero(mask) for mask in chosen]
        if len(rows) == 1:
            return rows
        shared = [
            name
            for name, coded in self.others.items()
            if len(np.intersect1d(coded.codes[rows[0]], coded.codes[rows[1]]))
        ]
        for columns in (self.still_varying(chosen), shared):
            key = combined([self.group, *(self.others[name] for name in columns)])
            if all(len(np.unique(key[each])) == len(each) for each in rows):
                units = np.unique(key[np.concatenate(rows)])
                placed = np.full((len(rows), len(units)), -1)
                for line, each in zip(placed, rows, strict=True):
                    line[np.searchsorted(units, key[each])] = each
                return list(placed)
        return None


def row_labels(
    table: Table, group: str, columns: Sequence[str], stated: Sequence[str]
) -> RowLabels:
    """`columns` describe the rows. Those `stated` are known to name indicators."""
    groups, columns = read_labels(table, [group])[group], [n for n in columns if n != group]
    usual = [name for name in columns if name in stated or _USUAL.fullmatch(fold_name(name))]
    repeated = len(groups.labels) < np.count_nonzero(groups.codes >= 0)
    others = readable(partial(read_labels, table), columns if repeated else usual)
    known = [name for name in usual if name in others]
    series = list(dict.fromkeys([*known, *_crossed(groups, others, known)]))
    # A code that each group has to itself, as FRED's OHUR, names no indicator if others do.
    shared = [n for n in series if _count([groups, others[n]]) > len(others[n].labels)]
    series = shared if shared or not repeated else series
    return RowLabels(groups, others, sorted(series, key=lambda name: is_numeric(others[name])))


def _crossed(groups: Coded, others: Mapping[str, Coded], known: Sequence[str]) -> list[str]:
    """Indicators under any name: words that nearly every group has, and each unit only once."""
    crossed = [
        name
        for name, coded in others.items()
        if len(coded.labels) > 1
        and not is_numeric(coded)
        and _count([groups, coded]) > _NEARLY_ALL * len(groups.labels) * len(coded.labels)
    ]
    if known or not crossed:
        return crossed
    units = [coded for coded in others.values() if _count([groups, coded]) == len(coded.labels)]
    rows = len(groups.codes)
    if any(len(coded.labels) == rows for coded in units):  # each row is a person or a county
        return []
    return crossed if _count([groups, *units, *map(others.__getitem__, crossed)]) == rows else []


def is_numeric(coded: Coded) -> bool:
    return all(map(NUMBER.fullmatch, coded.labels))


def _count(columns: Sequence[Coded]) -> int:
    """How many combinations of labels occur."""
    return int(combined(columns).max(initial=-1)) + 1


def combined(columns: Sequence[Coded]) -> Index:
    """One number for each combination of labels, counted from 0."""
    key = np.zeros(len(columns[0].codes), dtype=np.intp)
    for codes, labels in columns:
        key = np.unique(key * (len(labels) + 1) + codes + 1, return_inverse=True)[1]
    return key


def read_labels(table: Table, columns: Sequence[str]) -> dict[str, Coded]:
    conventions = Conventions(DataSpec(), value_labels=table.value_labels)
    places: dict[str, dict[str, int]] = {column: {} for column in columns}
    pieces: dict[str, list[Index]] = {column: [np.empty(0, np.intp)] for column in columns}
    for batch in table.batches(columns):
        fields = Fields(batch, conventions)
        for column, place in places.items():
            coded = fields.labels(column, keep_na=True)
            codes = (place.setdefault(label, len(place)) for label in coded.labels)
            pieces[column].append(coded.spread(codes, -1))
    return {name: Coded(np.concatenate(pieces[name]), list(places[name])) for name in columns}

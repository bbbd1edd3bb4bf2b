"""The evidence for a guess: a table's first rows, and what a column's name says of its role."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from didfew.data.formats.table import Batch, Table, fold_name, no_rows, readable
from didfew.data.values.column import Coded, Fields
from didfew.data.values.conventions import table_conventions
from didfew.engine.arrays import Array, Index
from didfew.errors import DidfewError
from didfew.spec.data import DataSpec

_ENTRIES = 2_000_000  # values looked at
# What agencies print in place of a number that they do not publish.
_WITHHELD = {"Suppressed", "Unreliable", "Not Applicable", "Missing", "(D)", "(S)", "(X)", "-"}

_NAMES = {
    "time": "year|yr|time|period|date|quarter|qtr|month|week|wave|t",
    "group": "state|region|country|county|province|district|city|school|group|cluster|firm|unit|id"
    "|geo|st|statefip|fips|g",
    "treatment": "treat|treated|treatment|policy|program(?:me)?|law|legal|reform|did|dose|d",
    "after": "post|after",
    "start": "first_?treat(?:ed)?|treat(?:ment)?_?year|start|cohort|adoption|gvar|eff_?year",
    "outcome": "outcome|y",
    "id": r"id|[cp]id|hh?id|caseid|personid|serial|pernum|seqn|index|obs|no|number|code",
    "trait": "age|sex|gender|(?:fe)?male|race",
    "weights": "weights?|wgt|wt|perwt|pop(?:ulation)?",
    "latitude": "latitude|lat|intptlat",
    "longitude": "longitude|lon|lng|long|intptlon|intptlong",
}
USUAL, PARTLY = 2, 1


@dataclass(frozen=True)
class Survey:
    table: Table
    labels: dict[str, Coded]  # of every column that can be read
    numbers: dict[str, Array]  # of those that are numbers
    withheld: dict[str, list[str]]  # words that stand among a column's numbers
    whole: bool  # whether these are all the rows

    def follows(self, column: str, key: Index) -> bool:
        """Whether the column is constant for each value of `key`."""
        codes = self.labels[column].codes
        seen = codes >= 0
        return bool(seen.any()) and pairs(codes[seen], key[seen]) == len(np.unique(key[seen]))


def pairs(one: Index, other: Index) -> int:
    """How many combinations of the two codes occur."""
    return len(np.unique((one + 1) * (other.max() + 2) + other + 1))


def survey(table: Table) -> Survey:
    names = [name for name, count in Counter(table.columns).items() if name and count == 1]
    most = _ENTRIES // max(len(names), 1)
    read = partial(_first_rows, table, most=most)
    arrays = readable(read, names) or read(names)  # if none can be read, this says why
    rows = min(map(len, arrays.values()), default=0)
    if not rows:
        raise no_rows(table.name)
    batch = Batch({name: array[:rows] for name, array in arrays.items()}, table.name, range(rows))
    conventions = table_conventions(table, DataSpec(), names, names)
    fields = Fields(batch, conventions)
    amounts = Fields(batch, replace(conventions, data=DataSpec(missing=sorted(_WITHHELD))))
    labels, numbers = {}, {}
    for name in arrays:
        with suppress(DidfewError):
            labels[name] = fields.labels(name)
            if not fields.column(name).date_code:
                numbers[name] = amounts.numbers(name)
    withheld = {name: sorted(words) for name, words in amounts.remarks.coded_missing.items()}
    return Survey(table, labels, numbers, withheld, rows < most)


def _first_rows(table: Table, names: Sequence[str], most: int) -> dict[str, pa.Array]:
    batches = []
    for batch in table.batches(names):
        batches.append(batch)
        if sum(map(len, batches)) >= most:
            break
    arrays = {}
    for name in names if batches else ():
        with suppress(pa.ArrowException):  # its type differs between the files of a folder
            arrays[name] = pa.concat_arrays([batch.columns[name] for batch in batches])[:most]
    return arrays


def hint(role: str, name: str) -> int:
    """USUAL if the name is a usual one for the role, PARTLY if it holds one, and else 0."""
    folded = fold_name(name.replace(".", " "))
    if re.fullmatch(_NAMES[role], folded):
        return USUAL
    # A long word may begin a longer one, as in countyreal; a short one must stand alone.
    words = (word if len(word) > 4 else f"{word}(?:_|$)" for word in _NAMES[role].split("|"))
    held = re.search(rf"(?:^|_)(?:{'|'.join(words)})", folded)
    return PARTLY if held else 0


def ranked(
    role: str, names: Iterable[str], then: Callable[[str], tuple[float, ...]] = lambda _: ()
) -> list[str]:
    """The likeliest name first. `then` orders names that are equally likely."""
    return sorted(names, key=lambda name: (-hint(role, name), then(name)))

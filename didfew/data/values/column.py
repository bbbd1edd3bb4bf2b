"""A batch's columns decoded as labels or as numbers. Each decoding is done once."""

import datetime
import re
import string
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from didfew.data.formats.table import Batch, Table
from didfew.data.values import numerals, stored
from didfew.data.values.conventions import Conventions
from didfew.data.values.date_codes import texts_in_zone
from didfew.data.values.labels import NUMBER, clean, label_of
from didfew.engine.arrays import Array, Index, Mask
from didfew.errors import DidfewError

MISSING_LABELS = frozenset(
    {"", ".", "NA", "N/A", "n/a", "#N/A", "#NV", "<NA>", "NaN", "nan", "NaT", "NULL", "null"}
    | {f".{letter}" for letter in string.ascii_lowercase}
)
MISSING_NUMBERS = MISSING_LABELS | {"None", "na", "n.a.", "NAN", "(NA)", "..", ":", "\\N"}
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")

_UTC_TEXT = re.compile(r"(?:Z|UTC|[-+]00(?::?00)?)$")


class Coded(NamedTuple):
    """Each row's position in `labels`, or -1 where it is missing."""

    codes: Index
    labels: list[str]

    def spread(self, values: Iterable[Any], missing: Any = np.nan) -> NDArray[Any]:
        """A value for each label, as a value for each row."""
        return np.array([*values, missing])[self.codes]

    def at(self, rows: Index | slice) -> "Coded":
        """The column at `rows`, of which none is missing, without the labels that they lack."""
        if isinstance(rows, slice):
            return self
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.labels)) > 0
        labels = [self.labels[at] for at in np.flatnonzero(used).tolist()]
        return Coded((np.cumsum(used) - 1)[codes], labels)


class Sighting(NamedTuple):
    place: str
    value: str


@dataclass
class Remarks:
    """What decoding has learnt about the columns of a batch."""

    guesses: dict[str, str] = field(default_factory=dict)
    kinds: dict[tuple[str, str], Sighting] = field(default_factory=dict)  # "number" or "word"
    coded_missing: dict[str, set[str]] = field(default_factory=dict)  # all-column codes met

    def add(self, later: "Remarks") -> None:
        """The earlier guess and the earlier sighting stand."""
        self.guesses = later.guesses | self.guesses
        self.kinds = later.kinds | self.kinds
        for column, codes in later.coded_missing.items():
            self.coded_missing.setdefault(column, set()).update(codes)


class BatchColumn:
    """One column of one batch. Callers share its arrays, and must not write to them.

    If it stores dates, `date_code` says how. Its labels are then dates, and its numbers codes.
    """

    def __init__(self, name: str, batch: Batch, conventions: Conventions, remarks: Remarks) -> None:
        self.name = name
        self.batch = batch
        self.conventions = conventions
        self.remarks = remarks
        self.array, own = stored.dates_as_numbers(batch.columns[name])
        self.date_code = own or conventions.date_codes.get(name)
        self._texts: stored.Distinct | None = None
        self._labels: dict[bool, Coded] = {}
        self._numbers: Array | None = None

    def inherit(self, whole: "BatchColumn", rows: Index) -> None:
        """Take over what is already decoded of the column of which this one is `rows`."""
        if whole._numbers is not None:
            self._numbers = whole._numbers[rows]
        if whole._texts is not None:
            keys, used, texts = whole._texts
            keys = keys[rows]
            kept = np.flatnonzero(np.bincount(keys))
            places = np.searchsorted(used, kept).tolist()
            self._texts = stored.Distinct(keys, kept, [texts[at] for at in places])

    def labels(self, *, keep_na: bool = False) -> Coded:
        """The column as labels. `keep_na` takes NA for a label, as it may be Namibia."""
        if keep_na not in self._labels:
            self._texts = self._texts or self._distinct_texts()
            self._labels[keep_na] = self._coded(self._texts, keep_na)
        return self._labels[keep_na]

    def numbers(self, advice: str = "") -> Array:
        """The column as numbers, NaN where missing. `advice` is one more way out of an error."""
        if self._numbers is None:
            self._numbers = self._without_codes(self._stored_numbers(advice))
        values = self._numbers
        if len(values):
            row = int(np.isnan(values).argmin()) if np.isnan(values[0]) else 0
            if not np.isnan(values[row]):
                value = label_of(self.array[row].as_py())
                self._saw("word" if self._is_text and value.isalpha() else "number", row, value)
        return values

    def words(self) -> Coded | None:
        """The column as labels if it is text without a number in it."""
        if not self._is_text:
            return None
        head = [text.strip() for text in self.array[:8].to_pylist() if text]
        codes = self.conventions.missing_codes(self.name)
        if any(numerals.NUMBER_LIKE.fullmatch(text) and text not in codes for text in head):
            return None
        coded = self.labels()
        if not coded.labels or any(map(numerals.NUMBER_LIKE.fullmatch, coded.labels)):
            return None
        if words := [label for label in coded.labels if label not in MISSING_NUMBERS]:
            if all(map(numerals.MARKED_NUMBER.fullmatch, words)):
                return None
            row = int((coded.codes >= 0).argmax())
            self._saw("word", row, label_of(self.array[row].as_py()))
        return coded

    def levels(self) -> list[str]:
        """The labels of ordered categories, in their order. Other columns have none."""
        array = self.batch.columns[self.name]
        if pa.types.is_dictionary(array.type) and array.type.ordered:
            return [label_of(level) for level in array.dictionary.to_pylist()]
        return []

    @property
    def _is_text(self) -> bool:
        return stored.is_text(stored.value_type(self.array))

    def _distinct_texts(self) -> stored.Distinct:
        """The distinct values as text, before anything is taken for missing or renamed."""
        if pa.types.is_nested(self.array.type):
            raise self._wrong_type("labels")
        array = self.array.cast(pa.string()) if pa.types.is_null(self.array.type) else self.array
        keys, used, values = stored.distinct(array)
        zone = self.conventions.data.zone
        if self.date_code:
            return stored.Distinct(keys, used, self.date_code.labels(values, zone))
        texts = list(map(label_of, values))
        if self.conventions.decimal(self.name) == ",":
            texts = [
                clean(text.replace(",", ".")) if _DECIMAL_COMMA.fullmatch(text) else text
                for text in texts
            ]
        return stored.Distinct(keys, used, texts_in_zone(texts, zone) if zone else texts)

    def _coded(self, texts: stored.Distinct, keep_na: bool) -> Coded:
        conventions, column = self.conventions, self.name
        missing = MISSING_LABELS.difference(conventions.data.not_missing, ["NA"] if keep_na else [])
        for code in conventions.missing_codes(column):
            spellings = {clean(code)}
            if column in conventions.date_codes:
                spellings.add(conventions.as_read(column, code))
            if not spellings.isdisjoint(texts.values):
                missing |= spellings
                self._met(code)
        names = {} if column in conventions.by_code else conventions.value_labels.get(column, {})
        renames = conventions.renames.get(column, {})
        positions: dict[str, int] = {}
        codes = []
        for text in texts.values:
            name = names.get(text, text)
            name = "" if text in missing else renames.get(name, name)
            codes.append(positions.setdefault(name, len(positions)) if name else -1)
        if codes == texts.used.tolist():
            return Coded(texts.keys, list(positions))
        recode = np.full(texts.used[-1] + 1 if codes else 1, -1)
        recode[texts.used] = codes
        return Coded(recode.take(texts.keys, mode="wrap"), list(positions))

    def _stored_numbers(self, advice: str) -> Array:
        array = stored.undictionary(self.array)
        kind = array.type
        if self.date_code:
            self.remarks.guesses[f"dates {self.name}"] = f"read as numbers: {self.date_code}"
        if stored.is_text(kind):
            return self._parsed(array, advice)
        if pa.types.is_duration(kind) or pa.types.is_time(kind):
            array = stored.seconds(array)
        elif pa.types.is_decimal(kind):  # a direct cast may miss the nearest double
            array = array.cast(pa.string()).cast(pa.float64())
            self.remarks.guesses[f"type {self.name}"] = "decimal"
        elif pa.types.is_boolean(kind) or pa.types.is_null(kind):
            array = array.cast(pa.float64())
        elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
            raise self._wrong_type("numbers", advice)
        return np.asarray(array.to_numpy(zero_copy_only=False))

    def _without_codes(self, values: Array) -> Array:
        """The values as doubles, with NaN for the spec's missing codes."""
        for code in self.conventions.missing_codes(self.name):
            if NUMBER.fullmatch(code):
                with np.errstate(over="ignore"):  # the code is rounded as single precision is
                    coded = values == float(code)
                if coded.any():
                    values = np.where(coded, np.nan, values)
                    self._met(code)
            elif self.date_code:
                values = np.where(self.labels().codes < 0, np.nan, values)
        return np.asarray(values, dtype=float)

    def _parsed(self, text: pa.Array, advice: str) -> Array:
        column, decimal = self.name, self.conventions.decimal(self.name)
        plain = decimal == "." or (decimal is None and not self.conventions.point_in_doubt)
        if plain and (values := numerals.plain_numbers(text)) is not None:
            return values
        text = pc.utf8_trim_whitespace(text)
        for code in self.conventions.missing_everywhere:
            if pc.any(pc.equal(text, code)).as_py():
                self._met(code)
        missing = sorted(MISSING_NUMBERS.union(self.conventions.missing_codes(column)))
        absent = pc.is_in(text, pa.array(missing, text.type))
        text = pc.if_else(absent, pa.scalar(None, text.type), text)
        if plain and (values := numerals.plain_numbers(text)) is not None:
            return values
        if (values := numerals.truth_values(text)) is not None:
            self.remarks.guesses[f"column {column}"] = "words for true and false, read as 1 and 0"
            return values
        try:
            values, found = numerals.local_numbers(text, decimal)
        except numerals.UnreadableError as problem:
            value = text[problem.row].as_py()[:60]
            cause = problem.cause(value, advice)
            raise self.batch.error(problem.row, f"'{value}' in column '{column}' {cause}") from None
        if found != decimal:
            self.remarks.guesses[f"column {column}"] = f"numbers with the decimal mark '{found}'"
        return values

    def _saw(self, kind: str, row: int, value: str) -> None:
        self.remarks.kinds.setdefault((self.name, kind), Sighting(self.batch.place(row), value))

    def _met(self, code: str) -> None:
        if code in self.conventions.missing_everywhere:
            self.remarks.coded_missing.setdefault(self.name, set()).add(code)

    def _wrong_type(self, wanted: str, advice: str = "") -> DidfewError:
        message = f"column '{self.name}' holds {self.array.type}, not {wanted}."
        return self.batch.error(0, f"{message} Name another column{advice}.")


class Fields:
    """The columns of one batch, each decoded once however often it is asked for."""

    def __init__(self, batch: Batch, conventions: Conventions) -> None:
        self.batch = batch
        self.conventions = conventions
        self.remarks = Remarks()
        self._columns: dict[str, BatchColumn] = {}

    def labels(self, column: str, *, keep_na: bool = False) -> Coded:
        return self.column(column).labels(keep_na=keep_na)

    def numbers(self, column: str) -> Array:
        return self.column(column).numbers()

    def filter(self, keep: Mask) -> "Fields":
        """The rows to keep, with all that has been decoded of them."""
        kept, rows = Fields(self.batch.filter(keep), self.conventions), np.flatnonzero(keep)
        kept.remarks.guesses.update(self.remarks.guesses)
        kept.remarks.coded_missing.update(self.remarks.coded_missing)
        for name, whole in self._columns.items():
            kept.column(name).inherit(whole, rows)
        return kept

    def column(self, name: str) -> BatchColumn:
        if name not in self._columns:
            self._columns[name] = BatchColumn(name, self.batch, self.conventions, self.remarks)
        return self._columns[name]


@dataclass(frozen=True)
class Recall:
    """A column read once more, for the few messages and decisions that need more than its labels.

    A column that the spec defines is not in the table, and recalls nothing.
    """

    table: Table
    conventions: Conventions
    name: str

    def place(self, label: str) -> str:
        """Where `label` first stands."""
        for column in self._batches():
            coded = column.labels()
            if label in coded.labels:
                return column.batch.place(int((coded.codes == coded.labels.index(label)).argmax()))
        return self.table.name

    def level_orders(self) -> list[list[str]]:
        """The order of the levels in each batch, if the column holds ordered categories."""
        orders = []
        for column in self._batches():
            if not (levels := column.levels()):
                break
            orders.append(levels)
        return orders

    def holds_utc(self) -> bool:
        """Whether the values are instants in UTC, and not times on some clock."""
        for column in self._batches():
            if code := column.date_code:
                return code.zone == datetime.UTC
            if labels := column.labels().labels:
                return any(map(_UTC_TEXT.search, labels))
        return False

    def _batches(self) -> Iterator[BatchColumn]:
        if self.name in self.table.columns:
            for batch in self.table.batches([self.name]):
                yield BatchColumn(self.name, batch, self.conventions, Remarks())

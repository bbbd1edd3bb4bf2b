"""What every format is opened as: named columns that arrive in batches."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didfew.data.values.date_codes import DateCode
from didfew.data.values.stored import is_text
from didfew.engine.arrays import Index, Mask
from didfew.errors import DidfewError

T = TypeVar("T")

BATCH_ROWS = 1 << 17
EMPTY_ROWS = "empty rows"  # the one thing skipped that cannot have been data
_BYTES = {
    kind.id
    for kind in (pa.string_view(), pa.binary(), pa.large_binary(), pa.binary_view(), pa.binary(1))
}


@dataclass(frozen=True)
class Batch:
    """Some rows of some columns, and where each row stands in its file."""

    columns: Mapping[str, pa.Array]
    source: str  # precedes a row's number in messages: "texas.csv:" or "texas.dta, row "
    numbers: range | Index

    def __len__(self) -> int:
        return len(self.numbers)

    def place(self, row: int) -> str:
        return f"{self.source}{self.numbers[row]}"

    def error(self, row: int, message: str) -> DidfewError:
        return DidfewError(f"{self.place(row)}: {message}")

    def filter(self, keep: Mask) -> "Batch":
        rows = np.flatnonzero(keep)
        numbers = (
            rows + self.numbers.start if isinstance(self.numbers, range) else self.numbers[rows]
        )
        columns = {name: values.take(rows) for name, values in self.columns.items()}
        return Batch(columns, self.source, numbers)


class Wanted(NamedTuple):
    """The columns that a spec names. They show where the header is, and which sheet to read."""

    group: str = ""
    time: str = ""
    columns: Sequence[str] = ()  # in every role

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(filter(None, [self.group, self.time, *self.columns])))

    def places(self, names: Iterable[str]) -> list[int]:
        """Where the wanted columns stand among `names`."""
        folded = set(map(fold_name, self.names))
        return [at for at, name in enumerate(names) if fold_name(name) in folded]


class Skipped(NamedTuple):
    """The lines, files or columns that are left out for one reason."""

    number: int
    first: Sequence[str] = ()  # a few of them

    def __str__(self) -> str:
        if not self.first:
            return f"skipped {self.number:,}"
        more = f" and {self.number - 1} more" if self.number > 1 else ""
        return f"skipped '{self.first[0][:60]}'{more}"


Part = Callable[[Sequence[str]], Iterator[Batch]]


@dataclass(frozen=True)
class Table:
    """An opened file, folder or DataFrame. Each part yields the columns asked of it."""

    name: str
    columns: Sequence[str]
    parts: Sequence[Part]
    rows: int | None = None
    guesses: dict[str, str] = field(default_factory=dict)  # reading may add to them
    warnings: list[str] = field(default_factory=list)  # and to these
    notes: list[str] = field(default_factory=list)
    skipped: dict[str, Skipped] = field(default_factory=dict)  # by reason
    sheets: Sequence[str] = ()  # all the tables of a workbook or a workspace
    may_be_cut: bool = False  # nothing in the file shows that its last row was the last written
    head: Mapping[str, Sequence[str]] = field(default_factory=dict)  # first cells, if all are text
    delimiter: str = ","  # with any other, the file may come from a locale where 1.234 is 1234
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # code: label
    date_codes: Mapping[str, DateCode] = field(default_factory=dict)  # dates stored as numbers
    factors: frozenset[str] = frozenset()  # columns saved as categories
    series: tuple[str, ...] = ()  # columns that tell a wide table's indicators apart

    def batches(self, columns: Sequence[str]) -> Iterator[Batch]:
        for part in self.parts:
            yield from part(columns)

    def skipped_notes(self) -> Iterator[str]:
        for reason, (number, first) in self.skipped.items():
            names = ", ".join(f"'{text[:60]}'" for text in first[:3])
            if reason != EMPTY_ROWS:
                yield f"Skipped {reason}: {number:,}" + (f" ({names})." if names else ".")


@lru_cache(4096)
def fold_name(name: str) -> str:
    """A column's name without what people vary freely: case, and the spaces between words."""
    return "_".join(name.casefold().replace("_", " ").split())


def columns_named(name: str, columns: Sequence[str]) -> list[str]:
    """The columns with exactly this name; or else those that differ only as `fold_name` allows."""
    exact = [column for column in columns if column == name]
    return exact or [column for column in columns if fold_name(column) == fold_name(name)]


def readable(read: Callable[[Sequence[str]], dict[str, T]], columns: Sequence[str]) -> dict[str, T]:
    """What `read` makes of the columns, less those that it fails on, which a spec need not use."""
    with suppress(DidfewError):
        return read(columns) if columns else {}
    found: dict[str, T] = {}
    for column in columns:
        with suppress(DidfewError):
            found |= read([column])
    return found


def no_rows(name: str) -> DidfewError:
    return DidfewError(f"{name}: there are no rows. Check the file.")


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Libraries raise errors of every class on a damaged file, so all are caught.

    Those written in Rust raise a `PanicException`, which is not even an `Exception`.
    """
    try:
        yield
    except (DidfewError, MemoryError):
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        if isinstance(error, OSError) and error.errno:
            raise DidfewError(
                f"{name}: cannot read it: {error.strerror}. Check the path and its permissions."
            ) from None
        cause = " ".join(str(error).split())[:160].rstrip(".") or type(error).__name__
        raise DidfewError(
            f"{name}: cannot read it as {kind} ({cause}). Save it again, or set data.format if "
            "it is another kind of file."
        ) from None


def in_batches(
    arrays: Mapping[str, pa.Array], rows: int, name: str, done: int = 0
) -> Iterator[Batch]:
    """Whole columns cut into batches. `done` rows of the file `name` come before them."""
    for start in range(0, rows, BATCH_ROWS):
        stop = min(start + BATCH_ROWS, rows)
        part = {
            column: plain_array(array if rows <= BATCH_ROWS else array[start:stop])
            for column, array in arrays.items()
        }
        yield Batch(part, f"{name}, row ", range(done + start + 1, done + stop + 1))


def plain_array(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One piece, in a type that Arrow's functions all accept."""
    if isinstance(array, pa.ChunkedArray):
        pieces = [plain_array(chunk) for chunk in array.chunks] or [pa.nulls(0)]
        return pieces[0] if len(pieces) == 1 else pa.concat_arrays(pieces)
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType):
        if not kind.extension_name.startswith(("pandas.", "arrow.uuid")):
            return plain_array(array.storage)
        values = array.to_pandas() if isinstance(kind, pa.ExtensionType) else array.to_pylist()
        return pa.array([None if x is None or x != x else str(x) for x in values], pa.string())
    if pa.types.is_dictionary(kind):
        levels = plain_array(array.dictionary)
        if levels.type == kind.value_type:
            return array
        return pa.DictionaryArray.from_arrays(array.indices, levels, ordered=kind.ordered)
    if pa.types.is_run_end_encoded(kind):
        return plain_array(pc.run_end_decode(array))
    if is_text(kind):
        with suppress(pa.ArrowInvalid):  # some writers store any bytes as text
            array.validate(full=True)
            return array
        return array.cast(pa.binary())
    if kind.id in _BYTES:
        with suppress(pa.ArrowInvalid):
            return array.cast(pa.string())
        return array.cast(pa.binary())  # bytes that are not UTF-8 can still be labels
    if pa.types.is_decimal(kind) and kind.bit_width < 128:
        return array.cast(pa.decimal128(kind.precision, kind.scale))
    return array.cast(pa.float32()) if pa.types.is_float16(kind) else array

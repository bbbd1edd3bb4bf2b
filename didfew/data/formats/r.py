"""R's data frames, tibbles and data.tables. A column is interpreted only if it is used."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from didfew.data.formats import layout
from didfew.data.formats.decoding import unpacked
from didfew.data.formats.frame import distinct_labels
from didfew.data.formats.r_objects import NA_INTEGER, RObject, SexpType, parse
from didfew.data.formats.table import Batch, Table, Wanted, in_batches, reading
from didfew.data.values.date_codes import UNIX_EPOCH, DateCode
from didfew.errors import DidfewError
from didfew.spec.data import DataSpec, zone_named
from didfew.wording import listing, suggest

_KIND = "an R data file"
_NUMBERS = (SexpType.INTEGER, SexpType.DOUBLE)
_DAYS = {"Date", "dates", "yearmonth", "yearquarter", "yearweek"}  # also chron's and tsibble's
_CLOCK_FIELDS = ("year", "mon", "mday", "hour", "min", "sec")


def r_table(path: Path, data: DataSpec, wanted: Wanted) -> Table:
    with reading(path.name, _KIND), unpacked(path) as file:
        frames = _frames(parse(file.read(), data.encoding), path.stem)
        chosen = _only_frame(frames, data.sheet, wanted, path.name)
        frame = frames[chosen]
        guesses = {"data.sheet": chosen} if len(frames) > 1 and not data.sheet else {}
        names, rows = _names(frame), _rows(frame)
        stored = dict(zip(names, frame.values, strict=True))
        dates = {name: code for name, item in stored.items() if (code := _date_code(item))}
        labels = {name: table for name, item in stored.items() if (table := _value_labels(item))}
        factors = frozenset(name for name, item in stored.items() if "factor" in _classes(item))

    def batches(columns: Sequence[str]) -> Iterator[Batch]:
        arrays = {}
        for column in columns:
            with reading(path.name, _KIND):
                arrays[column] = array = _array(stored[column])
            if array is None or len(array) != rows:
                raise DidfewError(
                    f"{path.name}: column '{column}' does not hold one number, text or date in "
                    "each row. Name another column, or convert this one in R."
                )
            if note := _reinterpretation(stored[column]):
                guesses[f"type {column}"] = note
        return in_batches(arrays, rows, path.name)

    return Table(
        path.name,
        names,
        [batches],
        rows,
        guesses,
        value_labels=distinct_labels(labels),
        date_codes=dates,
        factors=factors,
        sheets=list(frames),
    )


def _frames(saved: RObject, name: str) -> dict[str, RObject]:
    """The data frames of a workspace or a list, or the one that was saved alone."""
    if _is_frame(saved):
        return {name: saved}
    items = saved.values if saved.kind == SexpType.PAIRS else []
    if saved.kind == SexpType.LIST:
        items = zip(_names(saved), saved.values, strict=True)
    return {key: item for key, item in items if _is_frame(item)}


def _is_frame(item: RObject) -> bool:
    return item.kind == SexpType.LIST and "data.frame" in _classes(item)


def _only_frame(frames: Mapping[str, RObject], sheet: str | None, wanted: Wanted, file: str) -> str:
    """The frame that has most of the wanted columns; the largest if none are wanted yet."""
    if not frames:
        raise DidfewError(f"{file}: it holds no data frame. Save one from R.")
    if sheet and sheet not in frames:
        raise DidfewError(f"{file}: there is no data frame '{sheet}'. {suggest(sheet, frames)}")
    if sheet or not wanted.names:
        return sheet or max(frames, key=lambda name: _rows(frames[name]))
    hits = {name: layout.named(_names(frame), wanted.names) for name, frame in frames.items()}
    best = [name for name in frames if hits[name] == max(hits.values())]
    if len(best) > 1:
        raise DidfewError(
            f"{file}: it holds the data frames {listing(best)}. Name one in data.sheet."
        )
    return best[0]


def _names(item: RObject) -> list[str]:
    numbered = [str(at + 1) for at in range(len(item.values))]
    return [str(name or "") for name in item.attribute("names")] or numbered


def _rows(frame: RObject) -> int:
    names = frame.attribute("row.names")
    if len(names) == 2 and names[0] == NA_INTEGER:  # rows numbered from 1 are stored as a count
        return abs(int(names[1]))
    return len(names) or max((len(column.values) for column in frame.values), default=0)


def _classes(item: RObject) -> set[str]:
    return {*item.attribute("class"), *item.attribute(".S3Class")}


def _date_code(item: RObject) -> DateCode | None:
    classes = _classes(item) if item.kind in _NUMBERS else set()
    if "POSIXct" in classes:
        # Without a zone R shows the machine's local time, which the file does not record.
        name = next(iter(item.attribute("tzone")), None)
        return DateCode("seconds", UNIX_EPOCH, (name and zone_named(name)) or datetime.UTC)
    return DateCode("days", UNIX_EPOCH) if classes & _DAYS else None


def _value_labels(item: RObject) -> dict[Any, str]:
    """The labels that haven, or foreign's `read.spss`, leaves on a column of codes."""
    table = item.attributes.get("labels") or item.attributes.get("value.labels")
    if not table or table.kind not in (*_NUMBERS, SexpType.TEXT) or "factor" in _classes(item):
        return {}
    return dict(zip(table.values, table.attribute("names"), strict=False))


def _reinterpretation(item: RObject) -> str | None:
    """What to report of a column whose stored values do not show their meaning."""
    if "integer64" in _classes(item):
        return "integer64"
    if item.attributes.keys() & {"na_values", "na_range"}:
        return "haven's na_values, read as missing"
    return "haven's value labels" if _value_labels(item) else None


def _array(item: RObject) -> pa.Array | None:
    """The column in Arrow's types, or None if it has no one value for each row."""
    classes, values = _classes(item), item.values
    if "POSIXlt" in classes:
        return _clock_times(item)
    if item.kind == SexpType.TEXT:
        codes = set(item.attribute("na_values"))
        return pa.array([None if text in codes else text for text in values], pa.string())
    if item.kind == SexpType.LOGICAL:
        return pa.array(values != 0, mask=values == NA_INTEGER)
    if item.kind not in _NUMBERS or "Period" in classes:  # lubridate keeps only its seconds here
        return None
    if "integer64" in classes:  # integers, stored in the bits of doubles
        values = values.view(np.int64)
    absent = np.isnan(values) if values.dtype.kind == "f" else values == np.iinfo(values.dtype).min
    if "factor" in classes:
        return pa.DictionaryArray.from_arrays(
            np.where(absent, 0, values - 1).astype(np.int32),
            pa.array(list(item.attribute("levels")) or [None], pa.string()),
            mask=absent,
            ordered="ordered" in classes,
        )
    absent |= np.isin(values, item.attribute("na_values"))
    if len(span := item.attribute("na_range")) == 2:
        absent |= (span[0] <= values) & (values <= span[1])
    array = pa.array(values, mask=absent)
    return array.cast(pa.timestamp("ns", "UTC")) if "nanotime" in classes else array


def _clock_times(item: RObject) -> pa.Array:
    """POSIXlt, which is a list of the clock's and the calendar's fields."""
    parts = dict(zip(_names(item), item.values, strict=True))
    fields = np.broadcast_arrays(*(parts[name].values for name in _CLOCK_FIELDS))
    times = [
        None
        if year == NA_INTEGER
        else datetime.datetime(1900 + int(year), int(month) + 1, int(day))
        + datetime.timedelta(hours=int(hour), minutes=int(minute), seconds=int(second))
        for year, month, day, hour, minute, second in zip(*fields, strict=True)
    ]
    return pa.array(times, pa.timestamp("s"))

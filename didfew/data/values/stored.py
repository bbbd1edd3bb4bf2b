"""A column's stored values, taken out of Arrow."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didfew.data.values.date_codes import UNIX_EPOCH, DateCode
from didfew.engine.arrays import Index
from didfew.spec.data import zone_named

_IN_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class Distinct(NamedTuple):
    """A column as its few distinct values, so that each is read only once."""

    keys: Index  # a small number for each row
    used: Index  # the keys that occur, in order
    values: list[Any]  # the stored value behind each of `used`


def distinct(array: pa.Array) -> Distinct:
    if pa.types.is_signed_integer(array.type) and len(array) and not array.null_count:
        numbers = array.to_numpy()
        least, most = int(numbers.min()), int(numbers.max())
        if most - least < len(array):  # years and state codes need no hash table
            keys = np.subtract(numbers, least, dtype=np.intp)
            used = np.flatnonzero(np.bincount(keys))
            return Distinct(keys, used, (used + least).tolist())
    coded = array if pa.types.is_dictionary(array.type) else array.dictionary_encode()
    stored, indices = coded.dictionary, coded.indices
    single = pa.types.is_float32(stored.type)  # whose shortest text only numpy knows
    values = [*(stored.to_numpy(False) if single else stored.to_pylist()), None]
    if indices.null_count:
        indices = indices.cast(pa.int64()).fill_null(len(stored))
    keys = indices.to_numpy().astype(np.intp, copy=False)
    used = np.flatnonzero(np.bincount(keys))
    return Distinct(keys, used, [values[at] for at in used.tolist()])


def dates_as_numbers(array: pa.Array) -> tuple[pa.Array, DateCode | None]:
    """Arrow's dates as days and its instants as seconds, as R counts them. Others are unchanged."""
    kind = value_type(array)
    if pa.types.is_date(kind):
        days = undictionary(array).cast(pa.date32(), safe=False).cast(pa.int32())
        return days, DateCode("days", UNIX_EPOCH)
    if pa.types.is_timestamp(kind):
        zone = (zone_named(kind.tz) or datetime.UTC) if kind.tz else None
        return seconds(undictionary(array)), DateCode("seconds", UNIX_EPOCH, zone)
    return array, None


def seconds(array: pa.Array) -> pa.Array:
    """Instants, durations or times of day, in seconds."""
    ticks = array.cast(pa.int32() if pa.types.is_time32(array.type) else pa.int64())
    return pc.divide(ticks.cast(pa.float64(), safe=False), float(_IN_A_SECOND[array.type.unit]))


def undictionary(array: pa.Array) -> pa.Array:
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def value_type(array: pa.Array) -> pa.DataType:
    return array.type.value_type if pa.types.is_dictionary(array.type) else array.type


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))

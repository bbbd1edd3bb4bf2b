"""SAS and SPSS files through pyreadstat, which reads only the columns in use.

Without pyreadstat, pandas reads most SAS data sets and transport files.
"""

import mmap
import re
import struct
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from didfew.data.formats.decoding import repaired
from didfew.data.formats.frame import distinct_labels, to_arrow
from didfew.data.formats.table import Batch, Skipped, Table, in_batches, reading
from didfew.data.values.date_codes import SAS_EPOCH, SPSS_EPOCH, DateCode
from didfew.data.values.stored import is_text
from didfew.errors import DidfewError
from didfew.spec.data import DataSpec

_SAS = "a SAS file"
_CARD = 80  # a transport file is a sequence of cards of this many bytes
_MEMBER = b"HEADER RECORD*******MEMB"
_XPORT_ZERO = 2.0**-260  # what pandas makes of a zero in a transport file
# Formats of national languages begin with three letters for the language: DEUDFDD, EURDFDT.
_DATETIMES = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|NLDATM\w*|[A-Z]{3}DFDT"
    r"|(?:B|E|IS|ND)8601(?:D[NTXZ]|LX)"
)
_DATES = re.compile(
    r"DATE|DAY|DOWNAME|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPSZ]?|JULDAY|JULIAN|PDJUL[GI]"
    r"|MONNAME|MONTH|MONYY|YYMON|QTRR?|YEAR|WEEK(?:DATE|DATX|DAY|[UVW])|YYWEEK[UVW]|WORDDAT[EX]"
    r"|NLDATE\w*|[A-Z]{3}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)|(?:B|E|IS|ND)8601DA|H(?:EB)?DATE"
    r"|MINGUO|NENGO"
)

_INSTALL = "Install it with: pip install 'didfew[formats]'"
_ANY_BYTES = "ISO-8859-1"  # an encoding in which reading cannot fail
_SPSS_DATES = re.compile(r"(?:[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS)[\d.]*")


def sas_table(path: Path, data: DataSpec) -> Table:
    padding = _transport_padding(path)
    transport = padding is not None
    stored, deleted = (0, 0) if transport else _row_counts(path)
    try:
        import pyreadstat
    except ImportError:
        table = _through_pandas(path, transport, data.encoding)
    else:
        read = pyreadstat.read_xport if transport else pyreadstat.read_sas7bdat
        table = _readstat_table(path, _SAS, read, data.encoding)
    if not deleted:
        return replace(table, may_be_cut=padding == 0)
    if sum(map(len, table.batches(table.columns[:1]))) != stored - deleted:
        raise DidfewError(
            f"{path.name}: {deleted:,} of its rows are marked deleted, but would be read as data. "
            "Install pyreadstat 1.3.8 or later, or copy the data set in a DATA step."
        )
    return replace(table, skipped={"rows marked as deleted": Skipped(deleted)})


def _row_counts(path: Path) -> tuple[int, int]:
    """The rows that a data set stores, and how many are deleted, from its first subheader."""
    with reading(path.name, _SAS), path.open("rb") as file:
        head = file.read(256)
        order, word = "<" if head[37] else ">", "Q" if head[32:33] == b"3" else "I"
        size = struct.calcsize(order + word)
        (page,) = struct.unpack_from(order + "I", head, 200 if head[35:36] == b"3" else 196)
        file.seek(page + 4 * size + 8)
        file.seek(page + struct.unpack(order + word, file.read(size))[0])
        subheader = file.read(8 * size)
    known = b"\xf7" * 4 in subheader[:size] and len(subheader) == 8 * size
    return struct.unpack_from(order + 2 * word, subheader, 6 * size) if known else (0, 0)


def spss_table(path: Path, data: DataSpec) -> Table:
    try:
        import pyreadstat
    except ImportError:
        raise DidfewError(f"{path.name}: reading SPSS files needs an extra. {_INSTALL}") from None
    return _readstat_table(path, "an SPSS file", pyreadstat.read_sav, data.encoding)


def _readstat_table(path: Path, kind: str, read: Callable[..., Any], encoding: str | None) -> Table:
    """`read` is one of pyreadstat's functions."""
    date_code = _sas_date if kind == _SAS else _spss_date

    def load(raw: bool, **options: Any) -> tuple[Any, Any]:
        if raw or encoding:
            options["encoding"] = _ANY_BYTES
        with warnings.catch_warnings(action="ignore"):
            frame, about = read(str(path), disable_datetime_conversion=True, **options)
        return frame, about

    def attempt(task: Callable[[bool], Any]) -> tuple[Any, bool]:
        """In the file's own encoding; or, if some text does not fit it, as raw bytes."""
        with reading(path.name, kind):
            try:
                return task(False), bool(encoding)
            except Exception:
                return task(True), True

    def mended(value: Any, raw: bool) -> Any:
        return repaired(value, encoding) if raw and isinstance(value, str) else value

    about, raw_names = attempt(lambda raw: load(raw, metadataonly=True)[1])
    if not all(about.column_names):
        raise DidfewError(f"{path.name}: a column has no name, so it is damaged. Save it again.")
    names = {mended(name, raw_names): name for name in about.column_names}
    dates = {
        name: code
        for name, stored in names.items()
        if about.readstat_variable_types[stored] != "string"
        and (code := date_code((about.original_variable_types[stored] or "").upper()))
    }
    labels = {
        name: {mended(code, raw_names): mended(label, raw_names) for code, label in table.items()}
        for name, stored in names.items()
        if name not in dates and (table := about.variable_value_labels.get(stored))
    }

    def series(columns: Sequence[str], raw: bool) -> dict[str, Any]:
        stored = load(raw, metadataonly=True)[1].column_names if raw else about.column_names
        keys = {column: stored[list(names).index(column)] for column in columns}
        frame = load(raw, usecols=list(keys.values()))[0]
        return {column: frame[key] for column, key in keys.items()}

    def batches(columns: Sequence[str]) -> Iterator[Batch]:
        found, raw = attempt(lambda raw: series(columns, raw))
        arrays = {column: to_arrow(values) for column, values in found.items()}
        if raw:
            arrays = {column: _repaired_array(array, encoding) for column, array in arrays.items()}
        return in_batches(arrays, len(arrays[columns[0]]), path.name)

    return Table(
        path.name, list(names), [batches], value_labels=distinct_labels(labels), date_codes=dates
    )


def _repaired_array(array: pa.Array, encoding: str | None) -> pa.Array:
    """A column whose text was read as Latin-1, decoded properly."""
    if not is_text(array.type):
        return array
    return pa.array([text and repaired(text, encoding) for text in array.to_pylist()], pa.string())


def _spss_date(shown: str) -> DateCode | None:
    return DateCode("seconds", SPSS_EPOCH) if _SPSS_DATES.fullmatch(shown) else None


def _sas_date(shown: str) -> DateCode | None:
    """What the numbers of a column with this format, such as YYMMDD10., count."""
    name = shown.strip().upper().rstrip("0123456789.")
    if _DATETIMES.fullmatch(name):
        return DateCode("seconds", SAS_EPOCH)
    return DateCode("days", SAS_EPOCH) if _DATES.fullmatch(name) else None


def _transport_padding(path: Path) -> int | None:
    """The bytes after a transport file's last row. Refuses what the libraries would misread."""
    with reading(path.name, _SAS), path.open("rb") as file:
        head = file.read(_CARD)
        if head.startswith(b"**COMPRESSED**"):
            raise DidfewError(
                f"{path.name}: it was written by PROC CPORT, which only SAS can read. "
                "Save the data set as .sas7bdat, or with the XPORT engine."
            )
        if not head.startswith(b"HEADER"):
            return None
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            if content.find(_MEMBER) != content.rfind(_MEMBER):
                raise DidfewError(
                    f"{path.name}: it holds several data sets. Save the one to use by itself."
                )
            rest = _after_last_row(content)
            if len(content) % _CARD or len(rest) >= _CARD or rest.strip(b" \0"):
                raise ValueError("it is cut short")
    return len(rest)


def _after_last_row(content: mmap.mmap) -> bytes:
    """What follows the last whole row of a transport file, which should be mere padding."""
    member, names = content.find(_MEMBER), content.find(b"HEADER RECORD*******NAM")
    size, count = int(content[member + 75 : member + 78]), int(content[names + 48 : names + 58])
    places = range(names + _CARD + 4, names + _CARD + count * size, size)
    length = sum(struct.unpack_from(">H", content, at)[0] for at in places)
    start = content.find(b"HEADER RECORD*******OBS", names) + _CARD
    return content[len(content) - (len(content) - start) % length :]


def _through_pandas(path: Path, transport: bool, encoding: str | None) -> Table:
    try:
        with reading(path.name, _SAS), warnings.catch_warnings(action="ignore"):
            frame, formats = _transport_frame(path) if transport else _data_set_frame(path)
            if frame.columns.has_duplicates or not all(map(str.isidentifier, frame.columns)):
                raise ValueError("pandas finds no proper column names")
    except DidfewError as problem:
        raise DidfewError(
            f"{problem} pyreadstat reads more kinds of SAS file. {_INSTALL}"
        ) from None
    names = [repaired(name, encoding) for name in frame.columns]

    def batches(columns: Sequence[str]) -> Iterator[Batch]:
        arrays = {}
        for column in columns:
            values = frame.iloc[:, names.index(column)]
            if pd.api.types.is_float_dtype(values):
                values = values.mask(values == _XPORT_ZERO, 0.0)
            arrays[column] = _repaired_array(to_arrow(values), encoding)
        return in_batches(arrays, len(frame), path.name)

    dates = {
        name: code for name, shown in zip(names, formats, strict=True) if (code := _sas_date(shown))
    }
    return Table(path.name, names, [batches], len(frame), date_codes=dates)


def _data_set_frame(path: Path) -> tuple[pd.DataFrame, list[str]]:
    from pandas.io.sas.sas7bdat import SAS7BDATReader

    opened: Any = SAS7BDATReader
    with opened(path, convert_dates=False, encoding="latin-1") as reader:
        return reader.read(), [str(column.format) for column in reader.columns]


def _transport_frame(path: Path) -> tuple[pd.DataFrame, list[str]]:
    from pandas.io.sas.sas_xport import XportReader

    content = path.read_bytes()
    if b"LIBV8" in content[:_CARD]:
        raise ValueError("pandas cannot read transport files of version 8")
    opened: Any = XportReader
    with opened(path, encoding="latin-1") as reader:
        # pandas takes any blanks in the last card for padding, and so may lose the last row.
        size, length = len(content) - reader.record_start, reader.record_length
        padding = min(len(content) - len(content.rstrip(b" ")), _CARD - 1)
        reader.nobs = min(-((padding - size) // length), size // length)
        return reader.read(), [field["nform"].decode("latin-1") for field in reader.fields]

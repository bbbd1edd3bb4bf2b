"""Parquet files, partitioned Parquet folders, Feather files, and Arrow tables in memory."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas.core.arrays.arrow.extension_types  # noqa: F401  (teaches Arrow pandas' periods)
import pyarrow as pa
import pyarrow.parquet as pq

from didfew.data.formats.table import BATCH_ROWS, Batch, Table, in_batches, reading
from didfew.errors import DidfewError

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class _ParquetFile:
    """One part of a table, in a form that can be sent to a Dask worker."""

    path: Path
    name: str
    partition: Mapping[str, str]  # columns given by folder names such as year=2011

    def __call__(self, columns: Sequence[str]) -> Iterator[Batch]:
        with reading(self.name, "Parquet"):
            about = pq.read_metadata(self.path)
            schema = about.schema.to_arrow_schema()
            stored = [column for column in columns if column in schema.names]
            # Asking for a dictionary would take the order from categories that have one.
            plain = [n for n in stored if not pa.types.is_dictionary(schema.field(n).type)]
            if absent := set(columns).difference(stored, self.partition):
                raise DidfewError(
                    f"{self.name}: column '{min(absent)}' is not in this file. "
                    "Every file of the folder must have the columns that the spec names."
                )
            with pq.ParquetFile(
                self.path,
                metadata=about,
                read_dictionary=_fit_for_dictionary(about, plain),
                buffer_size=1 << 20,
                pre_buffer=False,
            ) as file:
                done = 0
                for rows in file.iter_batches(BATCH_ROWS, columns=stored, use_threads=False):
                    arrays = {column: rows[column] for column in stored}
                    for column in set(columns).difference(stored):
                        value = pa.scalar(self.partition[column], pa.string())
                        arrays[column] = pa.repeat(value, len(rows))
                    yield from in_batches(arrays, len(rows), self.name, done)
                    done += len(rows)


def parquet_table(path: Path, files: Sequence[Path]) -> Table:
    parts, rows = [], 0
    columns: dict[str, None] = {}
    factors: set[str] = set()
    for file in files:
        inner = file.relative_to(path).parts
        name = "/".join([path.name, *inner])
        keys = [unquote(folder).partition("=") for folder in inner[:-1] if "=" in folder]
        partition = {key: "" if value == _NULL_PARTITION else value for key, _, value in keys}
        with reading(name, "Parquet"), pq.ParquetFile(file) as opened:
            rows += opened.metadata.num_rows
            columns |= dict.fromkeys([*opened.schema_arrow.names, *partition])
            factors |= _factors(opened.schema_arrow)
        parts.append(_ParquetFile(file.absolute(), name, partition))
    return Table(path.name, list(columns), parts, rows, factors=frozenset(factors))


def feather_table(path: Path) -> Table:
    """Arrow's file format, which is Feather 2; or else its stream format, or Feather 1."""
    with reading(path.name, "Feather"):
        with path.open("rb") as raw:
            mark = raw.read(4)
        if mark == b"FEA1":
            from pyarrow import feather

            with warnings.catch_warnings(action="ignore"):  # that the format is old
                return arrow_table(feather.read_table(path), path.name)
        if mark != b"ARRO":
            with pa.ipc.open_stream(path) as stream:
                return arrow_table(stream.read_all(), path.name)
        with pa.ipc.open_file(path) as file:
            schema, factors = file.schema, _factors(file.schema)

    def batches(columns: Sequence[str]) -> Iterator[Batch]:
        fields = sorted(map(schema.names.index, columns))
        options, done = pa.ipc.IpcReadOptions(included_fields=fields), 0
        with reading(path.name, "Feather"), pa.ipc.open_file(path, options=options) as file:
            for number in range(file.num_record_batches):
                rows = file.get_batch(number)
                arrays = {column: rows[column] for column in columns}
                yield from in_batches(arrays, len(rows), path.name, done)
                done += len(rows)

    return Table(path.name, schema.names, [batches], factors=factors)


def arrow_table(table: pa.Table, name: str) -> Table:
    names = table.column_names

    def batches(columns: Sequence[str]) -> Iterator[Batch]:
        with reading(name, "an Arrow table"):
            arrays = {column: table.column(names.index(column)) for column in columns}
            yield from in_batches(arrays, len(table), name)

    return Table(name, names, [batches], len(table), factors=_factors(table.schema))


def _fit_for_dictionary(about: Any, columns: Sequence[str]) -> list[str]:
    """The columns that Arrow can read straight into a dictionary, which is the fast way."""
    fit = []
    for at in range(about.num_columns):
        column = about.schema.column(at)
        if column.path in columns and column.physical_type == "BYTE_ARRAY":
            chunks = (about.row_group(group).column(at) for group in range(about.num_row_groups))
            if not any("DELTA" in name for chunk in chunks for name in chunk.encodings):
                fit.append(column.path)
    return fit


def _factors(schema: pa.Schema) -> frozenset[str]:
    """Columns saved as categories, by Arrow's type or by the note that pandas leaves."""
    noted = (schema.pandas_metadata or {}).get("columns", [])
    names = [column.get("field_name") for column in noted if column["pandas_type"] == "categorical"]
    names += [field.name for field in schema if pa.types.is_dictionary(field.type)]
    return frozenset(names)

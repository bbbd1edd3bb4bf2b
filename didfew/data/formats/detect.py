"""Which files a path names, and which reader opens them."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from didfew.data.formats import arrow, excel, r, readstat, stata, text
from didfew.data.formats.frame import frame_table
from didfew.data.formats.table import Skipped, Table, Wanted, reading
from didfew.data.formats.wide import long_table
from didfew.errors import DidfewError
from didfew.spec.data import DataSpec
from didfew.wording import listing

_SIGNATURES = {
    b"PAR1": "parquet",
    b"ARROW1": "feather",
    b"FEA1": "feather",
    b"<stata_dta>": "stata",
    b"\xd0\xcf\x11\xe0": "excel",
    b"$FL2": "spss",
    b"$FL3": "spss",
    b"HEADER RECORD*": "sas",
    b"**COMPRESSED**": "sas",
}
_SUFFIXES = {
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".feather", ".arrow", ".arrows", ".ipc"), "feather"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "excel"),
    **dict.fromkeys((".sas7bdat", ".xpt", ".xport"), "sas"),
    **dict.fromkeys((".sav", ".zsav"), "spss"),
    **dict.fromkeys((".rda", ".rdata", ".rds"), "r"),
    ".dta": "stata",
}
_OPTIONS = {
    "sheet": ("excel", "r"),
    "columns": ("csv", "excel"),
    "delimiter": ("csv",),
    "encoding": ("csv", "sas", "spss", "r"),
}
# What operating systems, cloud storage and people leave beside the files of a Parquet folder.
_CLUTTER = re.compile(
    r"(?:[~$@].*|.*(?:\$folder\$|Zone\.Identifier)|Icon\r?|System Volume Information"
    r"|(?:README|LICEN[CS]E|MANIFEST)[^.=]*|(?:README|LICEN[CS]E)\.txt"
    r"|[^=]*\.(?:ini|db|crc|md|md5|sha256|json|ya?ml|xml|log|lnk|url|html?|pdf|docx?|rtf))",
    re.IGNORECASE,
)
_HIDDEN = re.compile(r"[._][^=]*|.*~|\$RECYCLE\.BIN")  # as unfinished parts and old copies are


def data_files(path: Path) -> tuple[list[Path], list[Path]]:
    """The file; or a folder's files of data, and those that are hidden or are clutter."""
    if path.is_file():
        return [path], []
    if not path.is_dir():
        raise DidfewError(f"{path}: a pipe or a device cannot be read. Save the data to a file.")
    if (path / "_delta_log").exists():
        raise DidfewError(
            f"{path}: a Delta table also holds files of deleted rows. Export it as plain Parquet."
        )

    def refuse(error: OSError) -> None:
        raise error

    files, others = list[Path](), list[Path]()
    with reading(str(path), "a folder"):
        for folder, inner, names in os.walk(path, onerror=refuse, followlinks=True):
            inner.sort()
            for file in (Path(folder, name) for name in sorted(names)):
                parts = file.relative_to(path).parts
                clutter = any(map(_CLUTTER.fullmatch, parts)) and not _is_parquet(file)
                (others if clutter or any(map(_HIDDEN.fullmatch, parts)) else files).append(file)
    if not files:
        raise DidfewError(
            f"{path}: the folder is empty. Name a file, or a folder of Parquet files."
        )
    return files, others


def _is_parquet(file: Path) -> bool:
    """Whether it holds rows in Parquet, unlike the summaries _metadata and _common_metadata."""
    if not file.is_file() or not os.access(file, os.R_OK) or file.name.endswith("_metadata"):
        return False
    with file.open("rb") as raw:
        return raw.read(4) == b"PAR1"


def open_file(path: Path, data: DataSpec, wanted: Wanted) -> Table:
    """The file or Parquet folder as a long table."""
    files, others = data_files(path)
    kind = data.format or _format(path)
    for option, kinds in _OPTIONS.items():
        if getattr(data, option) and kind not in kinds:
            raise DidfewError(
                f"{path.name}: data.{option} does not apply to the format {kind}. Remove it."
            )
    readers: dict[str, Callable[[], Table]] = {
        "csv": lambda: text.text_table(path, data, wanted),
        "parquet": lambda: arrow.parquet_table(path, files),
        "feather": lambda: arrow.feather_table(path),
        "stata": lambda: stata.stata_table(path),
        "excel": lambda: excel.excel_table(path, data, wanted),
        "r": lambda: r.r_table(path, data, wanted),
        "sas": lambda: readstat.sas_table(path, data),
        "spss": lambda: readstat.spss_table(path, data),
    }
    table = readers[kind]()
    if names := [file.relative_to(path).as_posix() for file in others]:
        table.skipped["files that are hidden or are not data"] = Skipped(len(names), names)
    if hidden := [name for name in names if _is_parquet(path / name)]:
        table.warnings.append(
            f"{path.name} holds Parquet data that are not read: {listing(hidden)}. Their names "
            "mark them as hidden or as old copies. Rename them if they belong to the data."
        )
    if not data.format:
        table.guesses["data.format"] = kind
    return long_table(table, data.wide, wanted) if data.wide else table


def open_frame(frame: Any, data: DataSpec, wanted: Wanted) -> Table:
    """A data frame from Python as a long table."""
    table = frame_table(frame, None if data.wide else wanted)
    return long_table(table, data.wide, wanted) if data.wide else table


def _format(path: Path) -> str:
    if path.is_dir():
        return "parquet"
    with reading(path.name, "data"), path.open("rb") as file:
        head = file.read(16)
    signed = (kind for signature, kind in _SIGNATURES.items() if head.startswith(signature))
    if kind := next(signed, None):
        return kind
    kind = _SUFFIXES.get(path.suffix.lower(), "csv")
    if kind == "excel" and head.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
        raise DidfewError(
            f"{path.name}: it is a web page or XML under a workbook's name. Open it in Excel, and "
            "save it as .xlsx."
        )
    # CDC WONDER and others give tab-separated text the suffix .xls.
    return "csv" if kind == "excel" and not head.startswith(b"PK") else kind

"""The `data` part of the spec."""

import datetime
import re
import zoneinfo
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
)

from didfew.spec.base import Abbreviable, Section, Text, Texts

_DELIMITERS = {"tab": "\t", "\\t": "\t", "whitespace": " ", "space": " "}


def _delimiter(text: str) -> str:
    if text not in _DELIMITERS and (len(text) != 1 or not text.isascii() or text in '"\r\n\0'):
        raise ValueError("give one character such as ';', or tab, or whitespace")
    return text


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"'{name}' is unknown; try utf-8, utf-16 or windows-1252") from None
    return name


def zone_named(name: str) -> datetime.tzinfo | None:
    """The time zone with this name or offset. No name stands for the machine's own zone."""
    if name.upper() in ("UTC", "Z"):
        return datetime.UTC
    if offset := re.fullmatch(r"(?:UTC)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        ahead = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return datetime.timezone(ahead if offset[1] == "+" else -ahead)
    try:
        return None if name.lower() == "localtime" else zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def _timezone(name: str) -> str:
    if zone_named(name) is None:
        raise ValueError(
            f"'{name}' is unknown; give a name such as Europe/Berlin or UTC, or an offset such "
            "as +05:30"
        )
    return name


class WideSpec(Section):
    """How to read a table that has a column for each period. `true` leaves all to be detected."""

    indicator: Text | None = Field(
        default=None, description="Column that says which variable each row holds."
    )
    columns: Annotated[Texts, Field(min_length=2)] | None = Field(
        default=None, description="The period columns, if their names are not dates or years."
    )


def _switch(value: Any) -> Any:
    """`true` is a mapping without keys, and `false` is no mapping."""
    if value is None or isinstance(value, dict | WideSpec):
        return value
    try:
        return {} if TypeAdapter(bool).validate_python(value) else None
    except ValueError:
        raise ValueError("give true, or a mapping with the key indicator or columns") from None


Codes = Annotated[
    Annotated[Texts, Tag("in every column")] | Annotated[dict[Text, Texts], Tag("by column")],
    Discriminator(lambda value: "by column" if isinstance(value, dict) else "in every column"),
]


class DataSpec(Abbreviable):
    """Where the data are, which rows to use, and how to read the file."""

    short_for = "path"

    path: Text | None = Field(
        default=None, description="File or Parquet folder, relative to the spec."
    )
    where: Text | None = Field(default=None, description="Row filter, such as `year >= 1990`.")
    format: Literal["csv", "parquet", "feather", "stata", "excel", "sas", "spss", "r"] | None = (
        Field(default=None, description="Kind of file; `csv` is any text table.")
    )
    sheet: Text | None = Field(
        default=None, description="Sheet of a workbook, or data frame of an R file."
    )
    columns: Texts | None = Field(default=None, description="Names for a table without a header.")
    delimiter: Annotated[Text, AfterValidator(_delimiter)] | None = Field(
        default=None, description="One character, `tab` or `whitespace`."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="Decimal mark.")
    encoding: Annotated[Text, AfterValidator(_encoding)] | None = Field(
        default=None, description="Text encoding, such as utf-8 or windows-1250."
    )
    wide: Annotated[
        WideSpec | None, BeforeValidator(_switch, json_schema_input_type=bool | WideSpec | None)
    ] = Field(default=None, description="`true` if the table has a column for each period.")
    missing: Codes = Field(
        default=[], description="More values that mean missing: a list, or a list for each column."
    )
    not_missing: Texts = Field(
        default=[], description="Labels, such as NA, that do not mean missing."
    )
    date_format: Text | None = Field(
        default=None, description="Format of periods, such as %d/%m/%Y."
    )
    timezone: Annotated[Text, AfterValidator(_timezone)] | None = Field(
        default=None, description="Zone in which to read stored instants, such as Europe/Berlin."
    )
    similar_labels: Literal["merge", "keep"] | None = Field(
        default=None,
        description="Whether labels such as Ohio and ohio, or 6 and 06, are one or two.",
    )

    @property
    def separator(self) -> str | None:
        """The delimiter as one character; a space stands for any run of spaces and tabs."""
        return self.delimiter and _DELIMITERS.get(self.delimiter, self.delimiter)

    @property
    def zone(self) -> datetime.tzinfo | None:
        return zone_named(self.timezone) if self.timezone else None

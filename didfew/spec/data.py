"""The `data` and `treatment` parts of the spec."""

from typing import Any, Self

from pydantic import Field, model_validator

from didfew.spec.base import Section, Text, Texts


class DataSpec(Section):
    """Where the data are, which rows to use, and how to read the file."""

    path: Text | None = Field(None, description="File or Parquet folder, relative to the spec.")
    where: Text | None = Field(None, description="Row filter, such as `year >= 1990`.")
    format: Text | None = None
    sheet: Text | None = None
    columns: Texts | None = None
    delimiter: Text | None = None
    decimal: Text | None = None
    encoding: Text | None = None
    missing: Texts | None = None
    date_format: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return value if isinstance(value, dict | cls) else {"path": value}


class TreatmentSpec(Section):
    """Who is treated and when, in one of four forms."""

    column: Text | None = Field(None, description="Column that holds the treatment or dose.")
    groups: Texts | None = Field(None, description="Groups treated from `start` on.")
    start: Text | dict[Text, Text] | None = Field(
        None, description="First treated period, or one for each treated group."
    )
    start_column: Text | None = Field(
        None, description="Column of first treated periods; missing or 0 means never."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_column(cls, value: Any) -> Any:
        return value if isinstance(value, dict | cls) else {"column": value}

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {name for name, value in self if value}
        form = {"start"} if isinstance(self.start, dict) else {"groups", "start"}
        if given not in ({"column"}, {"start_column"}, form):
            raise ValueError(
                "give a column name, {groups: [...], start: PERIOD}, "
                "{start: {GROUP: PERIOD, ...}} or {start_column: NAME}"
            )
        return self

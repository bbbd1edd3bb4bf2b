"""What every part of the spec shares: strictness, and the plain field types."""

import numbers
from decimal import Decimal
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


class Section(BaseModel):
    """A mapping in the spec. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Abbreviable(Section):
    """A mapping that may be written as one value, which is then that of the key `short_for`."""

    short_for: ClassVar[str]

    @model_validator(mode="before")
    @classmethod
    def _written_out(cls, value: Any) -> Any:
        return value if isinstance(value, dict | cls) else {cls.short_for: value}


def as_text(value: Any) -> Any:
    """A number from Python as the text that YAML would have given."""
    is_number = isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)
    return str(value) if is_number else value


def as_list(value: Any) -> Any:
    """One item stands for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


Text = Annotated[
    str, Field(min_length=1), BeforeValidator(as_text, json_schema_input_type=str | float)
]
Texts = Annotated[list[Text], BeforeValidator(as_list, json_schema_input_type=Text | list[Text])]

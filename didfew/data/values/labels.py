"""The text of a label, whatever type it was stored as, and the order of labels."""

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np

NUMBER = re.compile(r"[-+]?(?:\d{1,40}\.?\d{0,40}|\.\d{1,40})(?:[eE][-+]?\d{1,2})?", re.ASCII)
_WHOLE = re.compile(r"(-?\d+)\.0+")
_R_SCIENTIFIC = re.compile(r"\d(?:\.\d+)?e\+\d\d")  # R writes 100000 as 1e+05
_ACCENTS = re.compile("[\u0300-\u036f]")
_DIGITS = re.compile(r"([0-9]{1,40})")


def clean(text: str) -> str:
    """Text as a label: trimmed, in one Unicode form, with 17.0 as 17. Leading zeros stay."""
    text = text.strip()
    if not text.isascii():
        return unicodedata.normalize("NFC", text.replace("\xa0", " ").strip("\ufeff\u200b "))
    if not text[-1:].isdigit():
        return text
    if whole := _WHOLE.fullmatch(text):
        return whole[1]
    return label_of(float(text)) if _R_SCIENTIFIC.fullmatch(text) else text


def label_of(value: Any) -> str:
    """A stored value as a label; empty if it is missing."""
    if isinstance(value, str):
        return clean(value)
    if type(value) is int:
        return str(value)
    if isinstance(value, bytes):
        return clean(value.decode(errors="backslashreplace"))
    if isinstance(value, bool | np.bool_):
        return "1" if value else "0"
    if isinstance(value, float | np.floating):
        if value != value:
            return ""
        return str(int(value)) if float(value).is_integer() else str(value)
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else clean(str(value))


def natural_key(label: str) -> tuple[Any, ...]:
    """Numbers by value, then text with its digits read as numbers: 2, 10, a2, a10."""
    if NUMBER.fullmatch(label):
        return 0, Decimal(label), label
    parts = _DIGITS.split(label.casefold())
    return 1, [int(part) if at % 2 else part for at, part in enumerate(parts)], label


@lru_cache(4096)  # every batch, and every label that the spec names, meets the same labels again
def likeness(label: str) -> str | Decimal:
    """What labels share if they differ only in case, spacing, accents or a closing mark."""
    if NUMBER.fullmatch(label):
        return Decimal(label)
    letters = _ACCENTS.sub("", unicodedata.normalize("NFKD", label)).casefold()
    return " ".join(letters.split()).rstrip(".,* ") or label


def look_alikes(labels: Collection[str]) -> list[list[str]]:
    """The sets of labels that may be spellings of one."""
    alike = defaultdict(list)
    for label in sorted(labels):
        alike[likeness(label)].append(label)
    return [spellings for spellings in alike.values() if len(spellings) > 1]

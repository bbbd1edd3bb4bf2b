"""Numbers written as text: decimal marks, thousands separators, and words for true and false."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didfew.data.values.marks import FLAGS, FOOTNOTE, RECENT_YEAR
from didfew.engine.arrays import Array, Mask

TRUE = ("true", "t", "yes", "y", "wahr", "vrai", "verdadero")
FALSE = ("false", "f", "no", "n", "falsch", "faux", "falso")

# Also amounts such as $5 or 12%, which are not read but must never pass for categories.
NUMBER_LIKE = re.compile(
    "[-+\u2212(]?[$€£¥]?\\s?[-+\u2212]?[.,]?\\d[\\d.,'\u2019\\s]*(?:[eE][-+]?\\d+)?[%$€£¥)*]*"
)
_AMOUNT = "[-+\u2212]?[.,]?\\d[\\d.,'\u2019\\s]*"
_CURRENCY = (
    "(?:[A-Z]{0,3}[$\xa2-\xa5\u0e3f\u20a0-\u20c0]|USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|BRL|CAD|AUD|NZD"
    "|MXN|SEK|NOK|DKK|PLN|CZK|HUF|RUB|TRY|ZAR|KRW|Rs\\.?|Rp|kr\\.?|zł|Kč|Ft|元|円)"
)
# A number with a currency, a flag or a footnote: R$ 12, 12 EUR, 12 e, 12(p), 12†.
MARKED_NUMBER = re.compile(
    rf"[-\u2212]?{_CURRENCY}\s?{_AMOUNT}"
    rf"|{_AMOUNT}(?:{_CURRENCY}|\s{FLAGS}|{FOOTNOTE})"
    rf"|:\s?{FLAGS}"
)
_MONTH = rf"^(?:\d\d?\.{RECENT_YEAR}|{RECENT_YEAR}\.\d\d?)$"  # 07.2011, 2011.07
_SPACERS = " '\xa0\u202f\u2009\u2019"


class UnreadableError(Exception):
    """The value at `row` is not a number, or could be either of two."""

    def __init__(self, row: int, ambiguous: bool = False) -> None:
        self.row = row
        self.ambiguous = ambiguous

    def cause(self, value: str, advice: str) -> str:
        """What is wrong with `value`, and the ways out, of which `advice` is the last."""
        if self.ambiguous:
            return (
                f"could be {value.replace(',', '.')} or {re.sub('[.,]', '', value)}. "
                "Set data.decimal to '.' or ','."
            )
        if re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*", value, re.ASCII):
            return (
                "does not fit the decimal mark of the other numbers. "
                "Correct it, or set data.decimal to '.' or ','."
            )
        if NUMBER_LIKE.fullmatch(value):
            return (
                f"is not a plain number. Use the digits 0 to 9, and no sign such as % or ${advice}."
            )
        if MARKED_NUMBER.fullmatch(value):
            return (
                "is not a plain number: it has a flag or a currency sign. "
                f"Remove those from the column{advice}."
            )
        return (
            "is not a number. "
            f"Correct it, or list it under data.missing if it means missing{advice}."
        )


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """The marks that some cell of one column can only be using as its decimal mark."""
    marked = [cell.strip() for cell in cells if "." in cell or "," in cell]
    if not marked:
        return set()
    text = pa.array(marked, pa.string())
    point, comma = _fits(text, ".") & ~_matches(text, _MONTH, False), _fits(text, ",")
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def separates_thousands(mark: str, cells: Sequence[str]) -> bool:
    """A program that writes 960 without decimals would not write 1.26 as 1,260 or 1.260."""
    forms = (rf"[1-9]\d{{0,2}}[{mark}]\d\d0", r"[1-9]\d\d")
    return all(any(map(re.compile(form).fullmatch, cells)) for form in forms)


def have_three_decimals(cells: Sequence[str]) -> bool:
    """Whether most of the numbers are written like 5.671, and none as if that were 5671."""
    numbers = [cell.strip() for cell in cells if NUMBER_LIKE.fullmatch(cell.strip())]
    marked = sum(bool(re.fullmatch(r"-?\d+\.\d{3}", cell)) for cell in numbers)
    return 2 * marked > len(numbers) and not separates_thousands(".", numbers)


def plain_numbers(text: pa.Array) -> Array | None:
    """The values if all are written as a program would write them; nulls become NaN."""
    try:
        pc.cast(text[:16], pa.float64())  # a cast is slow to fail
        return np.asarray(pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def truth_values(text: pa.Array) -> Array | None:
    """Ones and zeros if every value is a word for true or false."""
    found = pc.index_in(pc.utf8_lower(text), pa.array(TRUE + FALSE))
    if found.null_count > text.null_count:
        return None
    return plain_numbers(pc.less(found, len(TRUE)))


def local_numbers(text: pa.Array, decimal: str | None) -> tuple[Array, str | None]:
    """The values, and the decimal mark: `decimal`, or else the one that they show."""
    if decimal is None:
        point, comma = _fits(text, "."), _fits(text, ",")
        if not point.all() or not comma.all():
            decimal = "." if point.sum() >= comma.sum() else ","
        elif (marked := _matches(text, "[.,]", False)).any():
            raise UnreadableError(int(marked.argmax()), ambiguous=True)
    mark = decimal or "."
    if not (fits := _fits(text, mark)).all():
        raise UnreadableError(int(fits.argmin()))
    text = pc.replace_substring_regex(text, f"[{_separators(mark)}]", "")
    text = pc.replace_substring(pc.replace_substring(text, ",", "."), "\u2212", "-")
    return pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False), decimal


def _separators(decimal: str) -> str:
    return _SPACERS + ("," if decimal == "." else ".")


def _fits(text: pa.Array, decimal: str) -> Mask:
    """Which values are null, or numbers under this decimal mark."""
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{_separators(decimal)}][0-9]{{3}})+)"
    digits = f"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    return _matches(text, f"^[-+\u2212]?(?:{digits}|(?i:inf|infinity))$", True)


def _matches(text: pa.Array, pattern: str, null: bool) -> Mask:
    found = pc.match_substring_regex(text, pattern).fill_null(null)
    return np.asarray(found.to_numpy(zero_copy_only=False))

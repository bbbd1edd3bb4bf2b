"""The errors that users see, and the wording they share."""

from collections.abc import Iterable


class DidfewError(Exception):
    """Bad spec, data or usage. The message names the place, the cause and the way out."""


class NotApplicableError(Exception):
    """A method cannot be used on this design. The message says what it needs."""


class OptionError(DidfewError):
    """A method's option does not fit the data. Whoever knows the spec adds the place."""

    def __init__(self, option: str, message: str) -> None:
        super().__init__(message)
        self.option = option


def suggest(name: str, choices: Iterable[str], otherwise: str | None = None) -> str:
    """A sentence that offers the nearest of `choices`, or lists them if none is near."""
    import difflib

    known = list(choices)
    folded = {choice.casefold(): choice for choice in known}
    near = difflib.get_close_matches(name.casefold(), folded, n=1)
    if near:
        return f"Did you mean '{folded[near[0]]}'?"
    return otherwise or f"Choose from: {listing(known, most=12)}."


def listing(names: Iterable[str], most: int = 5) -> str:
    """Names joined by commas, cut short after `most`."""
    items = list(names)
    shown = ", ".join(items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(number: int, noun: str) -> str:
    """`number` with a regular noun in the singular or the plural."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"

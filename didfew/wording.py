"""Pieces of sentences that messages and notes share."""

from collections.abc import Iterable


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


def percent(level: float) -> str:
    """A level such as 0.95, as 95%."""
    return f"{100 * level:.10g}%"


def joined(names: Iterable[str], most: int = 5, last: str = "and") -> str:
    """`listing`, with a word before the last name."""
    items = list(names)
    if not 1 < len(items) <= most:
        return listing(items, most)
    return f"{', '.join(items[:-1])} {last} {items[-1]}"

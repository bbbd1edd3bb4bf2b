"""What a figure is drawn from, and what comes back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow.compute as pc
from matplotlib.figure import Figure
from numpy.typing import NDArray

from didfew.analysis.findings import Finding
from didfew.analysis.study import Outcome
from didfew.engine.term_keys import POOLED
from didfew.methods.base import Table
from didfew.report.answer import answer
from didfew.report.entries import UNITS, Entry, by_method, entries_of, expressed, tested
from didfew.report.figures.style import label
from didfew.report.numbers import scale
from didfew.report.results import RunTables

Item = TypeVar("Item")


class Drawing(NamedTuple):
    figure: Figure
    caption: str
    method: str | None = None  # the label, where each method has a figure of its own
    name: str | None = None  # of the figure, if not that of the function that draws it


@dataclass(frozen=True)
class Subject:
    """One outcome's results."""

    results: RunTables
    outcome: Outcome
    unit: str | None = None  # of `express`, if effects are not on the scale of the analysis

    def expressed(self) -> "Subject":
        """In the spec's first further unit. Each row would put a null other than 0 elsewhere."""
        usable = self.outcome.units and not self.results.study.spec.null_value
        return replace(self, unit=self.outcome.units[0]) if usable else self

    @property
    def entries(self) -> list[Entry]:
        entries = entries_of(self.results, self.outcome.name)
        return list(expressed(entries, self.outcome, self.unit)) if self.unit else entries

    @property
    def pooled(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.finding.key == POOLED]

    @property
    def headline(self) -> Entry | None:
        """The answer, if the outputs state one."""
        found = answer(self.results, self.outcome).finding
        return next((entry for entry in self.entries if entry.finding is found), None)

    @property
    def effect_title(self) -> str:
        if self.unit:
            return f"Effect on {label(self.outcome.name)}, {UNITS[self.unit]}"
        return f"Effect on {self.outcome_title}"

    @property
    def outcome_title(self) -> str:
        return label(self.outcome.name) + scale(self.outcome)

    @property
    def time_title(self) -> str:
        return label(self.results.study.spec.time)

    def by_method(self) -> dict[str, list[Entry]]:
        """Each label's entries, where the method applies."""
        return by_method(tested(self.entries))

    def writers(self, table: Table) -> dict[str, list[Finding]]:
        """Each label's findings that have rows in a method's own `table`."""
        return {
            method: [f for _, f in entries if f.inference and table in f.inference.tables]
            for method, entries in self.by_method().items()
        }

    def columns(self, name: str, *wanted: str, **keys: str | None) -> list[NDArray[Any]]:
        """Columns of an output table, in the rows with these keys. Null numbers are NaN."""
        table = self.results.table(name)
        chosen = pc.equal(table["outcome"], self.outcome.name)
        for key, value in keys.items():
            same = pc.is_null(table[key]) if value is None else pc.equal(table[key], value)
            chosen = pc.and_(chosen, same)
        return [np.asarray(table[column].filter(chosen)) for column in wanted]


def pages(items: Sequence[Item], most: int) -> Iterator[Sequence[Item]]:
    """`items` in the fewest runs of about equal length, none longer than `most`."""
    count = -(-len(items) // most)
    for page in range(count):
        yield items[page * len(items) // count : (page + 1) * len(items) // count]

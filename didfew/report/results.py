"""What a run returns."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from didfew.analysis.auto import asks_for_auto
from didfew.analysis.findings import Finding
from didfew.analysis.pipeline import analyse
from didfew.analysis.study import Study
from didfew.analysis.summary import Summary, summarise
from didfew.methods import registry
from didfew.progress import Progress
from didfew.report import tables
from didfew.report.columns import SCHEMAS, assemble

if TYPE_CHECKING:
    import pandas as pd

_BATCH_ROWS = 1 << 18


def _frame(name: str, row: str) -> "cached_property[pd.DataFrame]":
    def frame(results: "RunTables") -> "pd.DataFrame":
        built: pd.DataFrame = results.table(name).to_pandas(use_threads=False)
        return built

    frame.__doc__ = f"A DataFrame with a row for {row}. docs/outputs.md explains its columns."
    return cached_property(frame)


class RunTables:
    """The output tables as DataFrames, each built on first use. See docs/outputs.md."""

    def __init__(self, study: Study, progress: Progress | None = None) -> None:
        self.study = study
        self._analysed = analyse(study, progress)
        self._tables: dict[str, pa.Table] = {}

    results = _frame("results", "each outcome, term and method")
    checks = _frame("checks", "each check of each outcome's answer")
    confidence_sets = _frame("confidence_sets", "each piece of each confidence set")
    p_curves = _frame("p_curves", "each null value at which p was tabulated")
    null_distributions = _frame("null_distributions", "each draw of each test's statistic")
    coefficients = _frame("coefficients", "each coefficient of the regression")
    groups = _frame("groups", "each group")
    diagnostics = _frame("diagnostics", "each diagnostic")
    paths = _frame("paths", "each period of each treated group, and of the controls")

    def __getattr__(self, name: str) -> "pd.DataFrame":
        """A method's own table, such as `forecast_paths`. It is empty if the method did not run."""
        if name.startswith("_") or name not in registry.tables():
            raise AttributeError(f"'{type(self).__name__}' object has no attribute '{name}'")
        frame: pd.DataFrame = self.table(name).to_pandas(use_threads=False)
        setattr(self, name, frame)
        return frame

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *registry.tables()})

    def table(self, name: str) -> pa.Table:
        """The table `name`, such as "results", in Arrow form."""
        if name not in self._tables:
            self._tables[name] = tables.build(name, self._analysed)
        return self._tables[name]

    def rows(self, name: str, outcome: str) -> list[dict[str, Any]]:
        """The rows of the table `name` for one `outcome`, as dicts with None for null."""
        return [row for row in self.table(name).to_pylist() if row["outcome"] == outcome]

    def tables(self) -> dict[str, pa.Table]:
        """The tables that an output folder holds, in Arrow form, by name."""
        return {name: self.table(name) for name in stored_names(self)}

    @cached_property
    def summaries(self) -> list[Summary]:
        """Each outcome's design in words, with notes on what was dropped."""
        advises = asks_for_auto(self.study.spec)
        return [summarise(outcome, advises=advises) for outcome in self.study.outcomes]

    def findings(self, outcome: str) -> list[Finding]:
        """The records behind one outcome's rows of `results`."""
        return next(found for each, found in self._analysed if each.name == outcome)


def stored_names(results: RunTables) -> list[str]:
    """The names of the tables that an output folder holds."""
    always = [name for name in SCHEMAS if name != "checks" or len(results.table(name))]
    return [*always, *tables.methods_tables(results._analysed)]


def batches(results: RunTables, name: str) -> Iterator[pa.Table]:
    """One table in one batch or more, so that millions of draws need not be in memory at once."""
    if name != "null_distributions":
        yield results.table(name)
        return
    waiting: list[tables.Part] = []
    rows = 0
    for draws in tables.parts(name, results._analysed):
        for start in range(0, len(draws["draw"]), _BATCH_ROWS):
            if rows >= _BATCH_ROWS:
                yield assemble(SCHEMAS[name], waiting)
                waiting, rows = [], 0
            some = {key: draws[key][start : start + _BATCH_ROWS] for key in ("draw", "statistic")}
            waiting.append({**draws, **some})
            rows += len(some["draw"])
    yield assemble(SCHEMAS[name], waiting)

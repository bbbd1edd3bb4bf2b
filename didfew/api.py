"""The Python interface."""

from typing import TYPE_CHECKING

from didfew.analysis.study import prepare
from didfew.report.results import Results
from didfew.spec.document import Source, load

if TYPE_CHECKING:
    import pandas as pd


__all__ = ["Results", "run"]


def run(spec: Source, data: "pd.DataFrame | None" = None) -> Results:
    """Estimate, test and invert. Nothing is printed or written.

    `spec` is the path of a YAML file, or a mapping with the same keys. `data`, if given, is used
    in place of the spec's data file. Bad input raises `DidfewError`.
    """
    return Results(prepare(load(spec), data))

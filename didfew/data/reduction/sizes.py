"""The limits on the size of the data. docs/limits.md lists them for users."""

from collections.abc import Sequence

from didfew import limits
from didfew.errors import DidfewError

Variable = tuple[str, str | None]  # a column, and the level if this is one of its dummies


class TooLargeError(DidfewError):
    """Data past a limit. The message lacks its place."""


def check_size(groups: int, periods: int, variables: Sequence[Variable] = ()) -> None:
    """Refuse a design past the limits before anything of its size is allocated."""
    if groups > limits.GROUPS:
        raise TooLargeError(
            f"over {limits.GROUPS:,} groups. `group` should be the level at which treatment is "
            "assigned; name people or firms inside groups under `unit`."
        )
    if periods > limits.PERIODS:
        raise TooLargeError(
            f"over {limits.PERIODS:,} periods. Check `time`, or use coarser periods."
        )
    if groups * periods > limits.CELLS:
        raise TooLargeError(
            f"{groups:,} groups by {periods:,} periods is over {limits.CELLS:,} cells. "
            "Use coarser periods, or fewer groups."
        )
    dummies = [column for column, level in variables if level is not None]
    width = len(variables) - len(set(dummies))
    if width - 1 > limits.COVARIATE_COLUMNS:
        widest = max(sorted(set(dummies)), key=dummies.count)
        raise TooLargeError(
            f"the covariates make over {limits.COVARIATE_COLUMNS:,} columns, most of them levels "
            f"of '{widest}'. Use fewer levels, or name it under `unit` if it identifies units."
        )
    check_entries(groups * periods * width, f"{groups * periods:,} cells of {width:,} variables")


def check_subgroups(column: str, count: int) -> None:
    if count > limits.SUBGROUPS:
        raise TooLargeError(
            f"the triple's column '{column}' has over {limits.SUBGROUPS:,} values. `define` a "
            "column that is 1 in the exposed rows, such as `age < 25`, and name that."
        )


def check_products(groups: int, width: int) -> None:
    check_entries(groups * width**2, f"cross-products of {width:,} variables in {groups:,} groups")


def check_rows(entries: int) -> None:
    way_out = "Choose an estimator and methods that work from cell moments, without `unit`"
    check_entries(entries, "the rows, which this analysis keeps in memory,", way_out)


def check_entries(entries: int, what: str, way_out: str = "Use fewer covariates") -> None:
    if entries > limits.TABLE_ENTRIES:
        raise TooLargeError(f"{what} need over {limits.TABLE_ENTRIES:,} numbers. {way_out}.")

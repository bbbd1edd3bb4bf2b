"""How values are written in one table: decimal marks, missing codes, value labels and dates."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from didfew.data.formats.table import Table, Wanted, columns_named, fold_name
from didfew.data.values import numerals
from didfew.data.values.date_codes import DateCode
from didfew.data.values.labels import NUMBER, clean
from didfew.data.values.marks import LIKELY_YEAR, is_year
from didfew.data.values.periods import PeriodError, timeline
from didfew.spec.data import DataSpec
from didfew.spec.document import Document
from didfew.spec.model import Spec
from didfew.wording import suggest


@dataclass(frozen=True)
class Conventions:
    """What is needed, besides a column's stored values, to read them. Keys are columns."""

    data: DataSpec
    decimals: Mapping[str, str] = field(default_factory=dict)  # where the first rows show the mark
    point_in_doubt: bool = False  # the file may come from a locale where 1.234 is 1234
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # code: label
    date_codes: Mapping[str, DateCode] = field(default_factory=dict)
    missing: Mapping[str, Sequence[str]] = field(default_factory=dict)  # codes given by column
    by_code: frozenset[str] = frozenset()  # columns whose value labels are not used
    renames: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # "": missing

    @property
    def missing_everywhere(self) -> Sequence[str]:
        return self.data.missing if isinstance(self.data.missing, list) else ()

    def decimal(self, column: str) -> str | None:
        return self.data.decimal or self.decimals.get(column)

    def missing_codes(self, column: str) -> list[str]:
        """The spec's codes for missing values in `column`. A value label stands for its code."""
        codes = {label: code for code, label in self.value_labels.get(column, {}).items()}
        own = [codes.get(clean(text), text) for text in self.missing.get(column, ())]
        return [*self.missing_everywhere, *own]

    def as_read(self, column: str, text: str) -> str:
        """A value of `column`, named by its code or by its label, as the column is read."""
        text, names = clean(text), self.value_labels.get(column, {})
        coded = column in self.date_codes and NUMBER.fullmatch(text)
        if coded and not is_year(float(text), LIKELY_YEAR):
            return self.date_label(column, float(text)) or text
        if column in self.by_code:
            names = {label: code for code, label in names.items()}
        return text if text in names.values() else names.get(text, text)

    def date_label(self, column: str, code: float) -> str | None:
        """The date for which a stored number stands, if `column` stores dates as numbers."""
        coding = self.date_codes.get(column)
        return coding.labels([code], self.data.zone)[0] if coding else None


def table_conventions(
    table: Table, data: DataSpec, columns: Iterable[str], amounts: Collection[str] = ()
) -> Conventions:
    """The conventions of `columns`.

    A column whose first rows do not show its decimal mark takes the one that `amounts` agree on.
    No other column can set it, since its commas may be those of a list.
    """
    shown = {
        name: numerals.decimal_marks(table.head[name]) for name in columns if name in table.head
    }
    shared = set[str]().union(*(marks for name, marks in shown.items() if name in amounts))
    decimals = {name: min(own or shared) for name, own in shown.items() if len(own or shared) == 1}
    in_doubt = table.delimiter != ","
    for name in (name for name, own in shown.items() if not (own or shared or data.decimal)):
        if not in_doubt and numerals.separates_thousands(",", table.head[name]):
            decimals[name] = table.guesses[f"decimal mark of {name}"] = "."
        elif in_doubt and numerals.have_three_decimals(table.head[name]) and _may_use_points(table):
            decimals[name] = table.guesses[f"decimal mark of {name}"] = "."
            table.notes.append(
                f"The point in '{name}' is read as the decimal mark. If it separates thousands, "
                "set data.decimal to ','."
            )
    if len(shared) == 1 and not data.decimal:
        table.guesses["data.decimal"] = min(shared)
    return Conventions(data, decimals, in_doubt, table.value_labels, table.date_codes)


def _may_use_points(table: Table) -> bool:
    """Whether nothing hints at a locale of decimal commas, as semicolons between fields do."""
    shown = map(numerals.decimal_marks, table.head.values())
    return table.delimiter != ";" and not any("," in marks for marks in shown)


def conventions_of(
    document: Document, spec: Spec, table: Table, used: Wanted, start: str | None
) -> Conventions:
    """The conventions of the columns that `spec` uses, which go by the table's own names."""
    group, time, columns = used
    named = [*spec.outcome, *spec.covariates, spec.weights, spec.cell_size, spec.treatment.column]
    numeric = {fold_name(name) for name in named if name and name not in spec.categorical}
    amounts = [time, *(name for name in columns if name != group and fold_name(name) in numeric)]
    by_code = [start, None if _labels_tell_time(table, time, spec) else time]
    return replace(
        table_conventions(table, spec.data, columns, amounts),
        missing=_missing_by_column(document, spec, table),
        by_code=frozenset(filter(None, by_code)),
    )


def _missing_by_column(document: Document, spec: Spec, table: Table) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name, codes in spec.data.missing.items() if isinstance(spec.data.missing, dict) else ():
        if not (alike := columns_named(name, table.columns)):
            raise document.error(
                ("data", "missing", name),
                f"data.missing names the column '{name}', which is not in {table.name}. "
                + suggest(name, filter(None, table.columns)),
            )
        for column in alike:
            found.setdefault(column, []).extend(codes)
    return found


def _labels_tell_time(table: Table, time: str, spec: Spec) -> bool:
    """Whether value labels are periods. If so they outrank codes, which may be alphabetical."""
    labels = table.value_labels.get(time, {}).values()
    if not labels:
        return False
    if spec.periods:
        return not set(labels).isdisjoint(spec.periods)
    try:
        return timeline(labels, None, spec.data.date_format).times is not None
    except PeriodError:
        return False

"""The spec's names found among a table's columns and its own definitions, and the role of each."""

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations

from didfew import limits
from didfew.data.dataset import Needs
from didfew.data.expressions.grammar import ExpressionError, parse_condition, parse_number
from didfew.data.expressions.syntax import Formula, Formulas, Node, columns_of
from didfew.data.formats import eurostat
from didfew.data.formats.layout import lacks_header
from didfew.data.formats.period_columns import periods_in_columns
from didfew.data.formats.table import Table, Wanted, columns_named
from didfew.data.reduction.coordinates import AXES
from didfew.data.values.conventions import Conventions, conventions_of
from didfew.data.values.labels import NUMBER, clean, likeness, natural_key
from didfew.data.values.marks import without_footnote
from didfew.errors import DidfewError
from didfew.spec.document import Document
from didfew.spec.model import Spec
from didfew.spec.tree import Key
from didfew.wording import listing, suggest

_TRUTHS = {"true": "1", "false": "0"}
# Roles that one column can play at once. A covariate that the effects absorb is dropped later.
_ALSO_COVARIATES = ("group", "time", "weights", "cell_size", "start", *AXES, "triple")
_COMPATIBLE = [
    {"weights", "cell_size"},
    {"group", "unit"},
    *({"covariate", role} for role in _ALSO_COVARIATES),
]


@dataclass(frozen=True)
class ReadingPlan:
    """What to take from each batch. Columns go by the table's own names."""

    name: str
    columns: tuple[str, ...]
    series: tuple[str, ...]  # columns that tell a wide table's indicators apart
    conventions: Conventions
    formulas: Formulas
    group: str
    time: str
    outcomes: tuple[str, ...]
    covariates: Mapping[str, str]  # column: its name in the spec
    categorical: frozenset[str]
    treatment: str | None
    start: str | None
    weights: str | None
    cell_size: str | None
    unit: str | None
    coordinates: tuple[str, ...]  # latitude and longitude, or none
    averages: Mapping[str, str]  # name in the spec: column
    classes: Mapping[str, str]  # name in the spec: column
    rows: bool
    group_effects: bool  # which decides the groups that count as treated
    triple: str | None
    first_step: bool  # a triple's means are adjusted for covariates that vary among their rows

    def find_label(self, column: str, name: str, labels: Collection[str]) -> str | None:
        """The label with this text, this code, or the same number: 6 names 06 if there is no 6."""
        name = clean(name)
        for text in (name, self.conventions.as_read(column, name)):
            if text in labels:
                return text
        if name.lower() in _TRUTHS:
            spellings = name.lower(), _TRUTHS[name.lower()]
            return min((label for label in labels if label.lower() in spellings), default=None)
        if NUMBER.fullmatch(name) or self.conventions.data.similar_labels == "merge":
            for form in (name, without_footnote(name)):
                if alike := [label for label in labels if likeness(label) == likeness(form)]:
                    return alike[0] if len(alike) == 1 else None
        return None

    def no_such_label(self, what: str, column: str, name: str, labels: Collection[str]) -> str:
        """The message for a label that the spec names and `find_label` does not find."""
        kept = " that `where` keeps" if self.formulas.where else ""
        nearest = suggest(name, sorted(labels, key=natural_key))
        return f"{what} '{name}' is in no row of {self.name}{kept} (column '{column}'). {nearest}"


def wanted_columns(spec: Spec, needs: Needs) -> Wanted:
    """The outcomes come first, since a wide table gives its values to the first name it lacks."""
    names: list[str | None] = [*spec.outcome]
    expressions = [(parse_number, text) for text in spec.define.values()]
    expressions += [(parse_condition, spec.data.where)] if spec.data.where else []
    for parse, text in expressions:
        with suppress(ExpressionError):  # reported later, with its place in the spec
            names += columns_of(parse(text))
    names += [*spec.covariates, spec.treatment.column, spec.treatment.start_column]
    names += [spec.weights, spec.cell_size, spec.unit, *(spec.coordinates or ())]
    names += [spec.triple.column if spec.triple else None, *needs.averages, *needs.classes]
    return Wanted(spec.group, spec.time, [n for n in names if n and n not in spec.define])


def make_plan(document: Document, spec: Spec, needs: Needs, table: Table) -> ReadingPlan:
    """Match the spec to `table`, and add respelt names to the table's guesses."""
    finder = Finder(document, spec, table)
    group = finder.role("group", spec.group, ("group",))
    time = finder.role("time", spec.time, ("time",))
    outcomes = [finder.role("outcome", y, ("outcome", at)) for at, y in enumerate(spec.outcome)]
    treatment = finder.optional("treatment", spec.treatment.column, ("treatment", "column"))
    start = finder.optional("start", spec.treatment.start_column, ("treatment", "start_column"))
    covariates = {
        finder.role("covariate", name, ("covariates", at)): name
        for at, name in enumerate(spec.covariates)
    }
    weights = finder.optional("weights", spec.weights, ("weights",))
    cell_size = finder.optional("cell_size", spec.cell_size, ("cell_size",))
    unit = finder.optional("unit", spec.unit, ("unit",))
    coordinates = tuple(
        finder.role(axis, name, ("coordinates", at))
        for at, (axis, name) in enumerate(zip(AXES, spec.coordinates or (), strict=False))
    )
    triple = None
    if spec.triple:
        _check_triple(document, spec)
        triple = finder.role("triple", spec.triple.column, ("triple", "column"))
    finder.refuse_conflicts()
    categorical = {column for column in covariates if column in table.factors}
    for at, name in enumerate(spec.categorical):
        column = finder.find("categorical", name, ("categorical", at))
        if column not in covariates:
            raise document.error(
                ("categorical", at),
                f"'{name}' is listed under categorical but not under covariates. "
                "Add it there, or remove it here.",
            )
        categorical.add(column)
    averages = {name: finder.find("the", name, key) for name, key in needs.averages.items()}
    classes = {name: finder.find("the", name, key) for name, key in needs.classes.items()}
    where = finder.where(spec.data.where) if spec.data.where else None
    columns = tuple(dict.fromkeys([*finder.file_columns(), *table.series]))
    return ReadingPlan(
        name=table.name,
        columns=columns,
        series=table.series,
        conventions=conventions_of(document, spec, table, Wanted(group, time, columns), start),
        formulas=Formulas(where, finder.defined, group, time, spec.periods),
        group=group,
        time=time,
        outcomes=tuple(outcomes),
        covariates=covariates,
        categorical=frozenset(categorical),
        treatment=treatment,
        start=start,
        weights=weights,
        cell_size=cell_size,
        unit=unit,
        coordinates=coordinates,
        averages=averages,
        classes=classes,
        rows=needs.rows and not triple,
        group_effects="group" in spec.fixed_effects,
        triple=triple,
        first_step=spec.estimator != "cell_means",
    )


def _check_triple(document: Document, spec: Spec) -> None:
    if spec.unit:
        raise document.error(
            ("unit",),
            "`triple` leaves one difference for each group and period, and so has no units. "
            "Remove `unit`.",
        )
    if spec.estimator in ("two_step_logit", "two_step_probit"):
        raise document.error(
            ("estimator",),
            "`triple` takes differences of means, not of a logit's or probit's intercepts. "
            "Use `estimator: two_step`.",
        )


class Finder:
    """Finds columns, and remembers which were asked for. Respelt names join the table's guesses."""

    def __init__(self, document: Document, spec: Spec, table: Table) -> None:
        self.document = document
        self.table = table
        self.names = list(spec.define)
        self.defined: dict[str, Formula] = {}
        self.roles: dict[str, list[tuple[str, Key]]] = {}  # of every column asked for
        if len(spec.define) > limits.DEFINITIONS:
            raise document.error(
                ("define",),
                f"over {limits.DEFINITIONS:,} definitions. Make the columns in the file, or use "
                "`categorical` if they are dummies.",
            )
        for name, text in spec.define.items():
            if name in table.columns:
                raise document.error(
                    ("define", name),
                    f"'{name}' is already a column of {table.name}. Give the new one another name.",
                )
            title = f"the definition of '{name}'"
            self.defined[name] = self._formula(text, parse_number, title, ("define", name))

    def find(self, role: str, name: str, key: Key) -> str:
        column = self._match(f"{role} column", name, key)
        self._use(column)
        return column

    def role(self, role: str, name: str, key: Key) -> str:
        """As `find`, for a role that a column may not share with just any other."""
        column = self.find(role, name, key)
        self.roles[column].append((role, key))
        return column

    def optional(self, role: str, name: str | None, key: Key) -> str | None:
        return None if name is None else self.role(role, name, key)

    def where(self, text: str) -> Formula:
        formula = self._formula(text, parse_condition, "where", ("data", "where"))
        for column in formula.columns.values():
            self._use(column)
        return formula

    def file_columns(self) -> tuple[str, ...]:
        """The table's columns that must be read."""
        return tuple(column for column in self.roles if column not in self.defined)

    def refuse_conflicts(self) -> None:
        for column, roles in self.roles.items():
            for (first, _), (second, key) in combinations(roles, 2):
                if {first, second} not in _COMPATIBLE:
                    raise self.document.error(
                        key,
                        f"column '{column}' is named as {first} and again as {second}. "
                        "Give each role its own column.",
                    )

    def _use(self, column: str) -> None:
        self.roles.setdefault(column, [])
        if formula := self.defined.get(column):
            for each in (formula, *(self.defined[name] for name in formula.after)):
                for source in each.columns.values():
                    self.roles.setdefault(source, [])

    def _formula(self, text: str, parse: Callable[[str], Node], title: str, key: Key) -> Formula:
        try:
            tree = parse(text)
        except ExpressionError as problem:
            raise self.document.error(key, f"{title}: {problem}") from None
        advice = " If it is a value, put it in quotes."
        columns = {
            name: self._match(f"{title}: column", name, key, advice)
            for name in dict.fromkeys(columns_of(tree))
        }
        direct = self.defined.keys() & columns.values()
        needed = direct.union(*(self.defined[name].after for name in direct))
        after = tuple(name for name in self.defined if name in needed)
        return Formula(tree, columns, after, title, self.document.place(*key))

    def _match(self, what: str, name: str, key: Key, advice: str = "") -> str:
        table = self.table
        if name in self.defined:
            return name
        if name in self.names and name not in table.columns:
            raise self.document.error(
                key,
                f"{what} '{name}' is not defined yet. A definition can use the file's columns "
                "and the definitions above it.",
            )
        known = [*table.columns, *self.defined]
        if not (same := columns_named(name, known)):
            nearest = suggest(name, filter(None, known))
            advice += _absence_advice(table, name)
            raise self.document.error(
                key, f"{what} '{name}' is not in {table.name}. {nearest}{advice}"
            )
        if len(same) > 1:
            raise DidfewError(
                f"{table.name}: {len(same)} columns could be '{name}' ({listing(same)}). "
                "Give each its own name, or spell the one you mean exactly."
            )
        if same[0] != name:
            table.guesses[f"name {name}"] = f"the column '{same[0]}'"
        return same[0]


def _absence_advice(table: Table, name: str) -> str:
    """A sentence, after a space, on what in the table's layout may hide the column `name`."""
    if "data.wide" in table.guesses:
        return ""
    if family := periods_in_columns(table):
        parts = eurostat.dimensions(table)
        return (
            f" The periods are in columns ({family}), and the table must be made long: set "
            "`wide: true` under `data`. Then `time` names the new column of periods, and "
            "`outcome` the values."
            + (f" The first column becomes {', '.join(parts)}." if name in parts else "")
        )
    if table.guesses.get("data.format") == "excel" and re.search("[,;].*[,;]", table.columns[0]):
        return " If its first column holds the lines of a CSV file, give didfew that file itself."
    if lacks_header(table):
        return " If the file has no header, name its columns under data.columns."
    return ""

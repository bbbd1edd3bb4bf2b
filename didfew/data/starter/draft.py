"""The commented spec that `didfew init` writes."""

import json
import os
import re
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from didfew.data.expressions.grammar import as_written
from didfew.data.formats import eurostat, period_columns
from didfew.data.formats.detect import open_file
from didfew.data.formats.indicators import row_labels
from didfew.data.formats.layout import lacks_header
from didfew.data.formats.table import Table, Wanted
from didfew.data.formats.wide import long_table
from didfew.data.starter.roles import Roles, guess_groups, guess_roles, in_time_order
from didfew.data.starter.survey import USUAL, Survey, hint, survey
from didfew.data.values.labels import natural_key
from didfew.errors import DidfewError
from didfew.spec.data import DataSpec, WideSpec
from didfew.wording import listing

_MOST_GROUPS = 30  # to write out under `treatment`
_GROUPS = ("geo", "Country Name")  # of Eurostat and the World Bank
_EMPTY_STUBS = ("", "X", "Y", "F", "YR")  # letters put before a year only to make it a name


@dataclass(frozen=True)
class Shape:
    survey: Survey
    sheet: str | None = None
    headless: bool = False  # the columns' names are made up
    wide: Wanted | None = None  # the names with which a wide table was made long
    indicators: Sequence[str] = ()  # any of them could be the outcome
    series: dict[str, list[str]] = field(default_factory=dict)  # column: the values to filter on

    @property
    def is_panel(self) -> bool:
        return bool(self.wide or ((roles := guess_roles(self.survey)).group and roles.time))


def _best_table(path: Path) -> Shape:
    """The file's largest table, unless only another looks like a panel."""
    largest = open_file(path, DataSpec(), Wanted())
    first = _looked_at(path, largest, largest.guesses.get("data.sheet"))
    for sheet in () if first.is_panel else largest.sheets:
        with suppress(DidfewError):
            other = _looked_at(path, open_file(path, DataSpec(sheet=sheet), Wanted()), sheet)
            if other.is_panel:
                return other
    return first


def _looked_at(path: Path, table: Table, sheet: str | None) -> Shape:
    timed = any(hint("time", name) == USUAL and name != table.columns[0] for name in table.columns)
    if period_columns.periods_in_columns(table) and not timed and (shape := _made_long(table)):
        return replace(shape, sheet=sheet)
    if table.guesses["data.format"] in ("csv", "excel") and lacks_header(table):
        names = [f"column{at + 1}" for at in range(len(table.columns))]
        table = open_file(path, DataSpec(sheet=sheet, columns=names), Wanted())
        return Shape(survey(table), sheet, headless=True)
    return Shape(survey(table), sheet)


def _made_long(table: Table) -> Shape | None:
    stated = eurostat.dimensions(table)
    split = eurostat.with_dimensions(table)
    found = [family for family in period_columns.families(split.columns) if family.dated]
    if not (described := period_columns.descriptions(split.columns, found)):
        return None
    groups = [name for name in _GROUPS if name in described]
    groups = groups or guess_groups(survey(replace(split, columns=described)), None) or described
    group = groups[0]
    labels = row_labels(split, group, described, stated)
    main, names = period_columns.main_family(found), [each.stub for each in found if each.stub]
    indicators: list[str] = []
    if main and main.stub in _EMPTY_STUBS:
        indicators = labels.others[labels.series[0]].labels if labels.series and not stated else []
        names = indicators[:1] or ["value"]
    years = all(period.isdecimal() and len(period) == 4 for period in found[0].periods)
    time = "year" if years else "period"
    wanted = Wanted(group, f"{time}_" if time in split.columns else time, names)
    long = long_table(table, WideSpec(), wanted)
    series = {name: labels.others[name].labels for name in long.series}
    return Shape(survey(long), wide=wanted, indicators=indicators, series=series)


def starter_spec(data: Path, folder: Path) -> str:
    """A spec for the file `data`, to be saved in `folder`. What is not evident is left to fill."""
    if not data.exists():
        raise DidfewError(f"{data}: there is no such file. Give the path of a data file.")
    shape = _best_table(data)
    surveyed, roles = shape.survey, guess_roles(shape.survey)
    if wide := shape.wide:
        stacked = [name for name in wide.columns if name not in roles.treatments.columns]
        outcomes = list(shape.indicators) or stacked
        roles = replace(roles, group=[wide.group], time=[wide.time], outcome=outcomes)
    columns = _listed(filter(None, shape.survey.table.columns), most=60)
    weights = _quoted(roles.weights[0]) if roles.weights else "COLUMN"
    withheld = sorted({word for y in roles.outcome for word in surveyed.withheld.get(y, ())})
    place = ", ".join(map(_quoted, roles.coordinates))
    coordinates = [f"coordinates: [{place}]  # GUESS: each group's latitude and longitude"]
    lines = [
        "# Check each line marked GUESS and complete each marked FILL IN, then `didfew check` it.",
        *textwrap.wrap(f"Columns: {columns}", 98, initial_indent="# ", subsequent_indent="#   "),
        "",
        *_data(_quoted(_relative(data, folder)), shape, withheld),
        _line("outcome", roles.outcome, "what treatment may change"),
        _line("group", roles.group, "the level at which treatment is assigned"),
        _line("time", roles.time, "the period"),
        *_treatment(roles, surveyed),
        *(coordinates if place else []),
        "methods: auto  # the method that suits the design; `didfew methods` lists them all",
        "",
        "# covariates: [COLUMN, COLUMN]  # text columns become dummies",
        f"# weights: {weights}  # analytic weights",
        "# cell_size: COLUMN  # people behind each row, if the rows are already means",
        "# level: 0.95",
    ]
    return "\n".join(lines) + "\n"


def _data(path: str, shape: Shape, withheld: Sequence[str]) -> list[str]:
    keys = []
    if shape.sheet:
        others = _listed(name for name in shape.survey.table.sheets if name != shape.sheet)
        keys.append(f"sheet: {_quoted(shape.sheet)}" + (others and f"  # GUESS: or {others}"))
    if shape.headless:
        names = ", ".join(shape.survey.table.columns)
        keys.append(f"columns: [{names}]  # GUESS: the file has no header; give better names")
    if shape.wide:
        keys.append("wide: true  # GUESS: the periods are in columns")
    if withheld:
        words = ", ".join(map(_quoted, withheld))
        keys.append(f"missing: [{words}]  # GUESS: these stand in place of numbers")
    if shape.series:
        tests = (f"{as_written(name)} == {values[0]!r}" for name, values in shape.series.items())
        keys.append(f"where: {_quoted(' and '.join(tests))}  # GUESS: one series for each group")
        keys += (f"#   {_quoted(name)}: {_listed(each)}" for name, each in shape.series.items())
    if not keys:
        return [f"data: {path}"]
    return ["data:", *(f"  {key}" for key in (f"path: {path}", *keys))]


def _line(key: str, candidates: Sequence[str], meaning: str) -> str:
    if not candidates:
        return f"{key}:  # FILL IN: the column of {meaning}"
    others = f"; or {_listed(candidates[1:], most=3)}" if candidates[1:] else ""
    return f"{key}: {_quoted(candidates[0])}  # GUESS: {meaning}{others}"


def _treatment(roles: Roles, surveyed: Survey) -> list[str]:
    found = roles.treatments
    forms = [(_quoted(name), "1, or the dose, where treated") for name in found.columns]
    starts = [(f"{{start_column: {_quoted(n)}}}", "first treated period") for n in found.starts]
    named = bool(found.columns) and hint("treatment", found.columns[0])
    forms = [*forms, *starts] if named else [*starts, *forms]
    if forms:
        others = f"; or {listing((form for form, _ in forms[1:]), most=3)}" if forms[1:] else ""
        return [f"treatment: {forms[0][0]}  # GUESS: {forms[0][1]}{others}"]
    groups = "GROUP, ..."
    if found.flags and found.afters:
        product = f"{as_written(found.flags[0])} * {as_written(found.afters[0])}"
        return [
            "treatment: treated_and_after  # GUESS: 1 in the treated groups, in the later periods",
            f"define: {{treated_and_after: {_quoted(product)}}}",
        ]
    if found.flags and surveyed.whole:
        codes, labels = surveyed.labels[roles.group[0]]
        flagged = np.unique(codes[(surveyed.numbers[found.flags[0]] == 1) & (codes >= 0)])
        if len(flagged) <= _MOST_GROUPS:
            groups = ", ".join(_quoted(labels[at]) for at in flagged.tolist())
    lines = [f"treatment:  # FILL IN: a column, or {{groups: [{groups}], start: PERIOD}}"]
    if roles.group and roles.group[0] in surveyed.labels:
        labels = sorted(surveyed.labels[roles.group[0]].labels, key=natural_key)
        lines.append(f"#   Groups: {_listed(labels)}")
    if roles.time:
        periods = in_time_order(surveyed.labels[roles.time[0]].labels)
        lines.append(f"#   Periods: {_listed(periods)}")
    return lines


def _relative(data: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(data.parent.resolve() / data.name, folder.resolve())).as_posix()
    except ValueError:  # another drive on Windows
        return data.resolve().as_posix()


def _listed(texts: Iterable[str], most: int = 5) -> str:
    return listing(map(_quoted, texts), most)


def _quoted(text: str) -> str:
    """`text` as a YAML scalar. Letters beyond ASCII stand in quotes, where they can be escaped."""
    if re.fullmatch(r"[\w./][\w./-]*", text, re.ASCII) and text != "null":
        return text
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in quoted)

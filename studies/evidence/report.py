"""Fill the tables of docs/evidence.md and its appendix, and draw its figure, from the stored tests.

    python -m studies.evidence.report [FOLDER]

A table stands between the lines <!-- table: NAME --> and <!-- end -->.
"""

import re
import sys
from collections.abc import Callable, Iterator
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from didfew.methods.registry import NAMES
from didfew.report.figures import style
from studies.cases import ROOT
from studies.evidence import designs, real_effects, semi_synthetic
from studies.evidence.designs import Design
from studies.evidence.measures import TEST, Measure, fifths, length, log_ratios, rate, read
from studies.evidence.run import BASIC, FOLDER, WITH_WARNINGS
from studies.tables import markdown

DOCS = ROOT / "docs"
Records = dict[str, pd.DataFrame]

_ORDER = ["forecast", BASIC, "auto", *(name for name in NAMES if name != "forecast")]
_DRAWN = ("forecast", "ri_beta", "synthetic_did")
_FIFTHS = [
    "Method",
    "Tests",
    "Rejected",
    "By fifth of size",
    "By fifth of volatility",
    "Largest error of a fifth",
    "Length",
]
_PICKED_FOR = {
    "level": "Earlier level",
    "last": "Last value",
    "trend": "Trend",
    "dip": "Final dip",
}


def with_error(measure: Measure, digits: int = 1) -> str:
    if np.isnan(measure.value):
        return ""
    return f"{measure.value:.{digits}f} ± {measure.error:.{digits}f}"


def by_method(records: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The methods that gave tests in at least half of their cases."""
    found = dict(iter(records.groupby("method")))
    return {name: found[name] for name in _ORDER if name in found and _answers(found[name])}


def _answers(tests: pd.DataFrame) -> bool:
    return tests["rejected"].notna().mean() >= 0.5


def _unbounded(tests: pd.DataFrame) -> bool:
    return np.isinf(tests["length"].dropna().astype(float)).mean() > 0.5


def _listed(measures: list[Measure]) -> str:
    return ", ".join(f"{each.value:.1f}" for each in measures)


def _method(name: str) -> str:
    return "`refine: false`" if name == BASIC else f"`{name}`"


def _panels(design: Design) -> str:
    return "Study" if design is designs.PLACEBO_STUDY else design.name.capitalize()


def _by_fifths(records: pd.DataFrame) -> Iterator[list[str]]:
    for name, tests in by_method(records).items():
        sizes, volatilities = fifths(tests, "size"), fifths(tests, "volatility")
        error = max(each.error for each in sizes + volatilities)
        ratio = with_error(length(log_ratios(records, name, "ri_beta")), 3)
        counted = f"{tests['rejected'].count():,}", f"{rate(tests).value:.1f}"
        spread = _listed(sizes), _listed(volatilities), f"{error:.1f}"
        yield [_method(name), *counted, *spread, "∞" if _unbounded(tests) else ratio]


def held_out(all_records: Records) -> str:
    rows = [
        [_panels(design), *row]
        for design in designs.AT_TEN_PERCENT[1:]
        for row in _by_fifths(all_records[design.name])
    ]
    return markdown(["Panels", *_FIFTHS], rows)


def panels(all_records: Records) -> str:
    columns = []
    for design in designs.AT_TEN_PERCENT:
        logs = log_ratios(all_records[design.name], "forecast", "ri_beta")
        ratios = sorted((length(part), name) for name, part in logs.groupby("panel"))
        columns.append([f"{name}, {with_error(ratio, 2)}" for ratio, name in ratios])
    return markdown([*map(_panels, designs.AT_TEN_PERCENT)], zip_longest(*columns, fillvalue=""))


def refinements(all_records: Records) -> str:
    rows = []
    for design in designs.AT_TEN_PERCENT:
        logs = log_ratios(all_records[design.name], "forecast", BASIC)
        each = pd.Series({name: length(part).value for name, part in logs.groupby("panel")})
        extremes = (f"{name}, {each[name]:.2f}" for name in (each.idxmin(), each.idxmax()))
        shorter = f"{(each < 1).sum()} of {len(each)}"
        rows.append([_panels(design), with_error(length(logs), 3), shorter, *extremes])
    return markdown(["Panels", "Length", "Shorter on", "Best", "Worst"], rows)


def picked(records: pd.DataFrame) -> str:
    found, rows = by_method(records), []
    for name in _DRAWN:
        highest = (found[name][found[name][trait] > 0.89] for trait in _PICKED_FOR)
        rows.append([f"`{name}`", *(with_error(rate(tests)) for tests in highest)])
    return markdown(["Method", *_PICKED_FOR.values()], rows)


def seasons(records: pd.DataFrame) -> str:
    rows = []
    for name, part in records.groupby("panel"):
        aside = "yes" if name in designs.SET_ASIDE else "no"
        ratio = length(log_ratios(part, "forecast", "forecast, no seasons"))
        rows.append([name, aside, with_error(ratio, 2)])
    return markdown(["Panel", "Set aside", "Length with seasons, over without"], rows)


def by_status(all_records: Records, chosen: list[Design]) -> str:
    rows = []
    for design in chosen:
        tests = by_method(all_records[design.name])["forecast"].dropna(subset="rejected")
        warned = tests["warned"].astype(bool)
        rates = (with_error(rate(part)) for part in (tests, tests[~warned], tests[warned]))
        rows.append([design.name.capitalize(), f"{100 * warned.mean():.0f}", *rates])
    return markdown(["Design", "Warned", "Rejected", "If `ok`", "If warned"], rows)


def matrix(
    all_records: Records, chosen: list[Design], cell: Callable[[pd.DataFrame, pd.DataFrame], str]
) -> str:
    """Designs across and methods down. `cell` takes a design's records and one method's."""
    names = [design.name for design in chosen if design.name in all_records]
    columns = {
        name: {
            m: cell(all_records[name], tests) for m, tests in by_method(all_records[name]).items()
        }
        for name in names
    }
    rows = [[_method(m), *(columns[name].get(m, "") for name in names)] for m in _ORDER]
    header = ["Method", *(name.rpartition(": ")[2] for name in names)]
    return markdown(header, (row for row in rows if any(row[1:])))


def size_and_length(baseline: str) -> Callable[[pd.DataFrame, pd.DataFrame], str]:
    def cell(records: pd.DataFrame, tests: pd.DataFrame) -> str:
        method, size = tests["method"].iloc[0], with_error(rate(tests))
        if _unbounded(tests):
            return f"{size} (∞)"
        ratio = length(log_ratios(records, method, baseline)).value
        return size if method == baseline or np.isnan(ratio) else f"{size} ({ratio:.2f})"

    return cell


def size_and_error(records: pd.DataFrame, tests: pd.DataFrame) -> str:
    """The rate, and the root mean squared error over `forecast`'s: a geometric mean over panels."""
    estimates = records.pivot(index=TEST, columns="method", values="estimate").astype(float)
    errors = (
        (estimates[[tests["method"].iloc[0], "forecast"]].dropna() ** 2).groupby("panel").mean()
    )
    ratio = np.exp(np.log(errors.iloc[:, 0] / errors.iloc[:, 1]).mean() / 2)
    return f"{with_error(rate(tests))} ({ratio:.2f})"


def percent_sets(all_records: Records) -> str:
    rows = []
    for design in designs.RELATIVE_CHANGES:
        tests, truth = all_records[design.name].dropna(subset="p"), 100 * design.change
        covers = (tests["percent_lower"] <= truth) & (truth <= tests["percent_upper"])
        rows.append(
            [design.name.partition(": ")[2], with_error(rate(tests.assign(c=1.0 * covers), "c"))]
        )
    return markdown(["Treated groups, and their true change", "The 95% set covers it"], rows)


def calm_and_volatile(records: pd.DataFrame, tests: pd.DataFrame) -> str:
    if "volatility" not in tests or tests["volatility"].isna().all():
        return ""
    calmest, *_, wildest = fifths(tests, "volatility")
    return f"{calmest.value:.0f}, {with_error(wildest, 0)}"


def tables(records: Records) -> dict[str, Callable[[], str]]:
    study, usual = designs.PLACEBO_STUDY.name, size_and_length("forecast")
    against_cluster, events = size_and_length("cluster"), designs.EVENT_STUDIES

    def of_column(column: str) -> str:
        return matrix(records, events, lambda _, tests: with_error(rate(tests, column)))

    return {
        "placebo study": lambda: markdown(_FIFTHS, _by_fifths(records[study])),
        "held out": lambda: held_out(records),
        "relative": lambda: markdown(_FIFTHS, _by_fifths(records[designs.RELATIVE_STUDY.name])),
        "percent": lambda: percent_sets(records),
        "long histories": lambda: matrix(records, designs.LONG_HISTORIES, size_and_error),
        "real effects": lambda: real_effects.summary(real_effects.read(), ["design"]),
        "shapes": lambda: real_effects.summary(real_effects.heeded(), ["shape"]),
        "semi-synthetic": semi_synthetic.summary,
        "refinements": lambda: refinements(records),
        "panels": lambda: panels(records),
        "picked": lambda: picked(records[study]),
        "seasons": lambda: seasons(records[designs.SEASONS.name]),
        "one treated": lambda: matrix(records, designs.ONE_TREATED, usual),
        "volatility": lambda: matrix(records, designs.ONE_TREATED, calm_and_volatile),
        "several treated": lambda: matrix(records, designs.SEVERAL_TREATED, usual),
        "staggered": lambda: matrix(records, designs.STAGGERED, usual),
        "totals": lambda: matrix(records, designs.WITH_TOTALS, usual),
        "unseen": lambda: matrix(records, designs.WITH_UNSEEN, usual),
        "warnings": lambda: by_status(records, WITH_WARNINGS),
        "awkward": lambda: matrix(records, designs.AWKWARD, usual),
        "mean effect": lambda: matrix(records, events, usual),
        "bands": lambda: of_column("covered"),
        "joint tests": lambda: of_column("joint_rejected"),
        "one period before": lambda: matrix(records, designs.ONE_PERIOD_BEFORE, against_cluster),
        "not lasting": lambda: matrix(records, designs.NOT_LASTING, against_cluster),
    }


def figure(records: pd.DataFrame) -> bytes:
    found = by_method(records)
    with style.styled():
        drawing = style.new_figure(2.7)
        both, entries = drawing.subplots(1, 2, sharey=True), {}
        for axes, trait in zip(both, ("size", "volatility"), strict=True):
            axes.axhspan(8, 12, color=style.PALE, alpha=0.5, linewidth=0)
            for at, name in enumerate(_DRAWN):
                values, errors = np.transpose(fifths(found[name], trait))
                bars = axes.errorbar(range(1, 6), values, 2 * errors, **style.series(at))
                entries[name] = bars
            axes.set(xlabel=f"Treated group's fifth of {trait}", xticks=range(1, 6))
        both[0].set(ylabel="Rejected, in percent", ylim=0)
        style.legend(drawing, entries.items())
        return style.render(drawing, ["png"])["png"]


def main() -> None:
    records = read(Path(sys.argv[1]) if len(sys.argv) > 1 else FOLDER)
    makers = tables(records)

    def filled(match: re.Match[str]) -> str:
        return f"<!-- table: {match[1]} -->\n\n{makers[match[1]]()}\n\n<!-- end -->"

    marked = r"<!-- table: (.*?) -->.*?<!-- end -->"
    for page in (DOCS / "evidence.md", DOCS / "appendix/evidence-tables.md"):
        text = re.sub(marked, filled, page.read_text(encoding="utf-8"), flags=re.DOTALL)
        page.write_text(text, encoding="utf-8")
    (DOCS / "images/evidence.png").write_bytes(figure(records[designs.PLACEBO_STUDY.name]))


if __name__ == "__main__":
    main()

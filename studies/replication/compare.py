"""Set the results of specs/papers beside the published ones: `make replicate`.

    python -m studies.replication FOLDER

Rewrites the tables of docs/appendix/replication-tables.md. Exits with 1 if a rate is further from
the independent program's than Monte Carlo error explains.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from studies.cases import ROOT
from studies.replication import published
from studies.tables import markdown

PAGE = ROOT / "docs/appendix/replication-tables.md"
FAR = 3.5  # standard errors of the difference; among 60 rates, chance passes it 3% of the time
Column = tuple[str, float]  # a label, and a true effect


class Rates:
    """One spec's rejection rates, in percent."""

    def __init__(self, folder: Path) -> None:
        rows = pd.read_parquet(folder / "rejections.parquet").fillna({"size_bin": 0})
        self.rows = rows.set_index(["scenario", "label", "effect", "size_bin"]).sort_index()
        self.scenarios = list(rows.scenario.unique())

    def rate(self, scenario: str, column: Column, size_bin: int = 0) -> tuple[float, float]:
        row = self.rows.loc[(scenario, *column, size_bin)]
        return 100 * row.rejection_rate, 100 * row.mc_error

    def text(self, scenario: str, column: Column, size_bin: int = 0) -> str:
        return "{:.1f} ±{:.1f}".format(*self.rate(scenario, column, size_bin))

    def beside(self, scenario: str, column: Column, theirs: float, count: int) -> str:
        """Ours with its error, then theirs; bold if the two are far apart."""
        ours, text = self.rate(scenario, column)[0], f"{self.text(scenario, column)} ({theirs:.1f})"
        own = self.rows.replications[(scenario, *column, 0)]
        share = (ours * own + theirs * count) / (own + count)
        far = abs(ours - theirs) > FAR * np.sqrt(share * (100 - share) * (1 / own + 1 / count))
        return f"**{text}**" if far else text

    def gap(self, scenario: str, label: str) -> float:
        """Ferman and Pinto's mean absolute difference between a decile's rate and the mean."""
        mean, *deciles = 100 * self.rows.rejection_rate[scenario, label, 0.0]
        return float(np.mean(np.abs(np.array(deciles) - mean)))


def numbers(text: str) -> list[float]:
    return [float(word) for word in text.split()]


def heads(columns: list[Column]) -> list[str]:
    return [f"{label}, {effect:g}" if effect else label for label, effect in columns]


def compared(rates: Rates, theirs: dict[str, str], columns: list[Column], count: int) -> str:
    rows = []
    for name, text in theirs.items():
        pairs = zip(columns, numbers(text), strict=True)
        rows.append([name, *(rates.beside(name, column, value, count) for column, value in pairs)])
    return markdown(["", *heads(columns)], rows)


def at(effects: Iterable[float], labels: str) -> list[Column]:
    return [(label, effect) for effect in effects for label in labels.split()]


def counts(folder: Path) -> Iterator[tuple[str, str]]:
    rows = []
    for spec in sorted((ROOT / "specs/papers").glob("*.yaml")):
        rates = Rates(folder / spec.stem)
        runs = rates.rows.replications
        binned = runs.index.get_level_values("size_bin") > 0
        in_bin = f"{runs[binned].median():,.0f}" if binned.any() else ""
        rows.append([f"`{spec.stem}`", len(rates.scenarios), f"{runs[~binned].max():,}", in_bin])
    yield "counts", markdown(["Spec", "Scenarios", "Replications of each", "In a size bin"], rows)


def conley_taber(folder: Path) -> Iterator[tuple[str, str]]:
    rates, columns = (
        Rates(folder / "conley_taber_3"),
        at((0, 1), "classical cluster gamma_star gamma"),
    )
    yield "conley_taber", compared(rates, published.CONLEY_TABER, columns, 10_000)
    yield "independent_ct", compared(rates, published.CONLEY_TABER_INDEPENDENT, columns, 6000)


def ferman_pinto(folder: Path) -> Iterator[tuple[str, str]]:
    cells, people = Rates(folder / "ferman_pinto_1_to_4"), Rates(folder / "ferman_pinto_robust")
    labels = ["donald_lang", "conley_taber", "residual_bootstrap", "ferman_pinto"]

    def with_gaps(
        rates: Rates, name: str, some: list[str], theirs: list[float], count: int
    ) -> list[str]:
        return [
            f"{rates.beside(name, (label, 0), mean, count)}; {rates.gap(name, label):.1f} ({gap})"
            for label, mean, gap in zip(some, theirs[0::2], theirs[1::2], strict=True)
        ]

    rows = []
    designs = list(
        itertools.product(("50..200", "200..800", "50..950"), ("0.0001", "0.01", "0.04"))
    )
    for groups, text in published.FERMAN_PINTO.items():
        for (sizes, icc), theirs in zip(designs, map(numbers, text.splitlines()), strict=True):
            name = f"groups={groups}, cell_size={sizes}, icc={icc}"
            robust = people.beside(name, ("robust", 0), theirs[0], 100_000)
            rows.append(
                [
                    f"{groups}, {sizes}, {icc}",
                    robust,
                    *with_gaps(cells, name, labels, theirs[2:], 100_000),
                ]
            )
    yield "ferman_pinto", markdown(["groups, sizes, icc", "robust", *labels], rows)

    deciles = Rates(folder / "ferman_pinto_deciles")
    rows = [
        [name, *with_gaps(deciles, name, labels[2:], numbers(text), 20_000)]
        for name, text in published.FERMAN_PINTO_INDEPENDENT.items()
    ]
    yield "independent_fp", markdown(["", *labels[2:]], rows)

    synthetic, rows = Rates(folder / "ferman_pinto_synthetic"), []
    for label, icc in itertools.product(("both", "first"), ("0.0001", "0.01", "0.04")):
        name = f"icc={icc}"
        whole = synthetic.rows.loc[(name, label, 0, 0)]
        found = [synthetic.text(name, (label, 0), n) for n in range(6)]
        rows.append([f"{label}, {icc}", *found, f"{whole.failures / whole.replications:.0%}"])
    header = ["pre-periods, icc", "all", "smallest fifth", "2", "3", "4", "largest", "exact fits"]
    yield "synthetic", markdown(header, rows)


def ferman_pinto_power(folder: Path) -> Iterator[tuple[str, str]]:
    rates, effects, rows = Rates(folder / "ferman_pinto_power"), (0.25, 0.5), []
    for name in rates.scenarios:
        groups, low, high, icc = numbers(re.sub(r"[a-z_]+=|,|\.\.", " ", name))
        # The variance of one group's change at each size, and of the estimate if it is treated
        own = 2 * (icc + (1 - icc) / np.arange(low, high + 1))
        shifts = np.outer(effects, 1 / np.sqrt(own + own.mean() / (groups - 1)))
        cut = stats.norm.isf(0.025)
        best = 100 * (stats.norm.sf(cut - shifts) + stats.norm.sf(cut + shifts)).mean(axis=1)
        pairs = zip(effects, best, strict=True)
        found = [f"{rates.text(name, ('ferman_pinto', at))} ({ump:.1f})" for at, ump in pairs]
        rows.append([re.sub("[a-z_]+=", "", name), *found])
    yield "fp_power", markdown(["groups, sizes, icc", *map(str, effects)], rows)


def brewer(folder: Path) -> Iterator[tuple[str, str]]:
    rates, rhos, rows = (
        Rates(folder / "brewer_5_to_8"),
        ["0", "0.2", "0.4", "0.6", "0.8", "0..1"],
        [],
    )
    for groups, text in published.BREWER_AR.items():
        for df, theirs in zip((4, 20, 60, 120), np.reshape(numbers(text), (4, 6)), strict=True):
            found = [
                rates.beside(f"{groups} groups, rho={rho}, df={df}", ("cluster", 0), value, 10_000)
                for rho, value in zip(rhos, theirs, strict=True)
            ]
            rows.append([f"{groups}, {df}", *found])
    yield "brewer_ar", markdown(["groups, df", *(f"rho {rho}" for rho in rhos)], rows)

    rates = Rates(folder / "brewer_cps")
    columns = at([0], "iid raw_normal raw_t scaled_normal cluster wild_cluster")
    yield "brewer_size", compared(rates, published.BREWER_SIZE, columns, 5000)
    columns = at((0, 0.05), "cluster fgls_iid fgls corrected_iid corrected")
    yield "brewer_fgls", compared(rates, published.BREWER_FGLS, columns, 5000)
    columns = at((0, 0.05), "cluster fgls corrected")
    yield "independent_bcj", compared(rates, published.BREWER_INDEPENDENT, columns, 3000)

    adjusted = rates.rows.size_adjusted_rate
    error = np.sqrt(adjusted * (1 - adjusted) / rates.rows.replications)
    rates.rows = rates.rows.assign(rejection_rate=adjusted, mc_error=error)
    columns = sorted(at((0.02, 0.05, 0.1, 0.15), "cluster wild_cluster"))
    yield "brewer_power", compared(rates, published.BREWER_POWER, columns, 5000)


def brewer_variants(folder: Path) -> Iterator[tuple[str, str]]:
    labels = "cluster fgls_iid fgls corrected_iid corrected"
    columns, rows = at((0, 0.05, 0.158), labels), []
    for name, text in published.BREWER_MISSPECIFIED.items():
        rates, theirs = Rates(folder / name), numbers(text)
        pairs = zip(columns, [*theirs, *theirs[5:]], strict=True)
        found = [rates.beside(rates.scenarios[0], column, value, 10_000) for column, value in pairs]
        rows += [[f"{name[7:]}, {columns[k][1]:g}", *found[k : k + 5]] for k in (0, 5, 10)]
    yield "brewer_misspecified", markdown(["errors, effect", *labels.split()], rows)

    rates = Rates(folder / "brewer_cps_lengths")
    yield "brewer_lengths", compared(rates, published.BREWER_LENGTHS, columns[:10], 5000)

    mde = pd.read_parquet(folder / "brewer_cps_mde/mde.parquet")
    rows = [
        [str(name), *(f"{value:.3f}" for value in own.size_adjusted_mde)]
        for name, own in mde.groupby("scenario", sort=False)
    ]
    header = dict.fromkeys(f"{row.label}, {row.power:.0%}" for row in mde.itertuples())
    yield "brewer_mde", markdown(["", *header], rows)


def by_clusters(rates: Rates, shown: dict[str, Iterable[int]]) -> str:
    """Each test in some bins of clusters, for each number that is treated."""
    names = ["all", "1-10", "11-20", "21-30", "31-40"]
    rows = [
        [f"{label}, {names[size_bin]}"]
        + [rates.text(scenario, (label, 0), size_bin) for scenario in rates.scenarios]
        for label, size_bins in shown.items()
        for size_bin in size_bins
    ]
    return markdown(["test, clusters", *rates.scenarios], rows)


def by_scenario(rates: Rates, columns: list[Column]) -> str:
    rows = [[name, *(rates.text(name, column) for column in columns)] for name in rates.scenarios]
    return markdown(["", *heads(columns)], rows)


def mackinnon_webb(folder: Path) -> Iterator[tuple[str, str]]:
    shown: dict[str, Iterable[int]] = dict.fromkeys(("ri_beta", "ri_t"), range(5))
    shown |= dict.fromkeys(("cluster", "wcr", "wcu"), (1, 4))
    yield "mackinnon_webb", by_clusters(Rates(folder / "mackinnon_webb"), shown)
    shown = dict.fromkeys(("wr", "young", "imbens_kolesar", "effective_clusters"), (0, 1, 4))
    yield "mw_b", by_clusters(Rates(folder / "mackinnon_webb_b"), shown)


def mackinnon_webb_variants(folder: Path) -> Iterator[tuple[str, str]]:
    rates, bins = Rates(folder / "mackinnon_webb_ranks"), range(1, 11)
    rows = [
        [f"{label}, {name}", *(rates.text(name, (label, 0), size_bin) for size_bin in bins)]
        for label, name in itertools.product(("ri_beta", "ri_t"), rates.scenarios)
    ]
    yield "mw_ranks", markdown(["ranks", *(f"{2 * at - 1}-{2 * at}" for at in bins)], rows)
    columns = sorted(at((0, 0.25, 0.5, 0.75), "ri_beta ri_t wcr"))
    yield "mw_power", by_scenario(Rates(folder / "mackinnon_webb_power"), columns)
    columns = at([0], "ri_beta ri_t wcr wr young effective_clusters")
    yield "mw_c", by_scenario(Rates(folder / "mackinnon_webb_c"), columns)


PARTS = (
    *(counts, conley_taber, ferman_pinto, ferman_pinto_power, brewer, brewer_variants),
    *(mackinnon_webb, mackinnon_webb_variants),
)


def main(folder: Path) -> int:
    page, failed = PAGE.read_text(encoding="utf-8"), False
    for paper in PARTS:
        for name, text in paper(folder):
            page, found = re.subn(rf"(<!-- {name} -->\n)(\|.*\n)*", rf"\g<1>{text}\n", page)
            assert found == 1, name
            print(f"{name}: {text.count('**') // 2} of {text.count('±')} rates are marked as far")
            failed |= name.startswith("independent") and "**" in text
    PAGE.write_text(page, encoding="utf-8")
    return int(failed)

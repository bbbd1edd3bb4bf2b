"""Every figure that a run has the data for."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from didfew.methods import registry
from didfew.progress import Progress
from didfew.report.figures.checks import checks, drift
from didfew.report.figures.counterfactual import counterfactual_paths
from didfew.report.figures.events import event_study
from didfew.report.figures.forest import confidence_sets, group_effects
from didfew.report.figures.inference import p_curves, placebo_distributions
from didfew.report.figures.paths import paths
from didfew.report.figures.sizes import group_sizes
from didfew.report.figures.style import render, styled
from didfew.report.figures.subject import Drawing, Subject
from didfew.report.figures.synthetic import synthetic_gaps, synthetic_weights
from didfew.report.results import RunTables

Plotter = Callable[[Subject], Iterator[Drawing]]

# A figure's file name begins with the name of the function that draws it.
KINDS: tuple[Plotter, ...] = (
    confidence_sets,
    p_curves,
    placebo_distributions,
    paths,
    counterfactual_paths,
    group_sizes,
    group_effects,
    event_study,
    synthetic_gaps,
    synthetic_weights,
    checks,
    drift,
)


def plotters() -> dict[str, Plotter]:
    """The function that draws each figure, by the figure's name."""
    tables = (registry.lookup(name).paths for name in registry.NAMES)
    own = {table.name: counterfactual_paths for table in tables if table}
    return {kind.__name__: kind for kind in KINDS} | own


class Picture(NamedTuple):
    outcome: str
    stem: str  # the file name, less the format
    caption: str
    content: dict[str, bytes]  # by format
    kind: str  # the name of the function that draws it
    method: str | None


def pictures(
    results: RunTables, formats: Sequence[str], progress: Progress | None = None
) -> list[Picture]:
    drawn, kinds = [], plotters()
    with styled():
        for outcome, stem, drawing in drawings(results):
            content, kind = render(drawing.figure, formats), kinds[stem.partition("-")[0]].__name__
            drawn.append(Picture(outcome, stem, drawing.caption, content, kind, drawing.method))
            if progress:
                progress(len(drawn), None)
    return drawn


def drawings(
    results: RunTables, kinds: Sequence[Plotter] = KINDS
) -> Iterator[tuple[str, str, Drawing]]:
    """Each figure with its outcome and its file name, less the format."""
    outcomes = slugs(outcome.name for outcome in results.study.outcomes)
    seen: Counter[str] = Counter()
    for outcome in results.study.outcomes:
        subject, methods = Subject(results, outcome), slugs(task.label for task in outcome.tasks)
        for kind in kinds:
            for drawing in kind(subject):
                stem = f"{drawing.name or kind.__name__}-{outcomes[outcome.name]}"
                if drawing.method is not None:
                    stem += f"-{methods[drawing.method]}"
                seen[stem] += 1
                yield outcome.name, stem if seen[stem] == 1 else f"{stem}-{seen[stem]}", drawing


def slugs(names: Iterable[str]) -> dict[str, str]:
    """For each name, a part of a file name that is its own even where case is ignored."""
    plain = {name: _slug(name) for name in names}
    uses = Counter(plain.values())
    return {
        name: slug if slug and uses[slug] == 1 else f"{slug}--{_digest(name)}"
        for name, slug in plain.items()
    }


def _slug(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub("[^a-z0-9]+", "_", letters.lower())[:40].strip("_")


def _digest(name: str) -> str:
    return hashlib.sha256(ascii(name).encode()).hexdigest()[:8]

"""Every figure that a run has the data for."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from didfew.report.figures.events import event_study
from didfew.report.figures.forest import confidence_sets, group_effects
from didfew.report.figures.inference import p_curves, placebo_distributions
from didfew.report.figures.names import slugs
from didfew.report.figures.paths import paths
from didfew.report.figures.sizes import group_sizes
from didfew.report.figures.style import render, styled
from didfew.report.figures.subject import Drawing, Subject
from didfew.report.figures.synthetic import synthetic_gaps
from didfew.report.results import Results

# A figure's file name begins with the name of the function that draws it.
_KINDS = (
    confidence_sets,
    p_curves,
    placebo_distributions,
    paths,
    group_sizes,
    group_effects,
    event_study,
    synthetic_gaps,
)


class Picture(NamedTuple):
    outcome: str
    stem: str  # the file name, less the format
    caption: str
    content: dict[str, bytes]  # by format


def pictures(results: Results, formats: Sequence[str]) -> list[Picture]:
    with styled():
        return [
            Picture(outcome, stem, drawing.caption, render(drawing.figure, formats))
            for outcome, stem, drawing in _drawings(results)
        ]


def _drawings(results: Results) -> Iterator[tuple[str, str, Drawing]]:
    outcomes = slugs(outcome.name for outcome in results.study.outcomes)
    seen: Counter[str] = Counter()
    for outcome in results.study.outcomes:
        subject, methods = Subject(results, outcome), slugs(task.label for task in outcome.tasks)
        for kind in _KINDS:
            for drawing in kind(subject):
                stem = f"{kind.__name__}-{outcomes[outcome.name]}"
                if drawing.method is not None:
                    stem += f"-{methods[drawing.method]}"
                seen[stem] += 1
                yield outcome.name, stem + f"-{seen[stem]}" * (seen[stem] > 1), drawing

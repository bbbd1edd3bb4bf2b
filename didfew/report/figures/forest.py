"""Confidence sets in rows: by method, and by treated group."""

from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from didfew.report.entries import Entry
from didfew.report.figures.panels import GUIDE
from didfew.report.figures.sets import Sets
from didfew.report.figures.style import GREY, INK, PALE, label, legend, new_figure
from didfew.report.figures.subject import Drawing, Subject, pages
from didfew.report.numbers import Digits, p_text, typeset
from didfew.wording import percent

_MOST_ROWS = 40
_DIGIT = 4.6  # points


def confidence_sets(subject: Subject) -> Iterator[Drawing]:
    subject = subject.expressed()
    pooled = subject.pooled
    if any(entry.finding.inference for entry in pooled):
        for page in pages(pooled, _MOST_ROWS):
            names = [entry.finding.task.label for entry in page]
            yield Drawing(forest(subject, page, names), "The pooled effect, by method.")


def group_effects(subject: Subject) -> Iterator[Drawing]:
    if len(subject.outcome.group_fits) < 2:
        return
    subject = subject.expressed()
    for method, entries in subject.by_method().items():
        own = [entry for entry in entries if entry.finding.key.kind == "group"]
        if not own:
            continue
        mean = [entry for entry in entries if entry.finding.key.kind == "group_mean"]
        for page in pages(own + mean, _MOST_ROWS):
            names = [entry.finding.key.group or "Mean" for entry in page]
            figure = forest(subject, page, names)
            figure.axes[0].set_title(label(method))
            if page[-1].finding.key.kind == "group_mean":
                figure.axes[0].axhline(len(page) - 1.5, color=PALE, linewidth=0.6)
            yield Drawing(figure, f"Each treated group's effect, by {method}.", method)


def forest(subject: Subject, entries: Sequence[Entry], names: Sequence[str]) -> Figure:
    count, first = len(entries), entries[0].finding
    figure = new_figure(1.15 + count * (0.24 if count <= 12 else 0.18))
    axes = figure.subplots()
    sets = Sets(axes, [entry.finding for entry in entries], range(count), upright=False)
    sets.draw()
    null = axes.axvline(first.null, **GUIDE)
    axes.set_yticks(range(count), [label(name, 30) for name in names])
    axes.set_ylim(count - 0.4, -0.6)
    axes.tick_params(axis="y", length=0, pad=7)
    axes.locator_params(axis="x", nbins=6)
    axes.spines["left"].set_visible(False)
    axes.set_xlabel(subject.effect_title)

    digits = Digits.of(entries)
    texts = [
        typeset(digits.confidence_set(row, in_words=True))
        if finding.inference
        else "not applicable"
        for row, finding in entries
    ]
    offset = 10 + _DIGIT * max(8, *map(len, texts))
    _column(axes, f"{percent(first.level)} set", texts, offset)
    _column(axes, "p", [p_text(entry.finding.p_value) for entry in entries], offset + 38)
    legend(figure, [*sets.keys.items(), (f"Null ({first.null:g})", null)])
    return figure


def _column(axes: Axes, heading: str, texts: Sequence[str], offset: float) -> None:
    """A column of text that ends `offset` points to the right of the plot."""
    for place, text in enumerate([heading, *texts], -1):
        axes.annotate(
            text,
            (1, place),
            (offset, 0),
            xycoords=axes.get_yaxis_transform(),
            textcoords="offset points",
            annotation_clip=False,
            color=INK if place >= 0 else GREY,
            fontsize=8,
            ha="right",
            va="center",
        )

"""The event study."""

from collections.abc import Iterator

from matplotlib.ticker import MaxNLocator

from didfew.analysis.findings import Finding
from didfew.report.figures.panels import GUIDE, p_phrase
from didfew.report.figures.sets import Sets
from didfew.report.figures.style import GREY, INK, label, legend, new_figure
from didfew.report.figures.subject import Drawing, Subject

_BASE = -1


def event_study(subject: Subject) -> Iterator[Drawing]:
    for method, entries in subject.by_method().items():
        found = [entry.finding for entry in entries]
        if events := {each.event_time: each for each in found if each.event_time is not None}:
            trend = next((each for each in found if each.term == "pre_trend"), None)
            yield _drawing(subject, method, events, trend)


def _drawing(
    subject: Subject, method: str, events: dict[int, Finding], trend: Finding | None
) -> Drawing:
    figure = new_figure(3.8)
    axes = figure.subplots()
    sets = Sets(axes, list(events.values()), list(events), upright=True)
    size = min(1.0, max(0.3, 60 / (max(events) - min(events) + 1)))
    sets.draw(size)
    axes.axhline(0, color=GREY, linewidth=0.7, zorder=1)
    times = list(events)
    if min(events) - 1 <= _BASE <= max(events) + 1:
        times.append(_BASE)
        axes.axvline(_BASE + 0.5, **GUIDE)
        (sets.keys["Base period"],) = axes.plot(_BASE, 0, "x", color=INK, zorder=5)
        axes.set_ylim(min(sets.lower, 0), max(sets.upper, 0))
    axes.set_xlim(min(times) - 0.7, max(times) + 0.7)
    axes.xaxis.set_major_locator(MaxNLocator(14, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axes.set(xlabel="Periods since treatment began", ylabel=subject.effect_title)
    axes.set_title(label(method))
    if trend:
        axes.set_title(f"Joint test of no pre-trend: {p_phrase(trend.p_value)}", loc="right")
    legend(figure, sets.keys.items())
    caption = (
        f"Event study, by {method}. Each set holds for its own period; the band holds for all "
        "periods together. Effects are changes from each group's last untreated period."
    )
    return Drawing(figure, caption, method)

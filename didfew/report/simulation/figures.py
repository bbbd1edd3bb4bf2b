"""Size and power as figures: one of each for a scenario, and one for panels of several lengths."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from didfew.report.figures import style
from didfew.simulation.assessment import (
    USUAL_POWER,
    Assessment,
    Performance,
    by_length,
    mc_error,
    usual_counts,
)

_Measure = Callable[[Assessment, Performance], float | None]
_MOST_TICKS = 8


def drawings(assessments: Sequence[Assessment]) -> Iterator[tuple[str, Figure]]:
    """Each figure with its name. Several scenarios are numbered as the rows of `scenarios`."""
    for number, assessment in enumerate(assessments, 1):
        ran = {at: each for at, each in enumerate(assessment.methods) if each.ran}
        kinds = {"size": _size} | ({"power": _power} if assessment.scenario.distances else {})
        suffix = f"_{number}" if len(assessments) > 1 else ""
        for name, draw in kinds.items() if ran else ():
            with style.styled():
                figure = draw(assessment, ran)
                if suffix:
                    figure.suptitle(style.label(assessment.scenario.name, 90), size=8.5)
            yield f"simulated_{name}{suffix}", figure
    compared = by_length(assessments)
    for number, (name, series) in enumerate(compared.items(), 1):
        if any(each.ran for panel in series for each in panel.methods):
            with style.styled():
                figure = _length(series)
                if len(compared) > 1:
                    figure.suptitle(style.label(name, 90), size=8.5)
            yield f"simulated_length_{number}" if len(compared) > 1 else "simulated_length", figure


def figure_files(assessments: Sequence[Assessment], formats: Sequence[str]) -> dict[str, bytes]:
    """Every figure in every format, by file name."""
    return {
        f"{name}.{form}": data
        for name, figure in drawings(assessments)
        for form, data in style.render(figure, formats).items()
    }


def _size(assessment: Assessment, ran: dict[int, Performance]) -> Figure:
    scenario, counts = assessment.scenario, assessment.counts
    total, nominal = assessment.replications, 1 - scenario.level
    figure = style.new_figure(max(1.2 + 0.22 * len(ran), 3.2 if scenario.bins else 0))
    panels = figure.subplots(1, 2 if scenario.bins else 1, squeeze=False)[0]
    overall = panels[0]
    overall.axvspan(*np.divide(usual_counts(total, scenario.level), total), color="#E8E8E8")
    overall.axvline(nominal, color=style.GREY, linewidth=0.7)
    for row, (at, each) in enumerate(ran.items()):
        look = style.series(at) | {"linestyle": "none"}
        overall.errorbar(each.rates[0], row, xerr=2 * mc_error(each.rates[0], total), **look)
    overall.set_yticks(range(len(ran)), [style.label(each.task.label) for each in ran.values()])
    overall.set_ylim(len(ran) - 0.5, -0.5)
    overall.set_xlim(left=0)
    overall.set_xlabel("Size, ±2 Monte Carlo errors")
    overall.set_title("Shaded: what chance allows")
    overall.xaxis.set_major_formatter(PercentFormatter(1))
    for axes in panels[1:]:
        positions = np.arange(1, len(scenario.bins) + 1)
        axes.axhline(nominal, color=style.GREY, linewidth=0.7)
        for at in ran:
            axes.plot(positions, counts.rates[1:, at, 0], **style.series(at))
        # A root scale keeps 5% and 14% apart beside a test that rejects 80% of the time.
        axes.set_yscale("function", functions=(lambda y: np.sqrt(np.abs(y)), np.square))
        top = min(1.15 * float(np.nanmax(counts.rates[1:, list(ran), 0], initial=2 * nominal)), 1)
        axes.set_yticks([y for y in (0, 0.01, 0.025, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1) if y <= top])
        axes.set_ylim(0, top)
        axes.yaxis.set_major_formatter(lambda y, _: f"{100 * y:g}%")
        axes.set_xticks(positions[:: -(-len(positions) // 10)])
        axes.set_xlabel("Bin of treated-group size, smallest first")
        axes.set_title("Size by bin (square-root scale)")
    return figure


def _power(assessment: Assessment, ran: dict[int, Performance]) -> Figure:
    figure = style.new_figure(3.4 + 0.16 * (len(ran) // 4))
    raw, adjusted = figure.subplots(1, 2, sharex=True, sharey=True)
    keys = []
    for at, each in ran.items():
        effects, look = (
            each.effects[each.curve],
            style.series(at) | {"markersize": 3, "markevery": 0.08},
        )
        (line,) = raw.plot(effects, each.rates[each.curve], **look)
        adjusted.plot(effects, each.adjusted[each.curve], **look)
        keys.append((style.label(each.task.label), line))
    reaches = [
        each.detectable(USUAL_POWER, adjusted=on) for each in ran.values() for on in (False, True)
    ]
    if ends := [1.5 * reach for reach in reaches if reach]:
        raw.set_xlim(*(assessment.scenario.null + end(0, *ends) for end in (min, max)))
    for axes, title in ((raw, "Power"), (adjusted, "Size-adjusted power")):
        axes.axhline(USUAL_POWER, color=style.PALE, linewidth=0.7, zorder=1)
        axes.set(title=title, xlabel="True effect", ylim=(0, 1.02))
    raw.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(figure, keys)
    return figure


def _length(series: list[Assessment]) -> Figure:
    """Size and power against the panel's length, as in Brewer, Crossley and Joyce (4.3).

    Each method has a line. A hollow marker is a length at which it does not hold.
    """
    lines: dict[str, list[tuple[Assessment, Performance]]] = {}
    for panel in series:
        for method in panel.methods:
            points = lines.setdefault(method.task.label, [])
            if method.ran:
                points.append((panel, method))
    measures, lengths = _measures(series[0]), [each.scenario.layout.periods for each in series]
    figure = style.new_figure(3.0 + 0.16 * (len(lines) // 4))
    panels, keys = figure.subplots(1, len(measures), sharex=True, squeeze=False)[0], {}
    for axes, (title, measure) in zip(panels, measures.items(), strict=True):
        for position, (label, points) in enumerate(lines.items()):
            if not points:
                continue
            periods = np.array([panel.scenario.layout.periods for panel, _ in points])
            values = np.array([measure(*point) for point in points], dtype=float)
            look, unsound = style.series(position), [not method.sound for _, method in points]
            (keys[style.label(label)],) = axes.plot(periods, values, **look)
            hollow = look | {"linestyle": "none", "markerfacecolor": "white"}
            axes.plot(periods[unsound], values[unsound], **hollow)
        axes.set_title(title)
        axes.update_datalim([(lengths[0], 0)])
        axes.autoscale_view()
    if len(lengths) <= _MOST_TICKS:
        panels[0].set_xticks(lengths)
    else:
        panels[0].xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in panels[:-1] if series[0].scenario.distances else panels:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    panels[0].axhline(1 - series[0].scenario.level, color=style.GREY, linewidth=0.7, zorder=1)
    panels[len(panels) // 2].set_xlabel("Periods (hollow: the method does not hold)")
    style.legend(figure, keys.items())
    return figure


def _measures(first: Assessment) -> dict[str, _Measure]:
    """What each panel of the figure shows, by its title. Power is for the middle effect."""
    measures: dict[str, _Measure] = {"Size": lambda _, method: method.rates[0]}
    if effects := first.scenario.series_effects:
        at = len(effects) // 2

        def power(panel: Assessment, method: Performance) -> float:
            return float(method.rates[panel.scenario.series_columns[1 + at]])

        measures[f"Power at {effects[at]:.6g}"] = power
    if first.scenario.distances:
        title = f"MDE at {USUAL_POWER:.0%} power"
        measures[title] = lambda _, method: method.detectable(USUAL_POWER)
    return measures

"""The checks beside the answer, and the answer's set as a drift is allowed."""

from collections.abc import Iterator

import numpy as np

from didfew.report.figures.forest import forest
from didfew.report.figures.panels import GUIDE
from didfew.report.figures.sets import BAND
from didfew.report.figures.style import BLUE, INK, PALE, RED, legend, new_figure
from didfew.report.figures.subject import Drawing, Subject
from didfew.report.robustness import FALSE_STARTS, amount, check_entry, check_title
from didfew.wording import percent


def checks(subject: Subject) -> Iterator[Drawing]:
    """False starts come last, since their sets should hold zero and not the answer."""
    if (answer := subject.headline) is None:
        return
    found = answer.finding
    ran = [each for each in found.checks if each.finding.inference]
    ran = [e for e in ran if (e.name, e.variant) != ("counterfactual", found.task.name)]
    ran.sort(key=lambda check: check.name in FALSE_STARTS)
    if not ran:
        return
    names = [f"The answer ({found.task.label})", *map(check_title, ran)]
    figure = forest(subject, [answer, *map(check_entry, ran)], names)
    axes, real = figure.axes[0], 1 + sum(check.name not in FALSE_STARTS for check in ran)
    axes.vlines(found.estimate or 0.0, -0.5, real - 0.5, color=RED, linewidth=0.7, zorder=1)
    kinds = ["", *(check.name for check in ran)]
    for at in range(1, len(kinds)):
        if kinds[at] != kinds[at - 1]:
            axes.axhline(at - 0.5, color=INK if at == real else PALE, linewidth=0.5)
    caption = "The answer, marked in red, and the same analysis with one thing changed."
    if real < len(kinds):
        caption += " False starts use only data before the real one, so their sets should hold 0."
    yield Drawing(figure, caption)


def drift(subject: Subject) -> Iterator[Drawing]:
    """A drift of unknown sign moves each end of the set outward by its bias."""
    found = subject.headline.finding if subject.headline else None
    if found is None or found.hull is None or "breakdown_drift" not in found.sensitivity:
        return
    values, (lower, upper) = found.sensitivity, found.hull
    if lower <= found.null <= upper:
        return  # the null lies in a gap of the set, which its outer bounds cannot show
    breakdown, earlier = values["breakdown_drift"], values.get("earlier_drift")
    drifts = np.array([0.0, max(2 * breakdown, 1.2 * (earlier or 0.0))])
    ends = np.array([lower, upper])[:, None] + values["drift_bias"] * np.outer([-1, 1], drifts)
    shown = np.append(ends[np.isfinite(ends)], [found.null, found.estimate or 0.0])
    limits = shown.min() - 0.08 * np.ptp(shown), shown.max() + 0.08 * np.ptp(shown)
    figure = new_figure(3.2)
    axes = figure.subplots()
    shade = axes.fill_between(drifts, *np.clip(ends, *limits), color=BAND, gid="set")
    axes.plot(drifts, ends.T, color=BLUE)
    keys = [
        (f"{percent(found.level)} set", shade),
        (f"Null ({found.null:g})", axes.axhline(found.null, **GUIDE)),
        (f"Undoes the rejection: {amount(breakdown)}", axes.axvline(breakdown, color=RED)),
    ]
    if earlier is not None:
        line = axes.axvline(earlier, color=INK, linestyle=":", gid="earlier")
        keys.append((f"Largest before the start: {amount(earlier)}", line))
    axes.set(xlim=tuple(drifts), ylim=limits, ylabel=subject.effect_title)
    axes.set_xlabel("Drift allowed in each period from the start")
    legend(figure, keys, columns=2)
    caption = "The set if the treated may drift from the others, either way, by so much a period."
    yield Drawing(figure, caption)

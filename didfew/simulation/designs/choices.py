"""The layout that a scenario's `design` asks for, or the reason why there can be none."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didfew import limits
from didfew.engine.arrays import Index
from didfew.engine.cells import Model
from didfew.engine.design import changing
from didfew.engine.sample import Sample
from didfew.engine.subsets import take_groups, take_periods
from didfew.simulation.designs.layouts import Layout
from didfew.simulation.designs.samples import numbered, planned_sample
from didfew.simulation.variants import Given
from didfew.spec.simulate import Growing, Range
from didfew.wording import counted, suggest

_WHOLE = 1e-9  # a share that is a whole number of people must not be rounded down by one


def planned_layout(design: Given, *, rows: bool) -> Layout:
    """A study without data. Its first groups are the treated, unless sizes grow by a rule."""
    listed = design.get("cell_sizes")
    groups, periods = design.get("groups", listed and len(listed)), design.get("periods")
    for name, value in (("groups", groups), ("periods", periods)):
        if not value:
            raise design.error(name, f"a design without data needs `{name}`. Add it.")
    _check_cells(design, groups, periods)
    if listed is not None and len(listed) != groups:
        message = f"`cell_sizes` has {len(listed)} values for {groups} groups. Give one a group."
        raise design.error("cell_sizes", message)

    size, size_range = design.get("cell_size"), None
    if isinstance(size, Range):
        size_range = design.bounds("cell_size")
        if size.low > size.high:
            raise design.error("cell_size", "`low` is above `high`. Swap them.")
        size = size.high
    if isinstance(size, Growing):
        counts = _growing(design, size, groups, periods)
    else:
        counts = np.broadcast_to(np.c_[listed or size or 1], (groups, periods))
    if rows and counts.sum() > limits.TABLE_ENTRIES // 10:
        raise design.error(
            "cell_size",
            f"a method needs rows, and {counts.sum():,} are too many to draw. Remove the "
            "methods that work on single rows, or plan smaller cells.",
        )
    sample = planned_sample(counts, sizes_known=bool(listed or size), rows=rows)
    return replace(
        _timed_layout(sample, sample.periods, design, groups),
        pool=np.arange(groups) if isinstance(size, Growing) else None,
        size_range=size_range,
        covariate_shift=design.get("covariate_shift"),
    )


def _growing(design: Given, rule: Growing, groups: int, periods: int) -> Index:
    """MacKinnon and Webb's equation 14, each group's people spread evenly over the periods."""
    shares = np.exp(rule.gamma * np.arange(1, groups + 1) / groups)
    people = np.floor(rule.total * shares / shares.sum() + _WHOLE).astype(int)
    people[-1] = rule.total - people[:-1].sum()
    if people.min() < periods:
        raise design.error(
            "cell_size",
            f"the smallest group has {people.min()} people for {periods} periods. "
            "Raise `total`, or lower `gamma`.",
        )
    return np.diff(np.outer(people, np.arange(periods + 1)) // periods, axis=1)


def data_layout(
    sample: Sample, model: Model, design: Given, *, placebo: bool, rows: bool
) -> Layout:
    """The data's own design; or their controls alone, some of which get a placebo treatment.

    `rows` says whether replications need the sample's rows.
    """
    design.refuse({"cell_size", "cell_sizes", "covariate_shift"}, "comes from the data")
    if "periods" in design.values:
        _check_length(sample, design)
    elif not rows:
        sample = replace(sample, rows=None)
    treated = _treated(sample, model)
    if placebo or design.values.keys() - {"periods"} or not len(treated):
        layout = _on_controls(sample, treated, design)
    elif design.values:
        layout = _shortened(sample, model, design)
    else:
        layout = _own(sample, model)
    if rows or layout.windows > 1:
        return replace(layout, keeps_rows=rows)
    return replace(layout, sample=replace(layout.sample, rows=None))


def _treated(sample: Sample, model: Model) -> Index:
    return np.flatnonzero(changing(sample.treatment, sample.moments.count > 0, model.group_effects))


def _own(sample: Sample, model: Model) -> Layout:
    treated = _treated(sample, model)
    schedules, resting = sample.treatment[treated], sample.treatment.copy()
    resting[treated] = schedules[:, :1] if model.group_effects else 0.0
    return Layout(replace(sample, treatment=resting), schedules, treated)


def _shortened(sample: Sample, model: Model, design: Given) -> Layout:
    """The data's own design in `periods` periods, centred on the median start as far as can be."""
    length = design.get("periods")
    changes = np.diff(sample.treatment[_treated(sample, model)]) != 0
    starts = np.sort(changes.argmax(axis=1)) + 1
    first = int(np.clip(starts[len(starts) // 2] - length // 2, 0, len(sample.periods) - length))
    part, observed = take_periods(sample, slice(first, first + length))
    if not len(_treated(part, model)):
        span = f"{part.periods[0]} to {part.periods[-1]}"
        message = f"from {span} no group is observed on both sides of a change in treatment."
        raise design.error("periods", f"{message} Take more `periods`.")
    return replace(_own(part, model), data_groups=observed, data_start=first)


def _on_controls(sample: Sample, treated: Index, design: Given) -> Layout:
    """Placebo treatments: the treated groups' own schedules, or those that `design` describes."""
    controls = np.setdiff1d(np.arange(len(sample.groups)), treated)
    if not len(controls):
        raise design.error(
            "groups",
            "placebo treatments go to groups whose treatment never changes, and there are none. "
            "Use `errors: fitted` without a `design`, or end the data earlier with `where`.",
        )
    groups, part = design.get("groups", len(controls)), take_groups(sample, controls)
    if "periods" in design.values:
        window = numbered(design.get("periods"))
        layout = _timed_layout(part, window, design, groups, usually_treated=len(treated) or 1)
    elif design.values.keys() - {"groups"} or not len(treated):
        _check_order(sample, design, "start")
        layout = _timed_layout(part, part.periods, design, groups)
    elif len(treated) < groups:
        layout = Layout(part, sample.treatment[treated], np.arange(len(treated)))
    else:
        raise design.error(
            "groups",
            f"placebos for {counted(len(treated), 'treated group')} need more groups than the "
            f"{groups} at hand. Give `errors: fitted`, or a `design` with more `groups`.",
        )
    if "groups" in design.values:
        _check_cells(design, groups, layout.periods)
        return replace(layout, resampled=groups, data_groups=controls)
    return replace(layout, pool=np.arange(groups), data_groups=controls)


def _check_length(sample: Sample, design: Given) -> None:
    _check_order(sample, design, "periods")
    length, most = design.get("periods"), len(sample.periods)
    if length > most:
        raise design.error(
            "periods",
            f"the data have {most} periods, not {length}. Give at most {most}; for a longer "
            "panel, plan a study without `data`.",
        )


def _check_order(sample: Sample, design: Given, key: str) -> None:
    if sample.times is None:
        message = "the periods have no known order. List them in the spec's top-level `periods`."
        raise design.error(key, message)


def _timed_layout(
    sample: Sample, periods: Sequence[str], design: Given, groups: int, usually_treated: int = 1
) -> Layout:
    """Treatment that turns on at `starts`, or at `start`, which is by default half way."""
    listed = design.get("starts")
    treated = design.get("treated", usually_treated if listed is None else len(listed))
    if not 0 < treated < groups:
        raise design.error(
            "treated" if listed is None else "starts",
            f"{treated} treated of {groups} groups leaves no comparison. Treat 1 to {groups - 1}.",
        )
    if listed is not None and len(listed) != treated:
        message = f"`starts` has {len(listed)} values for {treated} treated. Give one a group."
        raise design.error("starts", message)

    first = last = len(periods) // 2
    if "start" in design.values:
        first, last = (_position(periods, design, "start", at) for at in design.bounds("start"))
        if first > last:
            raise design.error("start", "`low` is after `high`. Swap them.")
    if design.get("staggered") and first == last:
        raise design.error("staggered", "`staggered` needs a range. Give `start: {low, high}`.")
    starts = [_position(periods, design, "starts", at) for at in listed or ()]
    if first == last:
        starts, drawn = starts or [first] * treated, 0
    else:
        starts, drawn = list(range(first, last + 1)), treated if design.get("staggered") else 1
    schedules = 1.0 * (np.arange(len(periods)) >= np.c_[starts])
    return Layout(sample, schedules, np.arange(treated), drawn_schedules=drawn)


def _check_cells(design: Given, groups: int, periods: int) -> None:
    """Refuse a panel that is too large to draw."""
    if groups * periods > limits.CELLS:
        message = f"{groups:,} groups by {periods:,} periods is over {limits.CELLS:,} cells."
        raise design.error("groups", f"{message} Plan fewer.")


def _position(periods: Sequence[str], design: Given, key: str, label: str) -> int:
    if label not in periods[1:]:
        later = f"Choose from {periods[1]} to {periods[-1]}."
        if label == periods[0]:
            raise design.error(key, f"a start in period {label} leaves no pre-period. {later}")
        hint = later if label.isdecimal() else suggest(label, periods[1:], later)
        raise design.error(key, f"there is no period '{label}'. {hint}")
    return periods.index(label)

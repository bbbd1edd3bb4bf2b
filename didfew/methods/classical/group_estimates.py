"""Tests on one estimate for each group. Their oracles are in tests/oracles/changes.py.

With `period_by`, a group's change is net of its own class's period effects, so it can be compared
only with the changes in that class.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, blocks
from didfew.engine.fit import Fit
from didfew.engine.placebos import Timings
from didfew.engine.sample import Sample
from didfew.engine.tolerances import VANISHING
from didfew.errors import NotApplicableError, OptionError
from didfew.inversion.counting import Tally
from didfew.inversion.draws import Lines
from didfew.inversion.exact import coefficient_test
from didfew.inversion.student import Student
from didfew.methods.base import Inference, Note, Options, Request, left_out, option
from didfew.methods.classical.multipliers import Multipliers
from didfew.methods.conditions import CLUSTERED, FEW, UNEQUAL_NOISE, WITHIN_GROUPS, Condition
from didfew.methods.method import Estimand, Method
from didfew.wording import suggest

MEAN_CHANGE = Estimand(
    "the mean change in the treated groups less that in the controls, groups counting equally"
)


def group_changes(fit: Fit) -> Array:
    """Each group's post-minus-pre change under each treated path: (J, G); NaN if it has none.

    The change is that of the outcome net of covariates and period effects, with the estimator's
    cell weights. For a dose it is a slope.
    """
    if not fit.model.group_effects:
        raise NotApplicableError("It compares changes within groups, so it needs group effects.")
    return Timings.of(fit.design).slopes(fit.residuals + fit.estimate * fit.design.demeaned)


class TwoSamples(NamedTuple):
    """The changes in one class of `period_by`, or in all groups."""

    treated: Array
    controls: Array


def two_samples(fit: Fit) -> tuple[list[TwoSamples], list[Note]]:
    """The changes under the common path, in each class that has treated groups and controls."""
    design, changes = fit.design, group_changes(fit)[_common_path(fit)]
    regions, known = design.basis.regions, ~np.isnan(changes)
    roles = [groups[known[groups]] for groups in (design.treated, design.controls)]
    shared = np.intersect1d(*(regions[groups] for groups in roles))
    if not len(shared):
        raise NotApplicableError(
            "It needs a treated group and a control that are observed before and after the start."
        )
    everyone = np.r_[design.treated, design.controls]
    apart = everyone[known[everyone] & ~np.isin(regions[everyone], shared)]
    notes = [
        *left_out(fit, everyone[~known[everyone]], "lacking periods before or after the start"),
        *left_out(fit, apart, "in a class of `period_by` with nothing to compare"),
    ]
    return [
        TwoSamples(*(changes[groups[regions[groups] == region]] for groups in roles))
        for region in shared
    ], notes


def _common_path(fit: Fit) -> int:
    """The path that every treated group follows, up to its level, wherever it is observed."""
    design = fit.design
    own, present = design.treatment[design.treated], fit.cells.present[design.treated]
    for kind, path in enumerate(Timings.of(design).paths):
        gaps = np.where(present, own - path, np.nan)
        if (np.nanmax(gaps, axis=1) - np.nanmin(gaps, axis=1) <= VANISHING * np.ptp(path)).all():
            return kind
    raise NotApplicableError("It needs a common start and dose for all treated groups.")


def ibragimov_muller(request: Request, options: Options) -> Inference:
    """The two-sample t-test with unequal variances, on min(G0, G1) - 1 degrees of freedom.

    Several classes give a sum of such differences, with the degrees of freedom of the smallest
    sample. Where that has more of them, the classes' own estimates get the one-sample test.
    """
    fit = request.fit
    classes, notes = two_samples(fit)
    effects = np.array([each.treated.mean() - each.controls.mean() for each in classes])
    fewest = min(len(part) for each in classes for part in each)
    if len(classes) > fewest:
        notes.append(Note("It tests the mean of one estimate for each class of `period_by`."))
        estimate, variance, df = effects.mean(), effects.var(ddof=1) / len(effects), len(effects)
    elif fewest > 1:
        shares = np.array([len(each.treated) for each in classes], dtype=float)
        shares /= shares.sum()
        variances = [sum(part.var(ddof=1) / len(part) for part in each) for each in classes]
        estimate, variance, df = shares @ effects, shares**2 @ variances, fewest
    else:
        who = "treated" if len(classes[0].treated) < 2 else "control"
        where = " in the same class of `period_by`" if fit.model.period_by else ""
        raise NotApplicableError(f"It needs a second {who} group{where}.")
    test = Student(float(estimate), fit.checked(float(variance)), df - 1.0, request.tail)
    return Inference(test, notes)


@dataclass(frozen=True)
class SignOptions(Options):
    matches: dict[str, list[str]] | None = option(
        None, "Each treated group's controls; by default they are dealt out at random."
    )

    def check(self, sample: Sample) -> None:
        seen = set()
        for treated, controls in (self.matches or {}).items():
            for name in (treated, *controls):
                if name not in sample.groups:
                    hint = suggest(name, sample.groups)
                    raise OptionError("matches", f"group '{name}' is not in the data. {hint}")
                if name in seen:
                    raise OptionError("matches", f"group '{name}' is in two sets. Keep it in one.")
                seen.add(name)


def sign_changes(request: Request, options: SignOptions) -> Inference:
    """Estimate the effect in one set for each treated group, and flip the signs of the errors."""
    fit, design = request.fit, request.fit.design
    if len(design.treated) < 2:
        raise NotApplicableError("It needs a second treated group, and six to reject at 5%.")
    timings, changes = Timings.of(design), group_changes(fit)
    sets = _matched(fit, options.matches) if options.matches else _dealt(request)
    estimates, used = np.empty(len(sets)), []
    for slot, (group, kind, members) in enumerate(
        zip(design.treated, timings.kinds, sets, strict=True)
    ):
        if (design.basis.regions[members] != design.basis.regions[group]).any():
            raise NotApplicableError(
                "It needs `matches` that stay inside a class of `period_by`; those of "
                f"{fit.sample.groups[group]} do not."
            )
        members = members[~np.isnan(changes[kind, members])]
        if not len(members) or np.isnan(changes[kind, group]):
            where = " in its class of `period_by`" if fit.model.period_by else ""
            raise NotApplicableError(
                "It needs a control for each treated group, observed before and after its start; "
                f"{fit.sample.groups[group]} has none{where}."
            )
        others = np.average(changes[kind, members], weights=timings.lengths[kind, members])
        estimates[slot] = changes[kind, group] - others
        used.append(members)

    signs = Multipliers("rademacher", len(sets), request.draws, request.stream())
    draws, errors = Lines.empty(signs.size), estimates - estimates.mean()
    for part in blocks(signs.size, len(sets)):
        flips = signs.take(part) / len(sets)
        draws.put(part, Lines(flips @ errors, flips.sum(axis=1)))
    tally = Tally.usual(signs.enumerated)
    test = coefficient_test(float(estimates.mean()), fit.scale, request.tail, draws, tally)
    unused = np.setdiff1d(design.controls, np.concatenate(used))
    return Inference(test, left_out(fit, unused, "in no set or lacking its periods"))


def _dealt(request: Request) -> list[Index]:
    """The controls in a random order, dealt in turn to the treated groups of their class."""
    design = request.fit.design
    regions = design.basis.regions
    pack = design.controls[np.argsort(request.stream("sets").uniform(1, len(design.controls))[0])]
    sets = []
    for slot, region in enumerate(regions[design.treated]):
        players = regions[design.treated] == region
        sets.append(pack[regions[pack] == region][players[:slot].sum() :: players.sum()])
    return sets


def _matched(fit: Fit, matches: dict[str, list[str]]) -> list[Index]:
    names, design = fit.sample.groups, fit.design
    treated = [names[group] for group in design.treated]
    controls = {names[group]: group for group in design.controls}
    wrong = set(matches) ^ set(treated) | {
        n for s in matches.values() for n in s if n not in controls
    }
    if wrong:
        raise OptionError(
            "matches",
            f"group '{min(wrong)}' is missing or out of place. Give every treated group as a "
            "key, with a list of its controls.",
        )
    return [np.array([controls[name] for name in matches[key]], dtype=np.intp) for key in treated]


IBRAGIMOV_MULLER = Method(
    ibragimov_muller,
    Options,
    summary="Two-sample t-test on the groups' changes",
    assumes="Independent, near-normal changes of any variances; a common start; two treated "
    "groups or more. Proved for the usual levels, 5% and 1%.",
    source="Ibragimov and Müller (2016), Inference with few heterogeneous clusters, Review of "
    "Economics and Statistics 98.",
    estimand=MEAN_CHANGE,
    tolerates=CLUSTERED | UNEQUAL_NOISE | FEW,
)
SIGN_CHANGES = Method(
    sign_changes,
    SignOptions,
    summary="Sign changes of one estimate for each treated group",
    assumes="Independent, symmetric estimates of any variances; six treated groups for a 5% test.",
    source="Canay, Romano and Shaikh (2017), Randomization tests under an approximate symmetry "
    "assumption, Econometrica 85.",
    estimand=Estimand("the mean of one estimate for each treated group"),
    tolerates=WITHIN_GROUPS | UNEQUAL_NOISE | Condition.FEW_TREATED,
)

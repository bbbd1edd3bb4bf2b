"""Synthetic difference-in-differences, with placebo inference."""

from collections.abc import Sequence

import numpy as np

from didfew.engine.arrays import Array, Mask, blocks
from didfew.engine.assignments import Stratum, assignments, count_assignments
from didfew.engine.fit import Fit
from didfew.engine.terms import Family
from didfew.engine.tolerances import VANISHING
from didfew.errors import NotApplicableError
from didfew.inversion.band import Largest
from didfew.inversion.counting import Tally
from didfew.inversion.draws import Lines
from didfew.inversion.exact import coefficient_test, require_variation
from didfew.methods.adoption import Adoption, adoption
from didfew.methods.base import Inference, Method, Note, Options, Request
from didfew.methods.counterfactual.cohorts import Cohorts
from didfew.wording import counted

_OWN_BASE = Note(
    "Its effects are measured against the never treated, and from its own weighted mean of the "
    "periods up to the base."
)

# A fit costs about donors x periods x the smaller of the two, and no less than _LEAST_WORK.
_LEAST_WORK = 20_000
_MOST_WORK = 5e10  # a few minutes


def synthetic_did(request: Request, options: Options) -> Inference:
    """Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021), algorithms 1 and 4.

    Each start is set against the never treated, and the effect is the mean gap over all treated
    cells. Both sets of weights are exact, where the authors' program stops a little short. They
    use no treated cell, and nor do the placebos, so the set is exact. The oracle is
    tests/oracles/synthetic_did.py.
    """
    fit, switch = request.fit, adoption(request.fit)
    study = Cohorts(fit, switch, np.arange(len(switch.starts)), each_alone=False)
    cells = _treated_cells(fit, switch)
    tests = _Tests(request, study, (cells / cells.sum())[None], [])
    return tests.pointwise(0)._replace(diagnostics=study.diagnostics, tables=study.tables())


def family_tests(request: Request, family: Family, options: Options) -> "_Tests":
    """Each term is the mean of the same gaps over its own cells, with the same placebos."""
    fit, switch = request.fit, adoption(request.fit)
    if family.timing is None:
        cells = _treated_cells(fit, switch)
        own = cells / cells.sum(axis=1, keepdims=True)
        shares = np.array([term.shares[:, None] * own for term in family.terms])
        study = Cohorts(fit, switch, np.arange(len(own)), each_alone=True)
        return _Tests(request, study, shares, [])

    # Periods after an earlier base may anticipate the treatment, so the weights do without them.
    affected, untreated = family.timing.affected, switch.untreated.copy()
    untreated[family.treated] = ~affected
    switch = switch._replace(starts=affected.argmax(axis=1), untreated=untreated)
    covered = np.array([term.targets() != 0 for term in family.terms])
    rows = np.flatnonzero(covered.any(axis=(0, 2)))
    shares = covered[:, rows] / covered.sum(axis=(1, 2), keepdims=True)
    return _Tests(request, Cohorts(fit, switch, rows, each_alone=False), shares, [_OWN_BASE])


def _treated_cells(fit: Fit, switch: Adoption) -> Mask:
    return np.asarray((fit.cells.present & ~switch.untreated)[fit.design.treated])


class _Tests:
    """The placebo tests of some terms."""

    def __init__(self, request: Request, study: Cohorts, shares: Array, notes: list[Note]) -> None:
        """`shares` (terms, treated groups, T) give each cell's share in each term."""
        self._request, self._notes = request, [*study.notes, *notes]
        self._donors, self._pooled = len(study.controls), len(shares) == 1
        self._groups_behind = shares.any(axis=2).sum(axis=1)
        self._estimates = study.effects(shares, [fitted.gaps for fitted in study.actual])[:, 0]
        strata = [Stratum(study.controls, np.arange(len(study.treated)), study.kinds)]
        self._check(study, count_assignments(strata))
        picks = assignments(strata, self._request.draws, self._request.stream())
        self._enumerated = picks.enumerated
        self._placebos = np.empty((len(shares), len(picks.chosen)))
        for part in blocks(len(picks.chosen), study.outcomes.size // 4):
            self._placebos[:, part] = study.effects(shares, study.placebo_gaps(picks.chosen[part]))

    def pointwise(self, at: int) -> Inference:
        placebos, request = self._placebos[at], self._request
        estimate, draws = float(self._estimates[at]), Lines.constant(placebos)
        test = coefficient_test(estimate, request.fit.scale, request.tail, draws, self._tally([at]))
        test.std_error = float(placebos.std())
        return Inference(test, self._notes)

    def joint(self, members: Sequence[int]) -> Inference:
        """Each placebo is judged by the spread of the other controls, as the estimate is."""
        placebos, donors = self._placebos[list(members)], self._donors
        for row in placebos:
            require_variation(row / self._request.fit.scale)
        spreads = np.sqrt(np.mean(placebos**2, axis=1))
        z = placebos / spreads[:, None]
        deviations = z * np.sqrt((donors - 1) / np.maximum(donors - z**2, VANISHING))
        test = Largest(self._estimates[list(members)], spreads, deviations, self._tally(members))
        return Inference(test, self._notes)

    def _tally(self, members: Sequence[int]) -> Tally:
        """Where a term rests on one treated group, the +1 weighs as much as one control."""
        draws = self._placebos.shape[1]
        alone = not self._pooled and (self._groups_behind[list(members)] == 1).any()
        weight = max(draws / self._donors, 1.0) if alone else 1.0
        return Tally(self._enumerated, (weight, weight), weight)

    def _check(self, study: Cohorts, distinct: int) -> None:
        treated = len(study.treated)
        if self._donors <= treated:
            known = f" Its estimate is {self._estimates[0]:.6g}." if self._pooled else ""
            raise NotApplicableError(
                f"Its placebos need more controls than treated groups; there are {self._donors} "
                f"complete controls for {counted(treated, 'treated group')}.{known}"
            )
        work = sum(
            _LEAST_WORK + self._donors * cohort.before * min(self._donors, cohort.before)
            for cohort in study.cohorts
        )
        if work * min(distinct, self._request.draws) > _MOST_WORK:
            raise NotApplicableError(
                "It fits every placebo anew, so on a panel of this size it needs `draws` of at "
                f"most {max(int(_MOST_WORK / work), 1):,}."
            )


SYNTHETIC_DID = Method(
    synthetic_did,
    Options,
    summary="Synthetic difference-in-differences with placebos",
    assumes="Treated groups whose noise is like the controls'; more controls than treated groups, "
    "each with every period; a treatment that starts once and stays.",
    source="Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021), Synthetic "
    "difference-in-differences, American Economic Review 111.",
    family=family_tests,
)

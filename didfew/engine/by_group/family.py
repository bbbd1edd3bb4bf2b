"""The fit for each treated group's effect, and the family of those effects."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from didfew import limits
from didfew.engine.arrays import Array, ratio
from didfew.engine.by_group.interacted import interacted_basis
from didfew.engine.by_group.resampling import GroupTerms
from didfew.engine.design import Design, UnidentifiedError
from didfew.engine.fit import Fit, regress
from didfew.engine.paths import Paths, treated_paths
from didfew.engine.term_keys import TermKey
from didfew.engine.terms import Family, Term
from didfew.errors import DidfewError

_VECTORS_OF_A_FIT = 8  # held besides one for each covariate


def group_fits(fit: Fit) -> list[Fit]:
    """One `group_fit` for each treated group. Raises DidfewError if memory would not do."""
    design = fit.design
    each = design.demeaned.size * (_VECTORS_OF_A_FIT + len(design.basis.kept))
    most = max(2, 2 * limits.TABLE_ENTRIES // each)
    if len(design.treated) > most:
        raise DidfewError(
            f"`by_group` holds a fit for each of {len(design.treated):,} treated groups, and a "
            f"panel of this size has room for {most:,}. Keep fewer of them with `where`, or drop "
            "`by_group`."
        )
    return [group_fit(fit, group) for group in design.treated.tolist()]


def group_fit(fit: Fit, group: int) -> Fit:
    """The fit whose effect is one treated group's, while the others have effects of their own."""
    design = fit.design
    others = np.zeros(design.groups, dtype=bool)
    others[design.treated] = design.treated != group
    treatment = np.zeros_like(design.treatment)
    treatment[group] = design.treatment[group]
    basis = interacted_basis(fit, others)
    try:
        alone = Design(basis, design.count, treatment, np.array([group]), design.controls, others)
    except UnidentifiedError:
        raise UnidentifiedError(
            f"the effect in group {fit.sample.groups[group]} cannot be told apart from the other "
            "regressors. Leave that group out with `where`, or drop `by_group`."
        ) from None
    # The outcome keeps the others' effects, so that it less the residuals is the fitted values.
    return replace(regress(fit.sample, fit.model, fit.cells, alone), outcome=fit.outcome)


def group_family(fit: Fit, own: list[Fit]) -> Family:
    """Each treated group's effect (Conley and Taber, 3.1) from its `group_fit`, then their mean."""
    keys = [TermKey("group", fit.sample.groups[group]) for group in fit.design.treated]
    weights = np.vstack([np.eye(len(own)), np.full(len(own), 1 / len(own))])
    sums = dict(zip([*keys, TermKey("group_mean")], weights, strict=True))
    return replace(weighted_sums(fit, own, sums), linear=GroupTerms(fit, own))


def weighted_sums(fit: Fit, own: list[Fit], sums: Mapping[TermKey, Array]) -> Family:
    """The family of sums of the treated groups' effects, each with its weights (G1,)."""
    design, nested = fit.design, fit.design.basis.nested
    effects = np.array([each.estimate for each in own])
    contrasts = np.concatenate([treated_paths(each.design).contrasts for each in own])
    cells = (nested.weight * np.abs(fit.schedule.changes))[design.treated]
    cells = ratio(cells, cells.sum(axis=1, keepdims=True))

    def in_treated(weights: Array) -> Paths:
        return Paths.of(weights[:, None] * contrasts, nested.weight[design.treated], nested.terms)

    def everywhere(weights: Array) -> Paths:
        influence = sum(weights[at] * own[at].design.influence for at in np.flatnonzero(weights))
        return Paths.of(design.basis.cell_sums(np.asarray(influence)), nested.weight, nested.terms)

    terms = tuple(
        Term(
            key,
            float(weights @ effects),
            treated_paths=partial(in_treated, weights),
            all_paths=partial(everywhere, weights),
            targets=partial(np.multiply, weights[:, None], cells),
        )
        for key, weights in sums.items()
    )
    residuals = own[0].cell_residuals[design.controls]
    return Family(terms, design.treated, design.controls, residuals, fit.cells.present)

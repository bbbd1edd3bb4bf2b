"""The fit for each treated group's effect, and the family of those effects."""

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
    design, linear = fit.design, GroupTerms(fit, own)
    nested = design.basis.nested
    contrasts = np.concatenate([treated_paths(each.design).contrasts for each in own])
    cells = (nested.weight * np.abs(fit.schedule.changes))[design.treated]
    cells = ratio(cells, cells.sum(axis=1, keepdims=True))

    def of_shares(table: Array, at: int) -> Array:
        shares = np.arange(len(own)) == at if at < len(own) else np.full(len(own), 1 / len(own))
        return np.asarray(shares[:, None] * table)

    def in_treated(at: int) -> Paths:
        return Paths.of(of_shares(contrasts, at), nested.weight[design.treated], nested.terms)

    def everywhere(at: int) -> Paths:
        return Paths.of(design.basis.cell_sums(linear.influence(at)), nested.weight, nested.terms)

    keys = [TermKey("group", fit.sample.groups[group]) for group in design.treated]
    terms = tuple(
        Term(
            key,
            linear.estimates[at],
            treated_paths=partial(in_treated, at),
            all_paths=partial(everywhere, at),
            targets=partial(of_shares, cells, at),
        )
        for at, key in enumerate([*keys, TermKey("group_mean")])
    )
    residuals = own[0].cell_residuals[design.controls]
    present = fit.cells.present
    return Family(terms, design.treated, design.controls, residuals, present, linear=linear)

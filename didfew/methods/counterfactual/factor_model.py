"""The generalised synthetic control of Xu (2017): interactive fixed effects as a counterfactual.

Untreated outcomes are y_it = x_it'beta + alpha_i + xi_t + lambda_i'f_t + error. The controls give
beta, xi and the r factors f (his step 1), and a treated group's history gives its alpha and lambda
(step 2). The shared placebo test takes the place of his bootstrap, and holds r. The oracle is
tests/oracles/factor_model.py.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, dot, ratio
from didfew.engine.cells import Cells
from didfew.engine.nested import group_terms
from didfew.engine.tolerances import RANK, VANISHING
from didfew.engine.untreated import UntreatedFit
from didfew.errors import NotApplicableError
from didfew.methods.base import Diagnostic, Note, Options, Request, left_out, option
from didfew.methods.counterfactual.placebo_test import Counterfactual, Panel, placebo_method
from didfew.wording import counted, listing

_MOST_TRIED = 5  # factors, as in the paper
_STEPS, _PLACEBO_STEPS = 5000, 200
_SETTLED, _PLACEBO_SETTLED = 1e-10, 1e-4  # the largest move in a step, in residual deviations
_MOST_WORK = 5e9  # operations in the controls' own fit, which cut its steps on a large panel
_LEAST_WORK = 10_000  # operations in a step, however small


@dataclass(frozen=True)
class FactorOptions(Options):
    factors: int | None = option(
        None, "How many factors; by default cross-validation chooses from 0 to 5.", ge=0
    )


class Factors(NamedTuple):
    """Step 1 for n sets of donors."""

    beta: Array  # (n, k)
    net: Array  # (n, donors, T) y - x'beta, with the fitted value in an empty cell
    f: Array  # (n, T, r) orthonormal, and orthogonal to a constant
    settled: Mask  # (n,)


def interactive_effects(
    beta: Array, net: Array, x: Array, empty: Mask, r: int, settled: float, steps: int
) -> Factors:
    """Least squares (Bai, 2009) from the start `beta` and `net`, with covariates x (n, k, D, T).

    A step takes r principal components of `net`. It then regresses their residuals on what they
    leave of x, which is a Gauss-Newton step for beta, and puts fitted values in the empty cells.
    """
    beta, net, centred_x = beta.copy(), net.copy(), _two_way(x)
    f, going = np.empty((len(net), net.shape[2], r)), np.arange(len(net))
    ridge = RANK * dot(x, x).sum(axis=2)[..., None] * np.eye(x.shape[1])
    ridge += np.finfo(float).tiny * np.eye(x.shape[1])
    for _ in range(steps):
        centred = _two_way(net[going])
        loadings, f[going] = _components(centred, r)
        residuals = centred - centred @ f[going] @ f[going].mT
        move = np.zeros_like(residuals)
        if x.shape[1]:
            left, right = loadings[:, None], f[going, None]
            free = centred_x[going] - centred_x[going] @ right @ right.mT
            free = (free - left @ (left.mT @ free)).reshape(len(going), x.shape[1], -1)
            products = free @ residuals.reshape(len(going), -1, 1)
            step = np.linalg.solve(free @ free.mT + ridge[going], products)[..., 0]
            beta[going] += step
            residuals -= (step[:, None] @ free).reshape(residuals.shape)
            move = np.einsum("nk,nkdt->ndt", step, x[going])
        move += residuals * empty[going]
        net[going] -= move
        deviation = residuals.std(axis=(1, 2))
        enough = settled * deviation + RANK * np.abs(centred).max(axis=(1, 2))
        going = going[np.abs(move).max(axis=(1, 2)) > enough]
        if not len(going):
            break
    return Factors(beta, net, f, ~np.isin(np.arange(len(net)), going))


def _two_way(values: Array) -> Array:
    values = values - values.mean(axis=-1, keepdims=True)
    return np.asarray(values - values.mean(axis=-2, keepdims=True))


def _components(values: Array, r: int) -> tuple[Array, Array]:
    """The r leading left and right singular vectors; zeros for any beyond the rank."""
    if values.shape[1] < values.shape[2]:
        return _components(values.mT, r)[::-1]
    squares, vectors = np.linalg.eigh(values.mT @ values)
    squares, right = squares[:, None, ::-1][..., :r], vectors[..., ::-1][..., :r]
    squares = squares * (squares > RANK * squares[..., :1])
    return ratio(values @ right, np.sqrt(np.abs(squares))), right * (squares > 0)


class FactorModel(Counterfactual):
    nets_covariates = needs_complete_controls = False

    def __init__(self, panel: Panel, options: FactorOptions, request: Request) -> None:
        super().__init__(panel, options, request)
        self._present = panel.fit.cells.present
        self._kept, self._x, self._y = self._variables()
        fits, given = self._fits(), options.factors
        if given is not None and given not in fits:
            raise NotApplicableError(
                f"Its fit of {counted(given, 'factor')} does not settle, because of empty cells "
                "or of covariates that move with the factors. Lower `factors`."
            )
        tried = fits if given is None and len(fits) > 1 else {}
        self._mspe = {r: self._cross_validated(fits[r]) for r in tried}
        # A further factor must lower the error by more than rounding.
        near = min(self._mspe.values(), default=0.0) + RANK * self._y[panel.controls].var()
        self._r = given or next((r for r, error in self._mspe.items() if error <= near), 0)
        self._fit = fits[self._r]
        idle = np.setdiff1d(panel.controls, self.stand_ins)
        self.notes += left_out(panel.fit, idle, "as placebos but not as donors, lacking periods")

    def gaps(self, treated: Index, donors: Index) -> Array:
        """Each fit starts from that of all the controls."""
        beta = np.repeat(self._fit.beta, len(donors), axis=0)
        net = self._fit.net[0, np.searchsorted(self.panel.controls, donors)]
        x, empty = self._x[donors].swapaxes(1, 2), ~self._present[donors]
        fit = interactive_effects(beta, net, x, empty, self._r, _PLACEBO_SETTLED, _PLACEBO_STEPS)
        nearest = self._nearest[np.arange(treated.shape[1]), treated]
        return np.take_along_axis(self._predicted(fit, treated)[0], nearest, axis=2)

    @cached_property
    def stand_ins(self) -> Index:
        """The controls that have half of every slot's periods on each side of its start."""
        history, present = self.panel.history, self._present[self.panel.controls] * 1.0
        before, later = history.sum(axis=1), self.panel.seen & ~history
        able = present @ history.T >= np.maximum(before / 2, np.minimum(before, self._r + 2))
        able &= present @ later.T >= later.sum(axis=1) / 2
        return np.asarray(self.panel.controls[able.all(axis=1)])

    @property
    def work(self) -> float:
        complete = self._present[self.panel.controls].all()
        return self._step_work * (30 if not complete else 6 if self._kept else 1)

    @property
    def _step_work(self) -> float:
        donors, periods = len(self.panel.controls), self._present.shape[1]
        return float(_LEAST_WORK + donors * periods * (min(donors, periods) + 10 * len(self._kept)))

    def diagnostics(self, null: float, level: float) -> Iterator[Diagnostic]:
        yield Diagnostic("factors", self._r)
        for at, slope in zip(self._kept, self._fit.beta[0], strict=True):
            yield Diagnostic(f"slope_{self.panel.fit.cells.covariates[at]}", slope)
        for r, error in self._mspe.items():
            yield Diagnostic(f"cv_mspe_{r}", error)

    def _variables(self) -> tuple[list[int], Array, Array]:
        """The covariates that have slopes among the controls; those (G, k, T); and y (G, T)."""
        fit, controls, present = self.panel.fit, self.panel.controls, self._present
        count, cells = 1.0 * present[controls], fit.cells
        nested = group_terms(count, np.ones((1, count.shape[1])))
        own = Cells(nested, count, cells.means[controls], cells.origin, cells.covariates)
        two_way = UntreatedFit(fit, controls, own, np.zeros(len(present), dtype=np.intp))
        if two_way.lost:
            names = listing(two_way.lost)
            self.notes.append(Note(f"Left out, collinear in the controls' cell means: {names}."))
        # The model absorbs these means, and without them zero is a fair start for an empty cell.
        values, used = cells.means[..., [*two_way.kept, -1]].swapaxes(1, 2), present[:, None]
        values = (values - ratio((values * used)[controls].sum(axis=0), count.sum(axis=0))) * used
        values = (values - values.sum(axis=2, keepdims=True) / used.sum(axis=2)[..., None]) * used
        return two_way.kept, values[:, :-1], values[:, -1]

    def _fits(self) -> dict[int, Factors]:
        """The controls' fits that settle, by r. Each starts from the last of them."""
        panel, given = self.panel, self.options.factors
        history = int(panel.history.sum(axis=1).min())
        donors = int(self._present[panel.controls].sum(axis=0).min()) - len(panel.treated)
        if donors < 1:
            raise NotApplicableError("It needs more controls than treated groups in every period.")
        most = max(min(history, donors) - 2, 0)
        if given is not None and given > most:
            raise NotApplicableError(
                f"With {counted(given, 'factor')} it needs {given + 2} periods before each start, "
                f"and in every period {given + 2} more controls than treated groups. There are "
                f"{history} and {donors}: lower `factors` to {most}."
            )
        x, empty = (
            self._x[None, panel.controls].swapaxes(1, 2),
            ~self._present[None, panel.controls],
        )
        beta: Array = np.zeros(x.shape[:2])
        net, fits = self._y[None, panel.controls], {}
        steps = int(np.clip(_MOST_WORK / self._step_work, _PLACEBO_STEPS, _STEPS))
        for r in range((min(most, _MOST_TRIED) if given is None else given) + 1):
            fit = interactive_effects(beta, net, x, empty, r, _SETTLED, steps)
            if fit.settled[0]:
                fits[r], beta, net = fit, fit.beta, fit.net
            elif not r:
                raise NotApplicableError("It needs controls whose periods overlap more.")
            elif given is None:
                self.notes.append(Note(f"The fit of {counted(r, 'factor')} does not settle."))
                break
        return fits

    def _predicted(self, fit: Factors, treated: Index) -> tuple[Array, Array]:
        """Steps 2 and 3: the gaps (n, G1, T), and each period's leverage on the loadings."""
        xi = fit.net.mean(axis=1, keepdims=True)
        apart = self._y[treated] - np.einsum("nk,ngkt->ngt", fit.beta, self._x[treated]) - xi
        f = np.concatenate([np.ones((*fit.f.shape[:2], 1)), fit.f], axis=2)[:, None]
        known = f * (self.panel.history & self._present[treated])[..., None]
        solver = np.linalg.inv(known.mT @ f + RANK * np.eye(f.shape[3])) @ known.mT
        return apart - (f @ (solver @ apart[..., None]))[..., 0], dot(f, solver.mT)

    def _cross_validated(self, fit: Factors) -> float:
        """His algorithm 1: the mean squared error in each period of the treated groups' histories,
        when the loadings are fitted without it. That error is the gap over one less its leverage.
        """
        gaps, leverage = self._predicted(fit, self.panel.treated[None])
        errors = gaps[0] / np.maximum(1 - leverage[0], VANISHING)
        return float(np.mean(errors[self.panel.history] ** 2))

    @cached_property
    def _nearest(self) -> Index:
        """For an empty cell, a placebo's nearest period on that side of the start: (G1, G, T)."""
        periods = np.arange(self._present.shape[1])
        nearest = np.tile(periods, (len(self.panel.starts), len(self._present), 1))
        for group in self.stand_ins[~self._present[self.stand_ins].all(axis=1)]:
            has, post = np.flatnonzero(self._present[group]), periods >= self.panel.starts[:, None]
            across = post[:, :, None] != post[:, None, has]
            distance = np.abs(periods[:, None] - has) + len(periods) * across
            nearest[:, group] = has[distance.argmin(axis=2)]
        return nearest


# One number of factors serves all groups, so their own effects come from one family.
FACTOR_MODEL = replace(
    placebo_method(
        FactorModel,
        FactorOptions,
        estimates="the mean gap to a factor model of the controls",
        summary="Interactive fixed effects with placebos",
        assumes="A few common factors, and long histories; treated groups whose loadings and noise "
        "are like the controls'; a treatment that starts once and stays.",
        source="Xu (2017), Generalized synthetic control method: causal inference with "
        "interactive fixed effects models, Political Analysis 25.",
    ),
    by_group=False,
)

"""Least squares of one outcome on a design."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from didfew.engine.arrays import Array, dot, total
from didfew.engine.basis import Basis
from didfew.engine.cells import Cells, Model, tabulate
from didfew.engine.design import Design, UnidentifiedError, build_design
from didfew.engine.relative import relative
from didfew.engine.sample import Sample
from didfew.engine.schedule import Schedule
from didfew.engine.subsets import without_cells
from didfew.engine.tolerances import RANK, ROUNDING, TIE, VANISHING
from didfew.errors import NotApplicableError, OptionError


@dataclass(frozen=True)
class Fit:
    """An estimate with its residuals. Vectors are as in `basis.py`."""

    sample: Sample
    model: Model
    cells: Cells
    design: Design
    outcome: Array
    estimate: float
    residuals: Array
    noise: float  # length below which a residual vector is rounding error
    untrimmed: "Fit | None" = None  # if `anticipation` or `horizon` took cells out of this one

    @property
    def whole(self) -> "Fit":
        """The fit on all cells, for the estimators that set cells aside by themselves."""
        return self.untrimmed or self

    @property
    def schedule(self) -> Schedule:
        """That of all groups, also in the fit for one group's own effect."""
        return self.design.memo("schedule", lambda: Schedule.of(self.sample, self.model))

    @cached_property
    def residual_length(self) -> float:
        return float(np.sqrt(total(self.residuals, self.residuals)))

    @property
    def perfect(self) -> bool:
        """Whether the model leaves nothing but rounding error."""
        return self.design.residual_df < 1 or self.residual_length <= self.noise

    @property
    def scale(self) -> float:
        """The order of the estimate's error, for telling small numbers from zero."""
        design = self.design
        return self.residual_length / float(np.sqrt(design.variation * design.observations))

    @cached_property
    def scores(self) -> Array:
        """z_g'e_g."""
        return dot(self.design.influence, self.residuals)

    @cached_property
    def cell_residuals(self) -> Array:
        return self.design.basis.cell_values(self.residuals)

    def checked(self, variance: float) -> float:
        """The root of `variance`, unless that is zero up to rounding."""
        error = float(np.sqrt(max(variance, 0.0)))
        if error <= self.scale * (TIE + self.noise / self.residual_length):
            raise NotApplicableError(
                "The estimated variance is zero up to rounding, so there is no test: it needs "
                "more groups, or an outcome that varies more among them."
            )
        return error

    def clustered(self, variance: float) -> float:
        """`checked`, for a variance that is estimated from the groups' scores.

        Two groups' scores cancel. What unequal cells or covariates leave of them is not zero,
        and says nothing of the estimate's error.
        """
        if self.design.compared < 3:
            raise NotApplicableError(
                "One treated group against one control leaves no variance among groups to "
                "estimate: it needs a third group."
            )
        return self.checked(variance)

    def cluster_error(self) -> float:
        """The CV1 standard error."""
        return self.clustered(self.design.correction() * total(self.scores, self.scores))

    def coefficients(self) -> tuple[Array, Array]:
        """Estimates and CV1 standard errors for the basis's kept columns."""
        design, basis = self.design, self.design.basis
        untreated = self.outcome - self.estimate * design.demeaned
        estimates = basis.whitener @ np.tensordot(basis.covariates, untreated, 2)
        overlap = np.tensordot(basis.covariates, design.demeaned, 2)
        own = dot(basis.covariates, self.residuals) - np.outer(overlap, self.scores)
        scores = basis.whitener @ own
        if self.perfect:
            return estimates, np.full(len(estimates), np.nan)
        return estimates, np.sqrt(design.correction() * dot(scores, scores))


def estimate(sample: Sample, model: Model) -> Fit:
    """Fit `model`, without the cells that its `anticipation` and `horizon` set aside."""
    if model.relative:
        sample = relative(sample, model)
    cells = tabulate(sample, model)
    whole = regress(sample, model, cells, build_design(sample, model, cells))
    if not (model.anticipation or model.horizon) or not whole.schedule.set_aside.any():
        return whole
    schedule = whole.schedule
    if not schedule.counted.any():
        last = schedule.event_times[schedule.treated].max()
        message = f"no treated cell lies in the horizon: event times end at {last}. Widen it."
        raise OptionError("horizon", message)
    part = without_cells(sample, schedule.set_aside)
    try:
        if part.moments.count.any(axis=1).all():
            return replace(
                estimate(part, replace(model, anticipation=0, horizon=None, relative=False)),
                untrimmed=whole,
            )
    except UnidentifiedError:
        pass
    raise OptionError(
        "anticipation" if model.anticipation else "horizon",
        "too few cells are left: a treated group needs one before the periods that are set aside "
        "and one in the horizon, with a group to compare. Lower `anticipation`, widen `horizon`, "
        "or leave the earliest starters out with `where`.",
    )


def regress(sample: Sample, model: Model, cells: Cells, design: Design) -> Fit:
    """Regress the outcome in `cells` on `design`."""
    outcome = outcome_vector(cells, design.basis)
    left = design.basis.residualise(outcome)
    effect = total(design.influence, left)
    residuals = design.basis.residualise(left - effect * design.partialled)
    residuals -= total(design.influence, residuals) * design.partialled

    levels = cells.means[..., -1] + cells.origin[-1]
    inside = outcome[:, design.basis.periods :]
    noise = (
        ROUNDING * np.sqrt(total(levels**2, cells.nested.weight))
        + RANK * np.sqrt(total(outcome, outcome))
        + VANISHING * np.sqrt(total(inside, inside))
    )
    return Fit(sample, model, cells, design, outcome, effect, residuals, float(noise))


def outcome_vector(cells: Cells, basis: Basis) -> Array:
    """The outcome as a vector. Its last coordinate is what no covariate explains inside cells."""
    vector = basis.embed(cells.means[..., -1])
    if cells.within is not None:
        along = np.einsum("gk,gkr->gr", cells.within[:, :-1, -1], basis.within_inverse)
        squares = cells.within[:, -1, -1]
        left = squares - dot(along, along)
        vector[:, basis.periods : -1] = along
        vector[:, -1] = np.sqrt(np.where(left > RANK * np.abs(squares), left, 0.0))
    return vector

"""The table that least squares runs on, as each estimator derives it from a sample."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from didfew.engine.arrays import Array, Mask
from didfew.engine.binary import binary_first_step
from didfew.engine.first_step import first_step
from didfew.engine.nested import Nested, group_terms, polynomial_terms, unit_terms
from didfew.engine.sample import Rows, Sample


@dataclass(frozen=True)
class Model:
    """The estimator and its fixed effects."""

    estimator: str = "one_step"
    group_effects: bool = True
    trends: bool = False
    units: bool = False
    period_by: str | None = None  # a key of Sample.classes
    anticipation: int = 0  # steps before each start that may be affected
    horizon: tuple[int, int] | None = None  # the event times that the mean effect covers
    relative: bool = False  # whether each group's outcome is divided by its earlier mean

    @property
    def link(self) -> str | None:
        """'logit' or 'probit' for a nonlinear first step."""
        name = self.estimator.rsplit("_", 1)[-1]
        return name if name in ("logit", "probit") else None

    @property
    def needs_rows(self) -> bool:
        return self.units or self.link is not None


@dataclass(frozen=True)
class Cells:
    """Cell values of the covariates and then the outcome, with their weights."""

    nested: Nested
    count: Array  # (G, T) observations in the regression
    means: Array  # (G, T, m) less `origin`
    origin: Array  # (m,)
    covariates: tuple[str, ...]
    within: Array | None = None  # (G, m, m)
    rows: Rows | None = None
    first_step: Mapping[str, float] = field(default_factory=dict)

    @property
    def present(self) -> Mask:
        return self.count > 0


def tabulate(sample: Sample, model: Model) -> Cells:
    """The regression table of `model.estimator`."""
    moments, rows = sample.moments, sample.rows
    terms = polynomial_terms(
        len(sample.periods), model.group_effects, sample.times if model.trends else None
    )
    if model.estimator != "one_step":
        ones = (moments.count > 0).astype(float)
        cells = Cells(
            group_terms(ones, terms), ones, moments.means, moments.origin, sample.covariates
        )
        return cells if model.estimator == "cell_means" else _two_step(cells, sample, model.link)
    if model.units:
        assert rows is not None and rows.unit is not None
        nested, means, products = unit_terms(rows, rows.unit, moments.weight, terms)
        return Cells(
            nested, moments.count, means, moments.origin, sample.covariates, products, rows
        )
    return Cells(
        group_terms(moments.weight, terms),
        moments.count,
        moments.means,
        moments.origin,
        sample.covariates,
        moments.within,
        rows,
        sample.first_step,
    )


def _two_step(cells: Cells, sample: Sample, link: str | None) -> Cells:
    """Replace the outcome by the cell intercepts of a first step."""
    step, slopes = first_step(sample.moments), None
    if link:
        step.means[..., -1], slopes = binary_first_step(sample, step.taken, link)
        step.origin[-1] = 0.0
    return replace(
        cells,
        means=step.means,
        origin=step.origin,
        covariates=tuple(cells.covariates[column] for column in step.rest[:-1]),
        first_step={**sample.first_step, **step.coefficients(cells.covariates, slopes)},
    )

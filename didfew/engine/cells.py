"""The table that least squares runs on, as each estimator derives it from a sample."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from didfew.engine.arrays import Array, Mask, dot
from didfew.engine.binary import binary_first_step
from didfew.engine.nested import Nested, group_terms, polynomial_terms, unit_terms
from didfew.engine.sample import Moments, Rows, Sample


@dataclass(frozen=True)
class Model:
    """The estimator and its fixed effects."""

    estimator: str = "one_step"
    group_effects: bool = True
    trends: bool = False
    units: bool = False
    period_by: str | None = None  # a key of Sample.classes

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
    )


def varies_within(within: Array, weight: Array, means: Array) -> Mask:
    """Whether each variable varies inside each group's cells by more than rounding: (G, m)."""
    between = dot(np.moveaxis(means**2, -1, 0), weight).T
    return np.diagonal(within, axis1=1, axis2=2) > 1e-20 * between


def _two_step(cells: Cells, sample: Sample, link: str | None) -> Cells:
    """Replace the outcome by the cell intercepts of a first step."""
    first, products = _first_step_covariates(sample.moments)
    rest = [column for column in range(len(products)) if column not in first]
    # A covariate that moves with others inside cells enters the second step net of them.
    scale = np.sqrt(np.diag(products))[first, None]
    slopes = (
        np.linalg.solve(
            products[np.ix_(first, first)] / scale / scale.T, products[np.ix_(first, rest)] / scale
        )
        / scale
    )
    means, origin = _net_of(cells, rest, first, slopes)
    coefficients: Array = slopes[:, -1]
    if link:
        means[..., -1], coefficients = binary_first_step(sample, first, link)
        origin[-1] = 0.0
    names = cells.covariates
    return replace(
        cells,
        means=means,
        origin=origin,
        covariates=tuple(names[column] for column in rest[:-1]),
        first_step={names[at]: float(value) for at, value in zip(first, coefficients, strict=True)},
    )


def _net_of(cells: Cells, rest: list[int], first: list[int], slopes: Array) -> tuple[Array, Array]:
    """Means and origins of the variables `rest`, less the part that `first` explains.

    Where that leaves a constant, its rounding is cleared: the second step could not tell it
    from a regressor, or from an outcome's noise.
    """
    means = cells.means[..., rest] - cells.means[..., first] @ slopes
    left = means[cells.present]
    taken = np.abs(cells.means[..., first]).max(axis=(0, 1)) @ np.abs(slopes)
    constant = np.ptp(left, axis=0) <= 1e-9 * taken
    return means * ~constant, cells.origin[rest] + left[0] * constant


def _first_step_covariates(moments: Moments) -> tuple[list[int], Array]:
    """Covariates that vary independently within cells, and the pooled within cross-products."""
    size = moments.means.shape[-1]
    if moments.within is None:
        return [], np.zeros((size, size))
    varying = varies_within(moments.within, moments.weight, moments.means).any(axis=0)
    products = moments.within.sum(axis=0) * np.outer(varying, varying)
    left, first = products.copy(), []
    for column in range(size - 1):
        if left[column, column] > 1e-12 * products[column, column]:
            first.append(column)
            left -= np.outer(left[column], left[column] / left[column, column])
    return first, products

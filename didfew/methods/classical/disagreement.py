"""Whether `fgls` and the regression differ by more than a constant effect would let them."""

import math

import numpy as np
from scipy import special

from didfew.engine.arrays import Array, total
from didfew.engine.fit import Fit
from didfew.engine.nested import group_terms
from didfew.engine.tolerances import COLLINEAR
from didfew.methods.base import Note

_WORTH_SAYING = 0.5  # in the estimate's standard deviations: a smaller gap changes no conclusion


def disagreement(asked: Fit, fit: Fit, coefficients: Array, estimate: float) -> list[Note]:
    """Hausman's comparison. The gap's spread is that of its weights on the controls' residuals.

    `fit` is the two-step version of `asked`, and `estimate` that with these AR `coefficients`.
    """
    design, present = fit.design, fit.cells.present
    plain, filtered = design.basis.cell_sums(design.influence), _weights(fit, coefficients)

    donors = design.controls if len(design.controls) > 2 else design.pool
    whole = donors[present[donors].all(axis=1)]
    residuals = fit.cell_residuals[whole if len(whole) > 2 else donors]
    noise = _variances(asked)
    scale = np.sqrt(noise / noise[donors].mean())[:, None]

    covariance = residuals.T @ residuals / (len(residuals) - 1)

    def spread(weights: Array) -> float:
        scaled = weights * scale
        return math.sqrt(max(total(scaled @ covariance, scaled), 0.0))

    gap = abs(estimate - fit.estimate)
    allowed = float(special.stdtrit(len(residuals) - 1, 0.975)) * spread(plain - filtered)
    if gap <= max(allowed, _WORTH_SAYING * spread(filtered), COLLINEAR * abs(fit.estimate)):
        return []
    text = (
        f"It estimates {estimate:.4g} and the regression {fit.estimate:.4g}: further apart "
        "than a constant effect explains. Its estimate is then not the mean effect; report a "
        "method that tests the regression's."
    )
    return [Note(text, warning=True)]


def _variances(fit: Fit) -> Array:
    """Each group's variance before treatment; without a history, one over its size."""
    from didfew.methods.counterfactual.forecast.noise import group_noise

    spreads = group_noise(fit)
    if spreads is not None and (known := spreads > 0).any():
        return np.where(known, spreads**2, np.mean(spreads[known] ** 2))
    moments = fit.sample.moments
    return np.asarray(moments.mean_variance.sum(axis=1) / np.count_nonzero(moments.count, axis=1))


def _weights(fit: Fit, coefficients: Array) -> Array:
    """Each cell's weight in the quasi-differenced regression, covariates aside: (G, T)."""
    from didfew.engine.untreated import effects_only

    design, present, order = fit.design, fit.cells.present, len(coefficients)
    taps = np.r_[1, -coefficients]
    spans = [slice(order - lag, present.shape[1] - lag) for lag in range(order + 1)]
    complete, treatment, weights = np.zeros((3, *present.shape))
    complete[:, order:] = np.all([present[:, span] for span in spans], axis=0)
    treatment[:, order:] = np.tensordot(taps, [design.treatment[:, span] for span in spans], 1)
    basis = effects_only(group_terms(complete, fit.cells.nested.terms), design.basis.regions)
    left = basis.residualise(basis.embed(treatment))
    on_differences = basis.cell_sums(left)[:, order:] / total(left, left)
    for tap, span in zip(taps, spans, strict=True):
        weights[:, span] += tap * on_differences
    return np.asarray(weights)

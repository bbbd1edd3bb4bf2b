"""Whether `fgls` and the regression differ by more than a constant effect would let them."""

import math

import numpy as np

from didfew.analysis.findings import Finding
from didfew.analysis.warnings.facts import DesignFacts
from didfew.analysis.warnings.rates import critical_value
from didfew.engine.arrays import Array, total
from didfew.engine.fit import Fit
from didfew.engine.nested import group_terms
from didfew.engine.tolerances import COLLINEAR
from didfew.methods.classical.two_step import two_step_fit

_WORTH_SAYING = 0.5  # in the estimate's standard deviations: a smaller gap changes no conclusion


def disagreement(facts: DesignFacts, finding: Finding) -> list[str]:
    """Hausman's comparison. The gap's spread is that of its weights on the controls' residuals."""
    assert finding.inference is not None and finding.estimate is not None
    fit = two_step_fit(facts.fit)[0]
    design, present = fit.design, fit.cells.present
    found = {each.name: each.value for each in finding.inference.diagnostics(0.0, finding.level)}
    lags = [value for name, value in found.items() if name.removeprefix("ar_").isdigit()]
    plain, filtered = design.basis.cell_sums(design.influence), _weights(fit, np.array(lags))

    donors = design.controls if len(design.controls) > 2 else design.pool
    whole = donors[present[donors].all(axis=1)]
    residuals = fit.cell_residuals[whole if len(whole) > 2 else donors]
    noise = facts.noises()[-1]
    scale = np.sqrt(noise / noise[donors].mean())[:, None]

    covariance = residuals.T @ residuals / (len(residuals) - 1)

    def spread(weights: Array) -> float:
        scaled = weights * scale
        return math.sqrt(max(total(scaled @ covariance, scaled), 0.0))

    gap = abs(finding.estimate - fit.estimate)
    allowed = critical_value(len(residuals) - 1) * spread(plain - filtered)
    if gap <= max(allowed, _WORTH_SAYING * spread(filtered), COLLINEAR * abs(fit.estimate)):
        return []
    return [
        f"It estimates {finding.estimate:.4g} and the regression {fit.estimate:.4g}: further apart "
        "than a constant effect explains. Its estimate is then not the mean effect; report a "
        "method that tests the regression's."
    ]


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

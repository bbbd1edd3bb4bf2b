"""`forecast`: a placebo test that learns each group's noise before treatment.

The method is didfew's own; docs/forecast.md defines it, and tests/oracles/forecast.py is the
literal version. In the order of the computation:

panel, targets      the cells, and what a term asks of them (with obstacles, for what it cannot do)
history             covariates and period effects, from the periods before a start
noise               each group's noise over time (with kernel, contrasts and posterior)
refine              totals, better period effects, and the volatility to expect after the start
errors              each group's error when its own history forecasts the target
cohort              those errors compared across groups (with across and spatial)
estimate, draws     the statistic for the actual and the placebo sets
inference, family   tests and sets for one term, and for several together (with joint)
"""

from didfew.engine.fit import Fit
from didfew.errors import NotApplicableError
from didfew.methods.base import Inference, Request
from didfew.methods.counterfactual.forecast.estimate import Estimator
from didfew.methods.counterfactual.forecast.family import ForecastTerms
from didfew.methods.counterfactual.forecast.inference import ForecastOptions, infer
from didfew.methods.counterfactual.forecast.obstacles import (
    design_obstacle,
    naming_another_method,
    pooled_obstacle,
)
from didfew.methods.counterfactual.forecast.panel import Panel
from didfew.methods.counterfactual.forecast.tables import NOISE, PATHS, WEIGHTS
from didfew.methods.counterfactual.forecast.targets import pooled_target
from didfew.methods.method import Estimand, Method


def forecast(request: Request, options: ForecastOptions) -> Inference:
    """The mean effect on the treated cells."""
    fit = request.fit
    with naming_another_method(fit):
        if obstacle := design_obstacle(fit):
            raise NotApplicableError(obstacle)
        panel = Panel.of(fit)
        target = pooled_target(panel, fit.design.treated)
        estimator = Estimator.of(panel, target, options.features)
    placebos = estimator.placebos(estimator.lottery().draw(request.draws, request.stream()))
    return infer(request, options, target, estimator, placebos)


def why_not(fit: Fit) -> str | None:
    """Why the design does not let the method test the pooled effect, or None. It fits nothing."""
    return design_obstacle(fit) or pooled_obstacle(fit)


FORECAST = Method(
    forecast,
    ForecastOptions,
    summary="Placebo test on forecast errors, scaled by each group's noise before treatment",
    assumes="Treated groups chosen as if at random among groups with like histories, and noise "
    "that keeps its character after the start.",
    source="didfew's own method, not peer reviewed: see docs/forecast.md and docs/evidence.md.",
    family=ForecastTerms,
    by_group=False,
    estimand=Estimand(
        "the mean gap between the treated cells and their forecast", is_mean_effect=True
    ),
    tables=(WEIGHTS, NOISE),
    paths=PATHS,
)

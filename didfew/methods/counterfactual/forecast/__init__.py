"""`forecast`: a placebo test that learns each group's noise before treatment.

The method is didfew's own. docs/appendix/forecast-definition.md defines it, and
tests/oracles/forecast.py is the literal version. In the order of the computation:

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
from didfew.engine.term_keys import POOLED
from didfew.errors import NotApplicableError
from didfew.methods.base import Inference, Request
from didfew.methods.conditions import CLUSTERED, FEW, Condition
from didfew.methods.counterfactual.forecast.estimate import Estimator
from didfew.methods.counterfactual.forecast.family import ForecastTerms
from didfew.methods.counterfactual.forecast.inference import ForecastOptions, infer
from didfew.methods.counterfactual.forecast.obstacles import design_obstacle
from didfew.methods.counterfactual.forecast.panel import Panel
from didfew.methods.counterfactual.forecast.tables import NOISE, PATHS, WEIGHTS
from didfew.methods.counterfactual.forecast.targets import mean_target
from didfew.methods.method import Estimand, Method

_LEARNT = Condition.OUTLIER | Condition.NOISY | Condition.SMALL | Condition.TOGETHER  # from history


def forecast(request: Request, options: ForecastOptions) -> Inference:
    """The mean effect on the treated cells."""
    estimator = pooled_estimator(request.fit, options, request.draws)
    placebos = estimator.placebos(estimator.lottery().draw(request.draws, request.stream()))
    return infer(request, options, mean_target(estimator.panel, POOLED), estimator, placebos)


def pooled_estimator(fit: Fit, options: ForecastOptions, draws: int = 1) -> Estimator:
    """Raises NotApplicableError for a reason that lies in the design or in the untreated cells."""
    if obstacle := design_obstacle(fit, draws):
        raise NotApplicableError(obstacle)
    panel, key = Panel.of(fit, options.anticipation), ("pooled", options.features)
    if key not in panel.kept:
        panel.kept[key] = Estimator.of(panel, mean_target(panel, POOLED), options.features)
    estimator: Estimator = panel.kept[key]
    return estimator


FORECAST = Method(
    forecast,
    ForecastOptions,
    summary="Placebo test on forecast errors, scaled by each group's noise before treatment",
    assumes="That, untreated, the treated groups would have been as predictable from their own "
    "past as the other groups are from theirs.",
    source="didfew's own method, not peer reviewed: see docs/forecast.md and docs/evidence.md.",
    family=ForecastTerms,
    by_group=False,
    ranks_assignments=True,
    two_baselines=True,
    needs_controls=False,
    estimand=Estimand(
        "the mean gap between the treated cells and their forecast", is_mean_effect=True
    ),
    tables=(WEIGHTS, NOISE),
    paths=PATHS,
    tolerates=CLUSTERED | FEW | _LEARNT | Condition.DOMINANT | Condition.SMALL_REGIONS,
    slow="fit",
)

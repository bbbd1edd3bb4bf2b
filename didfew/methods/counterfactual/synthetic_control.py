"""Synthetic control (Abadie, Diamond and Hainmueller, 2010), for each treated group on its own.

The effect in a single treated group has their ratio test, and every other term the shared placebo
test. `demean` is from Ferman and Pinto (2021). The oracles are in tests/oracles/synthetic.py.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, ratio
from didfew.engine.sample import Sample
from didfew.engine.stream import Stream
from didfew.engine.tolerances import VANISHING
from didfew.errors import NotApplicableError, OptionError
from didfew.methods.base import (
    Diagnostic,
    Inference,
    Note,
    Options,
    Request,
    Table,
    Wants,
    makes_no_use_of,
    option,
)
from didfew.methods.counterfactual.placebo_test import (
    Counterfactual,
    Panel,
    placebo_method,
    pooled_panel,
    pooled_test,
)
from didfew.methods.counterfactual.predictors import Predictor, standardised
from didfew.methods.counterfactual.ratio_test import GAPS, ratio_test
from didfew.methods.counterfactual.simplex import evenest, simplex_weights
from didfew.methods.counterfactual.synthetic_did import WEIGHTS
from didfew.wording import counted, listing

_MOST_GROUPS = 1000
_LEAST_WORK = 40_000  # operations in a fit, however small
_SEARCH_FITS = 1000  # what a search for predictor weights costs, in plain fits
_FIRST = 1e4  # the factor by which the predictors outrank the outcomes where those settle a tie


class _Donors(NamedTuple):
    """One group's synthetic control."""

    weights: Array
    tied: bool  # whether other weights match as well
    importance: Array | None = None  # the predictor weights, if they were sought


@dataclass(frozen=True)
class SyntheticOptions(Options):
    predictors: list[Predictor | str] | None = option(
        None, "Columns, each alone or as {column, period} or {column, start, end}."
    )
    predictor_weights: Literal["equal", "optimize"] | list[float] = option(
        "equal", "`optimize` seeks the smallest pre-period error; a list gives one weight each."
    )
    demean: bool = option(False, "Match outcomes less each group's mean before the start.")

    @property
    def listed(self) -> list[Predictor]:
        return [Predictor(p) if isinstance(p, str) else p for p in self.predictors or []]

    @property
    def searches(self) -> bool:
        return self.predictor_weights == "optimize" and bool(self.listed)

    def wants(self) -> Wants:
        return Wants(averages={predictor.column: "predictors" for predictor in self.listed})

    def check(self, sample: Sample) -> None:
        for predictor in self.listed:
            predictor.span(sample, len(sample.periods))
        if isinstance(given := self.predictor_weights, str):
            return
        if len(given) != len(self.listed):
            raise OptionError(
                "predictor_weights",
                f"it lists {counted(len(given), 'weight')} for "
                f"{counted(len(self.listed), 'predictor')}. Give one for each of `predictors`.",
            )
        if min(given, default=0) < 0 or not any(given):
            raise OptionError(
                "predictor_weights", "give weights of zero or more, with at least one above zero."
            )


class SyntheticControl(Counterfactual):
    writes = (WEIGHTS, GAPS)  # the ratio test fills the second
    nets_covariates = False

    def __init__(self, panel: Panel, options: SyntheticOptions, request: Request) -> None:
        super().__init__(panel, options, request)
        if panel.fit.model.units and not options.demean:
            raise NotApplicableError("It matches levels, which `unit` removes: use `demean: true`.")
        if panel.history.sum(axis=1).min() < 2:
            raise NotApplicableError("It needs more pre-periods: two at the least.")
        self.notes += makes_no_use_of(covariates=panel.fit.cells.covariates)
        # (G1, G, T): every group's outcomes, as each slot reads them
        means = panel.history @ panel.outcomes.T / panel.history.sum(axis=1, keepdims=True)
        self.outcomes = panel.outcomes - options.demean * means[..., None]
        self._pools = [np.r_[group, panel.controls] for group in panel.treated]
        self.fits = [
            self.fitter(slot, pool)(0, np.arange(1, len(pool)))
            for slot, pool in enumerate(self._pools)
        ]
        self.notes += self.ties()
        self._among_all: dict[tuple[int, int], Array] = {}  # a control's weights, by kind of slot
        # A search among fewer donors may end at other predictor weights.
        self._anew = options.searches and len(panel.treated) > 1

    def fitter(self, slot: int, groups: Index) -> Callable[[int, Index], _Donors]:
        """The fit in a slot of a target from donors, both by their position among `groups`."""
        outcomes, known = self.outcomes[slot], self.panel.history[slot]
        matched = history = outcomes[groups][:, known]
        if self.options.listed:
            matched = standardised(self.panel, slot, outcomes, groups, self.options.listed)
        return lambda target, donors: _donors(
            self.options,
            (matched[donors] - matched[target]).T,
            (history[donors] - history[target]).T,
            self.request.stream,
        )

    @cached_property
    def actual(self) -> Array:
        parts = zip(self.outcomes, self._pools, self.fits, strict=True)
        return np.array([y[pool[0]] - fit.weights @ y[pool[1:]] for y, pool, fit in parts])

    def gaps(self, treated: Index, donors: Index) -> Array:
        """For controls in the slots. Losing a donor that has no weight changes no best fit."""
        controls, gaps = self.panel.controls, np.empty((*treated.shape, self.outcomes.shape[2]))
        targets, pools = np.searchsorted(controls, treated), np.searchsorted(controls, donors)
        for slot, outcomes in enumerate(self.outcomes):
            fit, weights = self.fitter(slot, controls), np.empty(donors.shape)
            for row, target, pool in zip(weights, targets[:, slot], pools, strict=True):
                key = self.panel.kinds[slot], target
                if key not in self._among_all:
                    others = np.delete(np.arange(len(controls)), target)
                    self._among_all[key] = np.insert(fit(target, others).weights, target, 0.0)
                row[:] = self._among_all[key][pool]
                if np.count_nonzero(row) < np.count_nonzero(self._among_all[key]) or self._anew:
                    row[:] = fit(target, pool).weights
            gaps[:, slot] = outcomes[treated[:, slot]] - (weights[:, None] @ outcomes[donors])[:, 0]
        return gaps

    @property
    def work(self) -> float:
        donors, lengths = len(self.panel.controls), self.panel.history.sum(axis=1)
        plain = np.sum(_LEAST_WORK + donors * lengths * np.minimum(donors, lengths))
        return float(plain) * (_SEARCH_FITS if self.options.searches else 1)

    def diagnostics(self, null: float, level: float) -> Iterator[Diagnostic]:
        """Under each group's name, if there are several."""
        for slot, fit in enumerate(self.fits):
            group = self._names(self.panel.treated)[slot] if len(self.fits) > 1 else None
            errors = self.actual[slot, self.panel.history[slot]]
            yield Diagnostic("pre_mspe", float(np.mean(errors**2)), group)
            for at, value in enumerate(() if fit.importance is None else fit.importance, 1):
                yield Diagnostic(f"predictor_weight_{at}", value, group)

    def tables(self) -> Mapping[Table, Callable[[], Mapping[str, Any]]]:
        donors, treated = self._names(self.panel.controls), self._names(self.panel.treated)
        weights = np.concatenate([fit.weights for fit in self.fits])
        groups = [name for name in treated for _ in donors]
        return {
            WEIGHTS: lambda: {"donor": donors * len(treated), "weight": weights, "group": groups}
        }

    def ties(self, placebos: Sequence[_Donors] = ()) -> list[Note]:
        others = sum(each.tied for each in placebos)
        tied = self._names(self.panel.treated[[fit.tied for fit in self.fits]])
        who = [listing(tied)] * bool(tied) + [counted(others, "placebo")] * bool(others)
        rule = "the most even weights are used"
        if self.options.searches:
            rule = "those with the least pre-period error are used"
        text = f"Many donor weights tie for the best match to {' and '.join(who)}; {rule}."
        return [Note(text)] if who else []

    def _names(self, groups: Index) -> list[str]:
        return [self.panel.fit.sample.groups[group] for group in groups]


def synthetic_control(request: Request, options: SyntheticOptions) -> Inference:
    """The ratio test if one group is treated, and else the shared placebo test."""
    if len(request.fit.design.treated) > 1:
        return pooled_test(SyntheticControl, request, options)
    panel = pooled_panel(SyntheticControl, request.fit)
    groups = np.r_[panel.treated, panel.controls]
    if len(groups) > _MOST_GROUPS:
        raise NotApplicableError(
            f"It fits every placebo, so it needs at most {_MOST_GROUPS:,} groups."
        )
    fitted = SyntheticControl(panel, options, request)
    fit, everyone = fitted.fitter(0, groups), np.arange(len(groups))
    placebos = [fit(at, np.delete(everyone, at)) for at in everyone[1:]]
    weights = [np.insert(each.weights, at, 0.0) for at, each in enumerate(fitted.fits + placebos)]
    found = ratio_test(panel, request.tail, fitted.outcomes[0, groups], np.array(weights))
    notes = [*_overfit(options, panel), *found.notes, *fitted.ties(placebos)]
    notes += [note for note in fitted.notes if note not in fitted.ties()]
    return Inference(found.test, notes, fitted.diagnostics, {**fitted.tables(), **found.tables})


def _donors(
    options: SyntheticOptions, differences: Array, errors: Array, stream: Callable[[], Stream]
) -> _Donors:
    """One target's weights, from the donors' predictors and histories less its own (k, donors)."""
    if not isinstance(options.predictor_weights, str):
        differences = differences * np.sqrt(options.predictor_weights)[:, None]
    weights = simplex_weights(differences)
    if not options.searches:
        even = evenest(differences, weights)
        return _Donors(weights if even is None else even, even is not None)

    from didfew.methods.counterfactual.predictor_weights import tuned_weights

    importance = np.full(len(differences), 1 / len(differences))
    if np.abs(differences @ weights).max() > VANISHING:  # else any predictor weights match exactly
        weights, importance = tuned_weights(differences, errors, stream())
    misses = differences - (differences @ weights)[:, None]
    if evenest(misses, weights) is None:
        return _Donors(weights, False, importance)
    ranked = np.vstack([_FIRST * misses, ratio(errors, np.abs(errors).max())])
    weights = simplex_weights(ranked)
    even = evenest(ranked, weights)
    return _Donors(weights if even is None else even, True, importance)


def _overfit(options: SyntheticOptions, panel: Panel) -> list[Note]:
    sample, start = panel.fit.sample, int(panel.starts[0])
    spans = [p.span(sample, start) for p in options.listed if p.column == sample.outcome]
    matched = {span[0] for span in spans if len(span) == 1}
    if options.listed and not options.searches and len(matched) < panel.history.sum():
        return []
    text = "The ratio corrects for unequal variances only if the fit leaves out some pre-periods."
    return [Note(text, warning=True)]


SYNTHETIC_CONTROL = replace(
    placebo_method(
        SyntheticControl,
        SyntheticOptions,
        estimates="the mean gap to a synthetic control",
        summary="Synthetic control with placebos",
        assumes="Treated groups that are exchangeable with their donors; many pre-periods.",
        source="Abadie, Diamond and Hainmueller (2010), Synthetic control methods for comparative "
        "case studies, Journal of the American Statistical Association 105.",
    ),
    run=synthetic_control,
    usual_draws=999,
)

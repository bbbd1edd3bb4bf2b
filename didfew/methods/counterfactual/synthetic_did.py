"""Synthetic difference-in-differences: Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021).

Their algorithm 1 is fitted for each start against the never treated, and algorithm 4 is the shared
placebo test. Both sets of weights are exact, where the authors' program stops a little short. The
oracle is tests/oracles/synthetic_did.py.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, dot, total
from didfew.methods.base import Diagnostic, Options, Request, Table
from didfew.methods.conditions import Condition
from didfew.methods.counterfactual.placebo_test import Counterfactual, Panel, placebo_method
from didfew.methods.counterfactual.simplex import Problems, likely_donors, ridge_weights
from didfew.wording import listing

WEIGHTS = Table("synthetic_weights", "donor:s weight start:s group:s")
PERIODS = Table("synthetic_periods", "start:s period:s post:b weight observed synthetic")

_TIME_ZETA = 1e-6  # in sigmas; the authors' choice, which only makes the weights unique
_LEAST_WORK = 20_000  # operations in a fit, however small


class DoubleWeights(NamedTuple):
    """The fits of n assignments."""

    units: Array  # (n, controls) omega
    times: Array  # (n, pre-periods) lambda
    gaps: Array  # (n, treated, periods) outcome less synthetic, less its lambda-weighted mean


class Cohort:
    """Treated groups that share a start and their periods, set against the controls."""

    def __init__(
        self, outcomes: Array, slots: Index, periods: Index, start: int, controls: Index
    ) -> None:
        """`outcomes` (G, T) are complete for the controls. `slots` index the treated groups."""
        self.slots, self.periods, self.start = slots, periods, start
        self.before = before = int(np.count_nonzero(periods < start))
        values = outcomes[:, periods]
        values = values - values[:, :before].mean(axis=1, keepdims=True)
        changes = np.diff(values[controls, :before])
        self.sigma = float(changes.std(ddof=1)) if changes.size else 0.0
        per_sigma = (len(slots) * (len(periods) - before)) ** 0.25
        self.zeta = per_sigma * self.sigma

        # Without changes that vary, every positive ridge gives equal weights.
        standardised = values / (self.sigma or float(values.std()) or 1.0)
        self._values, self._controls = values, controls
        self._unit_ridge = per_sigma**2 * before
        self._time_zeta = _TIME_ZETA if self.sigma else 1.0
        # Each set of weights has a free intercept, so the tables may lose what all rows share.
        histories = standardised[:, :before]
        misses = (histories - standardised[:, before:].mean(axis=1)[:, None])[controls]
        means = histories.mean(axis=1, keepdims=True)
        histories = histories[:, 1:] - _pivot(histories[:, :1], means, before)
        self._histories = histories - histories[controls].mean(axis=0)
        self._misses = np.ascontiguousarray((misses - np.median(misses, axis=0)).T)

    def times(self, donors: Mask, likely: Mask | None = None) -> Array:
        """Lambda for n sets of `donors` (n, controls). `likely` marks the periods to try first."""
        count, first, live = int(donors[0].sum()), donors.argmax(axis=1), donors.copy()
        live[np.arange(len(live)), first] = False
        levels = _pivot(self._misses.T[first], donors @ self._misses.T / count, count)
        problems = Problems(self._misses, np.ones(levels.shape, dtype=bool), None, levels, live)
        return ridge_weights(problems, self._time_zeta**2 * count, likely)

    def fit(self, treated: Index, donors: Mask, times: Array) -> DoubleWeights:
        """Fit n assignments: the groups `treated` (n, G1) against `donors`. zeta is held."""
        members, table, guess = treated[:, self.slots], self._histories[self._controls], None
        targets = self._histories[members.T].mean(axis=0)
        if len(donors) > 2 * len(table):  # so many problems repay a table of controls by controls
            guess = likely_donors(table, donors, targets, self._unit_ridge)
        units = ridge_weights(Problems(table, donors, targets), self._unit_ridge, guess)
        gaps = self._values[members] - (units @ self._values[self._controls])[:, None]
        gaps -= dot(gaps[..., : self.before], times[:, None])[..., None]
        return DoubleWeights(units, times, gaps)


def _pivot(first: Array, mean: Array, count: int) -> Array:
    """Taken from `count` values but the first, it leaves their deviations in one coordinate fewer.

    This takes out a free intercept. Lengths and angles are those of the deviations from the mean,
    and no coordinate is a combination of the others.
    """
    return np.asarray(mean + (first - mean) / (1 + np.sqrt(count)))


class SyntheticDid(Counterfactual):
    writes = (WEIGHTS, PERIODS)

    def __init__(self, panel: Panel, options: Options, request: Request) -> None:
        super().__init__(panel, options, request)
        self._cohorts = []
        for kind in range(panel.kinds.max() + 1):
            slots = np.flatnonzero(panel.kinds == kind)
            periods, start = np.flatnonzero(panel.seen[slots[0]]), panel.starts[slots[0]]
            self._cohorts.append(Cohort(panel.outcomes, slots, periods, start, panel.controls))
        self._cohorts.sort(key=lambda cohort: cohort.start)
        treated, donors = panel.treated[None], np.ones((1, len(panel.controls)), dtype=bool)
        self._fits = [each.fit(treated, donors, each.times(donors)) for each in self._cohorts]

    def gaps(self, treated: Index, donors: Index) -> Array:
        gaps = np.zeros((*treated.shape, self.panel.outcomes.shape[1]))
        among = np.zeros((len(donors), len(self.panel.outcomes)), dtype=bool)
        np.put_along_axis(among, donors, True, axis=1)
        among = among[:, self.panel.controls].copy()
        times: dict[tuple[int, bytes], Array] = {}  # they read no treated group, so cohorts share
        for cohort, actual in zip(self._cohorts, self._fits, strict=True):
            if (key := (cohort.start, cohort.periods.tobytes())) not in times:
                times[key] = cohort.times(among, actual.times[0] > 0)
            fitted = cohort.fit(treated, among, times[key])
            gaps[:, cohort.slots[:, None], cohort.periods] = fitted.gaps
        return gaps

    @property
    def work(self) -> float:
        """A fit costs about donors x periods x the smaller of the two."""
        donors, lengths = len(self.panel.controls), [cohort.before for cohort in self._cohorts]
        return sum(_LEAST_WORK + donors * length * min(donors, length) for length in lengths)

    def diagnostics(self, null: float, level: float) -> Iterator[Diagnostic]:
        """One set for each cohort, under the name of its first group if there are several."""
        names = self.panel.fit.sample.groups
        for cohort, fitted in zip(self._cohorts, self._fits, strict=True):
            group = names[self.panel.treated[cohort.slots[0]]] if len(self._cohorts) > 1 else None
            yield Diagnostic("sigma", cohort.sigma, group)
            yield Diagnostic("zeta", cohort.zeta, group)
            yield Diagnostic("effective_donors", 1 / total(fitted.units, fitted.units), group)
            yield Diagnostic("effective_periods", 1 / total(fitted.times, fitted.times), group)

    def tables(self) -> Mapping[Table, Callable[[], Mapping[str, Any]]]:
        return {WEIGHTS: self._unit_table, PERIODS: self._period_table}

    @cached_property
    def _labels(self) -> list[str]:
        """Each cohort's start, with its groups' names where another cohort has the same start."""
        sample, starts = self.panel.fit.sample, [cohort.start for cohort in self._cohorts]
        return [
            sample.periods[cohort.start]
            if starts.count(cohort.start) == 1
            else f"{sample.periods[cohort.start]} "
            f"({listing(sample.groups[group] for group in self.panel.treated[cohort.slots])})"
            for cohort in self._cohorts
        ]

    def _unit_table(self) -> dict[str, Any]:
        donors = [self.panel.fit.sample.groups[group] for group in self.panel.controls]
        return {
            "start": [label for label in self._labels for _ in donors],
            "donor": donors * len(self._cohorts),
            "weight": np.concatenate([fitted.units[0] for fitted in self._fits]),
        }

    def _period_table(self) -> dict[str, Any]:
        fit, parts = self.panel.fit, []
        for label, cohort, fitted in zip(self._labels, self._cohorts, self._fits, strict=True):
            means = fit.cells.means[self.panel.treated[cohort.slots], :, -1].mean(axis=0)
            observed = means[cohort.periods] + fit.cells.origin[-1]
            after = len(cohort.periods) - cohort.before
            parts.append(
                {
                    "start": np.full(len(observed), label, dtype=object),
                    "period": np.array(fit.sample.periods, dtype=object)[cohort.periods],
                    "post": cohort.periods >= cohort.start,
                    "weight": np.r_[fitted.times[0], np.full(after, 1 / after)],
                    "observed": observed,
                    "synthetic": observed - fitted.gaps[0].mean(axis=0),
                }
            )
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


SYNTHETIC_DID = placebo_method(
    SyntheticDid,
    estimates="the mean gap to reweighted controls and periods",
    summary="Synthetic difference-in-differences with placebos",
    assumes="Treated groups whose noise is like the controls'; more controls than treated groups, "
    "each with every period; a treatment that starts once and stays.",
    source="Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021), Synthetic "
    "difference-in-differences, American Economic Review 111.",
    tolerates=Condition.SHARED_SHOCKS | Condition.PERSISTENT | Condition.FEW_TREATED,
)

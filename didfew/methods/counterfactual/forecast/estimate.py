"""A term's estimate, and the same statistic for every set of groups that could be treated."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, ratio
from didfew.errors import NotApplicableError
from didfew.inversion.draws import Lines
from didfew.methods.counterfactual.forecast.cohort import (
    Cohort,
    NothingToCompareError,
    SetSums,
    Solved,
    build_cohort,
)
from didfew.methods.counterfactual.forecast.draws import Draws, Lottery
from didfew.methods.counterfactual.forecast.obstacles import SECOND_CONTROL, short_history
from didfew.methods.counterfactual.forecast.panel import Panel
from didfew.methods.counterfactual.forecast.refine import Features
from didfew.methods.counterfactual.forecast.targets import Target
from didfew.threads import in_threads

_APART = 5.0  # components' worth of belief that a set's members do not move together
_FOR_THREADS = 50_000  # places in all draws, from which a second core gains


class SetEstimates(NamedTuple):
    """The actual estimate, and each draw's on the scale of the actual one's error."""

    estimate: float
    deviation: float  # the model's standard deviation of the estimate
    lines: Lines  # of every draw; zero where it is not defined
    defined: Mask
    enumerated: bool
    variances: Array  # each cohort's share of the actual variance
    comovement: Array  # the factor on each cohort's actual variance

    @property
    def assignments(self) -> float:
        """How many there are, if they were listed."""
        return float(self.defined.sum()) if self.enumerated else np.inf


@dataclass(frozen=True)
class Estimator:
    panel: Panel
    target: Target
    cohorts: list[Cohort]

    @classmethod
    def of(cls, panel: Panel, target: Target, features: Features) -> "Estimator":
        """A treated group is left out if it has no history, or no untreated one to compare."""
        able = ~panel.controls & (panel.starts >= panel.least_history - 1)
        groups, cohorts = target.groups[able[target.groups]], []
        if not len(groups) and not panel.controls[target.groups].all():
            raise NotApplicableError(short_history(panel, target.groups))
        asked, target = target, target._replace(cells=target.cells & able[:, None])
        shrinkage = None if target.is_lead(panel) else target.shrinkage(panel)
        for code in np.unique(panel.cohorts[groups]):
            with suppress(NothingToCompareError):
                members = groups[panel.cohorts[groups] == code]
                cohorts.append(build_cohort(panel, target, members, features, shrinkage))
        if not cohorts:
            raise NothingToCompareError(panel.names(asked.groups))
        estimator = cls(panel, target, cohorts)
        compared = estimator.compared_cells()
        if (compared != target.cells).any():
            return cls.of(panel, target._replace(cells=compared), features)
        estimator._check()
        return estimator

    def _check(self) -> None:
        for cohort in self.cohorts:
            if not cohort.sums(self.treated[:, None]).identified[0]:
                raise NotApplicableError(
                    "It cannot tell the effect from a covariate that varies only after the start."
                )
            if cohort.freedom(self.treated) < 1:
                raise NotApplicableError(SECOND_CONTROL)

    @cached_property
    def treated(self) -> Index:
        return self.target.groups

    def compared_cells(self) -> Mask:
        """The target's cells that enter the estimate."""
        compared = np.zeros_like(self.target.cells)
        for cohort in self.cohorts:
            rows = cohort.rows[cohort.position[cohort.treated]]
            compared[cohort.treated, cohort.noise.history.first :] = cohort.shares[rows] > 0
        return compared

    def lottery(self) -> Lottery:
        eligible = np.any([each.position < len(each.rows) for each in self.cohorts], axis=0)
        return Lottery(
            self.treated, eligible, self.panel.starts, self.panel.regions, self.panel.kinds
        )

    def placebos(self, draws: Draws, solved: dict[int, Solved] | None = None) -> SetEstimates:
        """`draws` has a row for each of `treated`. The actual set is put before them.

        Terms that share their draws can share what is `solved` for each cohort.
        """
        sets = np.hstack([self.treated[:, None], draws.chosen])
        kinds, scale = self.panel.kinds[self.treated], self.cohorts[0].noise.scale
        units = sum(cohort.units for cohort in self.cohorts)
        estimate, loading, variance, plain = np.zeros((4, sets.shape[1]))
        defined = np.ones(sets.shape[1], dtype=bool)
        variances, factors = np.ones((2, len(self.cohorts)))
        summed = partial(Cohort.sums, sets=sets, latest=solved)
        each = (in_threads if sets.size > _FOR_THREADS else map)(summed, self.cohorts)
        for at, (cohort, sums) in enumerate(zip(self.cohorts, each, strict=True)):
            identified = sums.identified
            part = sums.variance * (cohort.noise.scale / scale) ** 2
            if len(sets) > 1:
                factor = self._comovement(sums, identified, draws.enumerated)
                part, factors[at] = part * factor, factor[0]
            estimate += sums.estimate
            loading += sums.loading
            variance += part
            plain += sums.plain_variance
            defined &= identified
            variances[at] = part[0]
        defined &= plain > 0
        actual, deviation = estimate[0] / units, np.sqrt(variance[0]) / units
        stretch = ratio(deviation * defined, np.sqrt(variance))[1:]
        lines = Lines((estimate - actual * loading)[1:] * stretch, loading[1:] * stretch)
        # The actual set is the observed statistic, whatever rounding says.
        same = (_by_kind(draws.chosen, kinds) == _by_kind(sets[:, :1], kinds)).all(axis=0)
        lines.level[same], lines.slope[same] = 0.0, 1.0
        return SetEstimates(
            float(actual),
            float(deviation * scale),
            lines,
            defined[1:],
            draws.enumerated,
            variances / variance[0],
            factors,
        )

    def _comovement(self, sums: SetSums, identified: Mask, enumerated: bool) -> Array:
        """How much more than an average set each one's members moved together in the history."""
        squares = ratio(sums.history, sums.variance) * identified
        counted = slice(1 if enumerated else 0, None)
        squares *= ratio((sums.expected * identified)[counted].sum(), squares[counted].sum())
        return comovement(squares, sums.expected)

    def student(self, placebos: SetEstimates) -> tuple[float, int]:
        """The standard error at the other groups' scale, and its degrees of freedom."""
        scales, counts = zip(*(c.others_variance(self.treated) for c in self.cohorts), strict=True)
        error = placebos.deviation * float(np.sqrt(max(placebos.variances @ scales, 0.0)))
        return error, min(counts)


def comovement(squares: Array, expected: Array) -> Array:
    """The factor on the variance of a set whose history has this sum of squares."""
    return np.asarray((_APART + squares) / (_APART + expected))


def _by_kind(sets: Index, kinds: Index) -> Index:
    """Sets (places, n) in a form that is the same for any order within a kind."""
    return np.sort(kinds[:, None] * np.int64(2**32) + sets, axis=0)

"""The largest standardised error among several terms, and its distribution."""

from typing import NamedTuple

import numpy as np
from scipy import special

from didfew.engine.arrays import Array
from didfew.engine.tolerances import TIE
from didfew.inversion.band import Largest
from didfew.inversion.counting import Tally
from didfew.methods.counterfactual.forecast.estimate import SetEstimates

_LEAST_POINTS = 399  # quantiles that stand for a distribution, however few `draws` there are


class Ranked(NamedTuple):
    test: Largest
    least_p: float  # that there are enough groups for; more draws do not lower it


def at_zero(terms: list[SetEstimates]) -> Ranked:
    """The randomization test that every term is zero. The terms share their draws."""
    errors = np.abs([(t.lines.level + t.lines.slope * t.estimate) / t.deviation for t in terms])
    actual = np.all([(t.lines.level == 0) & (t.lines.slope == 1) for t in terms], axis=0)
    errors[:, actual] = np.inf
    return _ranked(terms, _largest(terms, errors), added=0 if terms[0].enumerated else 1)


def shared(terms: list[SetEstimates]) -> Ranked:
    """Each draw counts with the error up to which it outranks the actual set, in its worst term.

    That error differs above and below the estimate, so a draw counts once for each side.
    """
    reaches = np.array([_reaches(each) for each in terms])
    largest = np.concatenate([_largest(terms, reaches[:, side]) for side in (0, 1)])
    ranked = _ranked(terms, largest, added=0 if terms[0].enumerated else 2)
    ranked.test.draws = len(largest) // 2
    return ranked


def independent(terms: list[SetEstimates], points: int) -> Ranked:
    """For separate groups' effects, the distribution of the largest is a product of their own."""
    reaches = [np.sort(_reaches(each)[:, each.defined], axis=None) for each in terms]
    values = np.sort(np.concatenate(reaches))
    below = np.ones(len(values))
    for each in reaches:
        below *= np.searchsorted(each, values, "right") / len(each)
    ranked = _ranked(terms, values[np.searchsorted(below, _grid(points))], added=0)
    ranked.test.draws = ranked.test.enumerated = None
    return ranked


def student(terms: list[SetEstimates], errors: Array, df: int, points: int) -> Largest:
    """The largest of independent t statistics, which bounds that of correlated ones."""
    beyond = -np.expm1(np.log(_grid(points)) / len(terms))
    estimates = np.array([each.estimate for each in terms])
    test = Largest(estimates, errors, special.stdtrit(df, beyond / 2)[None], Tally(True))
    test.draws = test.enumerated = None
    return test


def _grid(points: int) -> Array:
    """Probabilities whose quantiles stand for a whole distribution."""
    points = max(points, _LEAST_POINTS)
    return (np.arange(points) + 0.5) / points


def _ranked(terms: list[SetEstimates], largest: Array, added: int) -> Ranked:
    """A draw that is infinite outranks the actual set at every null, so the tally holds it."""
    estimates, deviations = np.array([(each.estimate, each.deviation) for each in terms]).T
    finite = np.isfinite(largest)
    certain = len(largest) - int(finite.sum())
    tally = Tally(not added, (certain + added, certain + added), certain + added)
    test = Largest(
        estimates, deviations, largest[None, finite] if finite.any() else np.zeros((1, 1)), tally
    )
    test.draws = len(largest)
    return Ranked(test, certain / max(len(largest), 1))


def _reaches(term: SetEstimates) -> Array:
    """The standardised errors, above and below zero, at which each draw meets the actual set."""
    level, slope = term.lines
    towards = np.array([[1.0], [-1.0]]) * np.sign(level) * slope
    reaches = np.full(towards.shape, np.inf)
    np.divide(np.abs(level) / term.deviation, 1 - towards, out=reaches, where=abs(slope) < 1 - TIE)
    return reaches


def _largest(terms: list[SetEstimates], errors: Array) -> Array:
    """Each draw's largest of `errors` (terms, draws), raised for the terms that it lacks.

    A draw with half of the terms had half the chances of a large error, so its normal tail
    probability is halved.
    """
    shares = np.mean([each.defined for each in terms], axis=0)
    largest, shares = errors.max(axis=0)[shares > 0], shares[shares > 0]
    short = shares < 1
    tails = special.log_ndtr(-largest[short]) + np.log(shares[short])
    largest[short] = -special.ndtri_exp(tails)
    return np.asarray(largest)

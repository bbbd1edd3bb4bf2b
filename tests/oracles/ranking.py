"""P-values from a list of draws, and the comparison of a run with an oracle's answer."""

from typing import NamedTuple

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats


def close(actual, expected, size=1.0):
    """Equal to 1e-8, relative to the values or to their natural `size`."""
    assert_allclose(np.asarray(actual, dtype=float), expected, rtol=1e-8, atol=1e-8 * size)


def row_of(results, label, term="effect"):
    table = results.results
    (row,) = table[(table.label == label) & (table.term == term)].itertuples()
    return row


def draws_of(results, label, term="effect"):
    table = results.null_distributions
    return table.statistic[(table.label == label) & (table.term == term)].to_numpy()


def diagnostics_of(results):
    return dict(zip(results.diagnostics.name, results.diagnostics.value, strict=True))


class Ranked(NamedTuple):
    """A statistic and its draws. `added` is 1 unless the draws are a complete list."""

    estimate: float
    observed: float
    draws: list
    enumerated: bool
    added: int

    @classmethod
    def of(cls, estimate, observed, draws, enumerated):
        """Draws that are None are unidentified, and dropped."""
        draws = [draw for draw in draws if draw is not None]
        return cls(estimate, observed, draws, enumerated, int(not enumerated))

    def ties(self, tail):
        fold = abs if tail == "symmetric" else float
        slack = 1e-9 * abs(self.observed) + 1e-12
        return np.array([not abs(fold(draw) - fold(self.observed)) > slack for draw in self.draws])

    def share(self, count, tail):
        return min(1.0, (1 + (tail == "equal")) * (count + self.added) / self.total)

    @property
    def total(self):
        return len(self.draws) + self.added

    def p_value(self, tail):
        draws, tied = np.array(self.draws), self.ties(tail)
        counts = {
            "symmetric": np.sum(tied | (np.abs(draws) > abs(self.observed))),
            "upper": np.sum(tied | (draws > self.observed)),
            "lower": np.sum(tied | (draws < self.observed)),
        }
        return self.share(counts.get(tail, min(counts["upper"], counts["lower"])), tail)

    def check(self, results, label, term="effect"):
        row, draws = row_of(results, label, term), draws_of(results, label, term)
        assert row.status != "not_applicable", row.note
        close([row.estimate, row.statistic], [self.estimate, self.observed])
        assert (row.enumerated, row.draws) == (self.enumerated, len(self.draws))
        expected = np.array(self.draws)
        if len(draws) == len(expected) - 1:  # a full list whose actual draw is not stored
            draws = np.append(draws, row.statistic)
        if self.enumerated:
            draws, expected = np.sort(draws), np.sort(expected)
        # On the circle, so that a huge t statistic is judged by its reciprocal.
        size = np.nanmedian(np.minimum(np.abs(expected), 1e3)) + 1e-3
        close(np.arctan(draws / size), np.arctan(expected / size))
        assert row.p_value == self.p_value(row.tail)


class Studentised(NamedTuple):
    """An estimate with its standard error. `df` is None for the normal distribution."""

    estimate: float
    error: float
    df: float | None

    def check(self, results, label, term="effect"):
        row = row_of(results, label, term)
        assert row.status != "not_applicable", row.note
        law = stats.norm() if self.df is None else stats.t(self.df)
        t = (self.estimate - row.null_value) / self.error
        close([row.estimate, row.std_error, row.statistic], [self.estimate, self.error, t])
        close(row.df, np.nan if self.df is None else self.df)
        one_sided = {"upper": law.sf(t), "lower": law.cdf(t)}
        close(row.p_value, one_sided.get(row.tail, 2 * law.sf(abs(t))))
        reach = self.error * law.isf((1 - row.level) / (1 if row.tail in one_sided else 2))
        lower = -np.inf if row.tail == "lower" else self.estimate - reach
        upper = np.inf if row.tail == "upper" else self.estimate + reach
        close([row.ci_lower, row.ci_upper], [lower, upper])


def check(expected, results, label, term="effect"):
    """None is an oracle's way of saying that the method does not apply."""
    if expected is None:
        assert row_of(results, label, term).status == "not_applicable"
    else:
        expected.check(results, label, term)

"""Least squares on explicit matrices. Rows come already scaled by their root weights."""

from typing import NamedTuple

import numpy as np


def dummies(codes):
    return (np.asarray(codes)[:, None] == np.unique(codes)).astype(float)


def span(columns):
    """An orthonormal basis of the columns."""
    lengths = np.linalg.norm(columns, axis=0)
    if not lengths.any():
        return columns[:, :0]
    used = lengths > 1e-12 * lengths.max()
    left, values, _ = np.linalg.svd(columns[:, used] / lengths[used], full_matrices=False)
    return left[:, values > 1e-9]


def residual(columns, values):
    basis = span(columns)
    return values - basis @ (basis.T @ values)


def independent(base, columns):
    """Positions of the columns that add to `base` and to the columns before them."""
    kept = []
    for at, column in enumerate(columns.T):
        left = residual(np.hstack([base, columns[:, kept]]), column)
        if np.linalg.norm(left) > 1e-8 * np.linalg.norm(column):
            kept.append(at)
    return kept


def matrix_power(matrix, power):
    """A generalised power of a symmetric matrix with eigenvalues in [0, 1]."""
    values, vectors = np.linalg.eigh(matrix)
    used = values > 1e-10
    return vectors[:, used] * values[used] ** power @ vectors[:, used].T


class Regression(NamedTuple):
    estimate: float
    residuals: np.ndarray
    influence: np.ndarray  # z, with estimate = z'y
    parameters: int

    @property
    def df(self):
        return len(self.residuals) - self.parameters

    def cluster_error(self, clusters, corrected=True):
        scores = (self.influence * self.residuals) @ dummies(clusters)
        count, rows = len(scores), len(clusters)
        factor = count * (rows - 1) / ((count - 1) * self.df) if corrected else 1.0
        return np.sqrt(factor * np.sum(scores**2))

    def t(self, clusters, centre=0.0):
        """The CV1 t statistic: infinite if its variance is zero, NaN if its top is zero too."""
        top, error = self.estimate - centre, self.cluster_error(clusters)
        if error > 1e-11:
            return top / error
        return np.copysign(np.inf, top) if abs(top) > 1e-11 else np.nan


def regress(outcome, treatment, others):
    """The regression of `outcome` on `treatment` and `others`, or None if it is unidentified."""
    basis = span(others)
    partialled = treatment - basis @ (basis.T @ treatment)
    if np.linalg.norm(partialled) <= 1e-7 * np.linalg.norm(treatment):
        return None
    influence = partialled / (partialled @ partialled)
    estimate = influence @ outcome
    residuals = outcome - basis @ (basis.T @ outcome) - estimate * partialled
    return Regression(estimate, residuals, influence, basis.shape[1] + 1)

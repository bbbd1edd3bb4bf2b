"""Feasible GLS, with the autocovariance and demeaning matrices written out."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from oracles.least_squares import residual


def _usable(panel, order):
    """Rows with `order` rows of the same group before them."""
    rows = np.arange(order, len(panel.y))
    return rows[panel.group[rows] == panel.group[rows - order]]


def least_squares(panel, order):
    rows, errors = _usable(panel, order), panel.fit.residuals
    lags = np.column_stack([errors[rows - lag] for lag in range(1, order + 1)])
    return np.linalg.lstsq(lags, errors[rows])[0]


def limit(coefficients, lengths, terms):
    """What `least_squares` tends to for groups of these lengths, with `terms` terms each."""
    order = len(coefficients)
    companion = np.vstack([coefficients, np.eye(order)[:-1]])
    state = linalg.solve_discrete_lyapunov(companion, np.diag(np.eye(order)[0]))
    moments = np.zeros((order + 1, order + 1))
    for length in lengths:
        lags = [(np.linalg.matrix_power(companion, lag) @ state)[0, 0] for lag in range(length)]
        demeaning = residual(np.vander(np.arange(length, dtype=float), terms), np.eye(length))
        covariance = demeaning @ linalg.toeplitz(lags) @ demeaning
        for period in range(order, length):
            window = period - np.arange(order + 1)
            moments += covariance[np.ix_(window, window)]
    return np.linalg.solve(moments[1:, 1:], moments[1:, 0])


def transformed(panel, coefficients):
    """Every column quasi-differenced, the dummies too."""
    order = len(coefficients)
    rows = _usable(panel, order)

    def differenced(values, at=rows):
        return values[at] - sum(rho * values[at - lag] for lag, rho in enumerate(coefficients, 1))

    paths = np.zeros(panel.shape)
    paths[:, order:] = differenced(panel.paths.T, np.arange(order, panel.shape[1])).T
    matrices = ("y", "own_terms", "period_terms", "covariates")
    return replace(
        panel,
        paths=paths,
        **{name: getattr(panel, name)[rows] for name in ("group", "period", "root")},
        **{name: differenced(getattr(panel, name)) for name in matrices},
    )

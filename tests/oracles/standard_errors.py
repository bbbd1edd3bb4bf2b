"""The t-tests, from the whole residual maker."""

import numpy as np

from oracles.least_squares import dummies, independent, matrix_power, regress, residual
from oracles.ranking import Studentised


def iid(panel):
    fit = panel.fit
    variance = fit.residuals @ fit.residuals / fit.df * (fit.influence @ fit.influence)
    return Studentised(fit.estimate, np.sqrt(variance), fit.df)


def robust(panel):
    fit = panel.fit
    variance = np.sum((fit.influence * fit.residuals) ** 2) * len(panel.y) / fit.df
    return Studentised(fit.estimate, np.sqrt(variance), fit.df)


def cluster(panel, by="group", correction="cv1", reference="t"):
    clusters = panel.group if by == "group" else 1000 * panel.group + panel.period
    error = panel.fit.cluster_error(clusters, corrected=correction == "cv1")
    if correction == "nested":
        count, rows = len(set(clusters)), len(clusters)
        left = rows - _unnested_parameters(panel) if by == "group" else panel.fit.df
        error *= np.sqrt(count * (rows - 1) / ((count - 1) * left))
    df = len(set(clusters)) - 1 if reference == "t" else None
    return Studentised(panel.fit.estimate, error, df)


def _unnested_parameters(panel):
    """The effect, the covariates kept, and a column for each period effect and each trend."""
    fixed = np.hstack([panel.own_terms, panel.period_terms])
    trends = panel.shape[0] if panel.spec.get("trends") else 0
    return 1 + len(independent(fixed, panel.covariates)) + panel.period_terms.shape[1] + trends


def _family(panel, power):
    """sum_g (u_g'e_g)^2 for u_g = M_gg^power z_g, with its relative mean and its df."""
    fit = panel.fit
    maker = residual(np.column_stack([panel.others, panel.d]), np.eye(len(panel.y)))
    u = np.zeros((len(panel.y), panel.shape[0]))
    for group in range(panel.shape[0]):
        rows = panel.group == group
        block = matrix_power(maker[np.ix_(rows, rows)], power) if power else np.eye(rows.sum())
        u[rows, group] = block @ fit.influence[rows]
    a = u.T @ maker @ u
    mean = np.trace(a) / (fit.influence @ fit.influence)
    return np.sum((fit.residuals @ u) ** 2), mean, np.trace(a) ** 2 / np.trace(a @ a)


def cr2(panel, working_model="inverse_weights", df="bell_mccaffrey"):
    if df == "imbens_kolesar":
        return _cr2_for_random_effects(panel)
    if working_model == "identity":
        return _cr2_for_equal_variances(panel)
    variance, _, df = _family(panel, -0.5)
    return Studentised(panel.fit.estimate, np.sqrt(variance), df)


def _cr2_for_random_effects(panel):
    """Imbens and Kolesár's G'Omega G, with Omega fitted to two sums over pairs of rows."""
    fit, rows = panel.fit, len(panel.y)
    maker = residual(np.column_stack([panel.others, panel.d]), np.eye(rows))
    own = [panel.group == group for group in range(panel.shape[0])]
    g = np.column_stack(
        [maker[:, at] @ matrix_power(maker[np.ix_(at, at)], -0.5) @ fit.influence[at] for at in own]
    )
    parts = np.eye(rows), np.outer(panel.root, panel.root) * (panel.group[:, None] == panel.group)
    moments = [fit.residuals @ part @ fit.residuals for part in parts]
    sigma2, rho = np.linalg.solve([[np.sum(a * b) for a in parts] for b in parts], moments)
    sigma2 = max(sigma2, 0)
    rho = max(rho, -sigma2 / np.linalg.eigvalsh(parts[1]).max())
    values = np.linalg.eigvalsh(g.T @ (sigma2 * parts[0] + rho * parts[1]) @ g)
    return Studentised(
        fit.estimate, np.linalg.norm(panel.y @ g), values.sum() ** 2 / (values @ values)
    )


def _cr2_for_equal_variances(panel):
    """Pustejovsky and Tipton's formulas, on rows without their weights."""
    fit, root = panel.fit, panel.root
    maker = residual(np.column_stack([panel.others, panel.d]), np.diag(root)) / root[:, None]
    u = np.zeros((len(root), panel.shape[0]))
    for group in range(panel.shape[0]):
        rows = panel.group == group
        adjustment = matrix_power(maker[rows] @ maker[rows].T, -0.5)
        u[rows, group] = adjustment @ (fit.influence * root)[rows]
    a = u.T @ maker @ maker.T @ u
    error = np.linalg.norm((fit.residuals / root) @ u)
    return Studentised(fit.estimate, error, np.trace(a) ** 2 / np.trace(a @ a))


def young(panel):
    variance, mean, df = _family(panel, 0)
    return Studentised(panel.fit.estimate, np.sqrt(variance / mean), df)


def effective_clusters(panel):
    gamma = panel.fit.influence**2 @ dummies(panel.group)
    return cluster(panel)._replace(df=gamma.sum() ** 2 / np.sum(gamma**2))


def estimates_without(panel):
    """The estimate without each group; NaN where there is none."""
    kept = [panel.group != group for group in range(panel.shape[0])]
    fits = [regress(panel.y[rows], panel.d[rows], panel.others[rows]) for rows in kept]
    return np.array([fit.estimate if fit else np.nan for fit in fits])


def jackknife(panel):
    changes, groups = estimates_without(panel) - panel.fit.estimate, panel.shape[0]
    if np.isnan(changes).any():
        return None
    error = np.sqrt((groups - 1) / groups * np.sum(changes**2))
    return Studentised(panel.fit.estimate, error, groups - 1)


def jackknife_adjusted(panel):
    if jackknife(panel) is None:
        return None
    variance, mean, df = _family(panel, -1)
    return Studentised(panel.fit.estimate, np.sqrt(variance / mean), df)

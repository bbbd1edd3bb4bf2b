"""The definition, literally: dense matrices, a general optimiser, and a refit for every set."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special, stats


@dataclass
class Table:
    """Cells (G, T), NaN where absent. A group that is never treated starts at T."""

    y: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray  # (G,)
    weights: np.ndarray
    regions: np.ndarray
    covariates: np.ndarray  # (k, G, T)
    trends: bool = False
    places: np.ndarray | None = None
    cycle: int | None = None
    refine: bool = True
    fading: bool = False  # whether the shocks are known to die out, so that that model is fitted


def two_way(y, weights, regions, terms):
    """Period effects (G, T) from weighted least squares on dummies, and the residuals."""
    g, t = np.nonzero(~np.isnan(y))
    own = (np.eye(len(y))[g][:, :, None] * terms.T[t][:, None, :]).reshape(len(g), -1)
    periods = np.eye((regions.max() + 1) * y.shape[1])[regions[g] * y.shape[1] + t]
    dummies, root = np.hstack([periods, own]), np.sqrt(weights[g, t])
    fitted = np.linalg.lstsq(dummies * root[:, None], y[g, t] * root)[0]
    residuals = np.full(y.shape, np.nan)
    residuals[g, t] = y[g, t] - dummies @ fitted
    return fitted[: periods.shape[1]].reshape(-1, y.shape[1])[regions], residuals


class Start:
    """Steps 1 to 4 for one start. `periods` are those of the target."""

    def __init__(self, table, start, periods, members):
        self.table, self.start = table, start
        self.groups = np.flatnonzero(table.starts >= start)
        self.regions = table.regions[self.groups]
        time = np.arange(table.y.shape[1])
        self.terms = np.array([time**0, time][: 1 + table.trends], dtype=float)
        self.seen = ~np.isnan(table.y[self.groups])
        self._net_values()
        self.totals, self.rounds, self.fading = False, 0, False
        value = self._fit_noise()
        self.ahead = self.own
        if table.refine:
            self._refine(value)
        self._forecast(periods, members)
        self._across()

    def _net_values(self):
        table, start, regions = self.table, self.start, self.regions
        y, terms = table.y[self.groups], self.terms[:, :start]
        covariates = np.where(self.seen, table.covariates[:, self.groups], np.nan)
        others = []
        if len(covariates):
            weights = table.weights[self.groups, :start]
            rows = [two_way(v[:, :start], weights, regions, terms)[1] for v in (*covariates, y)]
            *x, outcome = np.nan_to_num(np.array(rows) * np.sqrt(weights))
            bread = np.linalg.inv(np.einsum("igt,jgt->ij", x, x))
            slopes = bread @ np.einsum("igt,gt->i", x, outcome)
            scores = np.einsum("igt,gt->gi", x, outcome - np.tensordot(slopes, x, 1))
            y = y - np.tensordot(slopes, covariates, 1)
            others = np.tensordot(scores @ bread, covariates, 1)
        gaps = two_way(y[:, :start], np.ones(y.shape), regions, terms)[1]
        for region in set(regions):
            gaps[regions == region] -= np.nanmedian(gaps[regions == region], axis=0)
        q = np.nanmean(gaps**2, axis=1)
        self.gross = [y, *others]
        self._weigh(1 / (q + np.median(q)))

    def _weigh(self, calm):
        self.calm = calm
        self.values, *self.slope_errors = (self._less_period_effects(v) for v in self.gross)

    def _less_period_effects(self, y):
        start, regions, terms = self.start, self.regions, self.terms
        left, weights = y.copy(), np.ones(y.shape) * self.calm[:, None]
        left[:, :start] -= two_way(y[:, :start], weights, regions, terms[:, :start])[0]
        for row, seen in zip(left, self.seen[:, :start], strict=True):
            row -= np.linalg.lstsq(terms[:, :start].T[seen], row[:start][seen])[0] @ terms
        never = self.table.starts[self.groups] == y.shape[1]
        for region, t in itertools.product(set(regions), range(start, y.shape[1])):
            used = (regions == region) & never & self.seen[:, t]
            left[regions == region, t] -= np.average(left[used, t], weights=self.calm[used])
        return np.nan_to_num(left)

    def _contrasts(self, seen):
        """Orthonormal contrasts (T, m) among these periods before the start."""
        periods = np.flatnonzero(seen[: self.start])
        return np.eye(len(seen))[:, periods] @ linalg.null_space(self.terms[:, periods])

    def _model(self, point):
        a0, ka, b0, kb, alpha, nu, *gamma = point
        x = np.log(self.table.sizes[self.groups])
        x -= x.mean()
        gaps = np.abs(np.subtract.outer(*[np.arange(self.seen.shape[1])] * 2))
        alpha = 1.95 * special.expit(alpha)
        kernel = -(gaps**alpha) / 2
        if self.fading:
            *gamma, apart, length = gamma
            self.beta = beta = min(alpha + apart, 1.95)
            f = ((1 + (gaps / np.exp(length)) ** alpha) ** (beta / alpha) - 1) / beta
            kernel = -f / (2 * f[0, 1])
        if gamma:
            kernel = kernel + np.exp(gamma[0]) * (gaps % self.table.cycle == 0)
        a, b = np.exp(a0 + ka * x), np.exp(b0 + kb * x)
        return a, b, kernel, 2 + np.exp(nu)

    def _fit_noise(self):
        peers = np.array([self.seen[self.regions == r].sum(axis=0) for r in self.regions])
        self.residuals = self.values * np.sqrt(peers / np.maximum(peers - 1, 1))
        if self.rounds:
            same = self.regions[:, None] == self.regions
            others = (same & ~np.eye(len(same), dtype=bool)) @ (self.calm[:, None] * self.seen)
            whole = others + self.calm[:, None]
            self.residuals = self.values * whole / others * np.sqrt((peers - 1) / peers)
        bases = [self._contrasts(seen) for seen in self.seen]
        counts = np.array([basis.shape[1] for basis in bases])
        contrasts = [u @ basis for u, basis in zip(self.residuals, bases, strict=True)]

        def squares(point):
            a, b, kernel, nu = self._model(point)
            lengths, determinant = np.zeros(len(bases)), 0.0
            for g, (w, basis) in enumerate(zip(contrasts, bases, strict=True)):
                covariance = a[g] * np.eye(len(w)) + b[g] * basis.T @ kernel @ basis
                lengths[g] = w @ np.linalg.solve(covariance, w)
                determinant += np.linalg.slogdet(covariance)[1]
            return lengths, determinant, nu

        def minus_log_posterior(point):
            lengths, determinant, nu = squares(point)
            a0, ka, b0, kb, alpha, tails, *gamma = point
            logs = special.gammaln((nu + counts) / 2) - special.gammaln(nu / 2)
            logs -= counts / 2 * np.log(nu) + (nu + counts) / 2 * np.log1p(lengths / nu)
            ka, kb = ka - 2 * self.totals, kb - 2 * self.totals
            prior = [(ka + 0.7) / 0.7, (kb + 0.2) / 0.5, alpha, tails - 1.5, (a0 - b0) / 3]
            if self.fading:
                *gamma, apart, length = gamma
                prior += [apart, length - 1]
            prior += [each / 3 for each in gamma]
            return determinant / 2 - logs.sum() + np.sum(np.square(prior)) / 2

        level = np.log(np.median([w @ w / len(w) for w in contrasts if len(w)]) / 2)
        first = [level, -0.7, level, -0.2, 0, 1.5, *([0] if self.table.cycle else [])]
        first += [-2, 1] if self.fading else []
        point = optimize.minimize(minus_log_posterior, first, method="BFGS", tol=1e-5).x
        self.a, self.b, self.kernel, nu = self._model(point)
        self.own = (nu + squares(point)[0]) / (nu + counts)
        self.covariances = [
            a * np.eye(len(self.kernel)) + b * self.kernel
            for a, b in zip(self.a, self.b, strict=True)
        ]
        self.bases, self.counts, self.nu, self.slopes = bases, counts, nu, point[[1, 3]]
        return minus_log_posterior(point)

    def _refine(self, value):
        if self.slopes.max() > 0:
            self.totals = True
            if self._fit_noise() >= value:
                self.totals = False
                self._fit_noise()
        while self.rounds < 5:
            variances, excess = self.own * (2 * self.a + self.b), []
            for region in set(self.regions):
                v, w = variances[self.regions == region], self.calm[self.regions == region]
                excess.append((w**2 @ v / w.sum() ** 2 - 1 / np.sum(1 / v)) / v.min())
            if np.mean(excess) < 0.02:
                break
            self.rounds += 1
            self._weigh(1 / variances)
            self._fit_noise()

        if self.table.fading:
            value, self.fading = self._fit_noise(), True
            assert self._fit_noise() < value - 5 and self.beta < 0
        time, x = np.arange(self.seen.shape[1]), np.log(self.table.sizes[self.groups])
        recency = (time < self.start) / np.sqrt(np.maximum(self.start - time, 1))
        self.ahead = 1 + (0.2 if self.totals else 0.1) * np.maximum(x.mean() - x, 0)
        for g, basis in enumerate(self.bases):
            root = basis @ linalg.inv(linalg.sqrtm(basis.T @ self.covariances[g] @ basis)) @ basis.T
            square = recency @ (root @ self.residuals[g]) ** 2
            usual = recency @ np.diag(root @ self.covariances[g] @ root)
            count = 0.75 * self.counts[g]
            self.ahead[g] *= (self.nu + count * square / usual) / (self.nu + count)

    def _forecast(self, periods, members):
        """Kriging with Lagrange multipliers. `members` marks the treated cells of the term."""
        time, rank = np.arange(len(periods)), len(self.terms)
        untreated = time < self.table.starts[self.groups, None]
        in_term = members[self.groups].any(axis=1) | untreated.all(axis=1)
        cells = periods & self.seen & (untreated | members[self.groups]) & in_term[:, None]
        self.rows = np.flatnonzero(cells.any(axis=1))
        self.errors = np.zeros((len(self.rows), len(time)))
        for error, g in zip(self.errors, self.rows, strict=True):
            covariance, past = self.covariances[g], np.flatnonzero(self.seen[g, : self.start])
            target, terms = cells[g] / cells[g].sum(), self.terms[:, past]
            system = np.block(
                [[covariance[np.ix_(past, past)], terms.T], [terms, np.zeros((rank, rank))]]
            )
            wanted = np.r_[covariance[past] @ target, self.terms @ target]
            error += target
            error[past] -= np.linalg.solve(system, wanted)[: len(past)]
        pairs = zip(self.errors, self.rows, strict=True)
        variances = np.array([e @ self.covariances[g] @ e for e, g in pairs])
        self.s = np.sqrt(self.ahead[self.rows] * variances)
        drift = np.einsum("gt,tu,gu->g", self.errors, self.kernel, self.errors)
        self.shares = self.b[self.rows] * drift / variances
        self.mass = (self.table.weights[self.groups] * cells).sum(axis=1)[self.rows]
        self.effect = self.standardised(1.0 * members[self.groups])
        self.z = self.standardised(self.values)

    def standardised(self, values):
        return (self.errors * values[self.rows]).sum(axis=1) / self.s

    def _across(self):
        complete = self._contrasts(np.ones(len(self.kernel), dtype=bool))
        roots, axes = np.linalg.eigh(complete.T @ self.kernel @ complete)
        axes = complete @ axes
        filled = []
        for u, basis, covariance in zip(self.residuals, self.bases, self.covariances, strict=True):
            solved = np.linalg.solve(basis.T @ covariance @ basis, u @ basis)
            filled.append(axes.T @ covariance @ basis @ solved)
        persistent = np.outer(self.b, roots)
        variances = self.own[:, None] * (self.a[:, None] + persistent)
        components = np.array(filled) / np.sqrt(variances)
        self.components, s = components[self.rows], self.s[:, None]

        ridge = np.array(filled)[self.rows] / s
        ridge /= np.sqrt((variances[self.rows] / s**2).mean(axis=0))
        self.covariance = np.eye(len(s)) + ridge @ ridge.T / 30 + self.totals
        for each in self.slope_errors:
            self.covariance += np.outer(self.standardised(each), self.standardised(each))
        if self.table.places is not None:
            shares = self.own[:, None] * persistent / variances
            nearness = self._nearness(components, variances, shares)[np.ix_(self.rows, self.rows)]
            self.covariance += correlation(nearness, self.shares) - np.eye(len(s))
        regions = self.regions[self.rows]
        self.means = (regions[:, None] == np.unique(regions)) / s

    def _nearness(self, components, variances, shares):
        latitude, longitude = np.radians(self.table.places[self.groups]).T
        east = np.cos(latitude) * np.cos(latitude)[:, None] * np.cos(longitude - longitude[:, None])
        angles = np.arccos(np.clip(np.sin(latitude) * np.sin(latitude)[:, None] + east, -1, 1))
        np.fill_diagonal(angles, 0)
        median = np.median(angles[np.triu_indices(len(angles), 1)])
        dummies = self.regions[:, None] == np.unique(self.regions)

        def deviance(nearness):
            determinants = squares = 0.0
            for z, variance, share in zip(components.T, variances.T, shares.T, strict=True):
                matrix, means = correlation(nearness, share), dummies / np.sqrt(variance)[:, None]
                information = means.T @ np.linalg.solve(matrix, means)
                determinants += np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(information)[1]
                squares += z @ precision(matrix, means) @ z
            free = components.shape[1] * (len(dummies) - dummies.shape[1])
            return determinants + free * np.log(squares)

        grid = itertools.product((0, 0.2, 0.4, 0.6, 0.8, 0.95), (0.25, 0.5, 1))
        return min((rho * np.exp(-angles / (share * median)) for rho, share in grid), key=deviance)

    def positions(self, groups):
        return np.flatnonzero(np.isin(self.groups[self.rows], groups))

    def part(self, own, everyone):
        """Weights on z for the errors of `own`, forecast from all but `everyone`; their variance.

        This is universal kriging from the other groups, with no use of the matrix M.
        """
        mine, rank = self.positions(own), self.means.shape[1]
        others = np.setdiff1d(np.arange(len(self.rows)), self.positions(everyone))
        weights = np.zeros(len(self.rows))
        weights[mine] = self.mass[mine] * self.s[mine]
        means = self.means[others]
        system = np.block(
            [[self.covariance[np.ix_(others, others)], means], [means.T, np.zeros((rank, rank))]]
        )
        wanted = np.r_[self.covariance[others] @ weights, self.means.T @ weights]
        weights[others] = -np.linalg.solve(system, wanted)[: len(others)]
        return weights, weights @ self.covariance @ weights

    def others_scale(self, everyone):
        others = np.setdiff1d(np.arange(len(self.rows)), self.positions(everyone))
        matrix = precision(self.covariance[np.ix_(others, others)], self.means[others])
        free = len(others) - self.means.shape[1]
        return self.z[others] @ matrix @ self.z[others] / free, free


def correlation(nearness, shares):
    matrix = nearness * np.sqrt(np.outer(shares, shares))
    np.fill_diagonal(matrix, 1.0)
    return matrix


def precision(covariance, means):
    inverse = np.linalg.inv(covariance)
    solved = inverse @ means
    return inverse - solved @ np.linalg.solve(means.T @ solved, solved.T)


class Forecast:
    """Step 5 for the mean effect on the cells `members`, with every assignment listed."""

    def __init__(self, table, members):
        self.treated = np.flatnonzero(members.any(axis=1))
        starts = table.starts[self.treated]
        self.fits = {
            start: Start(table, start, members[self.treated[starts == start]].any(axis=0), members)
            for start in set(starts)
        }
        choices = [
            [g for g in self.fits[start].groups[self.fits[start].rows] if table.regions[g] == r]
            for start, r in zip(starts, table.regions[self.treated], strict=True)
        ]
        eligible = set().union(*choices)
        choices = [
            [g for g in eligible if table.regions[g] == r and table.starts[g] >= start]
            for start, r in zip(starts, table.regions[self.treated], strict=True)
        ]
        actual = tuple(sorted(zip(starts, self.treated, strict=True)))
        drawn = {
            tuple(sorted(zip(starts, groups, strict=True)))
            for groups in itertools.product(*choices)
            if len(set(groups)) == len(groups)
        }
        self._evaluate([actual, *(drawn - {actual})])

    def _evaluate(self, assignments):
        self.errors, self.effects, masses = np.zeros((3, len(assignments)))
        self.variances = {}
        for start, fit in self.fits.items():
            variances, squares, expected = np.zeros((3, len(assignments)))
            for at, assignment in enumerate(assignments):
                own = [group for begin, group in assignment if begin == start]
                mine = fit.positions(own)
                if not len(mine):
                    continue
                weights, variances[at] = fit.part(own, [group for _, group in assignment])
                self.errors[at] += weights @ fit.z
                self.effects[at] += weights @ fit.effect
                masses[at] += fit.mass[mine].sum()
                squares[at] = np.sum((weights @ fit.components) ** 2) / variances[at]
                expected[at] = np.average(fit.counts[fit.rows][mine], weights=weights[mine] ** 2)
            if len(self.treated) > 1:
                variances *= (5 + squares * expected.sum() / squares.sum()) / (5 + expected)
            self.variances[start] = variances
        self.defined, self.mass = masses > 0, masses[0]
        self.estimate = self.errors[0] / masses[0]

    def statistics(self, null):
        """The actual one first."""
        errors, variances = self.errors - null * self.effects, sum(self.variances.values())
        return errors[self.defined] / np.sqrt(variances[self.defined])

    def p_value(self, null):
        sizes = np.abs(self.statistics(null))
        return np.mean(sizes >= sizes[0])

    def student_p_value(self, null):
        scales = {start: fit.others_scale(self.treated) for start, fit in self.fits.items()}
        variance = sum(self.variances[start][0] * scale for start, (scale, _) in scales.items())
        statistic = (self.estimate - null) * self.mass / np.sqrt(variance)
        return 2 * stats.t.sf(abs(statistic), min(free for _, free in scales.values()))

"""P-LOOP done slowly, from the paper's formulas, with a real refit for every pair left out.

Nothing here comes from ploop. A `fit` is a function `fit(x, y)` that returns a prediction function.
"""

from functools import cache
from itertools import combinations

import numpy as np


def least_squares(x, y):
    """Ordinary least squares with an intercept."""
    x_mean, y_mean = x.mean(axis=0), y.mean()
    slopes = np.linalg.lstsq(x - x_mean, y - y_mean, rcond=1e-11)[0]
    return lambda new: y_mean + (new - x_mean) @ slopes


def refitted(make):
    """The `fit` of the scikit-learn regressors that `make()` returns."""
    return lambda x, y: make().fit(x, y).predict


def encode(first, second, encoding):
    """Section 4.3: one row of covariates for a pair."""
    if encoding == "concat":
        return np.hstack([first, second])
    return np.hstack([(first + second) / 2, first - second])


def potential_outcomes(fit, y, treated, z, new, arms):
    """Section 4.2: t and c at the rows of `new`, from units taken one by one."""
    if arms == "separate":
        return fit(z[treated], y[treated])(new), fit(z[~treated], y[~treated])(new)
    model = fit(np.column_stack([treated, z]), y)
    return tuple(model(np.column_stack([np.full(len(new), t), new])) for t in (1.0, 0.0))


def best_mixture(observed, one, two):
    """Section 4.4: the weight on `one`, in [0, 1], that comes nearest to `observed`."""
    gap = np.asarray(one) - np.asarray(two)
    if gap @ gap == 0:
        return 0.5
    return float(np.clip((observed - np.asarray(two)) @ gap / (gap @ gap), 0, 1))


class Paired:
    """A paired trial in the paper's notation: y[i, j], z[i, j], and t[i] true if unit 1 is treated.

    `folds[i]` is the group of pairs that is left out with pair i.
    """

    def __init__(self, y, t, z, fit, *, encoding="mean_diff", arms="separate", folds=None):
        self.y, self.t, self.z = y, np.asarray(t, dtype=bool), z
        self.fit, self.encoding, self.arms = fit, encoding, arms
        self.n = len(y)
        self.u = np.where(self.t, 1.0, -1.0)
        self.w = self.u * (y[:, 0] - y[:, 1])
        self.folds = np.arange(self.n) if folds is None else np.asarray(folds)
        self.candidate = cache(self._candidate)

    def _candidate(self, method, out):
        """a-hat and b-hat of every pair, from models trained without the pairs in `out`."""
        keep = np.array([k not in out for k in range(self.n)])
        y, t, z = self.y[keep], self.t[keep], self.z[keep]
        if method == "outcomes":
            treated, width = np.column_stack([t, ~t]).ravel(), z.shape[2]
            z, new = z.reshape(-1, width), self.z.reshape(-1, width)
            t_hat, c_hat = potential_outcomes(self.fit, y.ravel(), treated, z, new, self.arms)
            return np.column_stack([t_hat[0::2] - c_hat[1::2], t_hat[1::2] - c_hat[0::2]])
        treated_first = np.where(t[:, None, None], z, z[:, ::-1])
        x = encode(treated_first[:, 0], treated_first[:, 1], self.encoding)
        model = self.fit(x, self.w[keep])
        one, two = self.z[:, 0], self.z[:, 1]
        a_hat = model(encode(one, two, self.encoding))
        return np.column_stack([a_hat, model(encode(two, one, self.encoding))])

    def fold(self, i):
        return frozenset(np.flatnonzero(self.folds == self.folds[i]).tolist())

    def weight(self, i, others, nested, gone):
        """The weight on the outcomes method for pair i, fitted to the differences of `others`."""
        out = gone | self.fold(i) if nested else gone
        one, two = (
            [self.candidate(method, out | self.fold(k))[k, 0 if self.t[k] else 1] for k in others]
            for method in ("outcomes", "differences")
        )
        return best_mixture(self.w[others], one, two)

    def imputed(self, i, method, interpolation="nested", gone=frozenset()):
        """a-hat and b-hat of pair i, in the trial that lacks the pairs in `gone`."""
        out = gone | self.fold(i)
        if method != "interpolated":
            return self.candidate(method, out)[i]
        others = [k for k in range(self.n) if k not in out]
        if interpolation == "by_position":
            sets = [[k for k in others if self.t[k] == first] for first in (True, False)]
            alpha = np.array([self.weight(i, members, False, gone) for members in sets])
        else:
            alpha = self.weight(i, others, interpolation == "nested", gone)
        one, two = self.candidate("outcomes", out)[i], self.candidate("differences", out)[i]
        return alpha * one + (1 - alpha) * two

    def estimate(self, method="interpolated", interpolation="nested", variance="pooled"):
        """Sections 3 and 3.1: the estimate, its variance, and each pair's term."""
        a_hat, b_hat = np.transpose([self.imputed(i, method, interpolation) for i in range(self.n)])
        d_hat = (a_hat - b_hat) / 2
        tau = np.where(self.t, self.w - d_hat, self.w + d_hat)
        errors = (self.w - np.where(self.t, a_hat, b_hat)) ** 2
        if variance == "pooled":
            m_a = m_b = errors.mean()
        else:
            m_a, m_b = errors[self.t].mean(), errors[~self.t].mean()
        return tau.mean(), (m_a / 4 + m_b / 4 + np.sqrt(m_a * m_b) / 2) / self.n, tau

    def covariances(self, method="interpolated"):
        """Appendix B: the leave-two-out estimate of every gamma_ij."""

        def d_hat(i, *gone):
            a_hat, b_hat = self.imputed(i, method, gone=frozenset(gone))
            return (a_hat - b_hat) / 2

        d = [d_hat(i) for i in range(self.n)]
        gamma = np.zeros((self.n, self.n))
        for i, j in combinations(range(self.n), 2):
            moves = (d[i] - d_hat(i, j)) * (d[j] - d_hat(j, i))
            gamma[i, j] = gamma[j, i] = self.u[i] * self.u[j] * moves
        return gamma


def fogarty(y, t, z, pair_means):
    """Regression 1 or 2: the intercept, its classical variance, and the degrees of freedom."""
    u = np.where(t, 1.0, -1.0)
    w, means = u * (y[:, 0] - y[:, 1]), z.mean(axis=1)
    columns = [np.ones(len(y)), u[:, None] * (z[:, 0] - z[:, 1])]
    x = np.column_stack(columns + [means - means.mean(axis=0)] * pair_means)
    inverse, df = np.linalg.pinv(x), len(y) - np.linalg.matrix_rank(x)
    residual = w - x @ inverse @ w
    return inverse[0] @ w, residual @ residual / df * (inverse[0] @ inverse[0]), df


def matched_sets(y, arm, z, group, size, fit, arms="separate"):
    """The outcomes method for sets of any size. `arm` is 1, 0, or -1 for some other arm."""
    total = squares = 0.0
    for b in np.unique(group):
        inside, train = group == b, (group != b) & (arm >= 0)
        t, c = potential_outcomes(fit, y[train], arm[train] == 1, z[train], z[inside], arms)
        n, observed, m = size[inside], y[inside], inside.sum()
        treated, control = arm[inside] == 1, arm[inside] == 0
        r = m * (n * (observed - t))[treated].mean() - m * (n * (observed - c))[control].mean()
        total += r + n @ (t - c)
        squares += r**2
    return total / size.sum(), squares / size.sum() ** 2


def bernoulli(y, treated, z, p, fit, arms="separate"):
    """LOOP, equation (1) for any p, with the variance bound of Wu and Gagnon-Bartsch (2018)."""
    n = len(y)
    t, c = np.empty(n), np.empty(n)
    for i in range(n):
        keep = np.arange(n) != i
        (t[i],), (c[i],) = potential_outcomes(fit, y[keep], treated[keep], z[keep], z[[i]], arms)
    m = (1 - p) * t + p * c
    m_t, m_c = ((y - t)[treated] ** 2).mean(), ((y - c)[~treated] ** 2).mean()
    bound = (1 - p) / p * m_t + p / (1 - p) * m_c + 2 * np.sqrt(m_t * m_c)
    return np.mean((y - m) * np.where(treated, 1 / p, -1 / (1 - p))), bound / n

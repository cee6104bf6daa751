"""The paper's benchmark: an additive Bayesian P-spline with Gaussian errors.

Each smooth's cubic B-spline coefficients follow a first-order random walk. The intercept is flat,
and every variance is inverse gamma(0.001, 0.001) once the response is standardised.
"""

import numpy as np
from scipy import linalg, stats
from scipy.interpolate import BSpline

VAGUE = 0.001


class PSpline:
    """Fit by Gibbs sampling, given x of shape (n,) or (n, terms) and y of shape (n,)."""

    def __init__(self, x, y, k=22, draws=1000, warmup=200, seed=1):
        x, y = np.asarray(x, float), np.asarray(y, float)
        self.k, self.low, self.high = k, x.min(axis=0), x.max(axis=0)
        X, t, rng = self._design(x), (y - y.mean()) / y.std(), np.random.default_rng(seed)
        XtX, Xtt, terms = X.T @ X, X.T @ t, X.shape[1] // (k - 1)

        sigma2, tau2, betas, sigmas = 1.0, np.ones(terms), [], []
        for _ in range(warmup + draws):
            C = np.linalg.cholesky(XtX / sigma2 + np.diag(np.append(0, (1 / tau2).repeat(k - 1))))
            noisy = Xtt / sigma2 + C @ rng.standard_normal(len(C))
            beta = linalg.cho_solve((C, True), noisy, check_finite=False)
            steps = (beta[1:].reshape(terms, -1) ** 2).sum(axis=1)
            tau2 = (VAGUE + steps / 2) / rng.gamma(VAGUE + (k - 1) / 2, size=terms)
            sigma2 = (VAGUE + ((t - X @ beta) ** 2).sum() / 2) / rng.gamma(VAGUE + len(t) / 2)
            betas.append(beta)
            sigmas.append(np.sqrt(sigma2))
        self.beta = y.std() * np.mean(betas[warmup:], axis=0)
        self.beta[0] += y.mean()
        self.sigma = y.std() * np.mean(sigmas[warmup:])

    def predict(self, x):
        """Return the normal at the posterior means of f(x) and σ, as the paper does."""
        return stats.norm(self._design(np.asarray(x, float)) @ self.beta, self.sigma)

    def _design(self, x):
        # Like pysmooth, hold covariates at the edge of their training range.
        u = np.clip((x - self.low) / (self.high - self.low), 0, 1).reshape(len(x), -1)
        knots = np.arange(-3, self.k + 1) / (self.k - 3)
        # The unknowns are the walks' steps; their starting points merge into the intercept.
        walk = np.tri(self.k)[:, 1:]
        terms = [BSpline.design_matrix(column, knots, 3) @ walk for column in u.T]
        return np.column_stack([np.ones(len(u)), *terms])


def held_out(x, y, folds, **options):
    """Return each row's normal prediction from a fit to the other folds."""
    x, y, folds = np.asarray(x), np.asarray(y), np.asarray(folds)
    mean, sd = np.empty((2, len(y)))
    for fold in np.unique(folds):
        test = folds == fold
        dist = PSpline(x[~test], y[~test], **options).predict(x[test])
        mean[test], sd[test] = dist.mean(), dist.std()
    return stats.norm(mean, sd)

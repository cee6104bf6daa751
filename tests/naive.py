"""What the fast kernels compute, the slow way: dense matrices, one candidate at a time."""

import numpy as np
import oracle
from scipy import stats

import pysmooth as ps
from pysmooth._api.model import structure_of


def problem(formula, table, copula, rows=25, **options):
    """Return the problem of a few rows, and its dense B."""
    model = ps.Model(formula, table[:rows], copula, stats.lognorm(0.6), **options)
    return structure_of(model).problem(), model.design_matrix()


def log_likelihood(z, signal, noise=1.0):
    """Return log p(z | θ) up to a constant, given BΣB'."""
    return oracle.log_copula(z, oracle.correlation(signal, noise)[0])


def log_weibull(log_tau2):
    return stats.weibull_min(0.5, scale=2.5).logpdf(np.exp(log_tau2)) + log_tau2


def log_half_cauchy(log_square, scale=1.0):
    """Return the log density of log λ² for λ ~ half-Cauchy(0, scale)."""
    return stats.halfcauchy(scale=scale).logpdf(np.exp(log_square / 2)) + log_square / 2


def horseshoe(u, terms):
    """Return Σ's diagonal and the log prior of u; `terms` as in `oracle.draw_prior`."""
    variances, log_prior, rest = [], 0.0, list(u[len(terms) :])
    for (kind, k), top in zip(terms, u, strict=False):
        if kind == "ridge":
            variances += [top] * k
            log_prior += log_weibull(top)
        else:
            own, rest = rest[:k], rest[k:]
            variances += own
            log_prior += (
                log_half_cauchy(top) + log_half_cauchy(np.array(own), np.exp(top / 2)).sum()
            )
    return np.exp(variances), log_prior


def autoregression(u, terms, order=1):
    """Return Σ and the log prior of u."""
    probits = u[len(terms) :].reshape(order, -1)
    smooths, blocks = iter(stats.norm.cdf(probits).T), []
    for term, log_tau2 in zip(terms, u, strict=False):
        Sigma = np.full((1, 1, 1), np.exp(log_tau2))
        for kind, k in oracle.axes_of(term):
            unit = np.eye(k)[None]
            if kind != "ridge":
                first, *second = next(smooths)
                psi2 = 1.9 * second[0] - 0.95 if second else 0.0
                unit = oracle.ar_covariance(k, 0.01 + 0.98 * first, psi2, kind == "cyclic")
            Sigma = oracle.kronecker(Sigma, unit)
        blocks.append(Sigma)
    log_prior = log_weibull(u[: len(terms)]).sum() + stats.norm.logpdf(probits).sum()
    return oracle.block_diagonal(blocks)[0], log_prior


def log_jacobian(function, x, h=1e-6):
    """Return log |∂f/∂x| by central differences."""
    columns = [(function(x + step) - function(x - step)) / (2 * h) for step in h * np.eye(len(x))]
    return np.linalg.slogdet(columns)[1]


def assert_same_weights(found, expected):
    """Compare log densities of candidates, along the first axis, up to a constant."""
    found, expected = np.asarray(found), np.asarray(expected)
    valid = np.isfinite(expected)
    assert np.array_equal(np.isfinite(found), valid)
    assert np.ptp((found - expected)[valid]) < 1e-6, (found, expected)

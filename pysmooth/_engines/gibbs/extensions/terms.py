"""The PSC's and the HSC's priors, a term at a time, in the form that compiled kernels read.

The first entries of u are the terms' log τ². A smooth has further entries, its *shape*: the
probits of ψ and ψ₂, or the log λ² of its columns.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._priors.base import LinearPrior, weibull_log_density
from pysmooth._priors.hsc import Horseshoe, half_cauchy_log_density
from pysmooth._priors.psc import PSI2_BOUND, Autoregressive

RIDGE, SPLINE, CYCLIC, HORSESHOE = range(4)

# The rows of `Terms.table`. The first four say where a term starts: among the columns of B, its
# stored values, the columns of W and its stored values. Then come the kind of term, where in u its
# shape starts and where its ψ₂ is, and how many probits it has.
COLUMN, SLOT, FEATURE, FEATURE_SLOT, KIND, SHAPE, PSI2, PROBITS = range(8)

_TAU2_SCALE, _LOG_TAU_SCALE2, _PSI_LOW, _PSI_HIGH = range(4)  # the entries of `Terms.settings`


class Terms(NamedTuple):
    """A prior. `table` has a column a term, and one more for where the last term ends."""

    table: Array
    settings: Array

    @classmethod
    def of(cls, prior: LinearPrior) -> Self:
        """Lay out a PSC or an HSC."""
        blocks, count = prior.blocks, len(prior.blocks)
        table = np.zeros((PROBITS + 1, count + 1), np.int64)
        table[COLUMN, 1:] = [block.columns.stop for block in blocks]
        table[SLOT, 1:] = [block.slots.stop for block in blocks]
        settings = np.array([prior.settings.tau2_scale, 0, 0, 0], float)
        if isinstance(prior, Horseshoe):
            table[[FEATURE, FEATURE_SLOT]] = table[[COLUMN, SLOT]]
            table[KIND, prior.smooths] = HORSESHOE
            table[SHAPE, :-1] = prior.source[table[COLUMN, :-1]]
            settings[_LOG_TAU_SCALE2] = 2 * np.log(prior.settings.tau_scale)
            return cls(table, settings)

        assert isinstance(prior, Autoregressive)
        table[[FEATURE, FEATURE_SLOT], 1:] = prior.lags_used.sum(axis=1).cumsum()
        for position, term in enumerate(prior.smooths):
            kind = CYCLIC if blocks[term].role == "cyclic" else SPLINE
            psi = count + position
            table[KIND:, term] = kind, psi, psi + len(prior.smooths), prior.settings.order
        settings[_PSI_LOW:] = prior.settings.psi_bounds
        return cls(table, settings)


@inner
def count(terms: Terms) -> int:
    """Return the number of terms."""
    return terms.table.shape[1] - 1


@inner
def coordinates(terms: Terms, term: int, u: Array) -> Array:
    """Return a term's log τ², and then its probits; past the last term, one NaN."""
    x = np.empty(1 + terms.table[PROBITS, term])
    x[0] = u[term] if term < count(terms) else np.nan
    for lag in range(len(x) - 1):
        x[1 + lag] = u[terms.table[SHAPE + lag, term]]
    return x


@inner
def set_probits(terms: Terms, term: int, x: Array, u: Array) -> None:
    """Write to u the probits among a term's `coordinates`."""
    for lag in range(len(x) - 1):
        u[terms.table[SHAPE + lag, term]] = x[1 + lag]


@inner
def amplify(terms: Terms, term: int, u: Array, log_factor: float) -> None:
    """Multiply a term's Σ by exp(`log_factor`)."""
    table = terms.table
    u[term] += log_factor
    if table[KIND, term] == HORSESHOE:
        for j in range(table[COLUMN, term + 1] - table[COLUMN, term]):
            u[table[SHAPE, term] + j] += log_factor


@inner
def log_tau_prior(terms: Terms, term: int, log_tau2: float) -> float:
    """Return the log hyperprior density of a term's log τ²."""
    if terms.table[KIND, term] == HORSESHOE:
        return half_cauchy_log_density(log_tau2 - terms.settings[_LOG_TAU_SCALE2])
    return weibull_log_density(log_tau2, terms.settings[_TAU2_SCALE])


@inner
def log_unit_prior(terms: Terms, u: Array, log_unit: float) -> float:
    """Return the log hyperprior density of all log τ², when u is relative to `log_unit`."""
    total = 0.0
    for term in range(count(terms)):
        total += log_tau_prior(terms, term, u[term] + log_unit)
    return total


@inner
def add_precision(terms: Terms, term: int, u: Array, A: Array, first: int) -> float:
    """Add a term's P to the lower triangle of A, from row and column `first`.

    Return ½ log|P| plus the log prior density of the probits.
    """
    table = terms.table
    k, kind = table[COLUMN, term + 1] - table[COLUMN, term], table[KIND, term]
    log_det = 0.0
    if kind in (RIDGE, HORSESHOE):
        for j in range(k):
            log_variance = u[term] if kind == RIDGE else u[table[SHAPE, term] + j]
            A[first + j, first + j] += np.exp(-log_variance)
            log_det -= log_variance
        return log_det / 2

    # τ²P = Σ dd' over the innovations d'β = β_j - φ β_(j-1) - ψ₂ β_(j-2).
    psi, psi2 = _partials(terms, term, u)
    phi, precision = psi * (1 - psi2), np.exp(-u[term])
    d = 1.0, -phi, -psi2
    for j in range(k if kind == CYCLIC else k - 2):
        for a in range(3):
            for b in range(3):
                row, column = j + 2 - a, j + 2 - b
                row, column = row - k * (row >= k), column - k * (column >= k)
                if row >= column:
                    A[first + row, first + column] += precision * d[a] * d[b]
    if kind == CYCLIC:
        for j in range(k):
            log_det += np.log(_gain(phi, psi2, 2 * np.pi * j / k))
    else:  # the first two coefficients have the stationary distribution
        stationary = precision * (1 - psi2 * psi2)
        A[first, first] += stationary
        A[first + 1, first + 1] += stationary
        A[first + 1, first] -= stationary * psi
        log_det = np.log((1 - psi * psi) * (1 - psi2 * psi2) ** 2)

    density = (log_det - k * u[term]) / 2
    for lag in range(table[PROBITS, term]):
        density -= u[table[SHAPE + lag, term]] ** 2 / 2
    return density


@inner
def set_weights(terms: Terms, term: int, u: Array, a: Array) -> None:
    """Write a term's entries of a, for b'Σb = Wa."""
    table = terms.table
    first, last, kind = table[FEATURE, term], table[FEATURE, term + 1], table[KIND, term]
    if kind in (RIDGE, HORSESHOE):
        for j in range(last - first):
            a[first + j] = np.exp(u[term] if kind == RIDGE else u[table[SHAPE, term] + j])
        return

    psi, psi2 = _partials(terms, term, u)
    phi, tau2 = psi * (1 - psi2), np.exp(u[term])
    if kind == CYCLIC:
        k = table[COLUMN, term + 1] - table[COLUMN, term]
        for lag in range(last - first):
            a[first + lag] = 0.0
            for j in range(k):
                omega = 2 * np.pi * j / k
                a[first + lag] += tau2 * math.cos(lag * omega) / _gain(phi, psi2, omega) / k
        return
    a[first] = tau2 / ((1 - psi * psi) * (1 - psi2 * psi2))
    a[first + 1] = psi * a[first]
    for j in range(first + 2, last):  # the Yule-Walker recursion
        a[j] = phi * a[j - 1] + psi2 * a[j - 2]


@inner
def _partials(terms: Terms, term: int, u: Array) -> tuple[float, float]:
    """Return ψ and ψ₂."""
    low, high = terms.settings[_PSI_LOW], terms.settings[_PSI_HIGH]
    psi = low + (high - low) * math.erfc(-u[terms.table[SHAPE, term]] / math.sqrt(2)) / 2
    if terms.table[PROBITS, term] == 1:
        return psi, 0.0
    return psi, PSI2_BOUND * math.erf(u[terms.table[PSI2, term]] / math.sqrt(2))


@inner
def _gain(phi: float, psi2: float, omega: float) -> float:
    """Return |1 - φ e^(iω) - ψ₂ e^(2iω)|², an eigenvalue of a cyclic term's τ²P."""
    real = 1 - phi * math.cos(omega) - psi2 * math.cos(2 * omega)
    imaginary = phi * math.sin(omega) + psi2 * math.sin(2 * omega)
    return real * real + imaginary * imaginary

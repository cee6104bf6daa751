"""The PSC's and the HSC's priors, a term at a time, in the form that compiled kernels read.

The first entries of u are the terms' log τ². A smooth has further entries, its *shape*: the
probits of ψ and ψ₂ along each of its axes, or the log λ² of its columns.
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
_KINDS = {"ridge": RIDGE, "spline": SPLINE, "cyclic": CYCLIC}
MOST_PROBITS = 4  # ψ and ψ₂, along two axes
_LAGS = 4

# The rows of `Terms.table`. The first four say where a term starts: among the columns of B, its
# stored values, the columns of W and its stored values. Then come the kind and length of its outer
# axis, the kind of its inner one, and how many probits it has. The rest say where in u its shape
# starts, or where each probit is.
COLUMN, SLOT, FEATURE, FEATURE_SLOT, OUTER_KIND, OUTER_SIZE, KIND, PROBITS, SHAPE = range(9)

# The entries of `Terms.settings`.
_TAU2_SCALE, _LOG_TAU_SCALE2, _ORDER, _PSI_LOW, _PSI_HIGH = range(5)

Partials = tuple[float, float]
"""ψ and ψ₂."""


class Terms(NamedTuple):
    """A prior. `table` has a column a term, and one more for where the last term ends."""

    table: Array
    settings: Array

    @classmethod
    def of(cls, prior: LinearPrior) -> Self:
        """Lay out a PSC or an HSC."""
        blocks, count = prior.blocks, len(prior.blocks)
        table = np.zeros((SHAPE + MOST_PROBITS, count + 1), np.int64)
        table[COLUMN, 1:] = [block.columns.stop for block in blocks]
        table[SLOT, 1:] = [block.slots.stop for block in blocks]
        settings = np.array([prior.settings.tau2_scale, 0, 0, 0, 0], float)
        if isinstance(prior, Horseshoe):
            table[[FEATURE, FEATURE_SLOT]] = table[[COLUMN, SLOT]]
            table[KIND, prior.smooths] = HORSESHOE
            table[SHAPE, :-1] = prior.source[table[COLUMN, :-1]]
            settings[_LOG_TAU_SCALE2] = 2 * np.log(prior.settings.tau_scale)
            return cls(table, settings)

        assert isinstance(prior, Autoregressive)
        table[[FEATURE, FEATURE_SLOT], 1:] = np.bincount(prior.lags[0]).cumsum()
        order, outer, inside = prior.settings.order, prior.sides[::2], prior.sides[1::2]
        table[OUTER_KIND, :-1] = [_KINDS[axis.role] for axis in outer]
        table[OUTER_SIZE, :-1] = [axis.size for axis in outer]
        table[KIND, :-1] = [_KINDS[axis.role] for axis in inside]
        for position, term in enumerate(prior.smooths):
            for lag in range(order):
                table[SHAPE + table[PROBITS, term], term] = (
                    count + lag * len(prior.smooths) + position
                )
                table[PROBITS, term] += 1
        settings[_ORDER:] = order, *prior.settings.psi_bounds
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
    if not table[PROBITS, term]:
        for j in range(k):
            log_variance = u[term] if kind == RIDGE else u[table[SHAPE, term] + j]
            A[first + j, first + j] += np.exp(-log_variance)
            log_det -= log_variance
        return log_det / 2

    k_outer, precision = table[OUTER_SIZE, term], np.exp(-u[term])
    of_outer, of_inner = _partials(terms, term, u)
    if k_outer == 1:
        log_det = _add_axis(kind, k, of_inner, precision, A, first)
    else:
        k_inner = k // k_outer
        outer, inside = np.zeros((k_outer, k_outer)), np.zeros((k_inner, k_inner))
        log_det = k_inner * _add_axis(
            table[OUTER_KIND, term], k_outer, of_outer, precision, outer, 0
        )
        log_det += k_outer * _add_axis(kind, k_inner, of_inner, 1.0, inside, 0)
        _add_kronecker(outer, inside, A, first)

    density = (log_det - k * u[term]) / 2
    for lag in range(table[PROBITS, term]):
        density -= u[table[SHAPE + lag, term]] ** 2 / 2
    return density


@inner
def set_weights(terms: Terms, term: int, u: Array, a: Array) -> None:
    """Write a term's entries of a, for b'Σb = Wa."""
    table = terms.table
    first, last, kind = table[FEATURE, term], table[FEATURE, term + 1], table[KIND, term]
    if not table[PROBITS, term]:
        for j in range(last - first):
            a[first + j] = np.exp(u[term] if kind == RIDGE else u[table[SHAPE, term] + j])
        return

    k_outer, tau2 = table[OUTER_SIZE, term], np.exp(u[term])
    k_inner = (table[COLUMN, term + 1] - table[COLUMN, term]) // k_outer
    of_outer, of_inner = _partials(terms, term, u)
    outer = _covariances(table[OUTER_KIND, term], k_outer, of_outer)
    inside = _covariances(kind, k_inner, of_inner)
    for i in range(len(outer)):
        for j in range(len(inside)):
            a[first + i * len(inside) + j] = tau2 * outer[i] * inside[j]


@inner
def _add_axis(kind: int, k: int, partials: Partials, factor: float, A: Array, first: int) -> float:
    """Add `factor` times one axis' precision to A's lower triangle. Return its own log|P|."""
    if kind == RIDGE:
        for j in range(k):
            A[first + j, first + j] += factor
        return 0.0

    # P = Σ dd' over the innovations d'β = β_j - φ β_(j-1) - ψ₂ β_(j-2).
    psi, psi2 = partials
    phi = psi * (1 - psi2)
    d = 1.0, -phi, -psi2
    for j in range(k if kind == CYCLIC else k - 2):
        for a in range(3):
            for b in range(3):
                row, column = j + 2 - a, j + 2 - b
                row, column = row - k * (row >= k), column - k * (column >= k)
                if row >= column:
                    A[first + row, first + column] += factor * d[a] * d[b]
    if kind == CYCLIC:
        log_det = 0.0
        for j in range(k):
            log_det += np.log(_gain(phi, psi2, 2 * np.pi * j / k))
        return log_det

    # The first two coefficients have the stationary distribution.
    stationary = factor * (1 - psi2 * psi2)
    A[first, first] += stationary
    A[first + 1, first + 1] += stationary
    A[first + 1, first] -= stationary * psi
    return np.log((1 - psi * psi) * (1 - psi2 * psi2) ** 2)


@inner
def _add_kronecker(outer: Array, inside: Array, A: Array, first: int) -> None:
    """Add outer ⊗ inner to A. All three are symmetric, and held as their lower triangles."""
    k = len(inside)
    for i in range(len(outer)):
        for j in range(i + 1):
            for row in range(k if outer[i, j] else 0):
                for column in range(k if j < i else row + 1):
                    entry = outer[i, j] * inside[max(row, column), min(row, column)]
                    A[first + i * k + row, first + j * k + column] += entry


@inner
def _covariances(kind: int, k: int, partials: Partials) -> Array:
    """Return one axis' covariances, at the lags that a row can hold."""
    if kind == RIDGE:
        return np.ones(1)
    psi, psi2 = partials
    phi, gamma = psi * (1 - psi2), np.zeros(_LAGS)
    if kind == CYCLIC:
        for j in range(k):
            omega = 2 * np.pi * j / k
            for lag in range(_LAGS):
                gamma[lag] += math.cos(lag * omega) / _gain(phi, psi2, omega) / k
        return gamma
    gamma[0] = 1 / ((1 - psi * psi) * (1 - psi2 * psi2))
    gamma[1] = psi * gamma[0]
    for lag in range(2, _LAGS):  # the Yule-Walker recursion
        gamma[lag] = phi * gamma[lag - 1] + psi2 * gamma[lag - 2]
    return gamma


@inner
def _partials(terms: Terms, term: int, u: Array) -> tuple[Partials, Partials]:
    """Return those of the outer axis and of the inner. A ridge axis gets the other's, unused."""
    last = terms.table[PROBITS, term] - int(terms.settings[_ORDER])
    return _partials_from(terms, term, u, SHAPE), _partials_from(terms, term, u, SHAPE + last)


@inner
def _partials_from(terms: Terms, term: int, u: Array, row: int) -> Partials:
    low, high = terms.settings[_PSI_LOW], terms.settings[_PSI_HIGH]
    psi = low + (high - low) * math.erfc(-u[terms.table[row, term]] / math.sqrt(2)) / 2
    if terms.settings[_ORDER] == 1:
        return psi, 0.0
    return psi, PSI2_BOUND * math.erf(u[terms.table[row + 1, term]] / math.sqrt(2))


@inner
def _gain(phi: float, psi2: float, omega: float) -> float:
    """Return |1 - φ e^(iω) - ψ₂ e^(2iω)|², an eigenvalue of a cyclic term's τ²P."""
    real = 1 - phi * math.cos(omega) - psi2 * math.cos(2 * omega)
    imaginary = phi * math.sin(omega) + psi2 * math.sin(2 * omega)
    return real * real + imaginary * imaginary

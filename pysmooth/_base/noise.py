"""The distribution of the latent noise e: standard normal, or Student's t.

Tails and quantiles go through the *score* w = Φ⁻¹(P(E ≤ e)), so they are as accurate as normal.py.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import betaln, gammaln, hyp2f1, ndtri_exp, stdtr

from pysmooth._base import normal
from pysmooth._base.arrays import Array

# Knots in asinh(e), up to the greatest float. Between them the score is right to 1e-10.
_KNOTS = np.append(np.linspace(0, 20, 2560, endpoint=False), np.geomspace(20, 700, 400))
_FAR = 30.0  # past this e, the t's own tail may underflow, and its series converges quickly

_LEAST_LOG_OMEGA, _MOST_LOG_OMEGA = -60.0, 4.0
_LONGEST_STEP, _STEP_IN_SDS = 0.8, 1.1  # in log ω; the cdf is then right to 1e-4
_LUMPED, _NEGLIGIBLE = 1e-4, 1e-7  # the probability of the widest node, and of one that is dropped


@dataclass(frozen=True)
class Noise:
    """Standard normal noise, whose score is itself."""

    def describe(self) -> str:
        return "normal"

    def logpdf(self, e: Array) -> Array:
        return normal.logpdf(e)

    def score(self, e: Array) -> Array:
        """Return Φ⁻¹(P(E ≤ e))."""
        return e

    def from_score(self, w: Array) -> Array:
        """Return the e that has this score."""
        return w

    def log_mass(self, low: Array, high: Array) -> Array:
        """Return log P(low < E ≤ high)."""
        return normal.log_mass(self.score(low), self.score(high))

    def truncated_ppf(self, u: Array, low: Array, high: Array) -> Array:
        """Return the u-quantile of the noise, given that it lies in (low, high]."""
        return self.from_score(normal.truncated_ppf(u, self.score(low), self.score(high)))

    def densities_at_ends(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return the density at both ends of the noise restricted to (low, high]."""
        mass = self.log_mass(low, high)
        return np.exp(self.logpdf(low) - mass), np.exp(self.logpdf(high) - mass)

    def weight(self, e: Array) -> Array:
        """Return E[ω | e], for e = ε / √ω with ε standard normal. The slope of `logpdf` is -ωe."""
        return np.ones(e.shape)

    @property
    def information(self) -> tuple[float, float]:
        """The Fisher information on the location and on the log scale, over that of the normal."""
        return 1.0, 1.0

    @property
    def as_normals(self) -> list[tuple[float, float]]:
        """The probabilities and sds of centred normals whose mixture stands for the noise."""
        return [(1.0, 1.0)]


NORMAL = Noise()


@dataclass(frozen=True)
class Student(Noise):
    """Student's t with `df` = ν > 2 degrees of freedom, for which ω ~ Gamma(ν / 2, ν / 2)."""

    df: float

    def describe(self) -> str:
        return f"Student's t, {self.df:.3g} degrees of freedom"

    def logpdf(self, e: Array) -> Array:
        constant = -betaln(self.df / 2, 0.5) - np.log(self.df) / 2
        with np.errstate(over="ignore"):
            return constant - (self.df + 1) / 2 * np.log1p(e * e / self.df)

    def score(self, e: Array) -> Array:
        w = _tables(self.df)[0](np.minimum(np.arcsinh(np.abs(e)), _KNOTS[-1]))
        return np.where(np.isinf(e), e, np.copysign(w, e))

    def from_score(self, w: Array) -> Array:
        inverse = _tables(self.df)[1]
        e = np.sinh(inverse(np.minimum(np.abs(w), inverse.x[-1])))
        return np.where(np.isinf(w), w, np.copysign(e, w))

    def weight(self, e: Array) -> Array:
        return (self.df + 1) / (self.df + e * e)

    def draw_weight(self, e: Array, rng: np.random.Generator, copies: Array | None = None) -> Array:
        """Draw ω | e ~ Gamma((ν + 1) / 2, (ν + e²) / 2), or its mean over a row's `copies`."""
        count = 1 if copies is None else copies
        return rng.chisquare(count * (self.df + 1), e.shape) / (count * (self.df + e * e))

    @property
    def information(self) -> tuple[float, float]:
        return (self.df + 1) / (self.df + 3), self.df / (self.df + 3)

    @property
    def as_normals(self) -> list[tuple[float, float]]:
        """The trapezoid rule in log ω. Its far nodes become one, which makes the variance exact."""
        half = self.df / 2
        step = min(_LONGEST_STEP, _STEP_IN_SDS / np.sqrt(half))
        log_omega = np.arange(_LEAST_LOG_OMEGA, _MOST_LOG_OMEGA, step)
        omega = np.exp(log_omega)
        mass = np.exp(half * (np.log(half) + log_omega - omega) - gammaln(half))
        mass /= mass.sum()
        far = np.cumsum(mass) < _LUMPED
        kept = ~far & (mass > _NEGLIGIBLE)
        mass, variance = mass[kept] * (1 - mass[far].sum()) / mass[kept].sum(), 1 / omega[kept]
        rest = 1 - mass.sum()
        widest = max((half / (half - 1) - mass @ variance) / rest, variance[0])
        return list(zip([rest, *mass], np.sqrt([widest, *variance]), strict=True))


@cache
def _tables(df: float) -> tuple[Any, Any]:
    """Return the score as a function of asinh(e) ≥ 0, and its inverse. SciPy's cdf is slow."""
    from scipy.interpolate import CubicHermiteSpline

    e, half = np.sinh(_KNOTS), df / 2
    log_x = -2 * np.log(np.hypot(1, e / np.sqrt(df)))  # x = ν / (ν + e²)
    log_density = (half + 0.5) * log_x - betaln(half, 0.5) - np.log(df) / 2
    far, log_tail = e > _FAR, np.empty(len(e))
    log_tail[~far] = np.log(stdtr(df, -e[~far]))
    # P(E > e) is half an incomplete beta function of x (DLMF 8.17.8).
    series = hyp2f1(half + 0.5, 1, half + 1, np.exp(log_x[far]))
    log_tail[far] = log_density[far] + np.log(e[far] / df * series)
    w = -ndtri_exp(log_tail)
    slope = np.exp(log_density - normal.logpdf(w) + np.log(np.cosh(_KNOTS)))
    return CubicHermiteSpline(_KNOTS, w, slope), CubicHermiteSpline(w, _KNOTS, 1 / slope)

"""The bases of smooths. A new basis is one class, listed in SMOOTHS."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from pysmooth._base.arrays import Array
from pysmooth._design.covariates import NEW_LEVEL
from pysmooth._design.matrix import Role

_GAUSSIAN_WIDTH = 1 / 8
_FIRST_CURVE = 0.7  # the prior sd of the gentlest natural spline, over that of the line


@dataclass(frozen=True, eq=False)
class Basis(ABC):
    """`k` functions of covariates in [0, 1]."""

    k: int

    name: ClassVar[str]
    role: ClassVar[Role] = "unordered"
    default_k: ClassVar[int]
    least_k: ClassVar[int] = 1
    surface: ClassVar[bool] = False
    band: ClassVar[int | None] = None
    """Non-zeros in a row, for a sparse basis."""

    @classmethod
    def learn(cls, x: Array, k: int) -> Self:
        """Place the knots, given the training covariates of shape (n, d)."""
        return cls(k)

    @abstractmethod
    def evaluate(self, x: Array) -> tuple[Array, Array | None]:
        """Return each row's values and their columns; None stands for all columns in order."""


@dataclass(frozen=True, eq=False)
class Line(Basis):
    """A number within a product, measured from `zero` in this `unit`. Users do not name it."""

    zero: float
    unit: float

    name, role, band = "linear", "ridge", 1

    def evaluate(self, x: Array) -> tuple[Array, None]:
        return (x - self.zero) / self.unit, None


class Levels(Basis):
    """One column for each level of a factor; a new level has none. Users do not name it."""

    name, role, band = "factor", "ridge", 1

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        return (x != NEW_LEVEL).astype(float), np.maximum(x, 0).astype(int)


class BSplines(Basis):
    """Cubic B-splines on k - 3 equal intervals."""

    name, default_k, least_k, band = "bspline", 22, 4, 4
    role: ClassVar[Role] = "spline"

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        return _cubic_splines(x[:, 0], self.k - 3)


class CyclicSplines(BSplines):
    """Cubic B-splines on k equal intervals of a circle."""

    # With fewer columns, two splines would overlap at both of their ends.
    name, role, least_k = "cyclic", "cyclic", 7

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        values, columns = _cubic_splines(x[:, 0], self.k)
        return values, columns % self.k


def _cubic_splines(x: Array, intervals: int) -> tuple[Array, Array]:
    # Equal knots give every interval the same four cubics. Written out, they are several
    # times faster than SciPy's general recursion, which the tests compare them with.
    first = np.minimum((x * intervals).astype(np.int32), intervals - 1)
    u = x * intervals - first
    w = 1 - u
    pieces = [w * w * w, 4 - 3 * u * u * (1 + w), 4 - 3 * w * w * (1 + u), u * u * u]
    return np.stack(pieces, axis=1) / 6, first[:, None] + np.arange(4, dtype=np.int32)


@dataclass(frozen=True, eq=False)
class NaturalSplines(Basis):
    """The natural cubic splines with a knot at each of a handful of values. Users do not name it.

    The columns are a line and then ever more wiggly curves, each divided by the root of its
    ∫ f''². A ridge prior on them is therefore that of a cubic smoothing spline. Column j of
    `heights` holds the values of column j at the `knots`.
    """

    knots: Array
    heights: Array

    name, role = "natural", "ridge"

    @classmethod
    def learn(cls, x: Array, k: int) -> Self:
        knots = np.unique(x)
        gaps = np.diff(knots)
        # ∫ f''² = f' Q' R⁻¹ Q f for the values f at the knots (Green and Silverman, 1994).
        Q = np.diff(np.diff(np.eye(len(knots)), axis=0) / gaps[:, None], axis=0)
        R = np.diag((gaps[:-1] + gaps[1:]) / 3)
        inner = np.arange(len(R) - 1)
        R[inner, inner + 1] = R[inner + 1, inner] = gaps[1:-1] / 6
        roughness, curves = np.linalg.eigh(Q.T @ np.linalg.solve(R, Q))
        roughness, curves = roughness[2:], curves[:, 2:]  # the first two span the lines
        curves = curves * np.copysign(1, curves[0])  # whichever sign LAPACK gave
        line = (knots - knots.mean()) / np.linalg.norm(knots - knots.mean())
        weights = _FIRST_CURVE * np.sqrt(roughness[:1] / roughness)
        heights = np.sqrt(len(knots)) * np.column_stack([line, curves * weights])
        return cls(len(knots) - 1, knots, heights)

    def evaluate(self, x: Array) -> tuple[Array, None]:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.knots, self.heights, bc_type="natural")(x[:, 0]), None


class Fourier(Basis):
    """sin(jπx) and cos(jπx) for j = 1 .. k/2."""

    name, default_k, least_k = "fourier", 20, 2
    frequency: ClassVar[float] = np.pi

    def evaluate(self, x: Array) -> tuple[Array, None]:
        angles = self.frequency * x * np.arange(1, self.k // 2 + 1)
        return np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(len(x), self.k), None


class Harmonics(Fourier):
    """The Fourier basis on a circle: whole waves only."""

    name, frequency = "harmonics", 2 * np.pi


@dataclass(frozen=True, eq=False)
class TruncatedCubics(Basis):
    """x, x², x³ and max(x - κ, 0)³ at quantile knots."""

    knots: Array

    name, default_k, least_k = "truncated", 28, 3

    @classmethod
    def learn(cls, x: Array, k: int) -> Self:
        knots = np.unique(np.quantile(x, np.arange(1, k - 2) / (k - 2)))
        knots = knots[(knots > 0) & (knots < 1)]  # at the ends they repeat x³, or vanish
        return cls(3 + len(knots), knots)

    def evaluate(self, x: Array) -> tuple[Array, None]:
        past = np.maximum(x - self.knots, 0)
        return np.hstack([x, x * x, x * x * x, past * past * past]), None


@dataclass(frozen=True, eq=False)
class Radial(Basis):
    """A function of the distance to knots drawn from the distinct training rows."""

    knots: Array

    default_k, surface = 100, True

    @classmethod
    def learn(cls, x: Array, k: int) -> Self:
        # Sorted rows and a fixed seed: the knots depend on neither row order nor the fit's seed.
        rows = np.unique(x, axis=0)
        chosen = np.random.default_rng(0).choice(len(rows), min(k, len(rows)), replace=False)
        return cls(len(chosen), rows[np.sort(chosen)])

    def evaluate(self, x: Array) -> tuple[Array, None]:
        return self.kernel(cdist(x, self.knots, "sqeuclidean")), None

    @abstractmethod
    def kernel(self, r2: Array) -> Array:
        """Return the basis function at squared distance `r2`."""


class ThinPlate(Radial):
    """r² log r."""

    name = "thinplate"

    def kernel(self, r2: Array) -> Array:
        return xlogy(r2, r2) / 2


class Gaussian(Radial):
    """exp(-r² / 2w²) with w = 1/8."""

    name = "gaussian"

    def kernel(self, r2: Array) -> Array:
        return np.exp(-r2 / (2 * _GAUSSIAN_WIDTH**2))


@dataclass(frozen=True, eq=False)
class GaussianProcess(Basis):
    """The leading eigenfunctions of a Gaussian process, each times the root of its eigenvalue.

    A ridge prior on them is therefore the process. With K = UΛU' at the `knots`, the columns are
    k(x, knots) U Λ^(-½), and the last two factors are the `whitening`. `rates` holds one over each
    covariate's length scale. The kernel is Matérn's, with this `smoothness`.
    """

    knots: Array
    rates: Array
    whitening: Array
    smoothness: float = np.inf

    name, role, default_k, surface = "process", "ridge", 400, True

    def evaluate(self, x: Array) -> tuple[Array, None]:
        K = matern(x * self.rates, self.knots * self.rates, self.smoothness)[0]
        return K @ self.whitening, None


def matern(a: Array, b: Array, smoothness: float) -> tuple[Array, Array]:
    """Return k(r) and -k'(r) / r, between rows that are in units of the length scales.

    k(r) is exp(-r² / 2) at a smoothness of ∞, and exp(-r) at one of ½.
    """
    squares = cdist(a, b, "sqeuclidean")
    if smoothness == np.inf:
        return (K := np.exp(-squares / 2)), K
    r = np.sqrt(squares)
    K = np.exp(-r)
    return K, np.divide(K, r, np.zeros(r.shape), where=r > 0)


SMOOTHS: dict[str, type[Basis]] = {
    basis.name: basis
    for basis in (BSplines, Fourier, TruncatedCubics, ThinPlate, Gaussian, GaussianProcess)
}
CYCLIC: dict[str, type[Basis]] = {"bspline": CyclicSplines, "fourier": Harmonics}

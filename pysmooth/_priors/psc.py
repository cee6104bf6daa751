"""The P-spline copula: a stationary autoregression on each smooth's coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from pysmooth._base.arguments import positive
from pysmooth._base.arrays import Array, Values, chunks
from pysmooth._base.errors import InputError
from pysmooth._design.matrix import Axis, Block, Matrix
from pysmooth._design.terms.base import Context
from pysmooth._priors.autoregression import Autoregressions
from pysmooth._priors.base import Axes, LinearPrior, Settings, weibull_log_density

PSI2_BOUND = 0.95
_LAGS = 4  # cubic B-splines further apart share no row
_POINT = Axis("ridge", 1)


@dataclass(frozen=True)
class PSC(Settings):
    """Settings of the P-spline copula.

    Parameters
    ----------
    order : {1, 2}
        Order of the stationary autoregression on a smooth's coefficients. Order 2 adds a second
        partial autocorrelation, ``psi2 ~ U(-0.95, 0.95)``, and gives smoother curves.
    tau2_scale : float
        Each term's innovation variance is ``tau2 ~ Weibull(1/2, tau2_scale)``.
    psi_bounds : (float, float)
        The lag-one correlation ``psi`` is uniform between these, inside (-1, 1).
    """

    order: int = 1
    tau2_scale: float = 2.5
    psi_bounds: tuple[float, float] = (0.01, 0.99)

    name = "psc"
    context = Context(surface="process")

    def __post_init__(self) -> None:
        positive("tau2_scale", self.tau2_scale)
        if self.order not in (1, 2):
            raise InputError(f"order must be 1 or 2, not {self.order!r}.")
        bounds = self.psi_bounds
        if np.shape(bounds) != (2,) or not -1 < bounds[0] < bounds[1] < 1:
            raise InputError(f"psi_bounds must be (low, high) inside (-1, 1), not {bounds!r}.")

    def on(self, blocks: tuple[Block, ...], matrix: Callable[[], Matrix]) -> "Autoregressive":
        for block in blocks:
            if block.role == "unordered":
                raise InputError(
                    "The PSC takes the bases 'bspline' and 'process' only, and "
                    f"{block.name} has another. The 'fourier', 'truncated', 'thinplate' and "
                    "'gaussian' bases go with copula='hsc' or copula='bvsc'."
                )
        return Autoregressive(blocks, self)


@dataclass(frozen=True, eq=False)
class Autoregressive(LinearPrior):
    """The PSC on a design: each term has Σ = τ² Σ_outer ⊗ Σ_inner.

    Each factor is an autoregression along one axis of the term's columns. A ridge axis is the case
    ψ = 0, and only a grid has more than one point along its outer axis.

    u holds log τ² of every term, then the probits of ψ and of ψ₂ for every axis that has them.
    """

    settings: PSC

    def axes(self, labels: Sequence[str]) -> Axes:
        names = [block.name for block in self.blocks]
        smooths = [names[term] for term in self.smooths]
        for second in np.flatnonzero(np.diff(self.smooths) == 0) + 1:
            smooths[second - 1] += ", first"
            smooths[second] += ", second"
        return {"tau2": ("term", names), **dict.fromkeys(self._ranges, ("smooth", smooths))}

    def draw(self, rng: np.random.Generator, size: int, fixed: Values) -> Values:
        theta = {"tau2": self.settings.tau2_scale * rng.weibull(0.5, (size, len(self.blocks)))}
        for name, (low, high) in self._ranges.items():
            theta[name] = rng.uniform(low, high, (size, len(self.smooths)))
        return theta | fixed

    def check(self, name: str, value: Array) -> bool:
        return bool((value > 0).all() if name == "tau2" else (np.abs(value) < 1).all())

    def constrain(self, u: Array) -> Values:
        start, count = len(self.blocks), len(self.smooths)
        theta = {"tau2": np.exp(u[:, :start])}
        for name, (low, high) in self._ranges.items():
            theta[name] = low + (high - low) * ndtr(u[:, start : start + count])
            start += count
        return theta

    def log_density(self, u: Array) -> Array:
        terms = len(self.blocks)
        density = weibull_log_density(u[:, :terms], self.settings.tau2_scale)
        return density - 0.5 * u[:, terms:] ** 2 @ self.members.T[terms:]

    @cached_property
    def members(self) -> Array:
        """Shape (terms, d): which entries of u belong to each term."""
        terms = np.eye(len(self.blocks))
        return np.hstack([terms, *[terms[:, self.smooths]] * self.settings.order])

    @cached_property
    def amplitudes(self) -> Array:
        return np.eye(*self.members.shape)

    @cached_property
    def smooths(self) -> Array:
        """The term of each ψ. A surface has two."""
        return self._ordered // 2

    @cached_property
    def sides(self) -> tuple[Axis, ...]:
        """Each term's outer axis, and then its inner one."""
        pairs = (block.axes or (_POINT, Axis(block.role, block.size)) for block in self.blocks)
        return tuple(axis for pair in pairs for axis in pair)

    @cached_property
    def lags(self) -> Array:
        """The term of each feature, and its lags along the outer and inner axis: shape (3, m)."""
        grids = (np.ndindex(self._band(term)) for term in range(len(self.blocks)))
        return np.array([(term, *lags) for term, grid in enumerate(grids) for lags in grid]).T

    def features(self, B: Matrix) -> Matrix:
        """Return W: for each term and pair of lags, a row's sum of b_j b_k over those lags."""
        W = np.empty((B.shape[0], self.lags.shape[1]))
        for rows in chunks(len(W), 4 * B.values.shape[1]):
            part, columns = B[rows], []
            squares = part.squared()
            for term, block in enumerate(self.blocks):
                if block.role == "ridge":
                    constant = squares.offset[block.columns].sum()
                    columns.append(squares.values[:, block.slots].sum(axis=1) + constant)
                else:
                    columns += self._lag_sums(term, part.values[:, block.slots])
            W[rows] = np.transpose(columns)
        return Matrix.from_dense(W)

    @property
    def term_of_feature(self) -> Array:
        return self.lags[0]

    def weights(self, theta: Values) -> Array:
        gamma = self._along.covariances(*self._partials(theta), lags=_LAGS)
        term, outer, inner = self.lags
        covariances = gamma[outer, :, 2 * term] * gamma[inner, :, 2 * term + 1]
        return covariances.T * theta["tau2"][:, term]

    @property
    def pattern(self) -> tuple[Array, Array]:
        return self._entries[0], self._entries[1]

    def precision(self, theta: Values) -> tuple[Array, Array]:
        values, log_det = self._along.precisions(*self._partials(theta))
        # Every product of two kinds of entry, since there are far fewer of those than entries.
        tau2, (_, _, outer, inner, term) = theta["tau2"], self._entries
        products = (values[:, None, :, ::2] * (values[:, :, 1::2] / tau2)).transpose(0, 1, 3, 2)
        k_outer, k_inner = self._sizes
        log_det = k_inner * log_det[:, ::2] + k_outer * log_det[:, 1::2]
        return products[outer, inner, term].T, log_det - k_outer * k_inner * np.log(tau2)

    def root(self, theta: Values) -> Array:
        gamma = self._along.covariances(*self._partials(theta), lags=max(2, self._sizes.max()))

        def along(axis: int) -> Array:
            j = np.arange(self.sides[axis].size)
            return np.linalg.cholesky(gamma[:, :, axis].T[:, abs(j[:, None] - j)])

        F = np.zeros((gamma.shape[1], self.p, self.p))
        for term, block in enumerate(self.blocks):
            factors = np.sqrt(theta["tau2"][:, term]), along(2 * term), along(2 * term + 1)
            kronecker = np.einsum("d,dij,dkl->dikjl", *factors)
            F[:, block.columns, block.columns] = kronecker.reshape(-1, block.size, block.size)
        return F

    def new_level_variance(self, theta: Values, beta: Array, term: int, rows: Matrix) -> Array:
        W = np.transpose(self._lag_sums(term, rows.values))
        return W @ self.weights(theta)[:, self.lags[0] == term].T

    def _band(self, term: int) -> tuple[int, int]:
        """Return how many of a row's values lie along the outer axis, and along the inner."""
        outer, inner = (1 if role == "ridge" else _LAGS for role, _ in self.sides[2 * term :][:2])
        return outer, inner

    def _lag_sums(self, term: int, values: Array) -> list[Array]:
        """Return a sparse term's features, given its stored values, shape (rows, band)."""
        b, sums = np.ascontiguousarray(values.T).reshape(*self._band(term), -1), []
        for outer, inner in np.ndindex(b.shape[:2]):
            near, far, width = b[: len(b) - outer], b[outer:], b.shape[1] - inner
            total = _sum_of_products(near[:, :width], far[:, inner:])
            if outer and inner:  # the lags may also run opposite ways
                total += _sum_of_products(near[:, inner:], far[:, :width])
            sums.append(2 * total if outer or inner else total)  # Σ has both (j, k) and (k, j)
        return sums

    def _partials(self, theta: Values) -> tuple[Array, Array]:
        """Return ψ and ψ₂ of every axis, zero where it has none."""
        partials = np.zeros((2, len(theta["tau2"]), len(self.sides)))
        for each, name in zip(partials, self._ranges, strict=False):
            each[:, self._ordered] = theta[name]
        return partials[0], partials[1]

    @cached_property
    def _along(self) -> Autoregressions:
        return Autoregressions(self.sides, self.settings.order)

    @cached_property
    def _ordered(self) -> Array:
        """The positions among `sides` of the axes that have a ψ."""
        return np.flatnonzero([axis.role != "ridge" for axis in self.sides])

    @cached_property
    def _ranges(self) -> dict[str, tuple[float, float]]:
        ranges = [("psi", self.settings.psi_bounds), ("psi2", (-PSI2_BOUND, PSI2_BOUND))]
        return dict(ranges[: self.settings.order]) if len(self.smooths) else {}

    @cached_property
    def _sizes(self) -> Array:
        """The lengths of the outer axes and of the inner ones, shape (2, terms)."""
        return np.array([axis.size for axis in self.sides]).reshape(-1, 2).T

    @cached_property
    def _entries(self) -> Array:
        """For each non-zero of P: its row and column, its kind along both axes, and its term."""
        entries = []
        for term, block in enumerate(self.blocks):
            outer, inner = self._along.pattern(2 * term), self._along.pattern(2 * term + 1)
            outer, inner = np.repeat(outer, inner.shape[1], axis=1), np.tile(inner, outer.shape[1])
            places = block.columns.start + self._sizes[1, term] * outer[:2] + inner[:2]
            entries.append([*places, outer[2], inner[2], np.full(outer.shape[1], term)])
        return np.hstack(entries)


def _sum_of_products(a: Array, b: Array) -> Array:
    """Sum over the first two axes in a fixed order, so that a row is rounded as it is alone."""
    total = np.zeros(a.shape[-1])
    for place in np.ndindex(a.shape[:2]):
        total += a[place] * b[place]
    return total

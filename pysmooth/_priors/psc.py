"""The P-spline copula: a stationary autoregression on each smooth's coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from pysmooth._base.arguments import positive
from pysmooth._base.arrays import Array, Values, chunks
from pysmooth._base.errors import InputError
from pysmooth._design.matrix import Block, Matrix
from pysmooth._priors.base import Axes, LinearPrior, Settings, weibull_log_density

PSI2_BOUND = 0.95
_LAGS = 4  # cubic B-splines further apart share no row


class _Entry(IntEnum):
    """The values that τ²P takes: its three bands, and their changed ends."""

    DIAGONAL = 0
    LAG_1 = 1
    LAG_2 = 2
    CORNER = 3
    NEXT_TO_CORNER = 4
    LAG_1_AT_END = 5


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
                    f"The PSC needs ordered columns, so it takes basis='bspline' only, which "
                    f"{block.name} is not. The 'fourier', 'truncated', 'thinplate' and 'gaussian' "
                    "bases, and surfaces, go with copula='hsc' or copula='bvsc'."
                )
        return Autoregressive(blocks, self)


@dataclass(frozen=True, eq=False)
class Autoregressive(LinearPrior):
    """The PSC on a design. A ridge term is the case ψ = 0.

    u holds log τ² of every term, then the probits of ψ and of ψ₂ for every smooth.
    """

    settings: PSC

    def axes(self, labels: Sequence[str]) -> Axes:
        names = [block.name for block in self.blocks]
        smooths = "smooth", [names[position] for position in self.smooths]
        return {"tau2": ("term", names), **dict.fromkeys(self._ranges, smooths)}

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
    def directions(self) -> list[Array]:
        """`members`, split into those of log τ², of ψ and of ψ₂."""
        counts = [len(self.blocks)] + [len(self.smooths)] * len(self._ranges)
        kind = np.repeat(np.arange(len(counts)), counts)
        return [self.members * (kind == each) for each in range(len(counts))]

    @cached_property
    def amplitudes(self) -> Array:
        return np.eye(*self.members.shape)

    def features(self, B: Matrix) -> Matrix:
        """Return W: for each term and lag, a row's sum of b_j b_k over |j - k| = lag."""
        W = np.empty((B.shape[0], self.lags_used.sum()))
        for rows in chunks(len(W), 4 * B.values.shape[1]):
            part, columns = B[rows], []
            squares = part.squared()
            for block in self.blocks:
                b = part.values[:, block.slots].T
                if block.role == "ridge":
                    constant = squares.offset[block.columns].sum()
                    columns.append(squares.values[:, block.slots].sum(axis=1) + constant)
                    continue
                for lag in range(_LAGS):
                    products = sum(b[j] * b[j + lag] for j in range(_LAGS - lag))
                    columns.append(
                        2 * products if lag else products
                    )  # Σ has both (j, k) and (k, j)
            W[rows] = np.transpose(columns)
        return Matrix.from_dense(W)

    def weights(self, theta: Values) -> Array:
        return self.autocovariance(theta)[:, self.lags_used]

    @cached_property
    def lags_used(self) -> Array:
        """Shape (terms, 4): the lags that have a feature."""
        return np.array(
            [[b.role != "ridge" or lag == 0 for lag in range(_LAGS)] for b in self.blocks]
        )

    def autocovariance(self, theta: Values, lags: int = _LAGS) -> Array:
        """Return Σ_jk of each term at |j - k| = 0 .. lags - 1, shape (batch, terms, lags)."""
        psi, psi2 = self._partials(theta)
        phi = psi * (1 - psi2)
        gamma = np.empty((lags, *psi.shape))
        gamma[0] = 1 / ((1 - psi * psi) * (1 - psi2 * psi2))
        gamma[1] = psi * gamma[0]
        for lag in range(2, lags):  # the Yule-Walker recursion
            gamma[lag] = phi * gamma[lag - 1] + psi2 * gamma[lag - 2]
        for term, omega in self._circles.items():
            gain = _gain(phi[:, term], psi2[:, term], omega)
            gamma[:, :, term] = np.cos(np.arange(lags)[:, None] * omega) @ (1 / gain.T) / len(omega)
        return (gamma * theta["tau2"]).transpose(1, 2, 0)

    @property
    def pattern(self) -> tuple[Array, Array]:
        return self._entries[0], self._entries[1]

    def precision(self, theta: Values) -> tuple[Array, Array]:
        psi, psi2 = self._partials(theta)
        phi, tau2 = psi * (1 - psi2), theta["tau2"]
        second = 1 + phi * phi
        kinds = np.empty((len(_Entry), *phi.shape))
        kinds[_Entry.DIAGONAL] = second + psi2 * psi2
        kinds[_Entry.LAG_1] = -phi * (1 - psi2)
        kinds[_Entry.LAG_2] = -psi2
        kinds[_Entry.CORNER] = 1
        kinds[_Entry.NEXT_TO_CORNER] = second
        kinds[_Entry.LAG_1_AT_END] = -phi
        log_det = np.log1p(-psi * psi) + 2 * np.log1p(-psi2 * psi2)
        for term, omega in self._circles.items():
            log_det[:, term] = np.log(_gain(phi[:, term], psi2[:, term], omega)).sum(axis=1)
        _, _, kind, terms = self._entries
        return (kinds / tau2)[kind, :, terms].T, log_det - self._sizes * np.log(tau2)

    def root(self, theta: Values) -> Array:
        gamma = self.autocovariance(theta, max(2, self._sizes.max()))
        F = np.zeros((len(gamma), self.p, self.p))
        for term, block in enumerate(self.blocks):
            j = np.arange(block.size)
            F[:, block.columns, block.columns] = np.linalg.cholesky(
                gamma[:, term, abs(j[:, None] - j)]
            )
        return F

    def new_level_variance(self, theta: Values, beta: Array, term: int) -> Array:
        return theta["tau2"][:, term]

    def _partials(self, theta: Values) -> Array:
        """Return ψ and ψ₂ of every term, zero where it has none."""
        partials = np.zeros((2, *theta["tau2"].shape))
        for each, name in zip(partials, self._ranges, strict=False):
            each[:, self.smooths] = theta[name]
        return partials

    @cached_property
    def _ranges(self) -> dict[str, tuple[float, float]]:
        ranges = [("psi", self.settings.psi_bounds), ("psi2", (-PSI2_BOUND, PSI2_BOUND))]
        return dict(ranges[: self.settings.order]) if len(self.smooths) else {}

    @cached_property
    def _sizes(self) -> Array:
        return np.array([block.size for block in self.blocks])

    @cached_property
    def _circles(self) -> dict[int, Array]:
        """The Fourier frequencies of each cyclic term, whose P is circulant."""
        cyclic = [(term, b.size) for term, b in enumerate(self.blocks) if b.role == "cyclic"]
        return {term: 2 * np.pi * np.arange(k) / k for term, k in cyclic}

    @cached_property
    def _entries(self) -> Array:
        """Row, column, kind of `_Entry` and term of each non-zero of P."""
        entries = []
        for term, block in enumerate(self.blocks):
            k, first = block.size, block.columns.start
            lags = 1 if block.role == "ridge" else 1 + self.settings.order
            for lag in range(lags):
                for j in range(k if block.role == "cyclic" else k - lag):
                    kind = _open_entry(lag, j, k) if block.role == "spline" else _Entry(lag)
                    row, column = first + j, first + (j + lag) % k
                    places = sorted({(row, column), (column, row)})
                    entries += [(*place, kind, term) for place in places]
        return np.array(entries).T


def _open_entry(lag: int, j: int, k: int) -> _Entry:
    """Return the kind of P's entry (j, j + lag), in a smooth of k columns that has two ends."""
    from_end = min(j, k - 1 - lag - j)
    if lag == 0 and from_end < 2:
        return _Entry.NEXT_TO_CORNER if from_end else _Entry.CORNER
    return _Entry.LAG_1_AT_END if lag == 1 and from_end == 0 else _Entry(lag)


def _gain(phi: Array, psi2: Array, omega: Array) -> Array:
    """Return |1 - φ e^(iω) - ψ₂ e^(2iω)|², the eigenvalues of a cyclic term's τ²P."""
    wave = np.exp(1j * omega)
    return np.abs(1 - phi[:, None] * wave - psi2[:, None] * wave * wave) ** 2

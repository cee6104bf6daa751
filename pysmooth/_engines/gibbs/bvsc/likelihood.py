"""The BVSC's density, with β integrated out.

With Q an orthonormal basis of the included columns, and h_i the squared norm of its row i,

    v = 1 + τ0² + g h        t = z √v

    2 log p(z | γ, g, τ0²) = Σ log v - t't + |Q't|² g / (1 + g) - size × log(1 + g)
                             + (Σt)² τ0² / (1 + nτ0²) - log(1 + nτ0²)

A chain follows p(z | γ, g, τ0²)^(1 / temperature) p(γ) p(log g) p(log τ0²).
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._problem.likelihood import MOST_VARIANCE


class Columns(NamedTuple):
    """The p selectable columns, scaled to length 1, at m rows that stand for the n of the data.

    The rows are either all of the data's, with equal ones merged or not, or the nodes of nodes.py.
    """

    n: int
    X: Array
    """Shape (p, min(n, p)): the columns in an orthonormal basis, so at a size free of n."""
    cosines: Array
    """XX', shape (p, p)."""
    values: Array
    """Shape (layers, p, m). The first layer gives h. The last, times t, gives B't. With all rows
    they are the same, so there is one."""
    counts: Array
    """Each row's weight in Σ log v. It is 1 for a row that stands for itself."""
    z: Array
    """Its weight in Σt: its score, or the sum of its scores."""
    squares: Array
    """Its weight in t't: the same, of z²."""

    def with_scores(self, z: Array) -> "Columns":
        """Return the columns at rows that each stand for themselves."""
        return self._replace(counts=np.ones(len(z)), z=z, squares=z * z)

    def merged(self) -> "Columns":
        """Merge the rows that have the same covariates, and hence the same v. Nothing is lost."""
        by_row = np.ascontiguousarray(self.values[0].T)
        as_bytes = by_row.view(f"V{by_row[0].nbytes}")[:, 0]
        rank = np.searchsorted(as_bytes, as_bytes, sorter=as_bytes.argsort())  # makes no copy of B
        _, first, which = np.unique(rank, return_index=True, return_inverse=True)
        sums = (np.bincount(which, each) for each in (self.counts, self.z, self.squares))
        return Columns(self.n, self.X, self.cosines, self.values.take(first, axis=2), *sums)


class Target(NamedTuple):
    """The prior, and how much the likelihood counts against it."""

    log_mass: Array
    """log p(γ), by the number of included columns."""
    samples_g: bool
    has_intercept: bool
    tau2_scale: float
    temperature: float = 1.0


class Summary(NamedTuple):
    """A model's size, g and τ0², which is zero without an intercept; and its log likelihood."""

    size: int
    g: float
    tau2: float
    log_likelihood: float


@inner
def scored(columns: Columns, Q: Array, lost: Array, h: Array, g: float, tau2: float) -> Summary:
    """Score the span of Q less the orthonormal directions `lost` @ Q. Q is in the last layer."""
    v = 1 + tau2 + g * h
    t, size, n = columns.z * np.sqrt(v), len(Q) - len(lost), columns.n
    Qt = Q @ t
    along_lost = lost @ Qt
    from_rows = columns.counts @ np.log(v) - columns.squares @ v
    from_columns = (Qt @ Qt - along_lost @ along_lost) * g / (1 + g) - size * np.log1p(g)
    from_intercept = t.sum() ** 2 * tau2 / (1 + n * tau2) - np.log1p(n * tau2)
    total = (from_rows + from_columns + from_intercept) / 2
    # No h is much over 1, which spares most calls the search for the largest.
    is_capped = 1 + tau2 + 2 * g > MOST_VARIANCE and v.max() > MOST_VARIANCE
    return Summary(size, g, tau2, -np.inf if is_capped else total)


@inner
def g_for(target: Target, here: Summary, size: int) -> float:
    """Return the g that goes with another size. If it is sampled, g × size is kept."""
    return here.g * max(here.size, 1) / max(size, 1) if target.samples_g else here.g


@inner
def log_ratio(target: Target, n: int, new: Summary, old: Summary) -> float:
    """Return the log of the ratio of two points' densities, but for the prior of τ0².

    p(g) ∝ (1 + g/n)^(-3/2), and the Jacobian of log g is g.
    """
    of_gamma = target.log_mass[new.size] - target.log_mass[old.size]
    of_g = np.log(new.g / old.g) - 1.5 * np.log((n + new.g) / (n + old.g))
    return (new.log_likelihood - old.log_likelihood) / target.temperature + of_gamma + of_g

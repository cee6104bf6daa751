"""Updates of the horseshoe's λ_j, one column at a time or several that share no row."""

from dataclasses import dataclass

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._design.matrix import Block, Matrix
from pysmooth._engines.gibbs.kernels.lattice import Choice, Lattice
from pysmooth._priors.hsc import half_cauchy_log_density
from pysmooth._problem import likelihood
from pysmooth._problem.collapsed import Collapsed, ExactRows

# Up to so many rows, more candidates cost next to nothing. Past that each is a pass over the
# rows, and for a dense column a pass over all of B.
_FEW_ROWS = 1_000
_CANDIDATES, _COLOUR_CANDIDATES, _DENSE_CANDIDATES = 6, 4, 2

_OVERLAP = 4  # cubic B-splines this far apart share no row


@dataclass(eq=False)
class Columns:
    """Working arrays of shape (chains, p) for one sweep; the updates write into them."""

    log_variance: Array
    log_tau2: Array
    spacing: Array
    moved: Array
    rng: np.random.Generator
    rate: float

    def propose(self, j: Array | int, candidates: int) -> tuple[Lattice, Array, Array]:
        """Return a lattice for column(s) j, its values of λ², and their log prior density."""
        line = Lattice(self.spacing[:, j], self.rng, candidates)
        u = self.log_variance[:, j] + line.steps
        log_prior = half_cauchy_log_density(u - self.log_tau2[:, j])
        lambda2 = np.exp(u)
        # The cap on v does not reach a column with no rows under it.
        return line, lambda2, np.where(lambda2 < likelihood.MOST_VARIANCE, log_prior, -np.inf)

    def settle(self, j: Array | int, line: Lattice, log_density: Array) -> Choice:
        """Choose among the candidates."""
        choice = line.choose(log_density)
        self.log_variance[:, j] += choice.pick(line.steps)
        self.spacing[:, j], self.moved[:, j] = choice.adapted(self.rate), choice.moved
        return choice


class Colour:
    """B-spline columns that share no row.

    Target: p(λ_j, β_j | the other β, τ, z, σ) for each column j of the colour.

    Why it is invariant: the columns touch different rows, so these conditionals are independent.
    λ_j takes a lattice step with β_j integrated out, and β_j is then drawn from its normal.
    """

    def __init__(self, B: Matrix, block: Block, members: Array) -> None:
        self.columns = block.columns.start + members
        place_of_column = np.full(B.shape[1], -1, np.int32)
        place_of_column[self.columns] = np.arange(len(members))
        places = place_of_column[B.indices[:, block.slots]]

        # Each row has at most one of the members among its non-zeros.
        value = (B.values[:, block.slots] * (places >= 0)).sum(axis=1, keepdims=True)
        place = places.max(axis=1, keepdims=True)
        no_offset = np.zeros(len(members))
        self.B = Matrix(value, np.maximum(place, 0), no_offset)
        self.touches = Matrix((place >= 0).astype(float), self.B.indices, no_offset)
        self.squares = self.B.squared()

    @classmethod
    def cover(cls, B: Matrix, block: Block) -> list["Colour"]:
        """Split a term's columns. On a circle, those past the last full four go alone."""
        regular = block.size - (block.size % _OVERLAP if block.role == "cyclic" else 0)
        groups = [np.arange(first, regular, _OVERLAP) for first in range(_OVERLAP)]
        groups += [np.array([j]) for j in range(regular, block.size)]
        return [cls(B, block, members) for members in groups]

    def update(self, columns: Columns, rows: ExactRows, beta: Array, v: Array, mu: Array) -> None:
        """Draw the λ_j and β_j, and keep beta, v and μ = Bβ in step.

        With e = t - μ left by the other columns, r = b_j'De and A = b_j'Db_j + 1 / λ_j²,

            log p(z | λ_j, ·) = Σ (½ log v - ½ e² / σ²) + ½ r² / A - ½ log(A λ_j²)
        """
        j, n = self.columns, v.shape[1]
        old = np.exp(columns.log_variance[:, j])
        candidates = _CANDIDATES if n <= _FEW_ROWS else _COLOUR_CANDIDATES
        line, lambda2, log_prior = columns.propose(j, candidates)
        mu -= self.B.dot(beta[:, j])

        vs = v + self.squares.dot((lambda2 - old).reshape(-1, len(j))).reshape(-1, *v.shape)
        e = likelihood.unscaled(rows.z, vs) - mu
        De = rows.weigh(e)
        by_row = likelihood.row_log_density(vs, e * De)
        from_rows = self.touches.tdot(by_row.reshape(-1, n)).reshape(lambda2.shape)
        r = self.B.tdot(De.reshape(-1, n)).reshape(lambda2.shape)
        A = rows.gram[:, j, j] + 1 / lambda2
        log_likelihood = from_rows + r * r / A / 2 - np.log(A * lambda2) / 2
        choice = columns.settle(j, line, log_prior + log_likelihood)

        A, r = choice.pick(A), choice.pick(r)
        beta[:, j] = (r + np.sqrt(A) * columns.rng.standard_normal(A.shape)) / A
        mu += self.B.dot(beta[:, j])
        v += self.squares.dot(choice.pick(lambda2) - old)


def update_dense(
    columns: Columns, rows: ExactRows, here: Collapsed, dense: Array, squares: Array
) -> None:
    """Draw the λ_j of the `dense` columns in turn; `squares` holds their b_j², (len(dense), n).

    Target: p(λ_j | the other λ, τ, z, σ), with all of β integrated out. Fourier and radial columns
    overlap so much that nothing less lets one take over from another.

    Why it is invariant: it is a lattice step on that conditional. β must be drawn afresh after it.

    A candidate adds d = 1/λ'² - 1/λ² to A_jj, and Δr to r. With m = A⁻¹r and m' = m + A⁻¹Δr,
    the Sherman-Morrison formula multiplies |A| by gain = 1 + d (A⁻¹)_jj, and adds

        Δr'(m' + m) - d m'_j² / gain

    to r'A⁻¹r.
    """
    C_inverse = np.linalg.inv(here.C)
    A_inverse = C_inverse.transpose(0, 2, 1) @ C_inverse
    m = np.einsum("cji,cj->ci", C_inverse, here.w)
    v = rows.variance(np.exp(columns.log_variance)).reshape(len(m), -1)
    t = likelihood.unscaled(rows.z, v)
    candidates = _CANDIDATES if v.shape[1] <= _FEW_ROWS else _DENSE_CANDIDATES
    for j, b2 in zip(dense, squares, strict=True):
        old = np.exp(columns.log_variance[:, j])
        line, lambda2, log_prior = columns.propose(j, candidates)
        vs = v + (lambda2 - old)[..., None] * b2
        ts = likelihood.unscaled(rows.z, vs)
        # Only the change in t'Dt is needed, and (t' - t)(t' + t) gives it without cancellation.
        change = rows.weigh(ts - t)
        from_rows = likelihood.log_density(vs, change, ts + t)

        # With many rows this pass over B is most of the cost, so the current point skips it.
        dr, elsewhere = np.zeros((len(vs), *m.shape)), line.steps != 0
        dr[elsewhere] = rows.B.tdot(change[elsewhere])
        ms = m + (dr.transpose(1, 0, 2) @ A_inverse).transpose(1, 0, 2)
        d = 1 / lambda2 - 1 / old
        gain = 1 + d * A_inverse[:, j, j]
        explained = (dr * (ms + m)).sum(axis=2) - d * ms[:, :, j] ** 2 / gain
        log_likelihood = from_rows + explained / 2 - np.log(gain * lambda2) / 2
        choice = columns.settle(j, line, log_prior + log_likelihood)

        v, t, m = choice.pick(vs), choice.pick(ts), choice.pick(ms)
        pull = A_inverse[:, j] * choice.pick(d / gain)[:, None]
        m = m - pull * m[:, j, None]
        A_inverse = A_inverse - pull[:, :, None] * A_inverse[:, None, j]

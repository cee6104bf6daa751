"""Updates of the horseshoe's λ_j, one column at a time or several that share no row."""

from dataclasses import dataclass

import numpy as np

from pysmooth.arrays import Array
from pysmooth.design.matrix import Block, Matrix
from pysmooth.engines.gibbs.collapsed import MOST_VARIANCE, Collapsed, ExactRows
from pysmooth.engines.gibbs.moves import Lattice
from pysmooth.priors.hsc import half_cauchy_log_density

_FEW_ROWS = 1_000  # up to here, more candidates cost next to nothing


@dataclass(eq=False)
class Local:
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
        prior = half_cauchy_log_density(u - self.log_tau2[:, j])
        lambda2 = np.exp(u)
        return line, lambda2, np.where(lambda2 < MOST_VARIANCE, prior, -np.inf)

    def settle(self, j: Array | int, line: Lattice, log_density: Array) -> None:
        """Choose among the candidates."""
        line.choose(log_density)
        self.log_variance[:, j] += line.pick(line.steps)
        self.spacing[:, j], self.moved[:, j] = line.adapted(self.rate), line.moved


class Colour:
    """B-spline columns that share no row. Given the other β, their (λ_j, β_j) are independent."""

    def __init__(self, B: Matrix, block: Block, members: Array) -> None:
        self.columns = block.columns.start + members
        place = np.full(B.shape[1], -1, np.int32)
        place[self.columns] = np.arange(len(members))
        places = place[B.indices[:, block.slots]]
        b = (B.values[:, block.slots] * (places >= 0)).sum(axis=1, keepdims=True)
        which, none = places.max(axis=1, keepdims=True), np.zeros(len(members))
        self.touches = Matrix((which >= 0).astype(float), np.maximum(which, 0), none)
        self.B = Matrix(b, self.touches.indices, none)
        self.squares = self.B.squared()

    @classmethod
    def cover(cls, B: Matrix, block: Block) -> list["Colour"]:
        """Split a term's columns. On a circle, those past the last full four go alone."""
        regular = block.size - (block.size % 4 if block.role == "cyclic" else 0)
        groups = [np.arange(first, regular, 4) for first in range(4)]
        groups += [np.array([j]) for j in range(regular, block.size)]
        return [cls(B, block, members) for members in groups]

    def update(self, local: Local, rows: ExactRows, beta: Array, v: Array, mu: Array) -> None:
        """Draw λ_j with β_j integrated out, then β_j; keep beta, v and μ = Bβ in step."""
        j, n = self.columns, v.shape[1]
        old = np.exp(local.log_variance[:, j])
        line, lambda2, prior = local.propose(j, 6 if n <= _FEW_ROWS else 4)
        mu -= self.B.dot(beta[:, j])
        vs = v + self.squares.dot((lambda2 - old).reshape(-1, len(j))).reshape(-1, *v.shape)
        residual = rows.z * np.sqrt(vs) - mu
        weighted = rows.weigh(residual)
        own = self.touches.tdot((np.log(vs) - residual * weighted).reshape(-1, n))
        r = self.B.tdot(weighted.reshape(-1, n)).reshape(prior.shape)
        A = rows.gram[:, j, j] + 1 / lambda2
        local.settle(j, line, prior + (own.reshape(A.shape) + r * r / A - np.log(A * lambda2)) / 2)

        A, r = line.pick(A), line.pick(r)
        beta[:, j] = (r + np.sqrt(A) * local.rng.standard_normal(A.shape)) / A
        mu += self.B.dot(beta[:, j])
        v += self.squares.dot(line.pick(lambda2) - old)


def update_dense(
    local: Local, rows: ExactRows, here: Collapsed, columns: Array, squares: Array
) -> None:
    """Draw each λ_j with all of β integrated out, keeping A⁻¹ by rank-one updates.

    Fourier and radial columns overlap so much that nothing less lets one take over from another.
    `squares` holds the squared columns, shape (len(columns), n).
    """
    root = np.linalg.inv(here.C)
    inverse, mean = root.transpose(0, 2, 1) @ root, np.einsum("cji,cj->ci", root, here.w)
    v = rows.variance(np.exp(local.log_variance)).reshape(len(mean), -1)
    t = rows.z * np.sqrt(v)
    for j, b2 in zip(columns, squares, strict=True):
        old = np.exp(local.log_variance[:, j])
        line, lambda2, prior = local.propose(j, 6 if v.shape[1] <= _FEW_ROWS else 2)
        vs = v + (lambda2 - old)[..., None] * b2
        ts = rows.z * np.sqrt(vs)
        change = rows.weigh(ts - t)
        own = np.log(vs).sum(axis=2) - np.einsum("kcn,kcn->kc", change, ts + t)
        dr, new = np.zeros((len(vs), *mean.shape)), line.steps != 0
        dr[new] = rows.B.tdot(change[new])  # with many rows, this pass over B is most of the cost
        means = mean + (dr.transpose(1, 0, 2) @ inverse).transpose(1, 0, 2)
        d = 1 / lambda2 - 1 / old  # the change in A_jj
        gain = 1 + d * inverse[:, j, j]
        form = (dr * (means + mean)).sum(axis=2) - d * means[:, :, j] ** 2 / gain
        local.settle(j, line, prior + (own + form - np.log(gain * lambda2)) / 2)

        v, t, mean = line.pick(vs), line.pick(ts), line.pick(means)
        pull = inverse[:, j] * line.pick(d / gain)[:, None]
        mean = mean - pull * mean[:, j, None]
        inverse = inverse - pull[:, :, None] * inverse[:, None, j]

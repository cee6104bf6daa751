"""The paper's model without each training row, given each draw's hyperparameters.

Given θ, σ and the other rows' scores, t = z √v is a linear regression on B. So with the leverage
h = b'A⁻¹b / σ², _problem/deletion.py is exact:

    t | the others  ~  N(t - (t - b'β̂) / (1 - h),  σ² / (1 - h))

Rows that are intervals get imputed scores, and Student noise gets imputed ω. The row's own ω is
then integrated out again, and the sum of its noise and the normal error in its mean is taken as a
t of a slightly wider scale.

A row takes its copies with it (_problem/copies.py). Rows with weights, and counts of events, have
no one score to impute: each is replaced by its second-order expansion.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.noise import Noise, Student
from pysmooth._design.matrix import Matrix
from pysmooth._posterior.fewer import TIGHT_ROWS
from pysmooth._posterior.latents import Normals
from pysmooth._posterior.posterior import Posterior
from pysmooth._priors.base import LinearPrior
from pysmooth._problem import likelihood
from pysmooth._problem.deletion import Deleted
from pysmooth._problem.normal_equations import Split
from pysmooth._problem.observations import Observations

# Each draw that is used costs rows × columns² multiplications.
_WORK, _FEWEST_DRAWS, _MOST_DRAWS = 1e10, 4, 1_000
_MOST_NORMALS = 5_000_000  # rows × draws
_LEAST_INFORMATION = 1e-10

Smoother = Callable[[Posterior, Array, Array], tuple[Array, Array]]
"""From one draw, t and σ² to b'β̂ and b'A⁻¹b of every row."""


@dataclass(frozen=True, eq=False)
class CopulaLeftOut:
    """z = m + s × noise for each row without itself, and the log weights: shape (rows, draws)."""

    m: Array
    s: Array
    noise: Noise
    log_weights: Array

    @property
    def width(self) -> int:
        return int(self.m.shape[1])

    @property
    def point(self) -> Array:
        """The column of `log_weights` that each draw takes: its own."""
        return np.arange(self.width)

    def latents(self, row: Array, draw: Array) -> Normals:
        """Return the distributions of these rows, shape (rows, 1), in these draws of each."""
        return Normals(self.m[row, draw], self.s[row, draw], self.noise)


def without_rows(posterior: Posterior, most: int | None, rng: np.random.Generator) -> CopulaLeftOut:
    """Leave out each training row, in at most so many draws."""
    structure = posterior.structure
    coded, observations, B = structure.coded(), structure.observations(), structure.design_matrix()
    expanded = observations.weights is not None or not observations.imputable
    varies = expanded or structure.scale is not None or isinstance(structure.noise, Student)
    smoother, columns = _smoother(posterior, B, varies)
    n = len(coded)
    count = min(_WORK / ((n + columns) * columns**2), _MOST_NORMALS / n)
    draws = posterior.thinned(most).thinned(int(np.clip(count, _FEWEST_DRAWS, _MOST_DRAWS)))

    _, noise, v = draws.variances(coded)
    noise, v = np.broadcast_to(noise, v.shape).T, v.T
    fitted = likelihood.latent_normal(B.dot(draws.values["beta"]), v, noise)
    z, omega = (
        _expanded(observations, *fitted) if expanded else _imputed(observations, *fitted, rng)
    )
    t, given = likelihood.unscaled(z, v), noise / omega
    weights = observations.weighed(np.ones(n))
    leaving = structure.copies.leaving
    m, s, log_weights = np.empty((3, *t.shape))
    for j in range(len(draws)):
        mu, variance = smoother(draws[j : j + 1], t[j], given[j] / weights)
        deleted = Deleted.of(t[j] - mu, leaving * variance / given[j])
        widened = noise[j] + structure.noise.information[0] * variance * deleted.variance
        m[j], s[j] = likelihood.latent_normal(t[j] - deleted.residual, v[j], widened)
        log_weights[j] = -leaving * observations.log_density(m[j], s[j]) if n < TIGHT_ROWS else 0

    if n >= TIGHT_ROWS:  # no one row moves θ, and the draws hardly differ
        s = np.sqrt((s * s).mean(axis=0) + m.var(axis=0))[None]
        m, log_weights = m.mean(axis=0)[None], log_weights[:1]
    return CopulaLeftOut(m.T, s.T, structure.noise, log_weights.T)


def _imputed(
    observations: Observations, m: Array, s: Array, rng: np.random.Generator
) -> tuple[Array, Array | float]:
    """Draw each row's z and ω."""
    z, noise = observations.impute(m, s, rng), observations.noise
    return z, noise.draw_weight((z - m) / s, rng) if isinstance(noise, Student) else 1.0


def _expanded(observations: Observations, m: Array, s: Array) -> tuple[Array, Array]:
    """Return the z and ω of a known score with each row's own slope and curvature in m."""
    z, omega = np.empty((2, *m.shape))
    for j in range(len(m)):
        found = observations.expansion(m[j], s[j])
        omega[j] = np.maximum(found.on_mean, _LEAST_INFORMATION)
        z[j] = m[j] + s[j] * found.in_m / omega[j]
    return z, omega


def _smoother(posterior: Posterior, B: Matrix, varies: bool) -> tuple[Smoother, int]:
    """Return the regression of t on B given θ, and the number of columns that it factorises.

    `varies` says whether σ² differs among rows or draws.
    """
    prior = posterior.structure.priors[0]
    if not isinstance(prior, LinearPrior):
        dense = B.toarray()

        def by_root(draw: Posterior, t: Array, noise: Array) -> tuple[Array, Array]:
            # With Σ = FF' and σ = 1, the hat matrix is QQ' for the top of the QR factor of [BF; I].
            X = dense @ prior.root(draw.theta)[0]
            Q = np.linalg.qr(np.vstack([X, np.eye(X.shape[1])]))[0][: len(X)]
            return Q @ (t @ Q), (Q * Q).sum(axis=1)

        return by_root, prior.p

    split = Split.of(B, prior.blocks)
    pattern = split.place[prior.pattern[0]], split.place[prior.pattern[1]]
    constant = None if varies else split.gram(np.ones(B.shape[0]))

    def by_precision(draw: Posterior, t: Array, noise: Array) -> tuple[Array, Array]:
        gram = constant or split.gram(1 / noise)
        factor = gram.factor(pattern, prior.precision(draw.theta)[0][0])
        beta = factor.solve(split.tdot((t / noise)[None])[0])
        return split.dot(beta), factor.row_variances(split)

    return by_precision, max(split.dense.shape[1] + split.linked, 1)

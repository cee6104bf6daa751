"""Each training row's predictive distribution without that row, from the draws of one fit.

Given θ, σ and the other rows' scores, β can be integrated out. With leverage h = b'A⁻¹b / σ²,

    t | the others  ~  N(t - (t - b'β̂) / (1 - h),  σ² / (1 - h))

exactly. Rows that are intervals get imputed scores. What is left is the row's pull on θ, and on
those scores, which importance weights 1 / p(row | the others, θ) take out.

Student noise is normal given imputed ω. The row's own ω is then integrated out again, and the sum
of its noise and the normal error in its mean is taken as a t of a slightly wider scale.

A row with a weight above 1 stands for that many, and only one of them is left out. Such rows, and
counts of events, have no one score to impute: each is replaced by its second-order expansion.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.noise import Student
from pysmooth._design.matrix import Matrix
from pysmooth._margins.optimism import optimism
from pysmooth._posterior import joint_left_out
from pysmooth._posterior.latents import Normals
from pysmooth._posterior.posterior import TIGHT_ROWS, Posterior, resampled
from pysmooth._posterior.predictive import Listed, Predictive, Source
from pysmooth._posterior.results import Fitted, Result
from pysmooth._posterior.scores import Scores, log_scores, score
from pysmooth._priors.base import LinearPrior
from pysmooth._problem import likelihood
from pysmooth._problem.normal_equations import Split
from pysmooth._problem.observations import Observations
from pysmooth._problem.structure import Structure

# Each draw that is used costs rows × columns² multiplications.
_WORK, _FEWEST_DRAWS, _MOST_DRAWS = 1e10, 4, 1_000
_MOST_NORMALS = 5_000_000  # rows × draws
# For the 99 quantiles behind the CRPS: rows × draws, and the range of the draws.
_QUANTILE_WORK, _QUANTILE_DRAWS = 100_000, (12, 50)
_MOST_LEVERAGE = 1 - 1e-12
_LEAST_INFORMATION = 1e-10
_SEED = 0x100  # not a small one: simulated covariates often come from those

Smoother = Callable[[Posterior, Array, Array], tuple[Array, Array]]
"""From one draw, t and σ² to b'β̂ and b'A⁻¹b of every row."""


@dataclass(frozen=True, eq=False)
class _LeftOut(Source):
    """A source whose rows are the training rows, by number."""

    latent: Listed | joint_left_out.LeftOut


def leave_one_out(result: Result, step: float | None, level: float) -> Scores:
    """Score every training row as if it had been left out."""
    structure, sources = result.structure, _sources(result, None)
    count = int(np.clip(_QUANTILE_WORK / len(structure.data), *_QUANTILE_DRAWS))
    fewer = [replace(each, latent=each.latent.thinned(count)) for each in sources]
    dist, coarse = (Predictive(each, structure.data.index) for each in (sources, fewer))
    rows = score(dist, coarse, structure.responses, step, level, _SEED)
    for weight, posterior in result.members:
        rows["log_score"] -= weight * _margin_optimism(posterior.structure, step)
    rows.insert(0, "fold", np.arange(len(rows)))
    return Scores(rows, level)


def left_out(result: Result, draws: int, rows: Array | None = None) -> Predictive:
    """Return the distribution of each training row, or of some, as if it had been left out."""
    index = result.structure.data.index
    return Predictive(_sources(result, draws, rows), index if rows is None else index[rows])


def left_out_log_densities(fitted: Fitted, draws: int) -> Array:
    """Return each training row's log score as if it had been left out, and no other score."""
    found = log_scores(left_out(fitted, draws), fitted.structure.responses)
    return found - _margin_optimism(fitted.structure, None)


def _sources(result: Result, draws: int | None, rows: Array | None = None) -> list[_LeftOut]:
    rng, responses = np.random.default_rng(_SEED), result.structure.responses
    rows = np.arange(len(responses)) if rows is None else rows
    sources, exposure = [], responses[rows].exposure
    for weight, posterior in result.members:
        margin = posterior.structure.margin
        if posterior.structure.joint:
            with np.errstate(all="ignore"):
                moved = joint_left_out.left_out(posterior, rows, draws, rng)
            sources.append(_LeftOut(weight, moved, margin, np.arange(len(rows))[:, None], exposure))
        else:
            listed = Listed(_left_out(posterior.thinned(draws), rng))
            sources.append(_LeftOut(weight, listed, margin, rows[:, None], exposure))
    return sources


def _margin_optimism(structure: Structure, step: float | None) -> Array:
    """The density of y is the margin's times the copula's, and the margin too has seen the row."""
    if structure.optimism is not None:
        return structure.optimism
    recipe, support = structure.recipe, structure.recipe.support(structure.data)
    chosen = recipe.has_margin("auto") and not structure.margin.slack
    return optimism(support.kernel if chosen else recipe.margin, support, structure.responses, step)


def _left_out(posterior: Posterior, rng: np.random.Generator) -> Normals:
    structure = posterior.structure
    coded, observations, B = structure.coded(), structure.observations(), structure.design_matrix()
    expanded = observations.weights is not None or not observations.imputable
    varies = expanded or structure.scale is not None or isinstance(structure.noise, Student)
    smoother, columns = _smoother(posterior, B, varies)
    n = len(coded)
    count = min(_WORK / ((n + columns) * columns**2), _MOST_NORMALS / n)
    draws = posterior.thinned(int(np.clip(count, _FEWEST_DRAWS, _MOST_DRAWS)))

    _, noise, v = draws.variances(coded)
    noise, v = np.broadcast_to(noise, v.shape).T, v.T
    fitted = likelihood.latent_normal(B.dot(draws.values["beta"]), v, noise)
    z, omega = (
        _expanded(observations, *fitted) if expanded else _imputed(observations, *fitted, rng)
    )
    t, given = likelihood.unscaled(z, v), noise / omega
    weights = observations.weighed(np.ones(n))
    leaving = np.minimum(weights, 1)
    m, s, pull = np.empty((3, *t.shape))
    for j in range(len(draws)):
        mu, variance = smoother(draws[j : j + 1], t[j], given[j] / weights)
        kept = 1 - np.minimum(leaving * variance / given[j], _MOST_LEVERAGE)
        widened = noise[j] + structure.noise.information[0] * variance / kept
        m[j], s[j] = likelihood.latent_normal(mu - (t[j] - mu) * (1 / kept - 1), v[j], widened)
        pull[j] = leaving * observations.log_density(m[j], s[j]) if n < TIGHT_ROWS else 0

    if n >= TIGHT_ROWS:  # no one row moves θ, and the draws hardly differ
        sd = np.sqrt((s * s).mean(axis=0) + m.var(axis=0))
        return Normals(m.mean(axis=0)[:, None], sd[:, None], structure.noise)
    chosen = resampled(-pull.T)
    m, s = (np.take_along_axis(each.T, chosen, axis=1) for each in (m, s))
    return Normals(m, s, structure.noise)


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

    return by_precision, max(split.dense.shape[1], 1)

"""Updates of one smooth when every row is scored in full, as a single compiled call."""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry, inner, loop_form
from pysmooth._engines.gibbs.horseshoe import score
from pysmooth._engines.gibbs.horseshoe.band import add_column, project
from pysmooth._engines.gibbs.horseshoe.score import Given, Point
from pysmooth._engines.gibbs.horseshoe.walk import Guide, Scales, walk
from pysmooth._engines.gibbs.kernels.loops import assign, solve_upper


class Path(NamedTuple):
    """A smooth's a, β, log τ² and tally, with a row for each update that is kept."""

    a: Array
    beta: Array
    log_tau2: Array
    tally: Array


@entry
def follow(
    given: Given,
    path: Path,
    thin: int,
    v: Array,
    mu: Array,
    scales: Scales,
    guide: Guide,
    steps: Array,
    rng: np.random.Generator,
) -> None:
    """Start from the path's first row, and write `thin` updates to each. Keep v and μ in step."""
    for row in range(len(path.a)):
        a, beta, before = path.a[row], path.beta[row], max(row - 1, 0)
        assign(a, path.a[before])
        assign(beta, path.beta[before])
        log_tau2 = path.log_tau2[before]
        for _ in range(thin):
            log_tau2, tally = _update(given, a, beta, v, mu, log_tau2, scales, guide, steps, rng)
            assign(path.tally[row].ravel(), tally.ravel())
        path.log_tau2[row] = log_tau2


@inner
def _update(
    given: Given,
    a: Array,
    beta: Array,
    v: Array,
    mu: Array,
    log_tau2: float,
    scales: Scales,
    guide: Guide,
    steps: Array,
    rng: np.random.Generator,
) -> tuple[float, Array]:
    """Walk, and draw the coefficients. Write into a, β, v and μ; return log τ² and the tally."""
    q, k = len(a), len(v)
    for j in range(q):
        add_column(mu, -beta[j], given.B, j, False)
    t, e, De, r = np.zeros(k), np.zeros(k), np.zeros(k), np.zeros(q)
    _residuals(given, v, mu, t, e, De)
    project(given.B, De, 0, k, r)
    here = Point(a, v, t, e, r, np.zeros(q), np.zeros(q), np.zeros((q, q)))
    log_tau2, _, tally = walk(given, here, log_tau2, scales, guide, steps, rng)

    # With A = CC' and w = C⁻¹r, β = C⁻ᵀ(w + ε).
    end = score.room(here)
    if np.isfinite(score.whole_fit(given, here, end)):
        for j in range(q):
            end.m[j] += rng.standard_normal()
        solve_upper(end.C, end.m)
        assign(beta, end.m)
    for j in range(q):
        add_column(mu, beta[j], given.B, j, False)
    return log_tau2, tally


def _residuals(given: Given, v: Array, others: Array, t: Array, e: Array, De: Array) -> None:
    t[:] = given.z * np.sqrt(v)
    e[:] = t - others
    De[:] = given.weight * e


@loop_form(_residuals)
def _residuals_loop(given: Given, v: Array, others: Array, t: Array, e: Array, De: Array) -> None:
    for i in range(len(v)):
        t[i] = given.z[i] * np.sqrt(v[i])
        e[i] = t[i] - others[i]
        De[i] = given.weight[i] * e[i]

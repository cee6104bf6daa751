"""The update of one smooth, together with the level.

Target: p(their variances, τ and coefficients | the other terms, z, σ).

Why it is invariant: walk.py is reversible for the variances with the coefficients integrated out,
which are then drawn from their normal. If the walk saw most rows only through a quadratic, its
end is a proposal, taken with the ratio of the true gain in likelihood to the gain that it saw.
That is delayed acceptance, with many cheap steps for each dear one.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs.kernels.horseshoe import walk
from pysmooth._engines.gibbs.kernels.horseshoe.plan import Plan, make_plan
from pysmooth._engines.gibbs.kernels.horseshoe.score import Given, Point
from pysmooth._engines.gibbs.kernels.horseshoe.steps import adapted
from pysmooth._engines.gibbs.kernels.horseshoe.taylor import Expansion
from pysmooth._engines.gibbs.kernels.loops import accepted, cholesky, solve_lower, solve_upper
from pysmooth._priors.hsc import Horseshoe
from pysmooth._problem import likelihood

FEW_ROWS = 1_000  # up to so many, all are scored in full
_FEWEST_IN_FULL, _MOST_IN_FULL = 100, 4_000  # of more, as many as it takes to accept
_WALKS_ACCEPTED = 0.8

# Steps in a walk: for each column, and for the whole term.
_FOR_A_COLUMN = {walk.FRESH: 0.6, walk.ALONE: 1, walk.LEVELLED: 0.4, walk.PAIR: 0.6, walk.SWAP: 0.4}
_FOR_THE_TERM = {walk.TAU: 3, walk.NOISE: 1, walk.QUIET: 2, walk.TRADE: 1.5, walk.SHARE: 1.5}
_UNORDERED_EFFORT = 4  # Fourier and radial columns compete, so each needs more steps
_COLUMN_STEP = 2.5  # about a conditional sd of log λ², or twice that of λ² in knees


@dataclass(eq=False)
class Chain:
    """One chain during a sweep. The updates write into u, β, v and μ = Bβ."""

    u: Array
    beta: Array
    v: Array
    mu: Array
    expansion: Expansion
    gram: Array
    log_unit: float


class Habits(NamedTuple):
    """What warm-up has learnt about one smooth."""

    steps: Array
    in_full: float
    plan: Plan | None = None


class Smooth:
    """One smooth and the level. `still` says that z and σ never change."""

    def __init__(self, prior: Horseshoe, B: Matrix, term: int, still: bool) -> None:
        blocks = [*prior.blocks[: prior.level], prior.blocks[term]]
        self.prior, self.term, self.still = prior, term, still
        self.columns = np.r_[tuple(block.columns for block in blocks)]
        self.entries, self.square = prior.source[self.columns], np.ix_(self.columns, self.columns)
        self.B = B.of_terms(blocks)
        self.W = self.B.squared()

        size, self.counts = blocks[-1].size, np.zeros(walk.KINDS)
        effort = _UNORDERED_EFFORT if blocks[-1].role == "unordered" else 1
        for kind, count in _FOR_A_COLUMN.items():
            self.counts[kind] = count * size * effort
        for kind, count in _FOR_THE_TERM.items():
            self.counts[kind] = count * effort**0.5
        self.counts[[walk.TRADE, walk.SHARE]] *= prior.level
        self.counts[[walk.PAIR, walk.SWAP]] *= size > 1

    def first_habits(self) -> Habits:
        """Return step sizes to start from."""
        n, q = self.B.shape
        steps = np.full(walk.KINDS, _COLUMN_STEP)
        steps[walk.TAU :] = _COLUMN_STEP / q**0.5
        steps[walk.NOISE] = _COLUMN_STEP / n**0.5
        return Habits(steps, n if n <= FEW_ROWS else _FEWEST_IN_FULL)

    def replan(self, habits: Habits, chain: Chain, typical: Array) -> Habits:
        """Fit the moves to the `typical` variances of all columns."""
        a, gram, level = typical[self.columns], chain.gram[self.square], self.prior.level
        plan = make_plan(self.B, gram, chain.expansion, a, level, self.counts, int(habits.in_full))
        return habits._replace(plan=plan)

    def update(
        self, chain: Chain, habits: Habits, rng: np.random.Generator, rate: float
    ) -> tuple[Habits, Array]:
        """Move the chain. Return the habits, and the steps tried and taken of each kind."""
        steps, in_full, plan = habits
        assert plan
        a, gram = np.exp(chain.u[self.entries]), chain.gram[self.square]
        others = chain.mu - self.B.dot(chain.beta[None, self.columns])[0]
        given, here = self.set_out(chain, plan, a, others, gram)
        settings = self.prior.settings
        scales = walk.Scales(
            2 * np.log(settings.tau_scale) - chain.log_unit,
            settings.tau2_scale * np.exp(-chain.log_unit),
        )
        log_tau2, seen, tally = walk.walk(
            given, here, chain.u[self.term], scales, plan.guide, steps, rng
        )

        v = chain.v + self.W.dot((here.a - a)[None])[0]
        if len(given.curvature):
            old = self._exact(chain, a, chain.v, others, gram)
            new = self._exact(chain, here.a, v, others, gram)
            gain = new.log_density - old.log_density
            passed = accepted(gain - seen, rng)
            # Far from the posterior the quadratic is poor, so warm-up also takes any rise.
            taken = passed or (rate > 0 and gain > 0)
            normal = new if taken else old
            in_full *= np.exp(rate * (_WALKS_ACCEPTED - passed))
            in_full = min(max(in_full, _FEWEST_IN_FULL), _MOST_IN_FULL)
        else:
            taken, normal = True, _Normal.of(gram, here.a, here.r)
        if taken:
            chain.u[self.entries], chain.u[self.term], chain.v = np.log(here.a), log_tau2, v
        if np.isfinite(normal.log_density):
            chain.beta[self.columns] = beta = normal.draw(rng)
            chain.mu = others + self.B.dot(beta[None])[0]
        if rate:
            steps = np.r_[steps[: walk.TAU], adapted(steps, tally, rate)[walk.TAU :]]
        tally[1] *= taken
        return Habits(steps, in_full, plan), tally

    def set_out(
        self, chain: Chain, plan: Plan, a: Array, others: Array, gram: Array
    ) -> tuple[Given, Point]:
        """Return the likelihood as the walk sees it, and the point where it starts."""
        (z, weight, _), rows, q = chain.expansion, plan.rows, len(a)
        v, second_order = chain.v[rows], plan.second_order
        t = likelihood.unscaled(z[rows], v)
        e = t - others[rows]
        if len(rows) == len(z):
            r, slope = plan.B @ (weight[rows] * e), np.zeros(q)
        else:
            every_t, slopes = chain.expansion.first_order(chain.v, others)
            every_t[rows], slopes[rows] = t, 0
            r = self.B.tdot((weight * (every_t - others))[None])[0]
            slope = self.W.tdot(slopes[None])[0]
            if not self.still:
                second_order = chain.expansion.second_order(self.B)
                second_order -= chain.expansion.only(rows).second_order(self.B[rows])
        given = Given(plan.B, plan.spans, z[rows], weight[rows], gram, *second_order)
        return given, Point(a.copy(), v, t, e, r, slope, np.empty(q), np.empty((q, q)))

    def _exact(self, chain: Chain, a: Array, v: Array, others: Array, gram: Array) -> "_Normal":
        e = likelihood.unscaled(chain.expansion.z, v) - others
        De = chain.expansion.weight * e
        normal = _Normal.of(gram, a, self.B.tdot(De[None])[0])
        return replace(normal, log_density=normal.log_density + likelihood.log_density(v, e, De))


@dataclass(frozen=True, eq=False)
class _Normal:
    """The coefficients' N(A⁻¹r, A⁻¹), with A = CC' and w = C⁻¹r, and what they add to log p."""

    log_density: float
    C: Array
    w: Array

    @classmethod
    def of(cls, gram: Array, a: Array, r: Array) -> "_Normal":
        C = gram + np.diag(1 / a)
        if not cholesky(C):
            return cls(-np.inf, C, r)
        solve_lower(C, r)
        return cls((r @ r - np.log(a * C.diagonal() ** 2).sum()) / 2, C, r)

    def draw(self, rng: np.random.Generator) -> Array:
        beta = self.w + rng.standard_normal(len(self.w))
        solve_upper(self.C, beta)
        return beta

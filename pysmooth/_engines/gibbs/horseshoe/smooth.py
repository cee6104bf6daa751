"""The update of one smooth, together with the level.

Target: p(their variances, τ and coefficients | the other terms, z, σ).

Why it is invariant: walk.py is reversible for the variances with the coefficients integrated out,
which are then drawn from their normal. If the walk saw most rows only through a quadratic, its
end is a proposal, taken with the ratio of the true gain in likelihood to the gain that it saw.
That is delayed acceptance, with many cheap steps for each dear one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs.horseshoe import geometry, in_full, walk
from pysmooth._engines.gibbs.horseshoe.band import Band
from pysmooth._engines.gibbs.horseshoe.normal import Normal
from pysmooth._engines.gibbs.horseshoe.score import Given, Point
from pysmooth._engines.gibbs.horseshoe.steps import adapted
from pysmooth._engines.gibbs.horseshoe.taylor import Expansion
from pysmooth._engines.gibbs.kernels.loops import accepted
from pysmooth._priors.hsc import Horseshoe
from pysmooth._problem import likelihood

# All rows are scored in full under B-splines, which touch few, or if they are this few. Otherwise
# warm-up scores as many as it takes for most walks to be accepted.
_FEW_ROWS, _FEWEST_IN_FULL = 400, 100
_FEWEST_ACCEPTED, _MOST_ACCEPTED = 0.6, 0.9
_FEWEST_WALKS = 5  # to judge by
_SHORTEST_WALK = 0.2  # of its steps, which a walk still takes when it must score many rows

# The steps of each kind in a walk, under B-splines and under other bases. Kinds before TAU count
# for each column. A B-spline's own steps visit few rows, so it takes enough of them to forget where
# it was; one that moves the level visits all. Fourier and radial columns overlap, so they compete.
_STEPS = {
    walk.FRESH: (2, 2),
    walk.ALONE: (4, 4.5),
    walk.LEVELLED: (0.05, 1.5),
    walk.PAIR: (0.1, 4),
    walk.SWAP: (0.1, 2),
    walk.TAU: (4, 10),
    walk.NOISE: (1.4, 2),
    walk.QUIET: (2.5, 4),
    walk.TRADE: (2, 2),
    walk.SHARE: (1.6, 3),
}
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
    scales: walk.Scales


class Plan(NamedTuple):
    """The moves; the `rows` that are scored in full; and the quadratic's terms for the others."""

    guide: walk.Guide
    B: Band
    rows: Array
    second_order: Array


class Habits(NamedTuple):
    """What warm-up has learnt about one smooth, and how the walks have fared under the plan."""

    steps: Array
    plan: Plan | None = None
    walks: int = 0
    passed: int = 0


class Smooth:
    """One smooth and the level. `still` says that z and σ never change."""

    def __init__(self, prior: Horseshoe, B: Matrix, term: int, still: bool) -> None:
        blocks = [*prior.blocks[: prior.level], prior.blocks[term]]
        self.prior, self.term, self.still = prior, term, still
        self.columns = np.r_[tuple(block.columns for block in blocks)]
        self.entries = prior.source[self.columns]
        self.square = self.columns[:, None] * prior.p + self.columns  # their places in B'DB
        self.B = B.of_terms(blocks)
        self.W = self.B.squared()

        size, overlapping = blocks[-1].size, blocks[-1].role == "unordered"
        self.counts = np.array([_STEPS[kind][overlapping] for kind in range(walk.KINDS)], float)
        self.counts[: walk.TAU] *= size
        self.counts[[walk.TRADE, walk.SHARE]] *= prior.level
        self.counts[[walk.PAIR, walk.SWAP]] *= size > 1
        n = B.shape[0]
        self.whole = None if overlapping and n > _FEW_ROWS else Band.of(self.B, np.arange(n))

    def first_habits(self) -> Habits:
        """Return step sizes to start from."""
        n, q = self.B.shape
        steps = np.full(walk.KINDS, _COLUMN_STEP)
        steps[walk.TAU :] = _COLUMN_STEP / q**0.5
        steps[walk.NOISE] = _COLUMN_STEP / n**0.5
        return Habits(steps)

    def replan(self, habits: Habits, chain: Chain, typical: Array) -> Habits:
        """Fit the moves to the `typical` variances of all columns."""
        a, level, expansion = typical[self.columns], self.prior.level, chain.expansion
        second_order = expansion.second_order(self.B)
        G, counts = geometry.information(second_order, chain.gram.take(self.square), a), self.counts
        if self.whole:
            B, rows = self.whole
        else:
            rows = geometry.restless(self.B, G, expansion.centre, a, _rows_in_full(habits))
            B, rows = Band.of(self.B, rows)
            second_order -= expansion.only(rows).second_order(self.B[rows])
            counts = counts * np.clip(_FEW_ROWS / len(rows), _SHORTEST_WALK, 1)
        if len(rows) == len(chain.v):
            second_order = np.zeros((2, 0, len(a)))
        return Habits(
            habits.steps, Plan(geometry.guide(G, a, level, counts), B, rows, second_order)
        )

    def update(
        self, chain: Chain, habits: Habits, rng: np.random.Generator, rate: float
    ) -> tuple[Habits, Array]:
        """Move the chain. Return the habits, and the steps tried and taken of each kind."""
        steps, plan, walks, passes = habits
        assert plan
        if len(plan.rows) == len(chain.v):
            tally, passed = self.follow(chain, habits, rng).tally[0], True
        else:
            tally, passed = self._delayed(chain, plan, steps, rng, rate > 0)
        if rate:
            steps = np.append(steps[: walk.TAU], adapted(steps, tally, rate)[walk.TAU :])
        return Habits(steps, plan, walks + 1, passes + passed), tally

    def given(self, chain: Chain, plan: Plan) -> Given:
        """Return what the walk holds fixed."""
        (z, weight, _), rows, second_order = chain.expansion, plan.rows, plan.second_order
        if not self.still and len(rows) < len(z):
            second_order = chain.expansion.second_order(self.B)
            second_order -= chain.expansion.only(rows).second_order(self.B[rows])
        gram = chain.gram.take(self.square)
        return Given(plan.B, z[rows], weight[rows], gram, *second_order)

    def start(self, chain: Chain, rows: Array, others: Array) -> Point:
        """Return the chain's point, with all but these `rows` seen through the quadratic."""
        (z, weight, _), q = chain.expansion, len(self.columns)
        t, slopes = chain.expansion.first_order(chain.v, others)
        t[rows], slopes[rows] = likelihood.unscaled(z[rows], chain.v[rows]), 0
        r, slope = self.B.tdot((weight * (t - others))[None])[0], self.W.tdot(slopes[None])[0]
        a, e = np.exp(chain.u[self.entries]), t[rows] - others[rows]
        return Point(a, chain.v[rows], t[rows], e, r, slope, np.empty(q), np.empty((q, q)))

    def follow(
        self, chain: Chain, habits: Habits, rng: np.random.Generator, draws: int = 1, thin: int = 1
    ) -> in_full.Path:
        """Update the chain draws × thin times, under a plan that scores every row in full."""
        steps, plan, _, _ = habits
        assert plan
        a, beta = np.empty((2, draws, len(self.columns)))
        a[0], beta[0] = np.exp(chain.u[self.entries]), chain.beta[self.columns]
        log_tau2, tally = np.full(draws, chain.u[self.term]), np.empty((draws, 2, walk.KINDS))
        path, given = in_full.Path(a, beta, log_tau2, tally), self.given(chain, plan)
        v, mu = chain.v[plan.rows], chain.mu[plan.rows]
        in_full.follow(given, path, thin, v, mu, chain.scales, plan.guide, steps, rng)
        chain.u[self.entries], chain.u[self.term] = np.log(a[-1]), log_tau2[-1]
        chain.beta[self.columns], chain.v[plan.rows], chain.mu[plan.rows] = beta[-1], v, mu
        return path

    def _delayed(
        self, chain: Chain, plan: Plan, steps: Array, rng: np.random.Generator, warming_up: bool
    ) -> tuple[Array, bool]:
        others = chain.mu - self.B.dot(chain.beta[None, self.columns])[0]
        given, here = self.given(chain, plan), self.start(chain, plan.rows, others)
        a = here.a.copy()
        log_tau2, seen, tally = walk.run(
            given, here, chain.u[self.term], chain.scales, plan.guide, steps, rng
        )
        v = chain.v + self.W.dot((here.a - a)[None])[0]
        normal = self._exact(chain, a, chain.v, others, given.gram)
        proposed = self._exact(chain, here.a, v, others, given.gram)
        gain = proposed.log_density - normal.log_density
        passed = accepted(gain - seen, rng)
        # Far from the posterior the quadratic is poor, so warm-up also takes any rise.
        if passed or (warming_up and gain > 0):
            chain.u[self.entries], chain.u[self.term] = np.log(here.a), log_tau2
            chain.v, normal = v, proposed
        elif not warming_up:
            tally[1] = 0
        chain.beta[self.columns] = beta = normal.draw(rng, chain.beta[self.columns])
        chain.mu = others + self.B.dot(beta[None])[0]
        return tally, passed

    def _exact(self, chain: Chain, a: Array, v: Array, others: Array, gram: Array) -> Normal:
        e = likelihood.unscaled(chain.expansion.z, v) - others
        De = chain.expansion.weight * e
        normal = Normal.of(gram, a, self.B.tdot(De[None])[0])
        from_rows = float(likelihood.log_density(v, e, De))
        return normal._replace(log_density=normal.log_density + from_rows)


def _rows_in_full(habits: Habits) -> int:
    """Return more rows if the last plan's walks were often refused, and fewer if hardly ever."""
    if not habits.plan:
        return _FEWEST_IN_FULL
    count, share = len(habits.plan.rows), habits.passed / max(habits.walks, 1)
    if habits.walks < _FEWEST_WALKS or _FEWEST_ACCEPTED <= share <= _MOST_ACCEPTED:
        return count
    return 2 * count if share < _FEWEST_ACCEPTED else max(count * 2 // 3, _FEWEST_IN_FULL)

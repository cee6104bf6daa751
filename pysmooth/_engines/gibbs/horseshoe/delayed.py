"""The update of one smooth and the level, when its columns lie under too many rows to score all.

Target: p(their variances, τ and coefficients | the other terms, z, σ).

Why it is invariant: walk.py is reversible for the variances with the coefficients integrated out,
which are then drawn from their normal. The walk sees most rows only through a quadratic, so its
end is a proposal, taken with the ratio of the true gain in likelihood to the gain that it saw.
That is delayed acceptance, with many cheap steps for each dear one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.horseshoe import geometry, walk
from pysmooth._engines.gibbs.horseshoe.band import Band
from pysmooth._engines.gibbs.horseshoe.normal import Normal
from pysmooth._engines.gibbs.horseshoe.score import Given, Point
from pysmooth._engines.gibbs.horseshoe.smooth import FEW_ROWS, Smooth
from pysmooth._engines.gibbs.horseshoe.steps import adapted_walk
from pysmooth._engines.gibbs.horseshoe.taylor import Expansion
from pysmooth._engines.gibbs.kernels.loops import accepted
from pysmooth._priors.hsc import Horseshoe
from pysmooth._problem import likelihood

# Warm-up scores as many rows in full as it takes for most walks to be accepted.
_FEWEST_IN_FULL = 100
_FEWEST_ACCEPTED, _MOST_ACCEPTED = 0.6, 0.9
_FEWEST_WALKS = 5  # to judge by
_SHORTEST_WALK = 0.2  # of its steps, which a walk still takes when it must score many rows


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


class Delayed:
    """The update of one smooth. `still` says that z and σ never change."""

    def __init__(self, prior: Horseshoe, smooth: Smooth, still: bool) -> None:
        self.smooth, self.still = smooth, still
        self.term, self.columns, self.square = smooth.term, smooth.columns, smooth.square
        self.entries = prior.source[smooth.columns]
        self.B, self.W = smooth.B, smooth.B.squared()

    def replan(self, habits: Habits, chain: Chain, typical: Array) -> Habits:
        """Fit the moves to the `typical` variances of all columns."""
        a, expansion = typical[self.columns], chain.expansion
        second_order = expansion.second_order(self.B)
        G = geometry.information(second_order, chain.gram.take(self.square), a)
        rows = geometry.restless(self.B, G, expansion.centre, a, _rows_in_full(habits))
        B, rows = Band.of(self.B, rows)
        second_order -= expansion.only(rows).second_order(self.B[rows])
        if len(rows) == len(chain.v):
            second_order = np.zeros((2, 0, len(a)))
        counts = self.smooth.counts * np.clip(FEW_ROWS / len(rows), _SHORTEST_WALK, 1)
        guide = geometry.guide(G, a, self.smooth.level, counts)
        return Habits(habits.steps, Plan(guide, B, rows, second_order))

    def update(
        self, chain: Chain, habits: Habits, rng: np.random.Generator, rate: float
    ) -> tuple[Habits, Array]:
        """Move the chain. Return the habits, and the steps tried and taken of each kind."""
        steps, plan, walks, passes = habits
        assert plan
        tally, passed = self._walk(chain, plan, steps, rng, rate > 0)
        return Habits(adapted_walk(steps, tally, rate), plan, walks + 1, passes + passed), tally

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

    def _walk(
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

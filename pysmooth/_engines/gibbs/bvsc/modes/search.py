"""Find the models that hold the posterior, when it lies in many small and separate modes.

Among nearly collinear columns, a few sets of them happen to span just what the data need. Each is
a mode of some dozens of models, and tempering takes minutes to come upon one. So tabu searches look
for them, from random models and from the best so far, and every mode that they find is listed
whole. Each chain searches for itself, so chains agree only if they found the same mass.

Densities are logs, relative to a `reference` whose g × size and τ0² are held.
"""

import heapq

import numpy as np
from scipy.special import logsumexp

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.bvsc.likelihood import Summary, log_ratio
from pysmooth._engines.gibbs.bvsc.modes.jump import Modes
from pysmooth._engines.gibbs.bvsc.modes.tabu import neighbours, tabu_search
from pysmooth._engines.gibbs.bvsc.walk import Walker

# The search is for a chain that keeps meeting the same models, in the middle of a full warm-up.
# Its length is in proportion to those sweeps.
_CONCENTRATED, _FEWEST_SWEEPS, _SEARCHES_A_SWEEP = 0.6, 400, 30

# Modes are listed whole down to this far below the best. Models that a search passes are listed
# twice as far, since a chain that strays into a low but wide mode can leave only from a listed one.
_DEPTH = 7.5

# A search from a random model is long, as it has far to climb. The others start from parents.
_FRESH_SHARE, _FRESH_TABLEAUX, _TABLEAUX = 0.03, 35, 4
_PARENTS = 1_000  # many, as the way to the best mode may lead only through poor ones
_KIN = 0.4  # of a model's size: one that differs in fewer indicators is no second parent


def search_modes(
    rough: Walker, exact: Walker, reference: Summary, met: Array, rng: np.random.Generator
) -> Modes | None:
    """Search until little more is found. `met` has the γ of each sweep in the middle of warm-up.

    `rough` may be on nodes. A search seeks out their errors, so `exact` scores the best models.
    """
    distinct = np.unique(met, axis=0)
    if len(met) < _FEWEST_SWEEPS or len(distinct) > _CONCENTRATED * len(met):
        return None
    found, masses, between_reviews = _Findings(rough, exact, reference), [], len(met) // 4
    for count in range(1, _SEARCHES_A_SWEEP * len(met)):
        found.search(count <= between_reviews // 2 or rng.random() < _FRESH_SHARE, rng)
        if count % between_reviews:
            continue
        if not found.listed:  # as with truncated cubics, whose h no first order can follow
            return None
        for gamma in distinct:
            found.queue(gamma, 0.0)
        masses.append(logsumexp(list(found.listed.values())))
        # Stop if the last three quarters of the searches have added under 2% of the mass.
        is_settled = len(masses) >= 4 and masses[-1] - masses[len(masses) // 4 - 1] < 0.02
        if is_settled and found.is_confirmed(distinct):
            break
    densities, least = found.passed | found.listed, found.best - 2 * _DEPTH
    kept = {key: density for key, density in densities.items() if density > least}
    return Modes(kept) if kept else None


class _Findings:
    """What one chain's searches have found. Models are keyed by the bytes of their γ."""

    def __init__(self, rough: Walker, exact: Walker, reference: Summary) -> None:
        self.exact, self.reference, self.best = exact, reference, 0.0
        self.fixed = rough.target, rough.columns, reference
        self.listed: dict[bytes, float] = {}
        self.passed: dict[bytes, float] = {}
        self.waiting: list[tuple[float, bytes]] = []  # a heap, with the best guess on top
        self.fresh_heights: list[float] = []
        self.parents, self.of_parents = np.zeros((0, len(exact.columns.X)), bool), np.zeros(0)

    def search(self, is_fresh: bool, rng: np.random.Generator) -> None:
        """Search from a random model, or from one parent or the union of two; list some finds."""
        p = self.parents.shape[1]
        gamma: Array
        if is_fresh := is_fresh or not len(self.parents):
            gamma = np.less(rng.permutation(p), 1.2 * self.reference.size)  # dropping is easier
        else:
            chosen = rng.integers(len(self.parents), size=2 if rng.random() < 0.2 else 1)
            gamma = np.logical_or.reduce(self.parents[chosen])
        tableaux = _FRESH_TABLEAUX if is_fresh else _TABLEAUX
        models, densities = np.zeros((tableaux, p), bool), np.full(tableaux, -np.inf)
        tabu_search(*self.fixed, gamma, models, densities, rng)

        for model, density in zip(models, densities, strict=True):
            self.queue(model, density)
            self._adopt(model, density)
        if is_fresh:
            self.fresh_heights.append(densities.max())
        enough = len(self.listed) + 4  # and no more, as a later search may raise the bar
        while self.waiting and len(self.listed) < enough:
            minus_guess, key = heapq.heappop(self.waiting)
            if key not in self.listed and -minus_guess > self.best - _DEPTH:
                self._list(np.frombuffer(key, bool).copy())

    def queue(self, gamma: Array, guess: float) -> None:
        """Note a model whose density is about `guess`."""
        if guess > self.best - _DEPTH:
            heapq.heappush(self.waiting, (-guess, gamma.tobytes()))
        if guess > self.best - 2 * _DEPTH:  # a wrong weight here only wastes a few proposals
            self.passed[gamma.tobytes()] = min(guess, self.best - _DEPTH)

    def is_confirmed(self, met: Array) -> bool:
        """Say whether warm-up met the best model too, or three fresh searches came near it."""
        was_met = any(self.listed.get(gamma.tobytes()) == self.best for gamma in met)
        return was_met or sum(height > self.best - _DEPTH / 5 for height in self.fresh_heights) >= 3

    def _list(self, gamma: Array) -> None:
        """Score a model on all rows, and queue those that a swap leads to."""
        around = np.full((len(gamma) + 1,) * 2, -np.inf)
        rough, density = neighbours(*self.fixed, gamma, around), -np.inf
        if rough > -np.inf:
            exact, score = self.exact, self.exact.scored(gamma, self.reference).score
            density = log_ratio(exact.target, exact.columns.n, score, self.reference)
        self.listed[gamma.tobytes()], self.best = density, max(self.best, density)
        if not density > self.best - _DEPTH:  # the guess was wrong, and so may be those around it
            return
        around += density - rough
        for k, j in np.argwhere(around > self.best - _DEPTH):
            swapped = np.append(gamma, False)
            swapped[[k, j]] = False, True
            self.queue(swapped[:-1], around[k, j])

    def _adopt(self, gamma: Array, density: float) -> None:
        """Make a model a parent in the place of its kin, unless one of them is better."""
        kin = (self.parents ^ gamma).sum(axis=1) <= _KIN * gamma.sum()
        if density > self.of_parents[kin].max(initial=-np.inf):
            parents = np.vstack([self.parents[~kin], gamma])
            densities = np.append(self.of_parents[~kin], density)
            kept = np.argsort(-densities)[:_PARENTS]
            self.parents, self.of_parents = parents[kept], densities[kept]

"""Find the models that hold the posterior, when it lies in many small and separate modes.

Among nearly collinear columns, a few sets of them happen to span just what the data need. Each is
a mode of some dozens of models, and a ladder takes minutes to come upon one. So tabu searches look
for them, from random models and from the best so far, and every mode that they find is listed
whole. Each chain makes its own survey, so chains agree only if their surveys found the same mass.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.selection.atlas import Atlas
from pysmooth._engines.gibbs.selection.subsets import room_for
from pysmooth._engines.gibbs.selection.tabu import STEPS_A_TABLEAU, look_around, wander
from pysmooth._engines.gibbs.selection.target import log_ratio, work_for
from pysmooth._engines.gibbs.selection.walk import Position, Walker

# A survey is for a chain that keeps meeting the same models, in the middle stretch of a warm-up of
# full length. Its time is in proportion to that stretch: three minutes at most, by default.
_CONCENTRATED, _FEWEST_SWEEPS, _SECONDS_A_SWEEP = 0.6, 400, 0.45

_DEPTH = 7.5  # below the best log density, down to which modes are listed whole

# The models that searches pass by are listed down to here, without their neighbours. A chain that
# strays into a low but wide mode can leave it only from a listed model.
_FRINGE = 14.0
_LISTED_A_SEARCH = 4  # and no more, since a later search may raise the bar above those that wait

# A search from a random model is long, as it has far to climb. The first few are all such.
_FRESH_SHARE, _FIRST_FRESH, _FRESH_RICHNESS = 0.07, 50, 1.2
_FRESH_TABLEAUX, _TABLEAUX = 35, 6
_CROSSED = 0.5  # of the other searches start from the columns of two good models together
_PARENTS = 100
_KIN = 0.4  # of a model's size: one that differs in fewer indicators is no second parent

# It ends early if the last three quarters of its searches have added under 2% of the mass, and
# its best is no lucky find: warm-up met it too, or three searches from random models came near it.
_FIRST_REVIEW, _REVIEW_GROWTH, _LOOK_BACK, _SETTLED = 100, 2**0.25, 8, 0.02
_FINDS, _NEAR = 3, 1.5  # in log density

_COLUMNS_A_STEP = 3  # so many are factorised afresh at the cost of one Metropolis step
_SECONDS_A_STEP, _SECONDS_A_STEP_ENTRY, _SECONDS_A_PRODUCT = 1e-6, 9e-10, 1e-10


class Brief(NamedTuple):
    """Where a survey is to hold g × size and τ0², the models met so far, and its rough time."""

    typical: Position
    met: frozenset[bytes]
    seconds: float


def brief_from(gammas: Array, g: Array, tau2: Array) -> Brief | None:
    """Say from a stretch of warm-up whether to make a survey. The arrays have a row a sweep."""
    sweeps, sizes = len(gammas), np.maximum(gammas.sum(axis=1), 1)
    met = frozenset(gamma.tobytes() for gamma in gammas)
    if sweeps < _FEWEST_SWEEPS or len(met) > _CONCENTRATED * sweeps:
        return None
    typical_g = g[-1] if np.ptp(g) == 0 else np.median(g * sizes) / sizes[-1]
    return Brief(Position(gammas[-1], typical_g, np.median(tau2)), met, _SECONDS_A_SWEEP * sweeps)


class Survey:
    """The search of one chain, with its densities relative to the typical position's.

    `rough` may be on nodes. A search seeks out their errors, so `exact` scores the best models.
    """

    def __init__(self, rough: Walker, exact: Walker, brief: Brief) -> None:
        self.exact, (self.typical, self.met, self.most_seconds) = exact, brief
        self.reference = exact.score(self.typical).point
        _, p, m = rough.rows.values.shape
        parts = rough.target, rough.rows, room_for(rough.rows), work_for(rough.rows)
        self.parts: tuple[Any, ...] = tuple(map(tuple, parts))
        self.densities: dict[bytes, float] = {}
        self.fringe: dict[bytes, float] = {}
        self.fresh_heights: list[float] = []
        self.waiting: list[tuple[float, bytes]] = []  # a heap, with the best guess on top
        self.parents, self.of_parents = np.zeros((0, p), bool), np.zeros(0)
        self.best, self.seconds = 0.0, 0.0
        self.a_tableau = rough.seconds(0, 0) + _SECONDS_A_PRODUCT * p * p * m
        self.a_step = _SECONDS_A_STEP + _SECONDS_A_STEP_ENTRY * p * p

    def run(self, rng: np.random.Generator) -> Atlas | None:
        """Search until little more is found, or the time is up.

        Return None if the first searches find nothing nearly as good as the typical model.
        """
        searches, review, masses = 0, float(_FIRST_REVIEW), []
        while self.seconds < self.most_seconds:
            self._search(searches < _FIRST_FRESH or rng.random() < _FRESH_SHARE, rng)
            self._list_some()
            searches += 1
            if searches < review:
                continue
            if not self.densities:  # as with truncated cubics, whose h no first order can follow
                return None
            for key in sorted(self.met):
                self._queue(np.frombuffer(key, bool), 0.0)
            review *= _REVIEW_GROWTH
            masses.append(logsumexp(list(self.densities.values())))
            if self._is_settled(masses):
                break
        least, found = self.best - _FRINGE, self.fringe | self.densities
        listed = {key: density for key, density in found.items() if density > least}
        return Atlas.of(listed) if listed else None

    def _is_settled(self, masses: list[float]) -> bool:
        added = masses[-1] - masses[-1 - _LOOK_BACK] if len(masses) > _LOOK_BACK else np.inf
        finds = sum(height > self.best - _NEAR for height in self.fresh_heights)
        was_met = any(self.densities.get(key) == self.best for key in self.met)
        return added < _SETTLED and (was_met or finds >= _FINDS)

    def _search(self, fresh: bool, rng: np.random.Generator) -> None:
        p, tableaux = self.parents.shape[1], _TABLEAUX
        gamma: Array
        if fresh or not len(self.parents):
            gamma = np.less(rng.permutation(p), _FRESH_RICHNESS * self.reference.size)
            tableaux = _FRESH_TABLEAUX
        else:
            chosen = rng.integers(len(self.parents), size=1 + (rng.random() < _CROSSED))
            gamma = np.logical_or.reduce(self.parents[chosen])
        models, densities = np.zeros((tableaux, p), bool), np.full(tableaux, -np.inf)
        wander(self.parts, self.reference, gamma, models, densities, rng)
        self.seconds += tableaux * (self.a_tableau + STEPS_A_TABLEAU * self.a_step)

        for model, density in zip(models, densities, strict=True):
            self._queue(model, density)
        if fresh:
            self.fresh_heights.append(height := densities.max())
            if height <= self.best - _DEPTH:  # too poor to list, but it keeps the parents varied
                self._adopt(models[densities.argmax()], height)

    def _queue(self, gamma: Array, guess: float) -> None:
        if guess > self.best - _DEPTH:
            heapq.heappush(self.waiting, (-guess, gamma.tobytes()))
        if guess > self.best - _FRINGE:  # a wrong weight here only wastes a few proposals
            self.fringe[gamma.tobytes()] = min(guess, self.best - _DEPTH)

    def _list_some(self) -> None:
        """List the best of the models that wait, and queue those that a swap leads to."""
        enough = len(self.densities) + _LISTED_A_SEARCH
        while self.waiting and len(self.densities) < enough:
            minus_guess, key = heapq.heappop(self.waiting)
            if key in self.densities or -minus_guess < self.best - _DEPTH:
                continue
            gamma = np.frombuffer(key, bool).copy()
            density, around = self._look_around(gamma)
            self.densities[key], self.best = density, max(self.best, density)
            if density < self.best - _DEPTH:  # the guess was wrong, and so may be those around it
                continue
            self._adopt(gamma, density)
            for k, j in np.argwhere(around > self.best - _DEPTH):
                swapped = np.append(gamma, False)
                swapped[[k, j]] = False, True
                self._queue(swapped[:-1], around[k, j])

    def _look_around(self, gamma: Array) -> tuple[float, Array]:
        """Return a model's density on all rows, and about that of each swap."""
        exact, reference, size = self.exact, self.reference, int(gamma.sum())
        around = np.full((len(gamma) + 1,) * 2, -np.inf)
        rough = look_around(self.parts, reference, gamma, around)
        self.seconds += self.a_tableau + exact.seconds(size // _COLUMNS_A_STEP, size)
        if not rough > -np.inf:
            return -np.inf, around
        at = exact.score_like(gamma, reference).point
        density = log_ratio(exact.target, exact.rows.n, at, reference)
        return density, around + (density - rough)

    def _adopt(self, gamma: Array, density: float) -> None:
        """Make a model a parent in the place of its kin, unless one of them is better."""
        kin = (self.parents ^ gamma).sum(axis=1) <= _KIN * gamma.sum()
        if density > self.of_parents[kin].max(initial=-np.inf):
            parents = np.vstack([self.parents[~kin], gamma])
            densities = np.append(self.of_parents[~kin], density)
            kept = np.argsort(-densities)[:_PARENTS]
            self.parents, self.of_parents = parents[kept], densities[kept]

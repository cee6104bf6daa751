"""Many Metropolis steps on one smooth's λ_j and τ, and on the level's variance.

Target: their prior, times the likelihood of score.py.

Why it is invariant: each step is reversible, and its kind and its columns are drawn with fixed
odds. So the whole walk is reversible too, which lets delayed.py use it as a proposal.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry, inner, lean
from pysmooth._engines.gibbs.horseshoe import moves, score
from pysmooth._engines.gibbs.horseshoe.score import MOST_CHANGED, Given, Point, Trial
from pysmooth._engines.gibbs.kernels.elementary import exp
from pysmooth._engines.gibbs.kernels.loops import accepted, below
from pysmooth._priors.base import weibull_log_density
from pysmooth._priors.hsc import half_cauchy_log_density
from pysmooth._problem.likelihood import MOST_VARIANCE

# The kinds of step. Those before TAU change a few columns, and those after it change them all.
FRESH = 0  # one λ_j from its prior
ALONE = 1  # one variance slides
LEVELLED = 2  # one λ_j slides, and the level makes room
PAIR = 3  # one λ_j hands over to a similar column
SWAP = 4  # or changes places with it
TAU = 5  # τ given the λ_j
NOISE = 6  # all variances alike
QUIET = 7  # τ with the small λ_j, which follow it; the large ones are left to the data
TRADE = 8  # every λ_j² gains alike and the level pays, which leaves each v_i nearly be
SHARE = 9  # the smooth against the level
KINDS = 10


class Guide(NamedTuple):
    """How to move q columns, of which the first `level` (0 or 1) is the level."""

    level: int
    counts: Array
    """Shape (KINDS,): the mean number of steps of each kind in a walk."""
    leads: Array
    """The columns, each as often as it deserves a step."""
    knees: Array
    """Shape (KINDS, q), for the kinds that slide."""
    cost: Array
    """Shape (q,): the fall in the level's variance that best offsets a unit rise in a_j."""
    partners: Array
    """Shape (q, m): the columns most like each column."""
    pair_knees: Array
    """Shape (q, m): how much a column can hand to each partner."""


class Scales(NamedTuple):
    """The hyperprior's scales, in the units of a."""

    log_tau2: float
    level: float


@inner
def walk(
    given: Given,
    here: Point,
    log_tau2: float,
    scales: Scales,
    guide: Guide,
    steps: Array,
    rng: np.random.Generator,
) -> tuple[float, float, Array]:
    """Move `here`, whose m and A⁻¹ need not be filled in. `steps` has each kind's step size.

    Returns log τ², the gain in log likelihood, and the steps tried and taken, shape (2, KINDS).
    """
    trial = score.room(here)
    fit, gain, tally = score.whole_fit(given, here, trial), 0.0, np.zeros((2, KINDS))
    if not np.isfinite(fit):  # A is numerically singular, so no step can be weighed
        return log_tau2, np.nan, tally
    score.take_whole_fit(here, trial)
    everything, few = np.arange(len(here.a)), np.zeros(MOST_CHANGED, np.int64)
    total = 0.0
    for count in guide.counts:
        total += count

    for _ in range(int(total)):
        kind, luck = 0, total * rng.random()
        while luck >= guide.counts[kind] and kind < KINDS - 1:
            kind, luck = kind + 1, luck - guide.counts[kind]
        # Half to one and a half times the step size: a very short step would be wasted.
        step = 2 * rng.random() - 1
        step = steps[kind] * (step + np.sign(step) / 2)
        if kind < TAU:
            size, ratio = propose_few(kind, step, here.a, trial.a, log_tau2, guide, few, rng)
            changed, new_tau2 = few[:size], log_tau2
        else:
            shift, ratio = propose_all(kind, step, here.a, trial.a, guide, everything)
            changed, new_tau2 = everything, log_tau2 + shift
            ratio += half_cauchy_log_density(new_tau2 - scales.log_tau2)
            ratio -= half_cauchy_log_density(log_tau2 - scales.log_tau2)
        ratio += log_prior(trial.a, new_tau2, changed, guide.level, scales)
        ratio -= log_prior(here.a, log_tau2, changed, guide.level, scales)

        from_rows = from_fit = 0.0
        if kind != TAU and ratio > -np.inf:
            from_rows = score.from_rows(given, here, trial, changed)
            if kind < TAU:
                from_fit = score.from_fit(here, trial, changed)
            else:
                from_fit = score.whole_fit(given, here, trial) - fit
        tally[0, kind] += 1
        if accepted(ratio + from_rows + from_fit, rng):
            _take(kind, given, here, trial, changed)
            log_tau2, fit, gain = new_tau2, fit + from_fit, gain + from_rows + from_fit
            tally[1, kind] += 1
        for j in changed:
            trial.a[j] = here.a[j]
    return log_tau2, gain, tally


run = entry(walk)


@lean
def propose_few(
    kind: int,
    step: float,
    a: Array,
    new: Array,
    log_tau2: float,
    guide: Guide,
    changed: Array,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """List the columns in `changed`. Return their number, and the proposal's log ratio."""
    if kind == FRESH:
        j = changed[0] = guide.level + below(len(a) - guide.level, rng)
        return 1, moves.fresh(a, new, j, log_tau2, rng.random())
    j = changed[0] = guide.leads[below(len(guide.leads), rng)]
    if kind == ALONE or j < guide.level:
        return 1, moves.slide(a, new, j, guide.knees[ALONE, j], step)

    size, ratio, knees = 1, 0.0, guide.knees[LEVELLED]
    if kind == LEVELLED:
        ratio = moves.slide(a, new, j, knees[j], step)
    else:
        which = below(guide.partners.shape[1], rng)
        k = changed[1] = guide.partners[j, which]
        size, worth = 2, knees[j] / knees[k]
        if kind == SWAP:
            moves.swap(a, new, j, k, worth)
        else:
            moves.hand_over(a, new, j, k, worth, guide.pair_knees[j, which], step)
    if guide.level:
        ratio += moves.charge_level(a, new, changed[:size], guide.cost)
        changed[size] = 0
    return size + guide.level, ratio


@lean
def propose_all(
    kind: int, step: float, a: Array, new: Array, guide: Guide, columns: Array
) -> tuple[float, float]:
    """Return the change in log τ², and the proposal's log ratio."""
    if kind == TAU:
        return step, 0.0
    if kind == NOISE:
        moves.rescale(a, new, step)
        return step, 0.0
    if kind == SHARE:
        return moves.reshare(a, new, guide.cost, step), 0.0
    ratio = 0.0
    for j in columns[guide.level :]:
        ratio += moves.slide(a, new, j, guide.knees[kind, j], step)
    if kind == QUIET:
        return step, ratio
    return 0.0, ratio + moves.charge_level(a, new, columns[guide.level :], guide.cost)


@lean
def log_prior(a: Array, log_tau2: float, columns: Array, level: int, scales: Scales) -> float:
    """Return the log prior density of these columns' log a, given τ."""
    total, tau2 = 0.0, exp(log_tau2)
    for j in columns:
        if not 0 < a[j] < MOST_VARIANCE:  # the cap on v does not reach a column with no rows
            return -np.inf
        if j < level:
            total += weibull_log_density(np.log(a[j]), scales.level)
        else:
            total += moves.log_half_cauchy(a[j], tau2)
    return total if tau2 > 0 else -np.inf


@lean
def _take(kind: int, given: Given, here: Point, trial: Trial, changed: Array) -> None:
    if kind != TAU:
        score.take_rows(given, here, trial, changed)
    if kind < TAU:
        score.take_fit(here, trial, changed)
    elif kind > TAU:
        score.take_whole_fit(here, trial)

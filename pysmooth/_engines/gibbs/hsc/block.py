"""The update of a block of terms: their variances, and then their coefficients.

Target: p(their variances, τ and coefficients | the other terms, z, σ).

Why it is invariant: the steps of terms.py and columns.py are reversible for the variances with the
coefficients integrated out, and so is a run of both kinds that is as likely as its reverse. The
coefficients are then drawn from their normal.

On a large table the steps see most rows only through a quadratic. The end of the run is then a
proposal, which is accepted by the ratio of the true gain in likelihood to the gain that the steps
saw. That is delayed acceptance (Christen and Fox, 2005), with many cheap steps for each costly one.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry
from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs.hsc import likelihood, quadratic
from pysmooth._engines.gibbs.hsc.columns import ColumnSteps, Terms, update_columns
from pysmooth._engines.gibbs.hsc.likelihood import (
    Evaluated,
    Held,
    LeftOut,
    Likelihood,
    VisitedRows,
    evaluate,
)
from pysmooth._engines.gibbs.hsc.pairs import Pairs
from pysmooth._engines.gibbs.hsc.terms import update_terms
from pysmooth._engines.gibbs.variances import Hyperpriors
from pysmooth._engines.mcmc import metropolis
from pysmooth._engines.mcmc.metropolis import accepted
from pysmooth._priors.hsc import Horseshoe

_MOST_TURNS = 20  # that a column in use gets, for each turn of an idle one

# The steps visit the rows that put about so many under each column, and leave out the others.
# Warm-up doubles those rows for as long as too few runs are accepted.
_ROWS_A_COLUMN, _FEWEST_ACCEPTED = 100, 0.6


class BlockAdaptation(NamedTuple):
    """What warm-up has learnt about one block."""

    step_sizes: Array
    """Along each direction of its terms."""
    shortfall: float = 0.0
    """The runs that should have been accepted since the last refit, less those that were."""
    steps: ColumnSteps | None = None
    visited: Array | None = None
    """The rows that the steps visit."""
    basis: VisitedRows | None = None
    left_out: LeftOut | None = None


class BlockEnd(NamedTuple):
    """The end of an update, with the shares of the steps on columns and terms that it accepted."""

    a: Array
    log_tau2: Array
    beta: Array
    adaptation: BlockAdaptation
    on_columns: float
    on_terms: float


class TermBlock:
    """Some `terms` of a design, with so many steps for each column in a round.

    If `is_still`, nothing outside them ever changes.
    """

    def __init__(
        self, prior: Horseshoe, B: Matrix, terms: Array, steps: int, is_still: bool
    ) -> None:
        blocks = [prior.blocks[term] for term in terms]
        self.terms, self.is_still, self.B = terms, is_still, B.of_terms(blocks)
        self.W, self.columns = self.B.squared(), np.r_[tuple(each.columns for each in blocks)]
        self.shrunk = np.flatnonzero(np.isin(self.columns, prior.shrunk))
        self.has_intercept = bool(prior.intercept)
        is_unordered = np.array([each.role == "unordered" for each in prior.blocks])
        self.overlapping = is_unordered[prior.term_of[self.columns]]
        # Columns that overlap compete with each other, and need four times the steps.
        self.steps = steps * int(len(self.shrunk) + 3 * self.overlapping.sum())
        priors = Hyperpriors(*(each[terms] for each in Hyperpriors.of(prior)))
        of_column = np.searchsorted(terms, prior.term_of[self.columns])
        starts = np.cumsum([0, *(each.size for each in blocks)])
        self.layout = Terms(of_column, starts, priors, self.W.column_means())

    def first_adaptation(self) -> BlockAdaptation:
        """Return step sizes to start from. The data fix the total to about 1 / √n."""
        return BlockAdaptation(np.append(np.ones(len(self.terms)), 2 / np.sqrt(self.B.shape[0])))

    def refitted(
        self, old: BlockAdaptation, given: Held, gram: Array, typical: Array
    ) -> BlockAdaptation:
        """Fit the steps, and choose the rows that they visit, at `typical` variances."""
        everything = np.arange(len(given.z))
        G = quadratic.information(quadratic.expand(self.B, given, typical, everything), gram)
        width = G.diagonal() ** -0.5
        turns = 1 + np.rint(_MOST_TURNS * typical / (typical + width)).astype(int)[self.shrunk]
        pairs = Pairs.of(G, self.overlapping, self.has_intercept)
        steps = ColumnSteps(self.steps, self.shrunk, np.repeat(self.shrunk, turns), width, pairs)

        visited, wanted = everything, _rows_to_visit(self.B, old)
        if wanted < len(everything):
            visited = quadratic.by_uncertainty(self.B, given, typical, G)[:wanted]
        left_out = quadratic.expand(self.B, given, typical, np.delete(everything, visited))
        basis = VisitedRows.of(self.B[visited].toarray())
        return BlockAdaptation(old.step_sizes, 0.0, steps, visited, basis, left_out)

    def update(
        self,
        a: Array,
        log_tau2: Array,
        beta: Array,
        given: Held,
        gram: Array,
        log_unit: float,
        adaptation: BlockAdaptation,
        rounds: int,
        rng: np.random.Generator,
        rate: float,
    ) -> BlockEnd:
        """Move the block's variances, log τ² and coefficients."""
        step_sizes, shortfall, steps, visited, basis, left_out = adaptation
        assert visited is not None and steps and basis and left_out
        is_rough = len(visited) < len(given.z)
        if is_rough and not self.is_still:
            others = np.delete(np.arange(len(given.z)), visited)
            left_out = quadratic.expand(self.B, given, left_out.centre, others)
        seen = Likelihood(basis, given.of_rows(visited) if is_rough else given, left_out, gram)
        layout = self.layout._replace(priors=self.layout.priors.in_units(log_unit))
        new_a, new_log_tau2, tally = a.copy(), log_tau2.copy(), np.zeros((2, len(step_sizes)))
        end, gain, on_columns = _run(
            seen, layout, steps, step_sizes, rounds, new_a, new_log_tau2, tally, rng
        )

        is_accepted = True
        if is_rough:
            start, end = self._exact(given, gram, a), self._exact(given, gram, new_a)
            true_gain = end.log_density - start.log_density
            is_accepted = accepted(true_gain - gain, rng)
            shortfall += _FEWEST_ACCEPTED - is_accepted
            # Far from the posterior the quadratic is poor, so warm-up also takes any rise.
            if not (is_accepted or (rate and true_gain > 0)):
                new_a, new_log_tau2, end = a, log_tau2, start
        if rate:
            step_sizes = metropolis.adapted_walks(step_sizes, tally[0], tally[1], rate)
            adaptation = adaptation._replace(step_sizes=step_sizes, shortfall=shortfall)
        shares = is_accepted * on_columns, is_accepted * tally[1].sum() / max(tally[0].sum(), 1)
        return BlockEnd(new_a, new_log_tau2, likelihood.draw(end, beta, rng), adaptation, *shares)

    def _exact(self, given: Held, gram: Array, a: Array) -> Evaluated:
        from_rows, De = likelihood.row_sums(given, given.rest + self.W.dot(a[None])[0])
        return likelihood.integrate_compiled(from_rows, self.B.tdot(De[None])[0], gram, a)


def _rows_to_visit(B: Matrix, old: BlockAdaptation) -> int:
    """Return a few at first, and twice as many if too few runs were accepted."""
    (n, q), stored = B.shape, B.values.shape[1]
    wanted = _ROWS_A_COLUMN * q // stored
    if old.visited is not None:
        wanted = len(old.visited) * (2 if old.shortfall > 3 else 1)  # less may be chance
    return wanted if 4 * wanted < n else n  # or the quadratic would save little


@entry
def _run(
    seen: Likelihood,
    terms: Terms,
    steps: ColumnSteps,
    step_sizes: Array,
    rounds: int,
    a: Array,
    log_tau2: Array,
    tally: Array,
    rng: np.random.Generator,
) -> tuple[Evaluated, float, float]:
    """Take steps on columns and on terms in turn, starting with either. Write into a and log τ².

    Return the end, its gain in log likelihood, and the share of the steps on columns accepted.
    """
    here, first, on_columns = evaluate(seen, a), metropolis.uniform_index(2, rng), 0.0
    at_start = here.log_density
    for turn in range(first, first + 2 * rounds):
        if turn % 2:
            here = update_terms(seen, terms, step_sizes, here, a, log_tau2, tally, rng)
        elif steps.number and np.isfinite(here.C.sum()):  # or A is numerically singular
            on_columns += update_columns(seen, terms, steps, here, a, log_tau2, rng) / rounds
            here = evaluate(seen, a)
    return here, here.log_density - at_start, on_columns

"""The HSC sampler: whole terms with β integrated out, then each λ_j by itself, then each τ."""

from typing import NamedTuple

import numpy as np

from pysmooth._base import limits
from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.kernels.base import Kernel, Mean
from pysmooth._engines.gibbs.kernels.columns import Colour, Columns, update_dense
from pysmooth._engines.gibbs.kernels.hyperparameters import update_tau
from pysmooth._engines.gibbs.kernels.paths import PATHS_A_SWEEP, Paths
from pysmooth._engines.gibbs.sweep import Sweep
from pysmooth._priors.hsc import Horseshoe
from pysmooth._problem.collapsed import ExactRows, Rows, collapse
from pysmooth._problem.problem import Problem

# A log λ² has a conditional sd of about 2. A path moves many of them, so its steps are shorter.
_FIRST_COLUMN_SPACING, _FIRST_PATH_SPACING = 2.0, 1.0

# The cost of a sweep: NumPy's overhead for each update, and the work on each row.
_SECONDS_AN_UPDATE = 3e-5
_UPDATES_A_FACTOR_ENTRY = 1e-3  # a path also factorises a p × p matrix
_SECONDS_A_COLOUR_ROW, _SECONDS_A_DENSE_ROW = 5e-8, 2e-8
_SECONDS_A_DENSE_ENTRY, _SECONDS_A_PATH_ENTRY = 5e-10, 3e-9
_ENTRIES_A_ROW = 5  # the logs and roots of one row cost as much as so many entries of B


class Spacing(NamedTuple):
    """The spacing of the lattices: shape (chains, p) for columns, (paths, chains) for paths."""

    columns: Array
    paths: Array


def sampler(problem: Problem, prior: Horseshoe) -> Sweep[Spacing]:
    """Return the HSC's sampler."""
    rows = ExactRows.of(problem.B, prior, problem.observations.z)
    return Sweep(problem, prior, rows, Shrinkage(prior, rows))


class Shrinkage(Kernel[Spacing]):
    """The update of θ and β.

    Target: p(θ, β | z, σ).

    Why it is invariant: the paths and the dense columns keep p(θ | z, σ), and β is drawn from its
    conditional before any step uses it. The colours and τ then keep their full conditionals.
    """

    def __init__(self, prior: Horseshoe, rows: ExactRows) -> None:
        n, p = rows.B.shape
        self.prior, self.paths = prior, Paths(prior, rows)
        splines = [block for block in prior.blocks if block.role in ("spline", "cyclic")]
        self.colours = [colour for block in splines for colour in Colour.cover(rows.B, block)]
        self.dense = np.flatnonzero([prior.blocks[t].role == "unordered" for t in prior.term_of])
        limits.check(limits.DENSE, n * len(self.dense), "Use fewer rows or columns.")
        self.squares = rows.W.dot(np.eye(p)[self.dense])
        self.seconds = self._cost(n, p, rows.B.values.shape[1])

    def start(self, rng: np.random.Generator, chains: int) -> tuple[Array, Spacing]:
        u = rng.standard_normal((chains, self.prior.d))
        # Every chain starts with a mean b'Σb between 1/e and e: signal and noise about equal.
        u += rng.uniform(-1, 1, (chains, 1)) - self.paths.log_total(u)
        return u, Spacing(
            np.full((chains, self.prior.p), _FIRST_COLUMN_SPACING),
            np.full((len(self.paths.paths), chains), _FIRST_PATH_SPACING),
        )

    def update(
        self,
        mean: Mean[Spacing],
        rows: Rows,
        log_unit: Array,
        rng: np.random.Generator,
        rate: float,
    ) -> Mean[Spacing]:
        assert isinstance(rows, ExactRows)
        prior = self.prior
        moved = self.paths.update(mean.u, mean.tuning.paths, rows, log_unit, rng, rate)
        u, here = moved.u, moved.here

        columns = Columns(
            log_variance=u[:, prior.source],
            log_tau2=u[:, prior.term_of],
            spacing=mean.tuning.columns.copy(),
            moved=np.zeros(mean.beta.shape),
            rng=rng,
            rate=rate,
        )
        if len(self.dense):
            update_dense(columns, rows, here, self.dense, self.squares)
            u[:, prior.source] = columns.log_variance
            here = collapse(rows, prior, prior.constrain(u))
        beta = here.draw(rng)
        if self.colours:
            v = rows.variance(np.exp(columns.log_variance)).reshape(len(u), -1)
            mu = rows.B.dot(beta)
            for colour in self.colours:
                colour.update(columns, rows, beta, v, mu)
            u[:, prior.source] = columns.log_variance

        acceptance = {"theta": moved.share_moved}
        if len(prior.shrunk):
            u = update_tau(prior, u + log_unit, rng) - log_unit
            acceptance["lambda"] = columns.moved[:, prior.shrunk].mean(axis=1)
        return Mean(u, beta, Spacing(columns.spacing, moved.spacing), acceptance)

    def _cost(self, n: int, p: int, stored: int) -> float:
        colours, dense = len(self.colours), len(self.dense)
        paths = min(len(self.paths.paths), PATHS_A_SWEEP)
        updates = colours + dense + paths * (1 + _UPDATES_A_FACTOR_ENTRY * p * p)
        a_row = colours * _SECONDS_A_COLOUR_ROW
        a_row += dense * (_SECONDS_A_DENSE_ROW + _SECONDS_A_DENSE_ENTRY * p)
        a_row += paths * _SECONDS_A_PATH_ENTRY * (_ENTRIES_A_ROW + stored)
        return _SECONDS_AN_UPDATE * updates + n * a_row

"""The HSC sampler: each λ_j by itself, and whole terms at once with β integrated out."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import wrightomega

from pysmooth import limits
from pysmooth.arrays import Array
from pysmooth.design.terms import LEVEL
from pysmooth.engines.base import Problem
from pysmooth.engines.gibbs.chains import Sampler
from pysmooth.engines.gibbs.collapsed import Collapsed, ExactRows, collapse
from pysmooth.engines.gibbs.columns import Colour, Local, update_dense
from pysmooth.engines.gibbs.moves import Lattice
from pysmooth.engines.gibbs.sweep import Kernel, State, Sweep, exact_rows
from pysmooth.priors.hsc import Horseshoe, half_cauchy_log_density

_PATHS = 6  # in one sweep; each costs several Cholesky factors


def sampler(problem: Problem, rng: np.random.Generator) -> Sampler[Any]:
    """Return the HSC's sampler."""
    assert isinstance(problem.prior, Horseshoe)
    rows = exact_rows(problem, problem.prior)
    return Sweep(problem, problem.prior, rows, Shrinkage(problem.prior, rows), refresh)


class Shrinkage(Kernel):
    """Column updates mix the λ_j among themselves, but move τ and the noise level slowly.

    So each sweep also moves along a few whole-term paths, each a one-parameter group acting on u.
    """

    def __init__(self, prior: Horseshoe, rows: ExactRows) -> None:
        n, p = rows.B.shape
        terms = len(prior.blocks)
        self.prior, self.means = prior, rows.W.column_means()
        self.source = prior.term_of.copy()  # where in u each column finds its log variance
        self.source[prior.shrunk] = terms + np.arange(len(prior.shrunk))
        splines = [block for block in prior.blocks if block.role in ("spline", "cyclic")]
        self.colours = [colour for block in splines for colour in Colour.cover(rows.B, block)]
        self.dense = np.flatnonzero([prior.blocks[t].role == "unordered" for t in prior.term_of])
        limits.check(limits.DENSE, n * len(self.dense), "Use fewer rows or columns.")
        self.squares = rows.W.dot(np.eye(p)[self.dense])
        # Below this λ², a column changes neither the fit nor the noise by much.
        self.quiet = np.log(4 / (rows.gram[0].diagonal() + 1e-9))
        self.paths: list[tuple[Any, int]] = [
            (self._noise, 0),
            *((self._share, term) for term in range(terms - 1)),
        ]
        self.paths += [(self._quiet, term) for term in prior.smooths]
        self.paths += [
            (self._trade, term) for term in prior.smooths if prior.blocks[0].name == LEVEL
        ]
        paths = min(len(self.paths), _PATHS)
        work = len(self.colours) * 5e-8 + len(self.dense) * (2e-8 + 5e-10 * p)
        work += paths * 3e-9 * (5 + rows.B.values.shape[1])
        calls = len(self.colours) + len(self.dense) + paths * (1 + 1e-3 * p * p)
        self.seconds = 3e-5 * calls + n * work

    def start(self, rng: np.random.Generator, chains: int) -> tuple[Array, Any]:
        u = rng.standard_normal((chains, self.prior.amplitudes.shape[1]))
        u += rng.uniform(-1, 1, (chains, 1)) - self._log_total(u)
        return u, (np.full((chains, self.prior.p), 2.0), np.ones((len(self.paths), chains)))

    def update(self, state: State, rows: ExactRows, rng: np.random.Generator, rate: float) -> State:
        prior, u = self.prior, state.u
        spacing, reach = (each.copy() for each in state.tuning)
        moved = np.zeros(len(u))
        chosen = rng.permutation(len(self.paths))[:_PATHS]
        for k in chosen:
            path, term = self.paths[k]
            line = Lattice(reach[k], rng, 4)
            us, log_jacobian = path(u, line.steps[..., None], term)
            flat = us.reshape(-1, u.shape[1])
            found = collapse(rows, prior, prior.constrain(flat))
            hyper = prior.log_density((us + state.log_unit).reshape(flat.shape)).sum(axis=1)
            line.choose((found.log_density + hyper).reshape(line.steps.shape) + log_jacobian)
            u, reach[k], moved = line.pick(us), line.adapted(rate), moved + line.moved
        here = Collapsed(*(line.pick(x.reshape(*line.steps.shape, *x.shape[1:])) for x in found))

        own = u[:, self.source], u[:, prior.term_of]
        local = Local(*own, spacing, np.zeros(spacing.shape), rng, rate)
        if len(self.dense):
            update_dense(local, rows, here, self.dense, self.squares)
            u[:, self.source] = local.log_variance
            here = collapse(rows, prior, prior.constrain(u))
        beta = here.draw(rng)
        if self.colours:
            v, mu = rows.variance(np.exp(local.log_variance)).reshape(len(u), -1), rows.B.dot(beta)
            for colour in self.colours:
                colour.update(local, rows, beta, v, mu)
            u[:, self.source] = local.log_variance

        accept = {"theta": moved / len(chosen)}
        if len(prior.shrunk):
            u = _update_tau(prior, u + state.log_unit, rng) - state.log_unit
            accept["lambda"] = local.moved[:, prior.shrunk].mean(axis=1)
        return replace(state, u=u, beta=beta, tuning=(spacing, reach), accept=accept)

    def _noise(self, u: Array, steps: Array, term: int) -> tuple[Array, float]:
        """Scale every variance alike, which trades signal against noise."""
        return u + steps, 0.0

    def _share(self, u: Array, steps: Array, term: int) -> tuple[Array, float]:
        """Scale one term against the others, keeping the mean of v, which the data pin down."""
        us = u + steps * self.prior.amplitudes[term]
        return us + self._log_total(u) - self._log_total(us), 0.0

    def _quiet(self, u: Array, steps: Array, term: int) -> tuple[Array, Array]:
        """Move τ with the small λ_j, which follow it, and leave the large ones to the data."""
        own = self.prior.blocks[term].columns
        us, log_jacobian = self._flow(u, steps, own, self.quiet[own])
        us[..., term] += steps[..., 0]
        return us, log_jacobian

    def _trade(self, u: Array, steps: Array, term: int) -> tuple[Array, Array]:
        """Add alike to every λ_j² and take it from the level, which leaves each v_i nearly be."""
        own, total = self.prior.blocks[term].columns, self._log_total(u)
        us, log_jacobian = self._flow(u, steps, own, total + np.log(0.25 / self.means[own].sum()))
        us[..., :1] = np.log(np.exp(u[:, :1]) + np.exp(total) - np.exp(self._log_total(us)))
        return us, log_jacobian - us[..., 0]

    def _flow(self, u: Array, steps: Array, columns: slice, knee: Array) -> tuple[Array, Array]:
        """Multiply the λ_j² below exp(knee), and add to those above; with the log Jacobian."""
        at = self.source[columns]
        y = u[:, at] - knee
        size = wrightomega(y + np.exp(y) + steps)  # the path is a straight line in y + exp(y)
        us = np.repeat(u[None], len(steps), axis=0)
        us[..., at] = np.log(size) + knee
        return us, -np.log1p(size).sum(axis=2)

    def _log_total(self, u: Array) -> Array:
        return np.log(np.exp(u[..., self.source]) @ self.means)[..., None]


def _update_tau(prior: Horseshoe, u: Array, rng: np.random.Generator) -> Array:
    """Update each term's entry of u given the λ_j; a ridge term has none, and stays."""
    spacing = [2 * (block.role != "ridge") / block.size**0.5 for block in prior.blocks]
    line = Lattice(np.tile(spacing, (len(u), 1)), rng, 10)
    us = np.repeat(u[None], len(line.steps), axis=0)
    us[..., : len(spacing)] += line.steps
    line.choose(prior.log_density(us.reshape(-1, u.shape[1])).reshape(line.steps.shape))
    return np.hstack([u[:, : len(spacing)] + line.pick(line.steps), u[:, len(spacing) :]])


def refresh(prior: Horseshoe, u: Array, alpha: Array, rng: np.random.Generator) -> Array:
    """Update every variance given the coefficients, then each τ."""
    terms = len(prior.blocks)
    place = prior.term_of.copy()
    place[prior.shrunk] = terms + np.arange(len(prior.shrunk))
    owns = np.eye(u.shape[1])[place]
    counts, squares = owns.sum(axis=0), alpha * alpha @ owns
    line = Lattice(np.tile(1.5 * np.sqrt(counts) / np.maximum(counts, 1), (len(u), 1)), rng, 6)
    us = u + line.steps
    density = -(counts * us + squares * np.exp(-us)) / 2
    density[..., terms:] += half_cauchy_log_density(
        us[..., terms:] - u[:, prior.term_of[prior.shrunk]]
    )
    hyper = prior.log_density(us.reshape(-1, u.shape[1])).reshape(*us.shape[:2], terms)
    density[..., prior.ridges] += hyper[..., prior.ridges]
    line.choose(density)
    return _update_tau(prior, line.pick(us), rng)

"""Updates of a prior's u, shape (chains, d), in which the rows play no part.

Why they are invariant: each is a lattice step on a full conditional. The entries that move at
once belong to different terms or columns, and are independent given the rest.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.kernels.lattice import Lattice
from pysmooth._priors.hsc import Horseshoe, half_cauchy_log_density
from pysmooth._priors.psc import Autoregressive

# These conditionals have a known width, so the spacing is fixed. Their candidates cost little.
_CANDIDATES, _TAU_CANDIDATES = 6, 10
_AR_SPACING = 0.7  # about the conditional sd of log τ², or of a probit of ψ, in a short smooth
_VARIANCE_SPACING = 1.5  # over √m: a log variance has sd √(2 / m) given m normal coefficients
_TAU_SPACING = 2  # over √m: log τ² has sd √(8 / m) given m half-Cauchy scales


def update_autoregression(
    prior: Autoregressive, u: Array, alpha: Array, rng: np.random.Generator
) -> Array:
    """Update every term's τ², then its ψ, then its ψ₂.

    Target: p(u | α) ∝ p(u) |P|^½ exp(-½ α'Pα), for coefficients α of shape (chains, p).
    """
    i, j = prior.pattern
    terms = len(prior.blocks)
    products = alpha[:, i] * alpha[:, j]
    by_term = np.eye(terms)[prior.term_of[i]]  # sums the entries of P within each term
    for direction in prior.directions:
        line = Lattice(np.full((len(u), terms), _AR_SPACING), rng, _CANDIDATES)
        candidates = (u + line.steps @ direction).reshape(-1, u.shape[1])
        entries, log_det = prior.precision(prior.constrain(candidates))
        form = (entries.reshape(-1, *products.shape) * products) @ by_term
        density = (prior.log_density(candidates) + log_det / 2).reshape(form.shape) - form / 2
        u = u + line.choose(density).pick(line.steps) @ direction
    return u


def update_horseshoe(prior: Horseshoe, u: Array, alpha: Array, rng: np.random.Generator) -> Array:
    """Update every λ_j² and ridge τ² given the coefficients α, then each smooth's τ.

    Target: p(u | α). A log variance that governs m coefficients has the log likelihood
    -½ (m u + Σ α² exp(-u)).
    """
    terms = len(prior.blocks)
    governs = np.eye(u.shape[1])[prior.source]  # (p, d): the entry of u that each column takes
    counts, squares = governs.sum(axis=0), alpha * alpha @ governs
    spacing = _VARIANCE_SPACING * np.sqrt(counts) / np.maximum(counts, 1)  # 0 for a smooth's τ
    line = Lattice(np.tile(spacing, (len(u), 1)), rng, _CANDIDATES)
    us = u + line.steps

    density = -(counts * us + squares * np.exp(-us)) / 2
    log_tau2 = u[:, prior.term_of[prior.shrunk]]
    density[..., terms:] += half_cauchy_log_density(us[..., terms:] - log_tau2)
    by_term = prior.log_density(us.reshape(-1, u.shape[1])).reshape(*us.shape[:2], terms)
    density[..., prior.ridges] += by_term[..., prior.ridges]
    return update_tau(prior, line.choose(density).pick(us), rng)


def update_tau(prior: Horseshoe, u: Array, rng: np.random.Generator) -> Array:
    """Update each smooth's τ. A ridge term has spacing 0, and stays.

    Target: p(τ | λ), which is the hyperprior itself as a function of τ.
    """
    terms = len(prior.blocks)
    spacing = np.zeros((len(u), terms))
    spacing[:, prior.smooths] = [_TAU_SPACING / prior.blocks[t].size ** 0.5 for t in prior.smooths]
    line = Lattice(spacing, rng, _TAU_CANDIDATES)
    us = np.repeat(u[None], len(line.steps), axis=0)
    us[..., :terms] += line.steps
    choice = line.choose(prior.log_density(us.reshape(-1, u.shape[1])))
    return np.hstack([u[:, :terms] + choice.pick(line.steps), u[:, terms:]])

"""Each term's effective degrees of freedom: the trace of its block of the hat matrix.

Given the hyperparameters, let H be the rows' information on a predictor's coefficients, P their
prior precision, and A = H + P. Coefficient j then spends (A⁻¹H)_jj = 1 - (PA⁻¹)_jj, which is
averaged over the posterior. What a term spends on a constant belongs to the intercept, so a factor
of two levels has at most one.
"""

import numpy as np

from pysmooth._base.arrays import Array, Values, chunks
from pysmooth._design.matrix import Matrix
from pysmooth._posterior.posterior import Posterior
from pysmooth._priors.base import LinearPrior, Prior
from pysmooth._priors.components import Components
from pysmooth._problem.normal_equations import Split

_WORK, _MOST_DRAWS = 4e9, 50  # each draw costs columns³
_DRAWS_FOR_INFORMATION = 8


def by_term(posterior: Posterior) -> Values:
    """Return those of each predictor's terms, in their order."""
    return _of_joint(posterior) if posterior.structure.joint else _of_copula(posterior)


def _of_joint(posterior: Posterior) -> Values:
    problem = posterior.structure.joint_problem(slice(1))
    precisions = problem.precisions(
        problem.unnamed(_some(posterior, problem.rows.factorised).values)[0]
    )
    H, pattern = posterior.curvature[1], problem.pattern
    products = np.mean([P * H.factor(pattern, P).inverse_at(pattern) for P in precisions], axis=0)
    spent, found = 1 - np.bincount(pattern[0], products), {}
    for name, part in posterior.structure.predictors.items():
        assert isinstance(part.prior, Components)
        found[name] = np.bincount(part.prior.terms, spent[problem.rows.places[name]])
    return found


def _of_copula(posterior: Posterior) -> Values:
    structure, information, found = posterior.structure, _information(posterior), {}
    for name, part in structure.predictors.items():
        assert isinstance(part.prior, Prior)
        B, w = part.design.matrix_of(structure.data), information[name]
        spent = _by_precision if isinstance(part.prior, LinearPrior) else _by_root
        starts = [block.columns.start for block in part.design.blocks]
        found[name] = np.add.reduceat(spent(posterior, name, B, w), starts)
    return found


def _information(posterior: Posterior) -> Values:
    """Return each row's information on b'β and log σ², where z √v ~ N(b'β, σ²), s² = σ² / v."""
    structure, few = posterior.structure, posterior.thinned(_DRAWS_FOR_INFORMATION)
    m, s, noise = np.empty((3, len(structure.data)))
    for rows in chunks(len(m), few.width):
        coded = structure.coded(rows)
        m[rows], s[rows] = (each.mean(axis=1) for each in few.normals(coded))
        noise[rows] = few.variances(coded)[1].mean(axis=1)
    seen = structure.observations()
    on_mean, on_sd = np.multiply(seen.information(m, s), np.c_[list(structure.noise.information)])
    to_log_s = (1 - s * s) / 2  # d log s / d log σ², as σ² is also part of v
    return {"mean": seen.weighed(on_mean / noise), "scale": seen.weighed(on_sd * to_log_s**2)}


def _by_precision(posterior: Posterior, predictor: str, B: Matrix, w: Array) -> Array:
    """Return what each column spends, less its part in fitting a constant."""
    prior = posterior.structure.part(predictor).prior
    assert isinstance(prior, LinearPrior)
    split, found = Split.of(B, prior.blocks), []
    H, sums = split.gram(w), split.tdot(w[None])[0]
    pattern = split.place[prior.pattern[0]], split.place[prior.pattern[1]]
    some = _some(posterior, split.dense.shape[1] + split.linked)
    for P in prior.precision(some.theta_of(predictor))[0]:
        A = H.factor(pattern, P)
        spent = 1 - np.bincount(pattern[0], P * A.inverse_at(pattern))
        found.append(spent - sums * A.solve(sums) / w.sum())
    return np.mean(found, axis=0)[split.place]


def _by_root(posterior: Posterior, predictor: str, B: Matrix, w: Array) -> Array:
    """The same for the BVSC, whose Σ = FF' has no inverse: A⁻¹ = F (F'HF + I)⁻¹ F'."""
    prior, H, sums, found = posterior.structure.priors[0], B.gram(w), B.tdot(w[None])[0], []
    some = posterior.thinned(int(np.clip(_WORK / prior.p**3, 1, 10 * _MOST_DRAWS)))
    for draw in range(len(some)):
        F = prior.root(some[draw : draw + 1].theta_of(predictor))[0]
        inverse = F @ np.linalg.solve(F.T @ H @ F + np.eye(F.shape[1]), F.T)
        found.append((inverse * H).sum(axis=1) - sums * (inverse @ sums) / w.sum())
    return np.mean(found, axis=0)


def _some(posterior: Posterior, columns: int) -> Posterior:
    return posterior.thinned(int(np.clip(_WORK / max(columns, 1) ** 3, 1, _MOST_DRAWS)))

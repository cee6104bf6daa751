"""The implicit copula itself: a mixture of Gaussian copulas over draws of θ."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, owens_t

from pysmooth._base import limits
from pysmooth._base.arguments import probability, suggest, whole_number
from pysmooth._base.arrays import Array, Seed, Values, chunks, take
from pysmooth._base.errors import InputError
from pysmooth._base.noise import NORMAL
from pysmooth._base.normal import log_mean_exp
from pysmooth._design.covariates import NEW_LEVEL, sources
from pysmooth._design.matrix import Matrix
from pysmooth._design.rows import encode
from pysmooth._posterior.posterior import Posterior
from pysmooth._problem import likelihood
from pysmooth._problem.problem import SCALE
from pysmooth._problem.structure import Structure
from pysmooth._tables.columns import Table

_CDF_POINTS = 2**15


class Copula:
    """The dependence between responses at any covariate values.

    Get one from `Fit.copula` or `Model.prior_copula`. The arguments `a`, `b` and `at` are tables
    of covariates. Every row stands for an observation of its own, so two rows with the same
    covariates are dependent but not identical.
    """

    def __init__(self, draws: Posterior) -> None:
        columns = draws.structure.priors[0].p
        if draws.noise != NORMAL:
            raise InputError(
                "The copula's formulas hold for normal noise only. Fit the model with "
                "noise='normal' to look at it."
            )
        way_out = "The copula needs all of Σ, so fit fewer levels to look at it."
        limits.check(limits.COLUMNS, columns, way_out)
        self._draws = draws

    def __repr__(self) -> str:
        recipe = self._draws.structure.recipe
        source = "posterior" if "beta" in self._draws.values else "prior"
        model = f"{recipe.copula.name.upper()} of {recipe.formula}"
        return f"<Copula: {model}, {len(self._draws):,} {source} draws>"

    def spearman(self, a: Table, b: Table) -> Array:
        """Return Spearman's rho between each row of a and of b, shape (len(a), len(b))."""
        return self._average(lambda r: 6 / np.pi * np.arcsin(r / 2), a, b)

    def kendall(self, a: Table, b: Table) -> Array:
        """Return Kendall's tau between each row of a and of b, shape (len(a), len(b))."""
        # Concordance compares two independent draws from the copula, each with its own θ.
        return self._average(
            lambda r, other: 2 / np.pi * np.arcsin((r + other) / 2), a, b, copies=2
        )

    def quantile_dependence(self, a: Table, b: Table, q: float) -> Array:
        """Return P(U₁ < q | U₂ < q), or P(U₁ > q | U₂ > q) for q > ½: shape (len(a), len(b))."""
        tail = min(probability("q", q), 1 - q)
        h = ndtri(tail)

        def both_below(r: Array) -> Array:
            return 1 - 2 * owens_t(h, np.sqrt((1 - r) / np.maximum(1 + r, 1e-300))) / tail

        return self._average(both_below, a, b)

    def logpdf(self, u: ArrayLike, at: Table) -> Array:
        """Return the log copula density, at a cost linear in the number of points.

        Parameters
        ----------
        u : array of shape (..., len(at))
            Values strictly between 0 and 1.
        at : table

        Returns
        -------
        ndarray of shape (...)
        """
        coded = self._coded(at)
        z, shape = _scores(u, len(coded))
        logs, factor = [], None
        for draws in self._batches(len(coded) * (len(z) + 4)):
            B, noise, v = draws.variances(coded)
            F = draws.structure.priors[0].root(draws.theta)
            # With D = diag(1 / σ²), Woodbury's identity needs only M = I + F'B'DBF.
            if draws.structure.scale:
                inner = F.mT @ np.array([B.gram(1 / each) for each in noise.T]) @ F
            else:
                factor = B.triangle() if factor is None else factor
                inner = (factor @ F).mT @ (factor @ F)
            C = np.linalg.cholesky(inner + np.eye(F.shape[2]))
            t = likelihood.unscaled(z, v.T[:, None])
            Dt = t / noise.T[:, None]
            r = B.tdot(Dt.reshape(-1, len(coded))).reshape(len(F), len(z), -1) @ F
            explained = (np.linalg.solve(C, r.mT) ** 2).sum(axis=1)
            log_det = np.log(v / noise).sum(axis=0) - 2 * np.log(C.diagonal(0, 1, 2)).sum(axis=1)
            logs.append((log_det[:, None] + explained - (t * Dt - z * z).sum(axis=2)) / 2)
        return log_mean_exp(np.vstack(logs).T).reshape(shape)[()]

    def cdf(self, u: ArrayLike, at: Table) -> Array:
        """Return the copula function at up to 10 points, to about 1e-3; shapes as in `logpdf`."""
        from scipy.stats import qmc

        coded = self._coded(at)
        d = len(coded)
        limits.check(limits.CDF_DIMENSIONS, d, "Estimate the probability from rvs instead.")
        z, shape = _scores(u, d)
        R = np.concatenate([_correlations(draws, coded, coded) for draws in self._batches(d * d)])
        R[:, range(d), range(d)] = 1
        C = np.linalg.cholesky(R)[:, None]
        # Genz's sequential conditioning, with the quasi-random points shared among the draws.
        each = math.ceil(_CDF_POINTS / len(C))
        points = qmc.Sobol(d, seed=0).random_base2((each * len(C) - 1).bit_length())
        points = points[: each * len(C)].reshape(len(C), each, d)
        out = np.empty(len(z))
        for k, limit in enumerate(z):
            e, mass = np.zeros(points.shape), np.ones(points.shape[:2])
            for i in range(d):
                below = ndtr((limit[i] - (C[..., i, :] * e).sum(axis=2)) / C[..., i, i])
                mass *= below
                e[..., i] = ndtri(np.maximum(points[..., i] * below, 1e-300))
            out[k] = mass.mean()
        return out.reshape(shape)[()]

    def rvs(self, size: int, at: Table, random_state: Seed = None) -> Array:
        """Simulate from the copula; returns uniforms of shape (size, len(at))."""
        coded, rng = self._coded(at), np.random.default_rng(random_state)
        limits.check(
            limits.KEPT, whole_number("size", size, 0) * len(coded), "Draw fewer at a time."
        )
        u = np.empty((size, len(coded)))
        for part in chunks(size, self._width + 4 * len(coded)):
            chosen, which = np.unique(
                rng.integers(len(self._draws), size=len(u[part])), return_inverse=True
            )
            draws = self._draws[chosen]
            B, noise, v = draws.variances(coded)
            F = draws.structure.priors[0].root(draws.theta)[which]
            beta = np.einsum("jpr,jr->jp", F, rng.standard_normal((len(F), F.shape[2])))
            sigma = np.sqrt(np.broadcast_to(noise, v.shape).T[which])
            t = B.dot(beta) + sigma * rng.standard_normal(sigma.shape)
            u[part] = ndtr(likelihood.scaled(t, v.T[which]))
        return u

    def _average(self, measure: Callable[..., Array], a: Table, b: Table, copies: int = 1) -> Array:
        first, second, count = self._coded(a), self._coded(b), len(self._draws)
        limits.check(limits.KEPT, 4 * len(first) * len(second), "Compare fewer rows at a time.")
        total = np.zeros((len(first), len(second)))
        width = total.size + (len(first) + len(second)) * self._draws.structure.priors[0].p
        for part in chunks(count, self._width + width):
            # Half the draws apart, two draws come from different chains.
            picks = [(np.arange(count)[part] + k * (count // 2)) % count for k in range(copies)]
            total += measure(*(_correlations(self._draws[j], first, second) for j in picks)).sum(
                axis=0
            )
        return total / count

    def _batches(self, width: int) -> Iterator[Posterior]:
        return (self._draws[part] for part in chunks(len(self._draws), (self._width + width) // 4))

    @property
    def _width(self) -> int:
        return self._draws.structure.priors[0].p ** 2

    def _coded(self, table: Table) -> Array:
        structure = self._draws.structure
        coded = encode(structure.covariates, table)[0]
        if not len(coded):
            raise InputError("The table of covariates has no rows.")
        for column, coding in zip(coded.T, structure.covariates, strict=True):
            if not (column > NEW_LEVEL).all():
                names = " or ".join(repr(each.name) for each in sources([coding]))
                raise InputError(
                    f"Column {names} has a missing value or a level not seen in "
                    "training. The copula joins all rows, so drop those rows first."
                )
        return coded


def draws_of(copula: Copula) -> Posterior:
    """Return the draws behind a copula, for the rest of the package."""
    return copula._draws


def _correlations(draws: Posterior, a: Array, b: Array) -> Array:
    """Return r = s₁ s₂ b₁'Σb₂, shape (draws, len(a), len(b))."""
    F = draws.structure.priors[0].root(draws.theta)

    def loadings(B: Matrix, _: Array, v: Array) -> Array:
        return likelihood.scaled(B.toarray() @ F, v.T[:, :, None])

    return np.clip(loadings(*draws.variances(a)) @ loadings(*draws.variances(b)).mT, -1, 1)


def _scores(u: ArrayLike, points: int) -> tuple[Array, tuple[int, ...]]:
    u = np.atleast_1d(np.asarray(u, float))
    if u.shape[-1] != points:
        raise InputError(
            f"u needs one value for each of the {points} rows, but has shape {u.shape}."
        )
    if (wrong := ~((u > 0) & (u < 1))).any():
        raise InputError(f"u must lie strictly between 0 and 1, but holds {u[wrong][0]:g}.")
    return ndtri(u).reshape(-1, points), u.shape[:-1]


def prior_draws(
    structure: Structure, size: int, rng: np.random.Generator, given: Mapping[str, ArrayLike]
) -> Posterior:
    """Draw θ, and α of any scale terms, from the prior with the `given` values held fixed."""
    of_mean, *of_scale = structure.priors
    axes = {name: axis for name, axis in structure.axes().items() if name not in ("beta", "alpha")}
    limits.check(limits.KEPT, size * (of_mean.p + 10), "Use fewer draws.")
    fixed: Values = {}
    for key, value in given.items():
        if (name := key.removesuffix("_")) not in axes:
            raise InputError(f"This model has no hyperparameter {key!r}. {suggest(key, axes)}")
        axis = axes[name]
        shape = (len(axis[1]),) if axis else ()
        array = np.asarray(value, float)
        valid = array.shape in ((), shape) and np.isfinite(array).all()
        if not valid or not of_mean.check(name.removeprefix(SCALE), array * np.ones(shape)):
            raise InputError(
                f"{key}={value!r} is not a possible value of shape {shape} for {name}."
            )
        fixed[name] = np.broadcast_to(array, (size, *shape))

    own = {name: each for name, each in fixed.items() if not name.startswith(SCALE)}
    values = of_mean.draw(rng, size, own)
    for prior in of_scale:
        theta = prior.draw(
            rng, size, {k.removeprefix(SCALE): v for k, v in fixed.items() if k not in own}
        )
        noise = rng.standard_normal((size, prior.p, 1))
        alpha = [prior.root(take(theta, part)) @ noise[part] for part in chunks(size, prior.p**2)]
        values |= {SCALE + name: each for name, each in theta.items()}
        values["alpha"] = np.concatenate(alpha)[..., 0]
    return Posterior(structure, values)

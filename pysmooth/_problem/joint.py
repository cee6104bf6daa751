"""What goes into the Laplace engine for the joint model, and the names of what comes out."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysmooth._base.arrays import Array, Values
from pysmooth._base.increasing import SplineBasis
from pysmooth._priors.ridges import ALONE, FIXED, Ridges
from pysmooth._problem.rows import Rows


class Names(NamedTuple):
    """That of a predictor's coefficients among the draws, and the prefix of its τs."""

    coefficients: str
    prefix: str


NAMES = {
    "margin": Names("margin", "margin_"),
    "noise": Names("noise", "noise_"),
    "df": Names("df", "df_"),
    "skew": Names("skew", "skew_"),
    "tail": Names("tail", "tail_"),
    "zeros": Names("zeros", "zeros_"),
    "averaging": Names("averaging", "averaging_"),
    "claims": Names("claims", "claims_"),
    "serial": Names("serial", "serial_"),
    "power": Names("power", "power_"),
    "sigma": Names("log_sigma2", "sigma_"),
    "scale": Names("alpha", "scale_"),
    "mean": Names("beta", ""),
}
"""Every predictor of the joint model, in the order of their coefficients."""


@dataclass(frozen=True, eq=False)
class Joint:
    """The `knots` of h in g, if it bends; and the predictors that are the same for every row.

    Each of those has a prior, which is centred on its offset, or else on 0.
    """

    knots: Array
    priors: dict[str, Ridges]
    offsets: dict[str, float]
    reach: tuple[float, float] = (-np.inf, np.inf)
    """The least and the greatest standardised residual w, beyond which the tails are bounded."""
    start: tuple[Array, Array] | None = None
    """log τ and the coefficients near their mode, where a search may begin."""
    law: str | None = None
    """The name of the law of any counts. Their η is offsets["counts"] + μ + noise."""

    @cached_property
    def spline(self) -> SplineBasis | None:
        return SplineBasis(self.knots) if len(self.knots) else None


@dataclass(frozen=True, eq=False)
class JointProblem:
    """The rows, and the prior of each of their predictors.

    Its hyperparameters x are every log τ, and then the coefficients of the groups' regressions.
    """

    rows: Rows
    priors: dict[str, Ridges]
    start: tuple[Array, Array] | None = None
    constraints: Array | None = None
    """C, of shape (constraints, coefficients), for a mean that is monotone if Cw ≥ 0."""

    @cached_property
    def components(self) -> dict[str, slice]:
        """Where each predictor's τs lie among all."""
        ends = np.cumsum([0, *(len(each.labels) for each in self.priors.values())]).tolist()
        return dict(zip(self.priors, map(slice, ends, ends[1:]), strict=False))

    @cached_property
    def component(self) -> Array:
        """The component of each coefficient, numbered among all."""
        pairs = zip(self.priors.values(), self.components.values(), strict=True)
        return np.concatenate(
            [np.where(p.component == FIXED, FIXED, p.component + own.start) for p, own in pairs]
        )

    @cached_property
    def hyperpriors(self) -> Array:
        """The scale and the tail of each component's, shape (components, 2)."""
        return np.vstack([each.hyperpriors for each in self.priors.values()])

    @cached_property
    def pool(self) -> Array:
        """The pool of each component, numbered among all from 1; 0 for one that is in none."""
        pools = [(name, pool) for name, each in self.priors.items() for pool in each.pools]
        distinct = list(dict.fromkeys(each for each in pools if each[1] != ALONE))
        return np.array(
            [0 if each[1] == ALONE else distinct.index(each) + 1 for each in pools], int
        )

    @cached_property
    def regressions(self) -> tuple[Array, Array, Array]:
        """Each w_i that has a regression, each w_j in it, and that coefficient's place in x."""
        found, first = [np.zeros((3, 0), int)], len(self.hyperpriors)
        for name, prior in self.priors.items():
            for pair in prior.regressions:
                i, j = self.rows.places[name].start + np.array(pair)
                found.append(np.array([i, j, np.full(len(i), first + len(found) - 1)]))
        i, j, place = np.hstack(found)
        return i, j, place

    def independent(self, x: Array) -> sparse.csr_array:
        """Return G at one x, such that Gw has the independent prior of `ridge_precisions`."""
        (i, j, place), size = self.regressions, self.rows.size
        return sparse.eye_array(size, format="csr") - sparse.csr_array(
            (x[place], (i, j)), (size, size)
        )

    def ridge_precisions(self, x: Array) -> Array:
        """Return the diagonal D of 1 / τ², given x of shape (..., ·)."""
        padded = np.concatenate([x, np.zeros((*x.shape[:-1], 1))], axis=-1)
        return np.exp(-2 * padded)[..., self.component]

    @cached_property
    def pattern(self) -> tuple[Array, Array]:
        """The non-zeros of the prior precision P = G'DG."""
        G = abs(self.independent(np.ones(len(self.hyperpriors) + len(self.regressions[0]))))
        i, j = (G.T @ G).tocsr().sorted_indices().nonzero()
        return i.astype(int), j.astype(int)

    def precisions(self, x: Array) -> Array:
        """Return those entries of P, given x of shape (..., ·)."""
        if not len(self.regressions[0]):
            return self.ridge_precisions(x)
        if x.ndim > 1:
            return np.array([self.precisions(each) for each in x])
        G = self.independent(x)
        return np.ravel(((G.T * self.ridge_precisions(x)).tocsr() @ G)[self.pattern])

    def named(self, x: Array, w: Array) -> Values:
        """Return draws of the hyperparameters and the coefficients by name."""
        values, rest = {}, x[:, len(self.hyperpriors) :]
        for name, predictor in self.rows.predictors.items():
            found = predictor.coefficients(w[:, self.rows.places[name]]) + predictor.offset
            values[NAMES[name].coefficients] = found[:, predictor.B.place] if predictor.B else found
            if self.priors[name].labels:
                values[NAMES[name].prefix + "tau"] = np.exp(x[:, self.components[name]])
            if count := len(self.priors[name].regressions):
                values[NAMES[name].prefix + "regression"], rest = np.hsplit(rest, [count])
        return values

    def unnamed(self, values: Values) -> tuple[Array, Array]:
        """Undo `named`."""
        taus, regressions, w = [], [], []
        for name, predictor in self.rows.predictors.items():
            found = values[NAMES[name].coefficients] - predictor.offset
            found = found[:, np.argsort(predictor.B.place)] if predictor.B else found
            w.append(self.priors[name].unrotated(found))
            taus.append(values.get(NAMES[name].prefix + "tau", found[:, :0]))
            regressions.append(values.get(NAMES[name].prefix + "regression", found[:, :0]))
        return np.hstack([np.log(np.hstack(taus)), *regressions]), np.hstack(w)

"""What the compiled kernels know of the mean's regression, and of the scale's."""

from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry, inner
from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs.extensions import terms as priors
from pysmooth._engines.gibbs.extensions.rows import MU, SIGNAL
from pysmooth._engines.gibbs.extensions.terms import Terms
from pysmooth._engines.gibbs.kernels.products import Sparse, multiply
from pysmooth._priors.base import LinearPrior


class Regression(NamedTuple):
    """The mean's B and prior, and the features W of b'Σb = Wa with their means over the rows."""

    B: Sparse
    terms: Terms
    W: Sparse
    mean_features: Array

    @classmethod
    def of(cls, B: Matrix, W: Matrix, prior: LinearPrior) -> Self:
        """Lay them out."""
        return cls(Sparse.of(B), Terms.of(prior), Sparse.of(W), W.column_means())


class Unit(NamedTuple):
    """How coefficients reach the mean's hyperprior: its `u` is relative to the unit `means` @ α."""

    means: Array
    terms: Terms
    u: Array


@inner
def set_signal(mean: Regression, u: Array, rows: Array) -> None:
    """Write b'Σb to the rows."""
    a = np.empty(len(mean.mean_features))
    for term in range(priors.count(mean.terms)):
        priors.set_weights(mean.terms, term, u, a)
    multiply(mean.W, a, 0, mean.W.values.shape[1], rows[SIGNAL])


@entry
def set_mean(mean: Regression, u: Array, beta: Array, rows: Array) -> None:
    """Write b'Σb and μ to the rows."""
    set_signal(mean, u, rows)
    multiply(mean.B, beta, 0, mean.B.values.shape[1], rows[MU])

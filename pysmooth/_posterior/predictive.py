"""Predictive distributions, one for each row of a table."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from pysmooth._base import limits
from pysmooth._base.arguments import suggest, whole_number
from pysmooth._base.arrays import CHUNK, Array, Seed, chunks
from pysmooth._base.errors import InputError, MisfitWarning, warn
from pysmooth._posterior.expectations import expectation
from pysmooth._posterior.mixture import Blend
from pysmooth._posterior.sources import Source

_MOST_KEPT = 8 * CHUNK  # numbers of the latent distributions that are kept between calls
_FARTHEST = 1 - 1e-6


class Predictive:
    """The distribution of the response at each row, with the method names of `scipy.stats`.

    Get one from `Fit.predict`. Arguments broadcast against shape (rows,), so ``ppf(0.5)`` has
    shape (rows,) and ``ppf(q[:, None])`` has shape (len(q), rows). A row with a missing
    covariate gives NaN. Index it, as in ``dist[:10]``, to keep some of the rows.

    Attributes
    ----------
    index : pandas.Index
        The index of the rows that were predicted.
    labels : tuple of str
        Those of a yes-or-no or ordered response, the lowest first; otherwise empty. Methods that
        take y take labels too. Those that return y give positions in this tuple.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        index: pd.Index,
        labels: tuple[str, ...] = (),
        passes_for_counts: bool = False,
    ) -> None:
        self._sources, self.index, self.labels = sources, index, labels
        self._passes_for_counts = passes_for_counts

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: ArrayLike | slice) -> "Predictive":
        chosen = np.atleast_1d(np.arange(len(self))[rows])  # type: ignore[index]
        sources = [each[chosen] for each in self._sources]
        return type(self)(sources, self.index[chosen], self.labels, self._passes_for_counts)

    def __repr__(self) -> str:
        return f"<Predictive: {len(self):,} row{'s' * (len(self) != 1)}>"

    def pdf(self, y: ArrayLike) -> Array:
        """Return the density at y; at a point mass, the mass."""
        return np.exp(self.logpdf(y))

    def logpdf(self, y: ArrayLike) -> Array:
        """Return the log of `pdf`, accurate far into the tails."""
        return self._at(y, Blend.logpdf)

    def pmf(self, y: ArrayLike) -> Array:
        """Return P(Y = y), which is zero except under a discrete margin or on a bound.

        Warns
        -----
        MisfitWarning
            If it is zero at a whole number, as a response of whole numbers was taken as continuous.
        """
        return np.exp(self.logpmf(y))

    def logpmf(self, y: ArrayLike) -> Array:
        """Return log P(Y = y)."""
        found = self._at(y, Blend.logpmf)
        if self._passes_for_counts and np.any(np.isneginf(found) & (np.asarray(y) % 1 == 0)):
            warn(
                "The response has whole numbers, but this model takes it as continuous, so a "
                "single value has no probability. Fit with margin='discrete' or with ps.fit, or "
                "use cdf(y + 0.5) - cdf(y - 0.5).",
                MisfitWarning,
            )
        return found

    def cdf(self, y: ArrayLike) -> Array:
        """Return P(Y ≤ y)."""
        return self._at(y, Blend.cdf)

    def logcdf(self, y: ArrayLike) -> Array:
        """Return log P(Y ≤ y)."""
        return self._at(y, Blend.logcdf)

    def sf(self, y: ArrayLike) -> Array:
        """Return P(Y > y)."""
        return self._at(y, partial(Blend.cdf, sign=-1))

    def logsf(self, y: ArrayLike) -> Array:
        """Return log P(Y > y)."""
        return self._at(y, partial(Blend.logcdf, sign=-1))

    def zscore(self, y: ArrayLike) -> Array:
        """Return Φ⁻¹(P(Y ≤ y)): how unusual y is, in normal sds. A mass at y counts by half."""
        return self._at(y, Blend.zscore)

    def ppf(self, q: ArrayLike) -> Array:
        """Return the least y with P(Y ≤ y) ≥ q."""
        return self._at(ndtri(_probabilities("q", q)), Blend.quantile)

    def isf(self, q: ArrayLike) -> Array:
        """Return the least y with P(Y > y) ≤ q."""
        return self._at(-ndtri(_probabilities("q", q)), Blend.quantile)

    def median(self) -> Array:
        """Return the median, shape (rows,)."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike = 0.9) -> tuple[Array, Array]:
        """Return the lower and upper ends of the central interval with this probability."""
        tail = (1 - _probabilities("confidence", confidence)) / 2
        return self.ppf(tail), self.isf(tail)

    def mean(self) -> Array:
        """Return the mean, shape (rows,)."""
        return self._by_row(Blend.mean)

    def var(self) -> Array:
        """Return the variance, shape (rows,)."""
        return self._by_row(Blend.variance)

    def std(self) -> Array:
        """Return the standard deviation, shape (rows,)."""
        return np.sqrt(self.var())

    def expect(self, f: Callable[[Array], ArrayLike]) -> Array:
        """Return the expectation of f(y), such as a payout or a loss.

        Parameters
        ----------
        f : callable
            It is given arrays of y, of shape (values, rows), and must act on each value. So
            ``lambda y: np.minimum(y, limit)`` may have a `limit` for each row. It may jump.

        Returns
        -------
        ndarray of shape (rows,)
        """
        if not callable(f):
            raise InputError(f"expect takes a function of y, such as np.log, not {f!r}.")

        def checked(y: Array) -> Array:
            with np.errstate(divide="ignore"):
                found = np.asarray(f(y), float)
            if found.shape != y.shape:
                raise InputError(
                    f"f must return one value for each y, but it took shape {y.shape} to "
                    f"{found.shape}. Use NumPy's functions, such as np.minimum and np.where."
                )
            return found

        return self._expectation(checked)

    def tail_mean(self, q: ArrayLike) -> Array:
        """Return the mean of the outcomes above the quantile at q: the expected shortfall.

        That is the mean of the greatest 1 - q of all outcomes. So of a point mass at the quantile
        Q, only a part counts: it is Q + E max(y - Q, 0) / (1 - q). The shape is that of `ppf`.
        """
        q = _probabilities("q", q)
        if (q > _FARTHEST).any():
            raise InputError(f"q must be at most {_FARTHEST}, as the tail beyond is not summed.")
        quantile = self.ppf(np.maximum(q, 1 - _FARTHEST))
        between = tuple(range(1, quantile.ndim))
        excess = self._expectation(lambda y: np.maximum(np.expand_dims(y, between) - quantile, 0))
        return quantile + excess / (1 - q)

    def _expectation(self, f: Callable[[Array], Array]) -> Array:
        discrete = next((blend.parts[0].discrete for _, blend in self._blends()), False)
        return expectation(f, self, partial(masses, self), discrete)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Array:
        """Draw responses: independently for each row, or as whole paths if the fit has a ``time``.

        Parameters
        ----------
        size : int or tuple of int, optional
            Draws for each row. As in SciPy, a tuple may end in the number of rows.
        random_state : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray of shape (rows,), (size, rows) or (*size, rows)
        """
        shape, rng = shape_of_draws(size, len(self)), np.random.default_rng(random_state)
        return self._at(np.broadcast_to(0.0, (*shape, 1)), lambda b, _, row: b.draw(row, rng), 1)

    def _at(
        self, x: ArrayLike, kernel: Callable[[Blend, Array, Array], Array], width: int | None = None
    ) -> Array:
        """Apply a kernel that holds `width` numbers a value; by default, one for each draw."""
        x, count = as_numbers(x, self.labels), len(self)
        if x.ndim and count != 1 and x.shape[-1] not in (1, count):
            raise InputError(
                f"An argument of shape {x.shape} does not broadcast against {count} rows. "
                "To try every value at every row, pass values[:, None]."
            )
        shape = np.broadcast_shapes(x.shape, (count,))
        limits.check(limits.KEPT, int(np.prod(shape)), "Ask for fewer values or rows at a time.")
        x = np.broadcast_to(x, shape).reshape(-1 if count else 0, count)
        out = np.full(x.shape, np.nan)
        for rows, blend in self._blends():
            draws = max(part.latents.m.shape[1] for part in blend.parts)
            for part in chunks(len(x) * len(rows), width or 4 * draws):
                k, row = np.divmod(np.arange(part.start, part.stop), len(rows))
                out[k, rows[row]] = kernel(blend, x[k, rows[row]], row)
        return out.reshape(shape)

    def _by_row(self, kernel: Callable[[Blend], Array]) -> Array:
        out = np.full(len(self), np.nan)
        for rows, blend in self._blends():
            out[rows] = kernel(blend)
        return out

    def _blends(self) -> Iterator[tuple[Array, Blend]]:
        """Yield the complete rows in chunks, so that memory never grows as rows × draws."""
        size = sum(len(rows) * each.latent.width for rows, own in self._groups for each in own)
        yield from self._kept if size <= _MOST_KEPT else self._mixtures()

    def _mixtures(self) -> Iterator[tuple[Array, Blend]]:
        weights = np.array([source.weight for source in self._sources])
        for group, sources in self._groups:
            for part in chunks(len(group), max(each.latent.width for each in sources)):
                own = (each[group[part]] for each in sources)
                parts = [each.mixture(each.latent.latents(each.coded)) for each in own]
                yield group[part], Blend(weights, parts)

    @cached_property
    def _kept(self) -> list[tuple[Array, Blend]]:
        return list(self._mixtures())

    @cached_property
    def _groups(self) -> list[tuple[Array, list[Source]]]:
        """The complete rows that need mixtures of the same sizes, each group with its sources."""
        rows = np.flatnonzero(complete_rows(self))
        counts = np.array([source[rows].counts() for source in self._sources])
        kinds, kind = np.unique(counts, return_inverse=True, axis=1)
        return [
            (rows[kind.ravel() == k], list(map(Source.of_size, self._sources, sizes)))
            for k, sizes in enumerate(kinds.T.tolist())
        ]


def masses(dist: Predictive, y: ArrayLike) -> Array:
    """Return `Predictive.pmf`, for callers that know what a zero means."""
    return np.exp(dist._at(y, Blend.logpmf))


def sources_of(dist: Predictive) -> Sequence[Source]:
    """Return what a distribution is mixed from, for the rest of the package."""
    return dist._sources


def complete_rows(dist: Predictive) -> Array:
    """Mark the rows that have a distribution."""
    return np.all([source.complete for source in dist._sources], axis=0)


def shape_of_draws(size: int | tuple[int, ...] | None, rows: int) -> list[int]:
    """Return the axes that come before the rows in the result of `rvs`."""
    sizes = () if size is None else size if isinstance(size, tuple) else (size,)
    if isinstance(size, tuple) and size[-1:] == (rows,):
        sizes = size[:-1]
    shape = [whole_number("size", each, 0) for each in sizes]
    limits.check(limits.KEPT, math.prod(shape) * rows, "Ask for fewer values or rows at a time.")
    return shape


def as_numbers(values: ArrayLike, labels: tuple[str, ...]) -> Array:
    """Return values as floats, with any label as its position."""
    given = np.asarray(values)
    if not labels or given.dtype.kind not in "OUT":
        return np.asarray(values, float)
    codes, distinct = pd.factorize(given.ravel())
    for each in distinct:
        if isinstance(each, str) and each not in labels:
            raise InputError(f"The response has no label {str(each)!r}. {suggest(each, labels)}")
    positions = [labels.index(each) if isinstance(each, str) else each for each in distinct]
    return np.array([*positions, np.nan], float)[codes].reshape(given.shape)


def _probabilities(name: str, values: ArrayLike) -> Array:
    q = np.asarray(values, float)
    if (wrong := (q < 0) | (q > 1)).any():
        raise InputError(f"{name} must lie between 0 and 1, but holds {q[wrong].flat[0]:g}.")
    return q

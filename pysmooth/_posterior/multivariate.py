"""The joint predictive distribution of several responses."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from pysmooth._base import normal
from pysmooth._base.arguments import suggest
from pysmooth._base.arrays import Array, Seed, chunks
from pysmooth._base.errors import InputError
from pysmooth._posterior.mixture import Mixture
from pysmooth._posterior.predictive import Predictive, as_numbers, shape_of_draws
from pysmooth._posterior.results import Linked
from pysmooth._posterior.sources import Source
from pysmooth._problem.correlation import Swept, swept


@dataclass(frozen=True, eq=False)
class LinkedRows:
    """New rows, as each response's fit and the correlations code them.

    `known` has the values that are given, or NaN: (rows, responses). Draw d of the correlations
    goes with draw d + k of response k, as in any one draw all new levels would be alike.
    """

    linked: Linked
    sources: list[Source]
    coded: Array
    known: Array

    def __getitem__(self, rows: Array) -> "LinkedRows":
        sources = [each[rows] for each in self.sources]
        return LinkedRows(self.linked, sources, self.coded[rows], self.known[rows])

    @property
    def draws(self) -> int:
        return len(self.sources[0].latent)

    @property
    def complete(self) -> Array:
        return np.all([each.complete for each in self.sources], axis=0)

    def parts(self) -> Iterator[tuple[Array, list[Mixture], Swept]]:
        """Yield complete rows in chunks, with each response's mixture and all their scores."""
        complete, width = np.flatnonzero(self.complete), max(s.latent.width for s in self.sources)
        for rows in (complete[part] for part in chunks(len(complete), width * len(self.sources))):
            own = self[rows]
            mixtures = [each.mixture(each.latent.latents(each.coded)) for each in own.sources]
            R = self.linked.correlations(own.coded, self.draws)
            low, high = _scores(mixtures, own.known, np.arange(len(rows)))
            # A later interval would favour some points of an earlier one, so it gets none.
            wide = (low < high) & ~np.isnan(own.known)[:, None]
            last = np.cumsum(wide[..., ::-1], axis=-1)[..., ::-1] == 1
            yield rows, mixtures, swept(0.0, R, low, high, np.where(last, _uniforms(low), np.nan))

    def given(self, k: int, rows: Array) -> Array:
        """Return `Normals.given` for response k."""
        out = np.empty((2, len(rows), self.draws))
        for own, _, found in self[rows].parts():
            out[:, own] = found.mean[..., k], np.sqrt(found.covariance[..., k, k])
        return np.roll(out, k, axis=-1)


def _uniforms(scores: Array) -> Array:
    """Return probabilities that are spread evenly over the draws, shape (draws, responses)."""
    return ndtr(normal.in_fixed_order(scores.shape[-2], 0, scores.shape[-1]))


def _scores(mixtures: list[Mixture], y: Array, row: Array) -> Array:
    """Return the scores' intervals at y, (values, responses): (2, values, draws, responses)."""
    found = []
    for k, mixture in enumerate(mixtures):
        ends = np.array(mixture.margin_at(row).latent_interval(y[:, k]))
        scores = np.roll(
            mixture.scores(np.nan_to_num(ends, nan=0, posinf=np.inf, neginf=-np.inf), row),
            -k,
            axis=-1,
        )
        found.append(np.where(np.isnan(y[:, [k]]), [[[-np.inf]], [[np.inf]]], scores))
    return np.stack(found, axis=-1)


class MultiPredictive:
    """The joint distribution of several responses at each row, from `MultiFit.predict`.

    ``dist["height"]`` is the `Predictive` of one of them, and ``dist[:10]`` keeps some of the rows.

    Attributes
    ----------
    responses : tuple of str
        Those that are not given, in the order of the last axis of arrays.
    index : pandas.Index
        The index of the rows that were predicted.
    """

    def __init__(self, rows: LinkedRows, index: pd.Index, responses: tuple[str, ...]) -> None:
        self._rows, self.index, self.responses = rows, index, responses
        self._names = list(rows.linked.fits)
        self._free = [self._names.index(name) for name in responses]

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        rows = f"{len(self):,} row{'s' * (len(self) != 1)}"
        return f"<MultiPredictive of {', '.join(self.responses)}: {rows}>"

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            chosen = np.atleast_1d(np.arange(len(self))[key])
            return MultiPredictive(self._rows[chosen], self.index[chosen], self.responses)
        k = self._position(key)
        source = self._rows.sources[k]
        if len(self.responses) < len(self._names):
            source = source.given(partial(self._rows.given, k), self._rows.complete)
        return Predictive([source], self.index, self._labels(key))

    def given(
        self, values: Mapping[str, ArrayLike] | None = None, /, **named: ArrayLike
    ) -> "MultiPredictive":
        """Return the distribution of the other responses, given the values of some.

        Parameters
        ----------
        values : dict or DataFrame, optional
        **named
            For each response that is given, one value or an array of shape (rows,). At a NaN, that
            row is not conditioned on it.

        Returns
        -------
        MultiPredictive
        """
        found, known = ({} if values is None else dict(values)) | named, self._rows.known.copy()
        for name, each in found.items():
            y = self._numbers(name, each)
            if y.shape not in ((), (1,), (len(self),)):
                raise InputError(
                    f"{name!r} has shape {y.shape}. Give one value, or {len(self)}: one a row."
                )
            known[:, k := self._position(name)] = y
            alone = Predictive([self._rows.sources[k]], self.index)
            if (impossible := np.isinf(alone.logpdf(known[:, k]))).any():
                raise InputError(
                    f"{name!r} cannot be {known[impossible, k][0]:g}. Give a possible value."
                )
        if not (rest := tuple(name for name in self.responses if name not in found)):
            raise InputError("Every response is given. Leave out the ones to predict.")
        return MultiPredictive(replace(self._rows, known=known), self.index, rest)

    def mean(self) -> Array:
        """Return the means, shape (rows, responses)."""
        return np.column_stack([self[name].mean() for name in self.responses])

    def pdf(self, y: Any) -> Array:
        """Return the joint density; see `logpdf`."""
        return np.exp(self.logpdf(y))

    def logpdf(self, y: Any) -> Array:
        """Return the log of the joint density, which is a mass in any response that is at one.

        Parameters
        ----------
        y : array of shape (..., rows, responses), or a dict or DataFrame with each response
            A NaN leaves that response out, which gives the density of the others.

        Returns
        -------
        ndarray of shape (..., rows)
        """
        values = self._stacked(y)
        flat = np.full(
            (values[..., 0].size // max(len(self), 1), len(self), len(self._names)), np.nan
        )
        flat[..., self._free] = values.reshape(*flat.shape[:2], len(self._free))
        out = np.full(flat.shape[:2], np.nan)
        for rows, mixtures, start in self._rows.parts():
            for part in chunks(len(flat) * len(rows), 4 * start.covariance[0].size):
                at, row = np.divmod(np.arange(part.start, part.stop), len(rows))
                out[at, rows[row]] = _log_density(mixtures, start, flat[at, rows[row]], row)
        return out.reshape(values.shape[:-1])

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Array:
        """Draw the responses together, independently for each row.

        Parameters
        ----------
        size, random_state
            As in `Predictive.rvs`.

        Returns
        -------
        ndarray of shape (rows, responses) or (size, rows, responses)
        """
        shape, rng, free = (
            shape_of_draws(size, len(self)),
            np.random.default_rng(random_state),
            self._free,
        )
        out, draws = np.full((int(np.prod(shape)), len(self), len(free)), np.nan), self._rows.draws
        for rows, mixtures, found in self._rows.parts():
            roots = np.linalg.cholesky(found.covariance[..., free, :][..., free])
            for part in chunks(len(out) * len(rows), len(free) ** 2):
                at, row = np.divmod(np.arange(part.start, part.stop), len(rows))
                draw, e = (
                    rng.integers(draws, size=len(row)),
                    rng.standard_normal((len(row), len(free), 1)),
                )
                z = found.mean[row, draw][:, free] + (roots[row, draw] @ e)[..., 0]
                for column, k in enumerate(free):
                    out[at, rows[row], column] = mixtures[k].at_scores(
                        z[:, column], row, (draw + k) % draws
                    )
        return out.reshape(*shape, len(self), len(free))

    def _position(self, name: str) -> int:
        if name not in self.responses:
            cause = "is given already" if name in self._names else "is not a response"
            raise InputError(f"{name!r} {cause}. {suggest(name, self.responses)}")
        return self._names.index(name)

    def _labels(self, name: str) -> tuple[str, ...]:
        return self._rows.linked.fits[self._names[self._position(name)]].structure.recipe.labels

    def _numbers(self, name: str, values: ArrayLike) -> Array:
        return as_numbers(values, self._labels(name))

    def _stacked(self, y: Any) -> Array:
        """Return y as numbers, with shape (..., rows, responses)."""
        wanted = len(self), len(self.responses)
        try:
            if isinstance(y, Mapping | pd.DataFrame):
                y = np.stack(
                    np.broadcast_arrays(*(self._numbers(name, y[name]) for name in self.responses)),
                    -1,
                )
            y = np.asarray(y, float)
            if y.shape[-1:] == wanted[1:]:
                return np.broadcast_to(y, np.broadcast_shapes(y.shape, wanted))
        except InputError:
            raise
        except (KeyError, ValueError):
            pass
        raise InputError(
            f"y needs numbers of shape (..., {wanted[0]}, {wanted[1]}), or a column for each of "
            f"{', '.join(self.responses)}."
        )


def _log_density(mixtures: list[Mixture], start: Swept, y: Array, row: Array) -> Array:
    """Return the log of the copula's density times the margins', averaged over the draws."""
    with np.errstate(all="ignore"):
        low, high = _scores(mixtures, y, row)
        together = swept(
            start.mean[row], start.covariance[row], low, high, _uniforms(low)
        ).log_likelihoods()
        apart = np.where(low < high, normal.log_mass(low, high), normal.logpdf(high))
        margins = [
            np.roll(each.logpdf_by_draw(y[:, k], row), -k, axis=1)
            for k, each in enumerate(mixtures)
        ]
        of_margins = np.where(np.isnan(y)[:, None], 0, np.stack(margins, axis=-1)).sum(axis=-1)
        total = np.where(
            np.isinf(of_margins), of_margins, of_margins + (together - apart).sum(axis=-1)
        )
    return normal.log_mean_exp(total)

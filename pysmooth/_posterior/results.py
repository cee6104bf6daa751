"""What fitting leaves behind: one set of draws, a weighted stack of them, or one a response."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._base import limits
from pysmooth._base.arrays import Array, chunks, spread, take
from pysmooth._design.covariates import Covariate, by_name
from pysmooth._posterior.conditioning import mixture_of
from pysmooth._posterior.forecasts import given_the_past
from pysmooth._posterior.health import ApproximationHealth, Health, PredictiveHealth
from pysmooth._posterior.mixture import Mixture
from pysmooth._posterior.posterior import Posterior
from pysmooth._posterior.summary import scalars
from pysmooth._priors.components import Components
from pysmooth._problem import correlation
from pysmooth._problem.draws import Draws
from pysmooth._problem.structure import Part, Structure

_CLEAR_LOSS = 10  # in total log score


@dataclass(frozen=True, eq=False)
class Fitted:
    """A structure and an engine's draws for it."""

    structure: Structure
    draws: Draws

    def __reduce__(self) -> tuple[Any, ...]:
        return Fitted, (self.structure, self.draws)  # without what is cached

    @cached_property
    def posterior(self) -> Posterior:
        """The draws of all chains together."""
        return Posterior(self.structure, self.draws.pooled())

    @property
    def members(self) -> list[tuple[float, Posterior]]:
        """The posteriors that predict, with their weights."""
        return [(1.0, self.posterior)]

    @cached_property
    def health(self) -> Health | ApproximationHealth:
        """The health of the hyperparameters."""
        if self.draws.misfit is not None:
            return ApproximationHealth(self.draws, self.structure)
        labels, x = scalars(self.structure, self.draws, coefficients=False)
        return Health(labels, x, self.draws, bool(self.structure.joint))

    @cached_property
    def predictive_health(self) -> Health | ApproximationHealth:
        """The health of what prediction needs."""
        if self.draws.misfit is not None:
            return self.health
        return PredictiveHealth(self.posterior, self.draws)

    def log_likelihood(self) -> Array:
        """Return log p(y_i | β, θ), shape (chains, draws, rows), for a weight of 1.

        A row in time is taken given the earlier ones, here and in `replicates`.
        """

        def of_rows(rows: slice, mixture: Mixture) -> Array:
            responses, row = self.structure.responses[rows], np.arange(rows.stop - rows.start)
            out = mixture.logpdf_by_draw(responses.y, row)
            if (cut := responses.censored).any():
                ends = responses[cut].intervals(mixture.margin)
                out[cut] = mixture.log_likelihoods(*ends, row[cut])
            if responses.entry is not None:
                entry = mixture.margin_at(row).to_latent(responses.entry)
                out -= mixture.log_likelihoods(entry, np.full(len(row), np.inf), row)
            return out

        return self._by_draw(of_rows, "Use cross_validate instead.")

    def replicates(self, rng: np.random.Generator) -> Array:
        """Draw each row's response once in each draw, uncensored: shape (chains, draws, rows)."""

        def of_rows(_: slice, mixture: Mixture) -> Array:
            row, draw = np.indices(mixture.latents.m.shape).reshape(2, -1)
            return mixture.draw_from(row, draw, rng).reshape(mixture.latents.m.shape)

        return self._by_draw(of_rows, "Use fit.predict().rvs(size) instead.")

    def _by_draw(self, of_rows: Callable[[slice, Mixture], Array], way_out: str) -> Array:
        structure, count = self.structure, len(self.posterior)
        limits.check(limits.KEPT, count * len(structure.data), way_out)
        coded, sizes = structure.coded(), structure.sizes
        out = np.empty((count, len(coded)))
        past = given_the_past(self.posterior) if structure.calendar else None
        for rows in chunks(len(coded), self.posterior.width):
            latents = self.posterior.latents(coded[rows])
            latents = latents if past is None else replace(latents, given=past[:, rows])
            mixture = mixture_of(structure.margin, latents, sizes(structure.data.iloc[rows]))
            out[:, rows] = of_rows(rows, mixture).T
        return out.reshape(*self.draws.shape, -1)


@dataclass(frozen=True, eq=False)
class Stacked:
    """Fits to the same rows, the heaviest first. `table` has each candidate's ``weight``."""

    fits: dict[str, Fitted]
    table: pd.DataFrame
    failures: dict[str, str]
    findings: tuple[str, ...] = ()
    """What mattered, in sentences."""
    validation: pd.DataFrame | None = None
    """`Scores.rows` of the refits by which the fits were weighted, for rows in time or few rows."""

    @property
    def best(self) -> Fitted:
        """The fit with the most weight, among any that have covariates."""
        return self.fits[self.name_of_best]

    @property
    def name_of_best(self) -> str:
        return max(self.fits, key=lambda name: bool(self.fits[name].structure.inputs))

    @cached_property
    def structure(self) -> Structure:
        """The structure of the best fit, whose rows and response all of them share.

        In a stack that a user has put together, its rows get any columns that only the others read.
        """
        best = self.best.structure
        tables = (fit.structure.data for fit in self.fits.values())
        same_rows = (each for each in tables if each.index.equals(best.data.index))
        more = {
            name: each[name].array for each in same_rows for name in each if name not in best.data
        }
        return replace(best, data=best.data.assign(**more)) if more else best

    @property
    def members(self) -> list[tuple[float, Posterior]]:
        """The posteriors that predict, with their weights."""
        weights = self.table["weight"]
        return [(float(weights[name]), fit.posterior) for name, fit in self.fits.items()]


@dataclass(frozen=True, eq=False)
class Linked:
    """The fits of several responses; the terms of their correlations; and each pair's draws."""

    fits: dict[str, Fitted]
    part: Part
    draws: tuple[Draws, ...]

    @property
    def structure(self) -> Structure:
        """That of the first response."""
        return next(iter(self.fits.values())).structure

    @property
    def size(self) -> int:
        """The number of draws."""
        return math.prod(self.draws[0].shape)

    def correlations(self, coded: Array, draws: int) -> Array:
        """Return R at complete coded rows, shape (rows, draws, responses, responses)."""
        design, prior, eta = self.part.design, self.part.prior, []
        assert isinstance(prior, Components)
        for pair, each in enumerate(self.draws):
            values = take(each.pooled(), spread(self.size, draws))
            eta.append(design.matrix(coded).by_row(values["beta"].T))
            for term, rows in design.new_levels(coded).items():
                drawn = prior.new_level(values, term, design.terms[term].by_level()[0], pair)
                eta[-1][rows] += design.at_new_level(term, coded[rows], drawn)
        return correlation.matrices(np.stack(eta, axis=-1), len(self.fits))


Result = Fitted | Stacked


def fits_of(result: Result) -> list[tuple[float, Fitted]]:
    """Return the fits that predict, with their weights."""
    fits = result.fits.values() if isinstance(result, Stacked) else [result]
    return [(weight, fit) for (weight, _), fit in zip(result.members, fits, strict=True)]


def shares_in_bands(result: Result) -> Array:
    """Return each fit's share of the draws behind a band: its weight, with one exception.

    A fit with no covariates may get weight only as cover for outliers. Where it has clearly lost,
    it is left out, or it would stretch the interval of every effect to zero.
    """
    shares = np.array([weight for weight, _ in result.members])
    if isinstance(result, Stacked) and "log_score" in result.table:
        scores = result.table["log_score"][list(result.fits)] * len(result.structure.data)
        constant = np.array([not fit.structure.inputs for fit in result.fits.values()])
        shares[constant & (scores < scores.max() - _CLEAR_LOSS)] = 0
    return shares / shares.sum()


def inputs_of(result: Result) -> dict[str, Covariate]:
    """Return the covariates on which any of those fits depends, by name."""
    return by_name(each for _, fit in fits_of(result) for each in fit.structure.covariates)

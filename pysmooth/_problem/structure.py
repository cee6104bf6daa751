"""All that a model learns from its training rows before any sampling."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._design.covariates import Coding, Covariate, coded, sources
from pysmooth._design.design import Design
from pysmooth._design.formula import Formula
from pysmooth._design.matrix import Matrix
from pysmooth._design.parser import parse
from pysmooth._design.roles import SIDES, Roles
from pysmooth._margins.base import Margin
from pysmooth._margins.rates import RateMargin
from pysmooth._margins.responses import Responses
from pysmooth._margins.support import Support
from pysmooth._priors.base import Axes, LinearPrior, Prior, Settings
from pysmooth._problem.events import Events
from pysmooth._problem.observations import Observations
from pysmooth._problem.problem import SCALE, Problem, Scale, can_be_sampled
from pysmooth._tables.cells.spelling import Conventions


@dataclass(frozen=True, eq=False)
class Recipe:
    """What the user asked for: enough to build the same model on other rows."""

    formula: str
    copula: Settings
    margin: Any
    scale: str | None
    calibrate: bool
    bounds: tuple[float, float]
    noise: str = "normal"
    roles: Roles = Roles()
    labels: tuple[str, ...] = ()
    """Those of a response that is not a number, the lowest first. Clean rows hold positions."""
    conventions: Conventions = field(default_factory=Conventions)
    """How the training table's file, or its text, was read."""

    @cached_property
    def formulas(self) -> list[Formula]:
        """The formula, then the scale formula if there is one."""
        scale = [] if self.scale is None else [parse(self.scale, response=False)]
        return [parse(self.formula), *scale]

    @property
    def response(self) -> str:
        return str(self.formulas[0].response)

    def has_margin(self, *names: str) -> bool:
        """Say whether the margin is asked for by one of these names."""
        return isinstance(self.margin, str) and self.margin in names

    def responses(self, data: pd.DataFrame) -> Responses:
        """Return those of clean rows."""
        weights, exposure, censored = (None if n is None else data[n] for n in self.roles)
        return Responses(
            data[self.response].to_numpy(),
            None if weights is None else weights.to_numpy(),
            None if exposure is None else exposure.to_numpy(),
            None if censored is None else censored.cat.codes.to_numpy() - SIDES.index("none"),
        )

    def support(self, data: pd.DataFrame) -> Support:
        """Return the values that the response of clean rows can take."""
        if self.labels:
            return Support(self.bounds, discrete=True)
        if self.has_margin("auto"):
            return Support.of(self.responses(data), self.bounds)
        events = self.has_margin("discrete") and self.roles.exposure is not None
        return Support(self.bounds, events=events)


@dataclass(frozen=True, eq=False)
class Part:
    """One regression, for the mean or for the scale: its terms and their prior."""

    design: Design
    prior: Prior


@dataclass(frozen=True, eq=False)
class Structure:
    """A recipe on clean training rows. `kept` marks them among the rows that the user gave."""

    recipe: Recipe
    data: pd.DataFrame
    kept: Array
    mean: Part
    scale: Part | None
    margin: Margin
    reason: str = ""
    """Why margin="auto" chose this margin."""
    noise: Noise = NORMAL

    @property
    def y(self) -> Array:
        return self.data[self.recipe.response].to_numpy()

    @property
    def responses(self) -> Responses:
        return self.recipe.responses(self.data)

    @property
    def counts_events(self) -> bool:
        """Whether the response is a Poisson count, and the margin that of its rate."""
        return isinstance(self.margin, RateMargin)

    @property
    def inputs(self) -> dict[str, Covariate]:
        """The covariates of the table on which the model depends, by name."""
        return {each.name: each for each in sources(self.covariates)}

    @property
    def covariates(self) -> list[Coding]:
        """What the columns of coded rows hold: the mean's covariates, then the scale's."""
        return self.mean.design.covariates + (self.scale.design.covariates if self.scale else [])

    def split(self, coded: Array) -> tuple[Array, Array]:
        """Return the mean's and the scale's columns of coded rows."""
        count = len(self.mean.design.covariates)
        return coded[:, :count], coded[:, count:]

    def design_matrix(self) -> Matrix:
        """Return the training B. It is rebuilt on request, as it can be large."""
        return self.mean.design.matrix_of(self.data)

    def coded(self, rows: Any = slice(None)) -> Array:
        """Return the training rows, coded. Trees give each what they predict without it."""
        return coded(self.covariates, self.data, rows)

    def observations(self, rows: Any = slice(None)) -> Observations:
        """Return what the response tells about z at these training rows."""
        return observe(self.responses[rows], self.margin, self.noise)

    @property
    def priors(self) -> list[Prior]:
        """The mean's prior, and then any scale's."""
        return [part.prior for part in (self.mean, self.scale) if part]

    @property
    def plain(self) -> bool:
        """What `Problem.plain` would say, without building B."""
        return self.scale is None and self.noise == NORMAL and self.observations().exact

    def can_be_sampled(self) -> bool:
        """Say whether the posterior can be sampled exactly. It takes a pass over the rows."""
        return can_be_sampled(self.mean.prior, self.observations())

    def problem(self, observations: Observations | None = None) -> Problem:
        """Return the arrays that an engine needs, given any `observations` that are at hand."""
        scale = None
        if self.scale:
            assert isinstance(self.scale.prior, LinearPrior)
            scale = Scale(self.scale.design.matrix_of(self.data), self.scale.prior)
        observations = observations or self.observations()
        return Problem(self.design_matrix(), self.mean.prior, observations, scale)

    def part(self, scale: bool) -> Part:
        """Return the scale's part or the mean's."""
        if not scale:
            return self.mean
        if self.scale is None:
            raise InputError("This model has no scale terms. Add them with scale='~ s(x)'.")
        return self.scale

    def axes(self) -> Axes:
        """Describe every parameter, the hyperparameters first."""
        labels = self.mean.design.labels
        axes, coefficients = self.mean.prior.axes(labels), {"beta": ("coef", labels)}
        if self.scale:
            labels = self.scale.design.labels
            for name, axis in self.scale.prior.axes(labels).items():
                axes[SCALE + name] = axis and (SCALE + axis[0], axis[1])
            coefficients["alpha"] = SCALE + "coef", labels
        return axes | coefficients

    def describe(self) -> list[tuple[str, str]]:
        """Return the lines that a model and a fit both show, each with its title."""
        lines = [
            ("formula", self.recipe.formula),
            ("copula", repr(self.recipe.copula)),
            ("margin", self.margin.describe()),
            ("chosen", self.reason and f"as {self.reason}"),
            ("noise", self.noise.describe() if self.noise != NORMAL else ""),
            *self.describe_rows(),
        ]
        for title, part in ("terms", self.mean), ("scale", self.scale):
            for position, term in enumerate(part.design.terms if part else ()):
                lines.append(("" if position else title, term.describe()))
        return [(title, text) for title, text in lines if text]

    def describe_rows(self) -> list[tuple[str, str]]:
        """Return the lines on how the response was observed."""
        rows, roles = self.responses, self.recipe.roles
        lines = [("rows", f"{len(rows):,}")]
        if self.recipe.labels:
            coded = (f"{label} = {code}" for code, label in enumerate(self.recipe.labels))
            lines.append(("labels", ", ".join(coded)))
        if rows.weights is not None:
            lines.append(("weights", f"{roles.weights}, worth {rows.weights.sum():,.0f} rows"))
        if roles.exposure is not None:
            lines.append(("exposure", f"{roles.exposure}, which multiplies the mean"))
        if rows.side is not None:
            counts = (
                f"{(rows.side > 0).sum():,} on the right, {(rows.side < 0).sum():,} on the left"
            )
            lines.append(("censored", f"{roles.censored}: {counts}"))
        return lines


def observe(responses: Responses, margin: Margin, noise: Noise = NORMAL) -> Observations:
    """Return what responses tell about z under a margin."""
    if isinstance(margin, RateMargin):
        assert responses.exposure is not None
        offset = margin.centre + np.log(responses.exposure)
        return Events.of(responses.y, offset, margin.gain, responses.weights)
    ends = responses.widened(*margin.latent_interval(responses.rate))
    return Observations.between(*ends, noise, responses.weights)

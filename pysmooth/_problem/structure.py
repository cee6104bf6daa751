"""All that a model learns from its training rows before any sampling."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._design.covariates import Coding, Covariate, coded, sources
from pysmooth._design.design import Design
from pysmooth._design.formula import Formula
from pysmooth._design.matrix import Matrix
from pysmooth._design.parser import parse
from pysmooth._margins.base import Margin
from pysmooth._priors.base import Axes, LinearPrior, Prior, Settings
from pysmooth._problem.observations import Observations
from pysmooth._problem.problem import SCALE, Problem, Scale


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

    @cached_property
    def formulas(self) -> list[Formula]:
        """The formula, then the scale formula if there is one."""
        scale = [] if self.scale is None else [parse(self.scale, response=False)]
        return [parse(self.formula), *scale]

    @property
    def response(self) -> str:
        return str(self.formulas[0].response)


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

    def observations(self, rows: slice = slice(None)) -> Observations:
        """Return what the response tells about z at these training rows."""
        return Observations.between(*self.margin.latent_interval(self.y[rows]), self.noise)

    @property
    def priors(self) -> list[Prior]:
        """The mean's prior, and then any scale's."""
        return [part.prior for part in (self.mean, self.scale) if part]

    @property
    def plain(self) -> bool:
        """What `Problem.plain` would say, without building B."""
        return self.scale is None and self.noise == NORMAL and self.observations().exact

    def problem(self) -> Problem:
        """Return the arrays that an engine needs."""
        scale = None
        if self.scale:
            assert isinstance(self.scale.prior, LinearPrior)
            scale = Scale(self.scale.design.matrix_of(self.data), self.scale.prior)
        return Problem(self.design_matrix(), self.mean.prior, self.observations(), scale)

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

    def describe(self) -> list[str]:
        """Return the lines that a model and a fit both print."""
        lines = [
            f"formula  {self.recipe.formula}",
            f"copula   {self.recipe.copula!r}",
            f"margin   {self.margin.describe()}",
            *([f"chosen   as {self.reason}"] if self.reason else []),
            *([f"noise    {self.noise.describe()}"] if self.noise != NORMAL else []),
            f"rows     {len(self.data):,}",
        ]
        for title, part in ("terms", self.mean), ("scale", self.scale):
            for position, term in enumerate(part.design.terms if part else ()):
                lines.append(f"{'' if position else title:9}{term.describe()}")
        return lines

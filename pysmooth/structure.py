"""All that a model learns from its training rows before any sampling."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pysmooth import normal
from pysmooth.arrays import Array
from pysmooth.design.covariates import Covariate
from pysmooth.design.formula import Formula, parse
from pysmooth.design.matrix import Matrix
from pysmooth.design.rows import encode
from pysmooth.design.terms import Design
from pysmooth.engines.base import SCALE, Masses, Problem, Scale
from pysmooth.errors import InputError
from pysmooth.margins import build_margin
from pysmooth.margins.base import Margin
from pysmooth.priors.base import Axes, LinearPrior, Prior, Settings


@dataclass(frozen=True, eq=False)
class Recipe:
    """What the user asked for: enough to build the same model on other rows."""

    formula: str
    copula: Settings
    margin: Any
    scale: str | None
    calibrate: bool
    bounds: tuple[float, float]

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

    @classmethod
    def learn(cls, recipe: Recipe, data: pd.DataFrame, kept: Array) -> Self:
        """Learn the designs, priors and margin."""

        def part(formula: Formula) -> Part:
            design = Design.learn(formula, data, recipe.copula.defaults)
            prior = recipe.copula.on(design.blocks, lambda: _training_matrix(design, data))
            if recipe.scale is not None and not isinstance(prior, LinearPrior):
                raise InputError(
                    f"The {recipe.copula.name.upper()} takes no scale terms, as its prior assumes "
                    "one noise variance. Use copula='psc' or 'hsc', or drop scale."
                )
            return Part(design, prior)

        mean, *scale = map(part, recipe.formulas)
        y = data[recipe.response].to_numpy()
        margin = build_margin(recipe.margin, y, recipe.response, recipe.bounds)
        return cls(recipe, data, kept, mean, scale[0] if scale else None, margin)

    @property
    def y(self) -> Array:
        return self.data[self.recipe.response].to_numpy()

    @property
    def covariates(self) -> list[Covariate]:
        """What the columns of coded rows hold: the mean's covariates, then the scale's."""
        return self.mean.design.covariates + (self.scale.design.covariates if self.scale else [])

    def split(self, coded: Array) -> tuple[Array, Array]:
        """Return the mean's and the scale's columns of coded rows."""
        count = len(self.mean.design.covariates)
        return coded[:, :count], coded[:, count:]

    def design_matrix(self) -> Matrix:
        """Return the training B. It is rebuilt on request, as it can be large."""
        return _training_matrix(self.mean.design, self.data)

    def problem(self) -> Problem:
        """Return the arrays that an engine needs."""
        low, z = self.margin.latent_interval(self.y)
        masses = scale = None
        if len(rows := np.flatnonzero(low < z)):
            masses, z = Masses(rows, low[rows], z[rows]), z.copy()
            z[rows] = normal.truncated_ppf(np.array(0.5), masses.low, masses.high)
        if self.scale:
            assert isinstance(self.scale.prior, LinearPrior)
            scale = Scale(_training_matrix(self.scale.design, self.data), self.scale.prior)
        return Problem(self.design_matrix(), self.mean.prior, z, masses, scale)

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

    def with_margin(self, margin: Margin) -> Self:
        return replace(self, margin=margin)

    def describe(self) -> list[str]:
        """Return the lines that a model and a fit both print."""
        lines = [
            f"formula  {self.recipe.formula}",
            f"copula   {self.recipe.copula!r}",
            f"margin   {self.margin.describe()}",
            f"rows     {len(self.data):,}",
        ]
        for title, part in ("terms", self.mean), ("scale", self.scale):
            for position, term in enumerate(part.design.terms if part else ()):
                lines.append(f"{'' if position else title:9}{term.describe()}")
        return lines


def _training_matrix(design: Design, data: pd.DataFrame) -> Matrix:
    return design.matrix(encode(design.covariates, data)[0])

"""All that a model learns from its training rows before any sampling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._base import limits
from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._design.covariates import Coding, Covariate, coded, sources
from pysmooth._design.design import Design
from pysmooth._design.matrix import Matrix
from pysmooth._design.rows import encode
from pysmooth._margins.base import Margin
from pysmooth._margins.masses import unrounded
from pysmooth._margins.rates import RateMargin
from pysmooth._margins.responses import Responses
from pysmooth._priors.base import Axes, LinearPrior, Prior, TermPrior
from pysmooth._priors.components import Components
from pysmooth._problem import capabilities
from pysmooth._problem.events import Events
from pysmooth._problem.joint import NAMES, Joint, JointProblem
from pysmooth._problem.normal_equations import Split
from pysmooth._problem.observations import Observations
from pysmooth._problem.predictors import Predictor
from pysmooth._problem.problem import Problem, Scale
from pysmooth._problem.recipe import Recipe
from pysmooth._problem.rows import Rows
from pysmooth._tables.columns import Table, read_as_fitted

_PART_OF = {"mean": "mean", "scale": "scale", "skew": "shape", "tail": "shape"}
"""The part whose terms each predictor has."""

_HEAP_SHARE, _HEAP_ROWS, _HEAP_WIDTH = 0.05, 5, 0.05  # the width is in g, whose sd is about 1


@dataclass(frozen=True, eq=False)
class Part:
    """The terms of the mean, the scale or the shape, and their prior."""

    design: Design
    prior: TermPrior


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
    shape: Part | None = None
    joint: Joint | None = None
    """The rest of the joint model, whose `margin` is only the scale g that its h is built on."""
    optimism: Array | None = None
    """Each training row's optimism under a frozen joint margin, in log score."""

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
    def parts(self) -> dict[str, Part]:
        """Those of the "mean", "scale" and "shape" that the model has."""
        parts = {"mean": self.mean, "scale": self.scale, "shape": self.shape}
        return {name: part for name, part in parts.items() if part}

    @property
    def predictors(self) -> dict[str, Part]:
        """The predictors that have terms. The shape's terms serve both "skew" and "tail"."""
        return {name: self.parts[part] for name, part in _PART_OF.items() if part in self.parts}

    @property
    def covariates(self) -> list[Coding]:
        """What the columns of coded rows hold: each part's covariates in turn."""
        return [each for part in self.parts.values() for each in part.design.covariates]

    def columns(self, coded: Array, predictor: str) -> Array:
        """Return one predictor's columns of coded rows."""
        counts = [len(part.design.covariates) for part in self.parts.values()]
        position = list(self.parts).index(_PART_OF[predictor])
        return coded[:, sum(counts[:position]) : sum(counts[: position + 1])]

    def design_matrix(self) -> Matrix:
        """Return the training B. It is rebuilt on request, as it can be large."""
        return self.mean.design.matrix_of(self.data)

    def dense_design(self, predictor: str, new: Table | None = None) -> Array:
        """Return a predictor's B at new rows, or else at the training rows. A gap gives NaNs."""
        design = self.part(predictor).design
        if new is None:
            own = coded(design.covariates, self.data)
        else:
            kinds = {each.name: each.kind for each in sources(design.covariates)}
            own = encode(design.covariates, read_as_fitted(new, kinds, self.recipe.conventions))[0]
        shape = len(own), self.part(predictor).prior.p
        limits.check(limits.DENSE, shape[0] * shape[1], "Look at B on fewer rows.")
        B, whole = np.full(shape, np.nan), ~np.isnan(own).any(axis=1)
        B[whole] = design.matrix(own[whole]).toarray()
        return B

    def coded(self, rows: Any = slice(None)) -> Array:
        """Return the training rows, coded. Trees give each what they predict without it."""
        return coded(self.covariates, self.data, rows)

    def observations(self, rows: Any = slice(None)) -> Observations:
        """Return what the response tells about z at these training rows."""
        return observe(self.responses[rows], self.margin, self.noise)

    @property
    def priors(self) -> list[Prior]:
        """The prior of the paper's copula on the mean, and then on any scale."""
        priors = [part.prior for part in self.parts.values() if isinstance(part.prior, Prior)]
        if not priors:
            raise InputError(
                "The joint model has no implicit copula. That "
                "belongs to the paper's model: use ps.Model with noise='normal' and no shape."
            )
        return priors

    @property
    def plain(self) -> bool:
        """What `Problem.plain` would say, without building B."""
        return self.scale is None and self.noise == NORMAL and self.observations().exact

    def sampler(self) -> str | None:
        """Return an engine that samples the posterior exactly. It takes a pass over the rows."""
        able = capabilities.engines_for(self.recipe.copula.name, self.needs())
        return next((engine for engine in able if engine != "laplace"), None)

    def needs(self, observations: Observations | None = None) -> capabilities.Needs:
        """Return what an engine must take to fit it, given any `observations` that are at hand."""
        if self.joint:
            return capabilities.joint_needs(self.mean.prior.p, self.noise, self.counts_events)
        return capabilities.needs_of(self.priors, observations or self.observations())

    def problem(self, observations: Observations | None = None, rows: Any = slice(None)) -> Problem:
        """Return the paper's model as arrays, given any `observations` that are at hand."""
        (prior, *_), scale = self.priors, None
        if self.scale:
            assert isinstance(self.scale.prior, LinearPrior)
            scale = Scale(self.scale.design.matrix_of(self.data, rows), self.scale.prior)
        B = self.mean.design.matrix_of(self.data, rows)
        return Problem(B, prior, observations or self.observations(rows), scale)

    def joint_problem(self, rows: Any = slice(None)) -> JointProblem:
        """Return the joint model as arrays."""
        assert self.joint
        matrices = {
            name: Split.of(part.design.matrix_of(self.data, rows), part.design.blocks)
            for name, part in self.parts.items()
        }
        priors = dict(self.joint.priors)
        for name, part in self.predictors.items():
            assert isinstance(part.prior, Components)
            priors[name] = part.prior.ridges
        priors = {name: priors[name] for name in NAMES if name in priors}
        predictors = {
            name: Predictor(
                matrices.get(_PART_OF.get(name, "")), prior.root, self.joint.offsets.get(name, 0.0)
            )
            for name, prior in priors.items()
        }
        seen = Rows(self._with_wide_heaps(rows), predictors, self.joint.spline)
        return JointProblem(seen, priors, self.joint.start)

    def _with_wide_heaps(self, rows: Any) -> Observations:
        """Return the observations, with each value that many rows share as a narrow interval.

        A free density would put an infinite spike on such a heap, and never settle.
        """
        seen, y = self.observations(rows), self.responses.rate
        values, counts = np.unique(y, return_counts=True)
        heaps = values[counts >= max(_HEAP_SHARE * len(y), _HEAP_ROWS)]
        low, high = seen.ends()
        if not (on_heap := np.isin(y[rows], heaps) & (low == high)).any():
            return seen
        half = _HEAP_WIDTH / 2 * on_heap
        return Observations.between(low - half, high + half, seen.noise, seen.weights)

    def part(self, predictor: str) -> Part:
        """Return the terms of a predictor."""
        if predictor not in self.predictors:
            raise InputError("This model has no scale terms. Add them with scale='~ s(x)'.")
        return self.predictors[predictor]

    def axes(self) -> Axes:
        """Describe every parameter, the hyperparameters first."""
        axes: Axes = {}
        coefficients: Axes = {}
        for predictor, part in self.predictors.items():
            (name, prefix), labels = NAMES[predictor], part.design.labels
            for each, axis in part.prior.axes(labels).items():
                axes[prefix + each] = axis and (prefix + axis[0], axis[1])
            coefficients[name] = prefix + "coef", labels
        for predictor, prior in self.joint.priors.items() if self.joint else ():
            name, prefix = NAMES[predictor]
            if prior.labels:
                axes[prefix + "tau"] = prefix + "component", list(prior.labels)
            labels = [str(j) for j in range(len(prior.root))]
            (coefficients if labels[1:] else axes)[name] = prefix + "coef", labels
        return axes | coefficients

    @property
    def title(self) -> str:
        return "Joint model" if self.joint else "Copula smoother"

    def describe(self, terms: bool = True) -> list[tuple[str, str]]:
        """Return the lines that a model and a fit both show, each with its title."""
        recipe, reason = self.recipe, self.reason and f"as {self.reason}"
        noise = self.noise.describe() if self.noise != NORMAL else ""
        if self.joint:
            bent = "a spline on " if self.joint.spline else ""
            lines = [
                ("support", ", ".join(filter(None, [self._describe_support(), reason]))),
                ("margin", bent + unrounded(self.margin).describe()),
                ("noise", noise or ("free" if "noise" in self.joint.priors else "normal")),
            ]
        else:
            lines = [
                ("copula", repr(recipe.copula)),
                ("margin", self.margin.describe()),
                ("chosen", reason),
                ("noise", noise),
            ]
        lines = [("formula", recipe.formula), *lines, *self.describe_rows()]
        for name, part in self.parts.items() if terms else ():
            for position, term in enumerate(part.design.terms):
                lines.append(("" if position else name.replace("mean", "terms"), term.describe()))
        return [(title, text) for title, text in lines if text]

    def _describe_support(self) -> str:
        if self.recipe.labels:
            return "the labels below"
        low, high = self.margin.from_latent(np.array([-np.inf, np.inf]))
        kind = "whole numbers" if self.margin.discrete or self.counts_events else "numbers"
        ends = f" from {low:g}" * bool(low > -np.inf) + f" up to {high:g}" * bool(high < np.inf)
        masses = "".join(f", with a point mass at {atom:g}" for atom in self.margin.atoms)
        return (kind + ends if ends else f"all {kind}") + masses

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

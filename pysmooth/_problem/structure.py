"""All that a model learns from its training rows before any sampling."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._base import limits
from pysmooth._base.arrays import Array, Values
from pysmooth._base.errors import InputError
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._design import monotone
from pysmooth._design.covariates import Coding, Covariate, Offset, by_name, coded, sources
from pysmooth._design.design import Design
from pysmooth._design.matrix import Matrix
from pysmooth._design.roles import cleaned
from pysmooth._design.rows import encode
from pysmooth._margins.base import Margin
from pysmooth._margins.rates import CountMargin, RateMargin
from pysmooth._margins.responses import Responses
from pysmooth._priors.base import Axes, LinearPrior, Prior, TermPrior
from pysmooth._priors.components import Components
from pysmooth._problem import capabilities
from pysmooth._problem.calendar import Calendar
from pysmooth._problem.copies import Copies, copies_in
from pysmooth._problem.joint import NAMES, Joint, JointProblem
from pysmooth._problem.normal_equations import Split
from pysmooth._problem.observations import Observations
from pysmooth._problem.observed import counts_of, entries, observe, with_wide_heaps
from pysmooth._problem.predictors import Predictor
from pysmooth._problem.problem import Problem, Scale
from pysmooth._problem.recipe import Recipe
from pysmooth._problem.rows import Rows
from pysmooth._problem.serial_rows import SerialRows
from pysmooth._tables.columns import Table, read_as_fitted

_PART_OF = {"mean": "mean", "scale": "scale", "skew": "shape", "tail": "shape", "zeros": "zeros"}
"""The part whose terms each predictor has."""


@dataclass(frozen=True, eq=False)
class Part:
    """The terms of the mean, the scale, the shape or the zeros, and their prior."""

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
    zeros: Part | None = None
    dates: Values = field(default_factory=dict)
    """The table's dates that the model does not use, in days. `check` looks along them."""
    selection: float = 0.0
    """By how much the mean log score is flattered, as terms were chosen or tuned on these rows."""

    @property
    def y(self) -> Array:
        return self.data[self.recipe.response].to_numpy()

    @property
    def responses(self) -> Responses:
        return self.recipe.responses(self.data)

    @property
    def counts_events(self) -> bool:
        """Whether the response is a count with a law, and the margin that of its rate or chance."""
        return isinstance(self.margin, RateMargin | CountMargin)

    @property
    def discrete(self) -> bool:
        """Whether the response is a whole number."""
        return self.counts_events or self.margin.times(None).discrete

    @cached_property
    def passes_for_counts(self) -> bool:
        """Whether the response has only whole numbers, and yet is taken as continuous."""
        return not self.discrete and not (self.y % 1).any()

    @property
    def size_columns(self) -> dict[str, str]:
        """The columns that multiply the mean, by role."""
        roles = {"exposure": self.recipe.roles.exposure, "trials": self.recipe.roles.trials}
        return {role: name for role, name in roles.items() if name}

    @property
    def needed(self) -> dict[str, str]:
        """The columns that new rows need beside the covariates, by role."""
        return self.size_columns | {each.role: each.name for each in self.offsets.values()}

    @property
    def divisors(self) -> list[str]:
        """The columns that y is divided by to be shown. A chance is shown at an exposure of 1."""
        columns, chance = self.size_columns, self.joint and self.joint.law == "hazard"
        return [name for role, name in columns.items() if role == "trials" or not chance]

    def sizes(self, rows: pd.DataFrame, per_unit: bool = False) -> Array | None:
        """Return the rows' exposures and trials, shape (rows, 2); None where y needs neither.

        `per_unit`, they are 1, or None if that leaves a rate or a share.
        """
        columns = {} if per_unit else self.size_columns
        if (per_unit and self.divisors) or not (columns or self.counts_events):
            return None
        out = np.ones((len(rows), 2))
        for role, name in columns.items():
            out[:, int(role == "trials")] = cleaned(role, rows[name])
        return out

    @cached_property
    def offsets(self) -> dict[str, Offset]:
        """The columns whose logarithms are known values of the joint model, by their names there.

        Rounded counts vary as others do: by less, for their size, over a longer exposure.
        """
        roles, found = self.recipe.roles, {}
        if roles.precision:
            found["precision"] = roles.precision, "precision"
        elif roles.exposure and self.discrete and not self.counts_events:
            found["precision"] = roles.exposure, "exposure"
        if roles.at_risk:
            found["at_risk"] = roles.at_risk, "exposure"
        return {
            key: Offset(name, role, float(np.log(self.data[name]).mean()))
            for key, (name, role) in found.items()
        }

    @cached_property
    def calendar(self) -> Calendar | None:
        """When each row was seen, if the rows are correlated in time."""
        roles = self.recipe.roles
        return Calendar.learn(self.data, roles.time, roles.series) if roles.time else None

    @cached_property
    def copies(self) -> Copies:
        """Which training rows are copies of each other."""
        return copies_in(self.recipe, self.data)

    @property
    def inputs(self) -> dict[str, Covariate]:
        """The covariates of the table on which the model depends, by name."""
        return by_name(self.covariates)

    @property
    def parts(self) -> dict[str, Part]:
        """Those of the "mean", "scale", "shape" and "zeros" that the model has."""
        parts = {"mean": self.mean, "scale": self.scale, "shape": self.shape, "zeros": self.zeros}
        return {name: part for name, part in parts.items() if part}

    @property
    def predictors(self) -> dict[str, Part]:
        """The predictors that have terms. The shape's terms serve both "skew" and "tail"."""
        return {name: self.parts[part] for name, part in _PART_OF.items() if part in self.parts}

    @property
    def covariates(self) -> list[Coding]:
        """What the columns of coded rows hold: each part's covariates in turn, then the offsets."""
        of_terms = [each for part in self.parts.values() for each in part.design.covariates]
        return [*of_terms, *self.offsets.values()]

    def columns(self, coded: Array, predictor: str) -> Array:
        """Return one predictor's columns of coded rows."""
        counts = [len(part.design.covariates) for part in self.parts.values()]
        position = list(self.parts).index(_PART_OF[predictor])
        return coded[:, sum(counts[:position]) : sum(counts[: position + 1])]

    def known(self, coded: Array) -> Values:
        """Return the offsets of coded rows, each of shape (rows, 1)."""
        first = len(self.covariates) - len(self.offsets)
        return {key: coded[:, [first + k]] for k, key in enumerate(self.offsets)}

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
            options = [each for each in self.recipe.joint_options if each != "zeros" or self.zeros]
            priors = [part.prior for part in self.parts.values()]
            options += ["groups"] * any("regression" in each.names for each in priors)
            events = self.discrete and "exposure" in self.size_columns
            counted = self.counts_events and not self.size_columns
            found = capabilities.joint_needs(
                self.mean.prior.p, self.noise, events, counted, options
            )
            return found if self.recipe.is_free else found | {capabilities.JOINT: "the joint model"}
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
        responses, margin, counts = self.responses[rows], self.margin, None
        seen = with_wide_heaps(self.observations(rows), self.responses.rate, rows)
        if isinstance(margin, CountMargin):
            counts = counts_of(responses, margin, self.joint.offsets["counts"])
        offsets = {key: coded([each], self.data, rows) for key, each in self.offsets.items()}
        entry = entries(responses, margin)
        found = Rows(seen, predictors, self.joint.spline, offsets, entry, counts)
        if self.calendar:
            found = SerialRows(**vars(found), times=self.calendar.times[rows])
        return JointProblem(found, priors, self.joint.start, self._constraints(found))

    def _constraints(self, rows: Rows) -> Array | None:
        if not len(C := monotone.constraints(self.mean.design, self.recipe.mean.directions)):
            return None
        mean, out = rows.predictors["mean"], np.zeros((len(C), rows.size))
        assert mean.B and mean.root is not None
        first = rows.places["mean"].start
        out[:, first : rows.columns] = C[:, mean.B.place < len(mean.root)] @ mean.root
        return out

    def part(self, predictor: str) -> Part:
        """Return the terms of a predictor."""
        if predictor == "zeros" and not self.zeros:
            raise InputError("This model has no extra zeros. Add them with zeros='~ s(x)'.")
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

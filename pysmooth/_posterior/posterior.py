"""From draws and coded rows to the distributions of z, one for each row and draw."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pysmooth._base import normal
from pysmooth._base.arguments import whole_number
from pysmooth._base.arrays import Array, Values, spread, take
from pysmooth._base.increasing import Splines
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._design.matrix import Matrix
from pysmooth._design.stand_ins import COUNT, StandIns
from pysmooth._margins.base import Margin
from pysmooth._margins.masses import unrounded
from pysmooth._margins.rates import CountMargin
from pysmooth._posterior.latents import Normals, Transformed, of_joint
from pysmooth._priors.base import Prior
from pysmooth._priors.components import Components
from pysmooth._problem import free_noise, likelihood
from pysmooth._problem.joint import NAMES
from pysmooth._problem.normal_equations import Gram
from pysmooth._problem.structure import Structure

RECALIBRATION = "recalibration"
"""Among the draws of a recalibrated fit: m, log s² and T's log slopes, for y's normal score."""

SHIFT = "shift of "
"""Among the draws of a fit with covariates taken out: what their terms leave in a predictor."""

_STREAMS = ["scale", "mean", "skew", "tail", "zeros"]  # each has its own draws for a new level
_WITH_SHAPE = 8  # each row and draw then has a spline of its own; for counts, nodes
_MOST_LOG_NOISE = 200  # a prior draw of α can be wild, and σ² must stay finite


class LocationMargin(NamedTuple):
    """A margin, followed by one h if the model has any."""

    margin: Margin
    h: Splines | None

    def to_latent(self, y: Array) -> Array:
        z = self.margin.to_latent(y)
        return self.h(z, np.zeros((), int))[0] if self.h else z

    def from_latent(self, m: Array) -> Array:
        return self.margin.from_latent(self.h.inverse(m, np.zeros((), int)) if self.h else m)


@dataclass(frozen=True, eq=False)
class Posterior:
    """A structure with its draws, of shape (draws, ...). Draws of a prior have no `beta`.

    With `stand_ins`, a coded row has one more column: its place among their rows, or -1.
    """

    structure: Structure
    values: Values
    stand_ins: StandIns | None = None

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def __getitem__(self, draws: Any) -> "Posterior":
        return replace(self, values=take(self.values, draws))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.structure, self.values, self.stand_ins)  # without what is cached

    @property
    def width(self) -> int:
        """About the numbers that `latents` holds for each row."""
        counted = isinstance(self.structure.margin, CountMargin)
        by_draw = _WITH_SHAPE if self.structure.shape or self.structure.offsets or counted else 1
        return max(by_draw * len(self), self.structure.mean.design.blocks[-1].slots.stop)

    @property
    def noise(self) -> Noise:
        return self.structure.noise

    def thinned(self, draws: int | None) -> "Posterior":
        """Keep at most `draws` evenly spaced draws."""
        if draws is None or whole_number("draws", draws, 1) >= len(self):
            return self
        return self[spread(len(self), draws)]

    @cached_property
    def theta(self) -> Values:
        return self.theta_of("mean")

    def average(self) -> "Posterior":
        """Return one draw: the mean. That is of h's slopes, and not their logs, as β follows h."""
        values = {name: each.mean(axis=0, keepdims=True) for name, each in self.values.items()}
        if "margin" in values:
            values["margin"] = np.log(np.exp(self.values["margin"]).mean(axis=0, keepdims=True))
        return Posterior(self.structure, values)

    @cached_property
    def curvature(self) -> tuple[Array, Gram]:
        """The joint model's average coefficients, and the rows' curvature H there."""
        problem = self.structure.joint_problem()
        centre = problem.unnamed(self.average().values)[1][0]
        with np.errstate(all="ignore"):
            return centre, problem.rows.expanded(problem.rows.values(centre), None)[2]

    @property
    def integrates(self) -> bool:
        """Whether a normal error in the mean can be integrated out, which then widens the sd."""
        return self.noise == NORMAL and not self.structure.joint

    def latents(self, coded: Array, given_levels: bool = False) -> Normals:
        """Return each draw's distribution of z. `given_levels` draws what could be integrated."""
        found = self._latents(coded, given_levels)
        if RECALIBRATION not in self.values:
            return found
        m, log_variance, log_slopes = np.hsplit(self.values[RECALIBRATION], [1, 2])
        m, s, _ = np.broadcast_arrays(m.T, np.exp(log_variance.T / 2), found.m)
        T = free_noise.BASIS.with_slopes(np.exp(log_slopes)[None])
        return replace(found, recalibration=Transformed(m, s, T=T))

    def _latents(self, coded: Array, given_levels: bool) -> Normals:
        if joint := self.structure.joint:
            return of_joint(self.predictors(coded), joint, self.noise)

        def m_and_s(rows: Array) -> Array:
            B, noise, of_new_levels = self._sources_of_variance(rows)
            if self.integrates and not given_levels:
                mu, noise = self._of_known_levels("mean", B), noise + of_new_levels
                v = self._signal(B) + noise
            else:
                mu, v = self.linear("mean", rows, B), self._signal(B) + noise + of_new_levels
            return np.array(np.broadcast_arrays(*likelihood.latent_normal(mu, v, noise)))

        m, s = self._over_stand_ins(m_and_s, coded)
        return Normals(m, s, self.noise)

    def normals(self, coded: Array) -> tuple[Array, Array]:
        """Return the location and scale of `latents`, each of shape (rows, draws)."""
        found = self.latents(coded)
        return found.m, found.s

    def typical(self, coded: Array) -> Normals:
        """Return one draw's distribution of z, with the shape of the average draw."""
        if self.structure.joint:
            return self.average().latents(coded[:, : len(self.structure.covariates)])
        return Normals(np.ones((len(coded), 1)), np.ones((len(coded), 1)), self.noise)

    def location_margin(self) -> "LocationMargin":
        """Return the map between the m of `latents` and the median of y, before any rounding."""
        margin, joint, h = self.structure.margin, self.structure.joint, None
        if joint and joint.spline:
            h = joint.spline.with_slopes(np.exp(self.average().values["margin"]))
        return LocationMargin(unrounded(margin), h)

    def predictors(self, coded: Array) -> Values:
        """Return the joint model's, by name: shape (rows, or 1 if all are alike, draws, ·)."""
        assert self.structure.joint
        shared = {
            name: self.values[NAMES[name].coefficients] for name in self.structure.joint.priors
        }
        by_row = {
            name: self._over_stand_ins(partial(self.linear, name), coded)[..., None]
            for name in self.structure.predictors
        }
        by_row |= {name: each[..., None] for name, each in self.structure.known(coded).items()}
        return {name: each[None] for name, each in shared.items()} | by_row

    def linear(self, predictor: str, coded: Array, B: Matrix | None = None) -> Array:
        """Return the sum of a predictor's terms, with any new level's drawn: (rows, draws)."""
        design, own = (
            self.structure.part(predictor).design,
            self.structure.columns(coded, predictor),
        )
        total = self._of_known_levels(predictor, B or design.matrix(own))
        for term, rows in design.new_levels(own).items():
            total[rows] += self.at_new_level(term, own[rows], predictor)
        return total

    def variances(self, coded: Array) -> tuple[Matrix, Array, Array]:
        """Return the paper's B, the variance that β leaves unexplained, and v: (rows, draws)."""
        B, noise, of_new_levels = self._sources_of_variance(coded)
        noise = noise + of_new_levels
        return B, noise, self._signal(B) + noise

    def shrinkage(self, coded: Array) -> Array | float:
        """Return 1 / √v, which takes b'β to the units of m. The joint model has no v."""
        return 1.0 if self.structure.joint else self.variances(coded)[2] ** -0.5

    def new_levels(self, coded: Array) -> dict[int, Array]:
        """Map each of the mean's terms that meets a new level to the rows that have one."""
        return self.structure.mean.design.new_levels(self.structure.columns(coded, "mean"))

    def at_new_level(self, term: int, own: Array, predictor: str) -> Array:
        """Draw a term from its prior at a predictor's coded rows of a new level: (rows, draws)."""
        part, stream = self.structure.part(predictor), _STREAMS.index(predictor)
        if not isinstance(part.prior, Components):
            e = normal.in_fixed_order(len(self), [term, stream])[:, 0]
            return e * np.sqrt(self._new_level_variance(term, own, predictor))
        columns = part.design.terms[term].by_level()
        names = {each.name for each in part.design.terms[term].inputs}
        if predictor == "mean" and names & self.structure.recipe.mean.directions.keys():
            # A curve from the prior might not be monotone, so each draw takes a known level's.
            known, draws = self._coefficients["mean"], np.arange(len(self))
            drawn = known[part.design.blocks[term].columns][columns[draws % len(columns)].T, draws]
        else:
            drawn = part.prior.new_level(self.theta_of(predictor), term, columns[0], stream)
        return part.design.at_new_level(term, own, drawn)

    def is_open(self, coded: Array) -> Array:
        """Mark the rows for which `latents` may integrate something out."""
        return self.has_new_level(coded)

    def has_new_level(self, coded: Array) -> Array:
        """Mark the rows that have one in a term of the mean, or that need stand-ins."""
        return np.any([self._places(coded) >= 0, *self.new_levels(coded).values()], axis=0)

    def _of_known_levels(self, predictor: str, B: Matrix) -> Array:
        total = B.by_row(self._coefficients[predictor])
        return total + self.values[SHIFT + predictor] if SHIFT + predictor in self.values else total

    def _places(self, coded: Array) -> Array:
        if not self.stand_ins:
            return np.full(len(coded), -1)
        return coded[:, len(self.structure.covariates)].astype(int)

    def _over_stand_ins(self, function: Callable[[Array], Array], coded: Array) -> Array:
        """Return a function of coded rows, shape (..., rows, draws). Each draw takes a stand-in."""
        found, places = function(coded), self._places(coded)
        if self.stand_ins and len(rows := np.flatnonzero(places >= 0)):
            which = np.arange(len(self)) * COUNT // len(self)
            for k, each in enumerate(self.stand_ins.coded(self.structure.covariates, places[rows])):
                found[..., rows[:, None], which == k] = function(each)[..., which == k]
        return found

    def _sources_of_variance(self, coded: Array) -> tuple[Matrix, Array, Array | float]:
        """Return B, σ², and the prior variance of the coefficients of any new levels."""
        own, noise = self.structure.columns(coded, "mean"), np.ones((len(coded), 1))
        if self.structure.scale:
            noise = np.exp(np.clip(self.linear("scale", coded), -_MOST_LOG_NOISE, _MOST_LOG_NOISE))
        of_new_levels: Array | float = 0.0
        for term, rows in self.new_levels(coded).items():
            variance = np.zeros((len(coded), len(self)))
            variance[rows] = self._new_level_variance(term, own[rows], "mean")
            of_new_levels = of_new_levels + variance
        return self.structure.mean.design.matrix(own), noise, of_new_levels

    def _new_level_variance(self, term: int, own: Array, predictor: str) -> Array:
        part, coefficients = self.structure.part(predictor), NAMES[predictor].coefficients
        assert isinstance(part.prior, Prior)
        theta = self.theta_of(predictor)
        rows = part.design.at_known_level(term, own)
        if predictor == "scale" and self.structure.margin.slack:
            # With slack, v no longer caps σ, and the prior's tail would swamp the variance of y.
            return part.prior.like_known_levels(self.values[coefficients], term, rows)
        return part.prior.new_level_variance(theta, self.values[coefficients], term, rows)

    def theta_of(self, predictor: str) -> Values:
        """Return the hyperparameters of a predictor's prior, by that prior's names."""
        names = self.structure.part(predictor).prior.names
        return {name: self.values[NAMES[predictor].prefix + name] for name in names}

    @cached_property
    def _signal(self) -> Callable[[Matrix], Array]:
        return self.structure.priors[0].variances(self.theta)

    @cached_property
    def _coefficients(self) -> Values:
        """Those of each predictor that has been drawn, shape (columns, draws)."""
        names = {each: NAMES[each].coefficients for each in self.structure.predictors}
        drawn = {each: self.values[name] for each, name in names.items() if name in self.values}
        return {each: np.ascontiguousarray(found.T) for each, found in drawn.items()}

"""Freeze a joint model's h at its mode, as a fixed margin for the paper's copulas and engines.

    z = (h(g(y)) - its mean) / (slack × its sd)

The slack makes v large and nearly constant, so that the noise is not tied to the terms' prior
variance. docs/methods.md has the rest.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pysmooth._base.arrays import Array
from pysmooth._base.increasing import SplineBasis
from pysmooth._base.noise import NORMAL
from pysmooth._fitting.joint import Trial
from pysmooth._margins.base import Margin
from pysmooth._margins.link import Link
from pysmooth._margins.masses import BoundedMargin, RoundedMargin, unrounded
from pysmooth._margins.rates import RateMargin
from pysmooth._margins.spline import STRAIGHT, SplineMargin
from pysmooth._margins.support import UNBOUNDED
from pysmooth._priors.base import LinearPrior
from pysmooth._problem.combining import log_variance
from pysmooth._problem.events import Events
from pysmooth._problem.likelihood import MOST_VARIANCE
from pysmooth._problem.structure import Part

_SLACK = 16.0  # z has sd 1 / 16, and the intercept takes up the rest of v
_VARIANCE_IN_REACH = 10.0  # past this much, the prior scale of the variances grows with v
_MOST_NEEDED = MOST_VARIANCE / 3  # the cap on v; a very strong signal gets less slack
_LEAST_SPREAD = 1.0  # of a log rate; sparse counts hide most of it
_KNOTS_AN_INTERVAL, _TAIL_KNOTS = 12, 48
_NEAREST = 25.0  # knots come within exp(-25) of the distance from the data to a bound
_FAR = 9.0  # the score past which there is no probability to speak of


class Frozen(NamedTuple):
    """A joint margin, and the v that it needs at a typical row."""

    margin: Margin
    variance: float

    def with_room(self, mean: Part) -> Part:
        """Widen the mean's prior so that it allows that v, which can be huge.

        Otherwise the prior would hold v down, and the noise would come out too large. The
        intercept's column is raised, so that it takes up the slack with a variance like the other
        terms'. The g prior needs a column of ones, and does not hold v down anyway. Scale terms
        keep their prior: log σ² has no units, so the mean's signal says nothing about it.
        """
        design, variance, slack = mean.design, self.variance, self.margin.slack or 1.0
        if isinstance(mean.prior, LinearPrior):
            design, variance = design.with_intercept_at(slack), variance / slack**2
        wider = mean.prior.settings.widened(max(1, variance / _VARIANCE_IN_REACH))
        return Part(design, replace(mean.prior, settings=wider))


def freeze(trial: Trial, has_intercept: bool) -> Frozen:
    """Return the margin at the trial's mode. Only an intercept can take up any slack."""
    slack = _SLACK if has_intercept else 1.0
    rows, values, margin = trial.search.rows, trial.search.values(), trial.structure.margin
    mean = partial(np.average, weights=rows.weights)
    mu = values["mean"][:, 0]
    noise = np.broadcast_to(np.exp(log_variance(values))[:, 0], mu.shape)
    if isinstance(margin, RateMargin):
        assert isinstance(rows.observations, Events)
        gain = slack * max(_LEAST_SPREAD, float(np.sqrt(mean(rows.observations.z**2))))
        return Frozen(RateMargin(margin.centre, gain, slack), gain**2 / float(mean(noise)))

    # The noisiest rows count in full, as σ can never be more than √v.
    signal, typical = mean((mu - mean(mu)) ** 2), np.exp(mean(np.log(noise)))
    spread = np.sqrt(signal + noise.max())
    slack = float(np.clip(np.sqrt(_MOST_NEEDED * typical) / spread, 1, slack))
    unit = slack * spread
    link = unrounded(margin)
    assert isinstance(link, Link)
    spline = rows.spline or SplineBasis(link.forward(np.array(link.edges))[0])
    y = _knots(link, spline.knots)
    g, log_slope = link.forward(y)
    slopes = np.exp(values["margin"][0]) if rows.spline else np.ones(spline.size)
    h, slope = (each @ slopes for each in spline.at(g)[:2])
    z, slope = (h - mean(mu)) / unit, slope * np.exp(log_slope) / unit

    for end, bound in zip((0, -1), link.bounds, strict=True):
        if y[end] == bound and not link.closed[end]:
            z[end], slope[end] = z[1 + 3 * end] + (-_FAR if end == 0 else _FAR), slope[1 + 3 * end]
    inner = SplineMargin.through(y, z, slope, "joint", slack, STRAIGHT)
    # A tail is left straight if it is censored, or if the noise has heavy tails of its own.
    if trial.structure.noise == NORMAL and not trial.structure.responses.censored.any():
        inner = _with_bent_tails(inner, float(np.sqrt(typical) * unit / (signal + typical)), link)
    return Frozen(_on_support(inner, margin, link), float(unit**2 / typical))


def _knots(link: Link, of_h: Array) -> Array:
    """Return values of y between which a rational spline follows h closely."""
    ends = np.unique(np.r_[of_h, link.forward(np.array(link.edges))[0]])
    g = np.linspace(ends[:-1], ends[1:], _KNOTS_AN_INTERVAL, endpoint=False).T.ravel()
    y = [link.from_latent(g[1:]), np.array(link.edges)]
    shares = np.append(np.exp(-_NEAREST * np.linspace(0, 1, _TAIL_KNOTS)[1:] ** 2), 0)
    for edge, bound, closed in zip(link.edges, link.bounds, link.closed, strict=True):
        if np.isfinite(bound) and not closed:
            y.append(bound + (edge - bound) * shares)
    return np.unique(np.concatenate(y))


def _with_bent_tails(margin: SplineMargin, bend: float, link: Link) -> SplineMargin:
    """Shorten each distance d in z beyond the data to log(1 + bend × d) / bend.

    So a new extreme value is not too unlikely. The bend is the noise's share of the variance for
    each sd of noise, so a strong signal, whose extremes are no surprise, goes on nearly straight.
    One range further out the tails are straight again, or a wide draw would swamp the moments.
    """
    reach = np.ptp(link.edges) * np.linspace(0, 1, _TAIL_KNOTS)[1:] ** 2
    tails = np.array([margin.y[0] - reach, margin.y[-1] + reach])[np.isinf(link.bounds)]
    y, bent = np.union1d(margin.y, tails), replace(margin, tail=bend)
    z, slope = bent.to_latent(y), np.exp(bent.log_slope(y))
    return SplineMargin.through(y, z, slope, margin.label, margin.slack, STRAIGHT)


def _on_support(inner: SplineMargin, margin: Margin, link: Link) -> Margin:
    """A bound with rows on it censors the margin. One with none is approached, never reached."""
    if isinstance(margin, RoundedMargin):
        return RoundedMargin(inner, margin.bounds)
    if link.bounds == UNBOUNDED:
        return inner
    below, above = ndtr(inner.to_latent(np.array(link.bounds)) * [1, -1]) * link.closed
    return BoundedMargin(inner, link.bounds, (float(below), float(above)))

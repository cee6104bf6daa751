"""Quick prediction: where a row's draws hardly differ, fewer stand for them all.

How many depends on the fit and the row alone, and never on the other rows that are predicted.
docs/limits.md gives the errors.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pysmooth._base import limits
from pysmooth._base.arrays import Array, chunks
from pysmooth._base.noise import NORMAL
from pysmooth._design.matrix import Matrix
from pysmooth._posterior.latents import Normals
from pysmooth._posterior.posterior import RECALIBRATION, SHIFT, Posterior
from pysmooth._posterior.sources import Fewer, Latent
from pysmooth._priors.base import LinearPrior
from pysmooth._problem.combining import log_variance

# After very many rows, the paper's draws of (m, s) at a typical row barely differ, and their
# mixture is one normal to within 2e-4 in probability. These are the limits on sd(m) / s and sd(s) /
# s.
TIGHT_ROWS, _TIGHT_MEAN, _TIGHT_SD = 20_000, 0.1, 0.01

# The joint model's draws that a row needs, and the most by which its score may vary over the draws.
_DRAWS_AND_VARIANCES = {1: 0.03, 8: 0.06, 32: 0.25}
_DRAWS_TO_JUDGE = 32
_SHARED_PARAMETERS = 20  # about the effective number in h and T, which adds that over n


def fewer_for(posterior: Posterior, weight: float, by_default: bool) -> Fewer | None:
    """Return what can stand for a posterior that has this weight in its stack, if anything can.

    The joint model's draws are only cut `by_default`, and never for a monotone curve, as a change
    in their number from one row to the next could undo its order.
    """
    structure, prior = posterior.structure, posterior.structure.mean.prior
    if structure.joint:
        wanted = by_default and not structure.recipe.mean.directions
        return FewerDraws(posterior, weight) if wanted else None
    large = len(structure.data) >= TIGHT_ROWS and len(posterior) > 1
    large &= prior.p <= limits.LIMITS[limits.COLUMNS]  # a wide factor's offsets never are tight
    plain = posterior.noise == NORMAL and not structure.scale and isinstance(prior, LinearPrior)
    plain &= not {RECALIBRATION, SHIFT + "mean"} & posterior.values.keys()
    return OneNormal(posterior) if large and plain else None


@dataclass(frozen=True, eq=False)
class FewerDraws:
    """Some of the joint model's draws, shifted so that their average is that of all."""

    posterior: Posterior
    weight: float

    def counts(self, coded: Array) -> Array:
        few, variances = self.posterior.thinned(_DRAWS_TO_JUDGE), np.empty(len(coded))
        with np.errstate(all="ignore"):  # a row whose draws are wild gets them all
            for rows in chunks(len(coded), few.width):
                variances[rows] = _variance_of_score(few, coded[rows])
        variances = self.weight * variances + _SHARED_PARAMETERS / len(few.structure.data)
        enough = [variances <= most for most in _DRAWS_AND_VARIANCES.values()]
        counts = np.select(enough, list(_DRAWS_AND_VARIANCES), len(self.posterior))
        return np.where(few.is_open(coded), len(self.posterior), counts)

    def latent(self, count: int) -> Latent:
        few = self.posterior.thinned(count)
        wanted, found = self.posterior.average().values, few.average().values
        shifts = {name: wanted[name] - found[name] for name in found if not name.endswith("tau")}
        return replace(few, values={k: each + shifts.get(k, 0) for k, each in few.values.items()})


def _variance_of_score(posterior: Posterior, coded: Array) -> Array:
    """Return about the variance over the draws of a typical response's normal score."""
    values, joint = posterior.predictors(coded), posterior.structure.joint
    mu = values["mean"][..., 0]
    eta = np.broadcast_to(log_variance(values)[..., 0], mu.shape)
    noise = np.exp(eta.mean(axis=1))
    # Counting adds 1 / mean to the variance of a log rate, but a long exposure takes that away.
    if joint and joint.law and not posterior.structure.size_columns:
        noise = noise + np.exp(-joint.offsets["counts"] - mu.mean(axis=1))
    others = [
        values[name][..., 0].var(axis=1) for name in ("skew", "tail", "zeros") if name in values
    ]
    if RECALIBRATION in posterior.values:
        others.append(posterior.values[RECALIBRATION][:, :2].var(axis=0).sum())
    return mu.var(axis=1) / noise + (eta.var(axis=1) + sum(others)) / 2


@dataclass(frozen=True, eq=False)
class OneNormal:
    """The normal with the moments of the paper's mixture, to second order in its draws."""

    posterior: Posterior

    def __len__(self) -> int:
        return 1

    @property
    def width(self) -> int:
        return int(self._moments[3].shape[1])

    def counts(self, coded: Array) -> Array:
        tight = np.empty(len(coded), bool)
        for rows in chunks(len(coded), self.width):
            tight[rows] = self._matched(coded[rows])[0]
        return np.where(tight & ~self.posterior.is_open(coded), 1, len(self.posterior))

    def latent(self, count: int) -> Latent:
        return self

    def latents(self, coded: Array) -> Normals:
        _, mean, sd = self._matched(coded)
        return Normals(mean[:, None], sd[:, None])

    def _matched(self, coded: Array) -> tuple[Array, Array, Array]:
        """Return whether each row is tight, and the moments of m = u / √v and s² = 1 / v."""
        structure, (a_centre, a_root, b_centre, b_root) = self.posterior.structure, self._moments
        assert isinstance(structure.mean.prior, LinearPrior)
        B = structure.mean.design.matrix(structure.columns(coded, "mean"))
        W = structure.mean.prior.features(B)
        u, v = B.by_row(b_centre)[:, 0], 1 + W.by_row(a_centre)[:, 0]
        du, dv = B.by_row(b_root), W.by_row(a_root)
        cv2 = (dv * dv).sum(axis=1) / (v * v)
        cross = (du[:, : dv.shape[1]] * dv).sum(axis=1) / v
        scatter = (du * du).sum(axis=1) - u * cross + u * u * cv2 / 4
        mean = (u * (1 + 3 * cv2 / 8) - cross / 2) / np.sqrt(v)
        tight = (scatter <= _TIGHT_MEAN**2) & (cv2 / 4 <= _TIGHT_SD**2)
        return tight, mean, np.sqrt((1 + cv2 + scatter) / v)

    @cached_property
    def _moments(self) -> tuple[Array, ...]:
        """The means of the weights a and of β, and their rows of a triangular covariance root."""
        prior = self.posterior.structure.mean.prior
        assert isinstance(prior, LinearPrior)
        a = prior.weights(self.posterior.theta)
        both, m = np.hstack([a, self.posterior.values["beta"]]), a.shape[1]
        centre = both.mean(axis=0)[:, None]
        root = Matrix.from_dense((both - centre.T) / np.sqrt(len(both))).triangle().T
        return centre[:m], root[:m, :m].copy(), centre[m:], root[m:].copy()

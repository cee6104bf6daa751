"""The joint model's posterior without each training row.

It comes from the normal posterior of the coefficients given the τs, at a few draws of those.
Without a row, each draw moves as _problem/deletion.py says: h and T move too.
"""

from dataclasses import dataclass, replace

import numpy as np

from pysmooth._base.arrays import Array, Values, antithetic, spread
from pysmooth._posterior.forecasts import given_the_past
from pysmooth._posterior.latents import Normals, of_joint
from pysmooth._posterior.posterior import Posterior
from pysmooth._problem.combining import log_variance
from pysmooth._problem.deletion import Deleted, Pulls
from pysmooth._problem.joint import JointProblem
from pysmooth._problem.normal_equations import Cholesky

# Each draw of the τs that is used costs rows × columns² multiplications, and memory for each row.
_WORK, _MOST_KEPT, _MOST_POINTS = 4e9, 300_000, 50
_MOST_DRAWS, _MOST_STEPS = 400, 4_000_000  # for a row, and for all rows
_DRAWS_A_VARIANCE = 16  # for each σ² by which a row's draws of μ may vary
_VARIED = 10.0  # times that variance, and σ²
_MOST_MOVE = 2.5  # of a predictor that is a logarithm, in which the expansion reaches no further
_MOST_SDS, _MOST_GROWTH = 3.0, 3.0  # of a left-out residual: in its own sds, and times r


@dataclass(frozen=True, eq=False)
class JointLeftOut:
    """The posterior without each training row. They are `coded`.

    Draw j of the `posterior` belongs to point `point[j]` of the τs. There a row's value of each
    predictor moves by `steps` (rows, draws, 2) along its `directions` (rows, points, 2, ·).
    `log_weights` has shape (rows, points), and so has the `widening`: the part of μ's variance that
    is added to σ², as a mixture of draws so far apart would have gaps between them.
    """

    posterior: Posterior
    coded: Array
    point: Array
    directions: Values
    steps: Array
    log_weights: Array
    widening: Array
    past: Array | None
    """For rows in time, `Normals.given`. Its mean moves along the directions of "expected"."""

    @property
    def width(self) -> int:
        return 2 * self.posterior.width

    def latents(self, row: Array, draw: Array) -> Normals:
        """Return the distributions of these rows, shape (rows, 1), in these draws of each."""
        structure, steps = self.posterior.structure, self.steps[row, draw]
        values = self.posterior.predictors(self.coded[row[:, 0]])
        if self.past is not None:
            values["expected"] = self.past[0][row[:, 0], :, None]
        for name, each in self.directions.items():
            values[name] = np.take_along_axis(values[name], draw[..., None], axis=1)
            move = np.einsum("rda,rdak->rdk", steps, each[row, self.point[draw]])
            linear = name in ("mean", "expected")
            values[name] += move if linear else move.clip(-_MOST_MOVE, _MOST_MOVE)
        assert structure.joint
        found = of_joint(values, structure.joint, structure.noise)
        found = found.moved(found.m, np.sqrt(found.s**2 + self.widening[row, self.point[draw]]))
        if self.past is None:
            return found
        return replace(found, given=np.array([values["expected"][..., 0], self.past[1][row, draw]]))


def without_rows(posterior: Posterior, most: int | None, rng: np.random.Generator) -> JointLeftOut:
    """Leave out each training row, in at most so many draws. Of a row in time, its innovation."""
    problem, n = posterior.structure.joint_problem(), len(posterior.structure.data)
    rows, centre = problem.rows, posterior.curvature[0]
    count = int(np.clip(min(most or _MOST_DRAWS, _MOST_STEPS // n), 2, _MOST_DRAWS))
    points = min(_WORK / (n * rows.columns**2 + rows.factorised**3), _MOST_KEPT / n, count / 2)
    groups = _sharing_tau(posterior, problem, int(np.clip(points, 1, _MOST_POINTS)))
    each = count // len(groups)
    factors, means = zip(*(_conditional(posterior, problem, own) for own in groups), strict=True)

    values = rows.values(centre)
    # Without a row, its μ is hardly less certain than the μ of all rows are varied.
    most_variance = _VARIED + _VARIED * values["mean"].var() / np.exp(
        log_variance(values)
    ) * np.ones((n, 1))
    sizes = {name: values[name].shape[1] for name in rows.predictors}
    sizes |= {"expected": 1} if "serial" in sizes else {}
    directions = {name: np.empty((n, len(groups), 2, k), "f4") for name, k in sizes.items()}
    steps, (log_weights, widening) = (
        np.empty((n, len(groups), each, 2)),
        np.empty((2, n, len(groups))),
    )
    noise = antithetic(each, 2 * len(groups), rng).reshape(each, -1, 2).swapaxes(0, 1)
    for some in rows.expansions(values, None):
        pulls, part = Pulls.of(rows, some, posterior.structure.copies.leaving), some.rows
        for k, (factor, mean) in enumerate(zip(factors, means, strict=True)):
            dense, own = pulls.gains(factor)
            leverages, vectors = pulls.leverages((dense, own))
            r = np.einsum("na,nab->nb", pulls.r - pulls.change(mean - centre), vectors)
            deleted = _within_reach(Deleted.of(r, leverages), r, most_variance[part])
            drawn = np.minimum(deleted.variance, max(count / _DRAWS_A_VARIANCE, 2))
            moves = noise[k] * np.sqrt(drawn)[:, None] - deleted.residual[:, None]
            steps[part, k], log_weights[part, k] = moves @ vectors.mT, deleted.surprise.sum(axis=1)
            for name, predictor in rows.predictors.items():
                start = rows.places[name].start
                gain = dense[..., start : start + predictor.columns]
                directions[name][part, k] = predictor.changes(part, gain)
            directions["mean"][part, k] += own[..., None]
            of_mean = np.einsum("na,nab->nb", directions["mean"][part, k, :, 0], vectors)
            widening[part, k] = (of_mean**2 * (deleted.variance - drawn)).sum(axis=1)
            if some.expected is not None:
                directions["expected"][part, k] = np.dstack([dense, own]) @ some.expected[..., None]

    kept = posterior[np.concatenate([own[spread(len(own) * each, each) // each] for own in groups])]
    point = np.repeat(np.arange(len(groups)), each)
    coded, past = posterior.structure.coded(), given_the_past(kept) if "serial" in sizes else None
    return JointLeftOut(
        kept, coded, point, directions, steps.reshape(n, -1, 2), log_weights, widening, past
    )


def _within_reach(deleted: Deleted, r: Array, most_variance: Array) -> Deleted:
    """Cap what a leverage near 1 does, as for a row that is alone in its level.

    The expansion gives its r only roughly, and 1 / (1 - h) would blow that error up.
    """
    variance = np.minimum(deleted.variance, most_variance)
    most = np.sqrt(variance) * np.maximum(_MOST_SDS, _MOST_GROWTH * np.abs(r))
    return Deleted(np.clip(deleted.residual, -most, most), variance)


def _sharing_tau(posterior: Posterior, problem: JointProblem, count: int) -> list[Array]:
    """Return, for each of so many draws, all the draws that have the same τs.

    In a Markov chain each draw has its own. Then all form one group, about their mean.
    """
    log_tau = problem.unnamed(posterior.values)[0]
    picks = spread((len(log_tau) + 1) // 2, count)  # the second half mirrors the first
    groups = [np.flatnonzero((log_tau == log_tau[pick]).all(axis=1)) for pick in picks]
    return groups if np.median([len(own) for own in groups]) > 1 else [np.arange(len(log_tau))]


def _conditional(posterior: Posterior, problem: JointProblem, own: Array) -> tuple[Cholesky, Array]:
    """Return the precision and the mean of the coefficients, in draws that share their τs."""
    (log_tau,), (mean,) = problem.unnamed(posterior[own].average().values)
    return posterior.curvature[1].factor(problem.pattern, problem.precisions(log_tau)), mean

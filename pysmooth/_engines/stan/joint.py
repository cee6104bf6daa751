"""joint.stan, whose data are the joint model and the Laplace fit that standardises it."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from pysmooth._base import limits
from pysmooth._base.arrays import Array, Values
from pysmooth._engines.laplace.search import Search
from pysmooth._engines.stan.programs import Program
from pysmooth._priors.ridges import FIXED, LOG_PRIOR_OF_NARROWINGS, NARROWINGS
from pysmooth._problem import free_noise
from pysmooth._problem.joint import JointProblem
from pysmooth._problem.rows import finite

_SIZES = {"k_shape": "skew"} | {
    f"k_{name}": name for name in ("margin", "noise", "power", "sigma", "scale", "mean")
}
_DESIGNS = {"shape_B": "skew", "scale_B": "scale", "B": "mean"}


class JointProgram(Program):
    """joint.stan, given the search for the problem's mode at its end."""

    name, instead = "joint", "laplace"
    warmup, adapt_delta = 500, 0.99  # at 0.95, up to 2% of the transitions diverge

    def __init__(self, problem: JointProblem, search: Search) -> None:
        self.problem, self.search = problem, search

    def data(self) -> dict[str, Any]:
        problem, search = self.problem, self.search
        rows, priors, quadratic = problem.rows, problem.priors, search.quadratic
        limits.check(limits.STAN, len(rows) * rows.size, "Use engine='laplace'.")
        low, high, _ = rows.intervals
        sizes = {
            key: len(priors[name].root) if name in priors else 0 for key, name in _SIZES.items()
        }

        def design(name: str) -> Array:
            B = rows.predictors[name].B if name in priors else None
            return B.dense.toarray() if B else np.zeros((len(rows), 0))

        follow = np.zeros((rows.size, sizes["k_margin"]))
        if rows.spline:
            follow[rows.places["mean"]] = search.follow()
        tau_scale, tau_tail = problem.hyperpriors.T
        return {
            "n": len(rows),
            "weight": rows.weights,
            "g_low": finite(low, high),
            "g_high": finite(high, low),
            "open_low": np.isinf(low).astype(int),
            "open_high": np.isinf(high).astype(int),
            **sizes,
            **{key: design(name) for key, name in _DESIGNS.items()},
            "h_knots": rows.spline.knots if rows.spline else [],
            "n_T_knots": len(free_noise.BASIS.knots),
            "T_knots": free_noise.BASIS.knots,
            "directions": np.array([free_noise.SKEW, free_noise.TAIL]),
            "p": rows.size,
            "root": block_diag(*(each.root for each in priors.values())),
            "components": len(tau_scale),
            "component": problem.component - FIXED,
            "tau_scale": tau_scale,
            "tau_tail": tau_tail,
            "pools": int(problem.pool.max(initial=0)),
            "pool": problem.pool,
            "n_narrowings": len(NARROWINGS),
            "narrowings": NARROWINGS,
            "log_prior_of_narrowings": LOG_PRIOR_OF_NARROWINGS,
            "centre": quadratic.w,
            "gradient": quadratic.g,
            "curvature": (quadratic.H.dense + quadratic.H.dense.T) / 2,
            "follow": follow,
            "log_tau_mode": search.hyperparameters.x,
        }

    def data_at(self, designs: Values) -> dict[str, Any]:
        found = {f"{key}_new": designs[name] for key, name in _DESIGNS.items()}
        return found | {"least_slopes": free_noise.least_slopes(self.search.reach())}

    @property
    def sizes(self) -> dict[str, int]:
        return {"tau": len(self.problem.hyperpriors), "theta": self.problem.rows.size}

    def allows(self, name: str, draws: Array) -> bool:
        return name == "theta" or bool((draws > 0).all())

    def values(self, outputs: Values) -> Values:
        return self.problem.named(np.log(outputs["tau"]), outputs["theta"])

    def log_lik(self, outputs: Values) -> Array:
        rows = self.problem.rows
        values, (_, _, log_width) = rows.values(outputs["theta"][0]), rows.intervals
        by_chunk = [rows.linearised(values, None, part).log_likelihood for part in rows.chunks()]
        return np.concatenate(by_chunk) - log_width

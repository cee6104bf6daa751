"""Make the latent scores follow the latent distribution that the fit itself implies."""

from dataclasses import replace

import numpy as np

from pysmooth._base.arrays import Array, spread
from pysmooth._engines.run import Run
from pysmooth._fitting.sampling import sample
from pysmooth._margins.calibrated import CalibratedMargin
from pysmooth._margins.parametric import LatentMargin
from pysmooth._posterior.predictive import Predictive
from pysmooth._posterior.sources import Source
from pysmooth._problem.structure import Structure

_ROUNDS = 4
_ROWS = 50_000
_GROUPS_BY_MEAN, _GROUPS_BY_VARIANCE = 100, 4

# A fixed seed gives every engine the same margin, and so the same posterior.
_PILOT = Run(chains=1, draws=40, warmup=30, thin=1, seed=0, progress=False, n_jobs=1)


def calibrated(structure: Structure) -> Structure:
    """Alternate short Gibbs fits with z = G⁻¹(F(y)), G being the average latent distribution."""
    margin, data = structure.margin, structure.data
    some = spread(len(data), _ROWS)
    coded, index = structure.coded(some), data.index[some]
    for left in reversed(range(_ROUNDS)):
        # Scale terms cost ten times the rest and move G little, so only the last round has them.
        pilot = replace(structure, scale=None) if left else structure
        posterior = sample(pilot, "gibbs", _PILOT).posterior
        rows = coded[:, : len(pilot.covariates)]
        latent = Predictive([Source(1.0, posterior, LatentMargin(), rows)], index)
        normals = _merged(latent.mean(), latent.var())
        structure = replace(structure, margin=CalibratedMargin.matching(margin, *normals))
    return structure


def _merged(m: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Merge rows with like means and variances; return each group's mean, sd and weight."""
    groups = []
    for alike in np.array_split(np.argsort(m), min(len(m), _GROUPS_BY_MEAN)):
        by_variance = np.array_split(alike[np.argsort(variance[alike])], _GROUPS_BY_VARIANCE)
        groups += [rows for rows in by_variance if len(rows)]
    means, variances = np.transpose(
        [(m[rows].mean(), m[rows].var() + variance[rows].mean()) for rows in groups]
    )
    return means, np.sqrt(variances), np.array([len(rows) for rows in groups]) / len(m)

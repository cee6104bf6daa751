"""Make the latent scores follow the latent distribution that the fit itself implies."""

from dataclasses import replace

import numpy as np

from pysmooth import engines
from pysmooth.arrays import spread
from pysmooth.design.rows import encode
from pysmooth.engines.base import Run
from pysmooth.margins.calibrated import CalibratedMargin
from pysmooth.margins.parametric import LatentMargin
from pysmooth.posterior import Posterior
from pysmooth.predictive import Predictive, Source
from pysmooth.structure import Structure

_ROUNDS = 4
_ROWS = 50_000
_GROUPS = 400

# Its own seed makes the margin part of the model: every engine then samples one posterior.
_PILOT = Run(chains=1, draws=40, warmup=30, thin=1, seed=0, progress=False, n_jobs=1)


def calibrated(structure: Structure) -> Structure:
    """Alternate short Gibbs fits with z = G⁻¹(F(y)), G being the average latent distribution."""
    if not structure.recipe.calibrate or isinstance(structure.margin, CalibratedMargin):
        return structure
    margin, data = structure.margin, structure.data
    coded, index = encode(structure.covariates, data.iloc[spread(len(data), _ROWS)])
    for left in reversed(range(_ROUNDS)):
        # Scale terms cost ten times the rest and move G little, so only the last round has them.
        pilot = replace(structure, scale=None) if left else structure
        rows = coded[:, : len(pilot.covariates)]
        posterior = Posterior(pilot, engines.sample(pilot.problem(), "gibbs", _PILOT).pooled())
        latent = Predictive([Source(1.0, posterior, LatentMargin(), rows)], index)
        m, variance = latent.mean(), latent.var()
        # Rows with like means and sds are merged into one normal.
        by_mean = np.array_split(np.argsort(m), min(len(m), _GROUPS // 4))
        groups = [
            g
            for each in by_mean
            for g in np.array_split(each[np.argsort(variance[each])], 4)
            if len(g)
        ]
        means, variances = np.transpose(
            [(m[g].mean(), m[g].var() + variance[g].mean()) for g in groups]
        )
        weights = np.array([len(g) for g in groups]) / len(m)
        structure = structure.with_margin(
            CalibratedMargin.matching(margin, means, np.sqrt(variances), weights)
        )
    return structure

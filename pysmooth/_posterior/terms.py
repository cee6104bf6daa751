"""How much each term matters, from the draws of any engine.

With f a term's centred effect on z ~ N(m, s²), and I a row's information on m / s:

    edf    = Σ I cov(f, m) / s²       over rows; the term's block of the hat matrix, when θ is known
    effect = rms of E[y | m] - E[y | m - f]
    share  = var f / (Σ var f + the variance of the noise)

A scale term has log σ in place of m, and moves the sd of y.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, some_of
from pysmooth._design.design import Design
from pysmooth._posterior.posterior import Posterior
from pysmooth._posterior.results import Result

COLUMNS = ["edf", "effect", "share"]
SCALE_PREFIX = "scale: "

_ROWS, _DRAWS = 2_000, 500


def term_table(result: Result) -> pd.DataFrame:
    """Return a row for each term but the level. A stack averages its fits' by their weights."""
    tables = [weight * _of_one(posterior.thinned(_DRAWS)) for weight, posterior in result.members]
    table = pd.concat(tables).groupby(level=0, sort=False).sum(min_count=1)
    of_scale = table["share"].isna()
    return pd.concat([table[~of_scale], table[of_scale]]).rename_axis("term")


def _of_one(posterior: Posterior) -> pd.DataFrame:
    structure, n = posterior.structure, len(posterior.structure.data)
    rows = some_of(n, _ROWS)
    coded, observations = structure.coded(rows), structure.observations(rows)
    margin, noise = structure.margin, structure.noise
    w = observations.weighed(np.full(len(rows), n / len(rows)))

    _, _, v = posterior.variances(coded)
    m, s = posterior.normals(coded)
    centre, sd = m.mean(axis=1), s.mean(axis=1)
    on_mean, on_sd = np.multiply(
        observations.information(centre, sd), np.c_[list(noise.information)]
    )
    unit = s if observations.signs_only else sd[:, None]  # signs tell of m / s alone
    own, for_scale = structure.split(coded)

    def rms(x: Array) -> float:
        return float(np.sqrt(np.average(x * x, weights=w)))

    found = {}
    for name, f in _effects(structure.mean.design, own, posterior.values["beta"], w):
        f /= np.sqrt(v)
        edf = w * on_mean @ _covariance(f / unit, m / unit)
        whole, without = (
            margin.mean_given(z, sd, noise) for z in (centre, centre - f.mean(axis=1))
        )
        found[name] = edf, rms(whole - without), rms(f.mean(axis=1)) ** 2
    table = pd.DataFrame.from_dict(found, "index", float, COLUMNS)
    of_noise = rms(sd) ** 2 * sum(mass * width**2 for mass, width in noise.as_normals)
    table["share"] /= table["share"].sum() + of_noise

    if structure.scale:
        log_s = np.log(s)
        for name, f in _effects(structure.scale.design, for_scale, posterior.values["alpha"], w):
            f *= (1 - s * s) / 2  # from log σ² to log s
            whole, without = (
                np.sqrt(margin.variance_given(centre, each, noise))
                for each in (sd, sd * np.exp(-f.mean(axis=1)))
            )
            edf = w * on_sd @ _covariance(f, log_s)
            table.loc[SCALE_PREFIX + name] = edf, rms(whole - without), np.nan
    return table.assign(edf=table["edf"].clip(lower=0))


def _effects(
    design: Design, coded: Array, coefficients: Array, w: Array
) -> Iterator[tuple[str, Array]]:
    """Yield each term's name, and its draws less their mean over the rows: (rows, draws)."""
    B = design.matrix(coded)
    for term, block in zip(design.terms, design.blocks, strict=True):
        if term.covariates:
            f = B.of_terms([block]).by_row(coefficients[:, block.columns].T)
            yield term.name, f - w @ f / w.sum()


def _covariance(a: Array, b: Array) -> Array:
    """Return that of each row, over the draws."""
    return ((a - a.mean(axis=1, keepdims=True)) * (b - b.mean(axis=1, keepdims=True))).mean(axis=1)

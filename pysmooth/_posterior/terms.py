"""How much each term matters, from the draws of any engine.

With f a term's centred effect on z, whose location is m and scale s:

    effect = rms of E[y | m] - E[y | m - f]
    share  = var f / (Σ var f + the variance of the noise)

A scale term has log σ in place of m, and moves the sd of y. A shape term moves the 5% and 95%
quantiles, and a term of the zeros their chance. A term's edf is the trace of its block of the hat
matrix. In the paper's models, with I a row's information on m / s, that is Σ I cov(f, m) / s² over
the rows.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pysmooth._base.arrays import Array, some_of
from pysmooth._posterior.bands import clear_size
from pysmooth._posterior.joint_left_out import degrees_of_freedom
from pysmooth._posterior.latents import Normals, of_joint
from pysmooth._posterior.mixture import Mixture
from pysmooth._posterior.posterior import Posterior
from pysmooth._posterior.results import Result
from pysmooth._priors.components import Components
from pysmooth._problem.combining import log_nonzero
from pysmooth._problem.joint import NAMES

COLUMNS = ["edf", "effect", "share"]
SCALE_PREFIX, SHAPE_PREFIX, ZEROS_PREFIX = "scale: ", "shape: ", "zeros: "

_PREFIXES = {
    "scale": SCALE_PREFIX,
    "skew": SHAPE_PREFIX,
    "tail": SHAPE_PREFIX,
    "zeros": ZEROS_PREFIX,
}
_ROWS, _DRAWS = 2_000, 500
_TAILS = ndtri([0.05, 0.95])


def term_table(result: Result) -> pd.DataFrame:
    """Return a row for each term but the intercept. A stack averages its fits' by their weights."""
    tables = [weight * _of_one(posterior) for weight, posterior in result.members]
    table = pd.concat(tables).groupby(level=0, sort=False).sum(min_count=1)
    of_scale = table["share"].isna()
    return pd.concat([table[~of_scale], table[of_scale]]).rename_axis("term")


def idle_terms(posterior: Posterior) -> set[str]:
    """Name the joint model's terms, beside the mean's, that have no clear effect."""
    structure, found, clear = posterior.structure, set[str](), set[str]()
    if not structure.joint:
        return set()
    coded = structure.coded(some_of(len(structure.data), _ROWS))
    for predictor, prefix in _PREFIXES.items():
        for name, f in _effects(posterior.thinned(_DRAWS), predictor, coded, np.ones(len(coded))):
            (clear if clear_size(f) else found).add(prefix + name)
    return found - clear


def _of_one(posterior: Posterior) -> pd.DataFrame:
    structure, n = posterior.structure, len(posterior.structure.data)
    rows = some_of(n, _ROWS)
    coded, w = structure.coded(rows), structure.observations(rows).weighed(np.ones(len(rows)))
    if structure.joint:
        edf, table = _joint_edf(posterior), _sizes(posterior.average(), coded, w)
    else:
        posterior = posterior.thinned(_DRAWS)
        edf, table = _copula_edf(posterior, rows, w * n / len(rows)), _sizes(posterior, coded, w)
    return table.assign(edf=pd.Series(edf, dtype=float).clip(lower=0))[COLUMNS]


def _sizes(posterior: Posterior, coded: Array, w: Array) -> pd.DataFrame:
    """Return each term's effect and share, at these rows with these weights."""
    structure, margin = posterior.structure, posterior.structure.margin
    m, s = posterior.normals(coded)
    centre, sd = m.mean(axis=1, keepdims=True), s.mean(axis=1, keepdims=True)
    typical = posterior.typical(coded).moved(centre, sd)

    def rms(x: Array) -> float:
        return float(np.sqrt(np.average((x * x).mean(axis=1), weights=w)))

    def tails(latents: Normals) -> Array:
        return np.hstack([Mixture(margin, latents).quantiles(score) for score in _TAILS])

    found, means, shrinkage = {}, typical.means(margin), posterior.shrinkage(coded)
    for name, f in _effects(posterior, "mean", coded, w):
        f = (f * shrinkage).mean(axis=1, keepdims=True)
        found[name] = rms(means - typical.moved(centre - f, sd).means(margin)), rms(f) ** 2
    table = pd.DataFrame.from_dict(found, "index", float, COLUMNS[1:])
    table["share"] /= table["share"].sum() + rms(np.sqrt(typical.noise_variances())) ** 2

    sds = np.sqrt(typical.variances(margin)) if structure.scale else 0.0
    for name, f in _effects(posterior, "scale", coded, w):
        f = (f * _to_log_s(posterior, s)).mean(axis=1, keepdims=True)
        without = typical.moved(centre, sd * np.exp(-f)).variances(margin)
        table.loc[SCALE_PREFIX + name] = rms(sds - np.sqrt(without)), np.nan

    of_skew, of_tail = (_effects(posterior, each, coded, w) for each in ("skew", "tail"))
    for (name, skew), (_, tail) in zip(of_skew, of_tail, strict=True):
        assert structure.joint
        values = posterior.predictors(coded)
        values["skew"] -= skew[..., None]
        values["tail"] -= tail[..., None]
        unshaped = of_joint(values, structure.joint, structure.noise)
        table.loc[SHAPE_PREFIX + name] = rms(tails(typical) - tails(unshaped)), np.nan

    for name, f in _effects(posterior, "zeros", coded, w):
        values = posterior.predictors(coded)
        both = values, values | {"zeros": values["zeros"] - f[..., None]}
        change = np.subtract(*(np.exp(log_nonzero(each)[0][..., 0]) for each in both))
        table.loc[ZEROS_PREFIX + name] = rms(change), np.nan
    return table


def _copula_edf(posterior: Posterior, rows: Array, w: Array) -> dict[str, float]:
    structure = posterior.structure
    coded, observations = structure.coded(rows), structure.observations(rows)
    m, s = posterior.normals(coded)
    centre, sd = m.mean(axis=1), s.mean(axis=1)
    on_mean, on_sd = np.multiply(
        observations.information(centre, sd), np.c_[list(structure.noise.information)]
    )
    unit = s if observations.signs_only else sd[:, None]  # signs tell of m / s alone
    edf, shrinkage = {}, posterior.shrinkage(coded)
    for name, f in _effects(posterior, "mean", coded, w):
        edf[name] = w * on_mean @ _covariance(f * shrinkage / unit, m / unit)
    for name, f in _effects(posterior, "scale", coded, w):
        edf[SCALE_PREFIX + name] = w * on_sd @ _covariance(f * _to_log_s(posterior, s), np.log(s))
    return edf


def _joint_edf(posterior: Posterior) -> dict[str, float]:
    by_coefficient, edf = degrees_of_freedom(posterior), dict[str, float]()
    for predictor, part in posterior.structure.predictors.items():
        assert isinstance(part.prior, Components)
        prefix = _PREFIXES.get(predictor, "")
        by_term = np.bincount(part.prior.terms, by_coefficient[predictor])
        for term, each in zip(part.design.terms, by_term, strict=True):
            edf[prefix + term.name] = edf.get(prefix + term.name, 0.0) + each
    return edf


def _to_log_s(posterior: Posterior, s: Array) -> Array | float:
    """Return d log s / d log σ². In the paper's models σ² is also part of v."""
    return 0.5 if posterior.structure.joint else (1 - s * s) / 2


def _effects(
    posterior: Posterior, predictor: str, coded: Array, w: Array
) -> Iterator[tuple[str, Array]]:
    """Yield each term's name, and its draws less their mean over the rows: (rows, draws)."""
    if not (part := posterior.structure.predictors.get(predictor)):
        return
    B = part.design.matrix(posterior.structure.columns(coded, predictor))
    coefficients = posterior.values[NAMES[predictor].coefficients]
    for term, block in zip(part.design.terms, part.design.blocks, strict=True):
        if term.covariates:
            f = B.of_terms([block]).by_row(coefficients[:, block.columns].T)
            yield term.name, f - w @ f / w.sum()


def _covariance(a: Array, b: Array) -> Array:
    """Return that of each row, over the draws."""
    return ((a - a.mean(axis=1, keepdims=True)) * (b - b.mean(axis=1, keepdims=True))).mean(axis=1)

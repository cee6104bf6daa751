"""How much each term matters, from the draws of any engine.

With f a term's centred effect on z, whose location is m and scale s:

    effect = rms of E[y | m] - E[y | m - f]
    share  = var f / (Σ var f + the variance of the noise)

A scale term has log σ in place of m, and moves the sd of y. A shape term moves the 5% and 95%
quantiles, and a term of the zeros their chance. degrees.py has the degrees of freedom.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pysmooth._base.arrays import Array, some_of
from pysmooth._posterior import degrees
from pysmooth._posterior.bands import clear_size
from pysmooth._posterior.latents import Normals, of_joint
from pysmooth._posterior.mixture import Mixture
from pysmooth._posterior.posterior import Posterior
from pysmooth._posterior.results import Result, Stacked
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
    """Return a row for each term but the intercept.

    A stack averages its fits' by their weights. They have no common order, so the largest is first.
    """
    tables = [weight * _of_one(posterior) for weight, posterior in result.members]
    table = pd.concat(tables).groupby(level=0, sort=False).sum(min_count=1)
    if isinstance(result, Stacked):
        table = table.sort_values("effect", ascending=False, kind="stable")
    prefixes = [SCALE_PREFIX, SHAPE_PREFIX, ZEROS_PREFIX]
    part = sum(k * table.index.astype(str).str.startswith(p) for k, p in enumerate(prefixes, 1))
    return table.iloc[np.argsort(part * table["share"].isna(), kind="stable")].rename_axis("term")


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
    structure, rows = posterior.structure, some_of(len(posterior.structure.data), _ROWS)
    coded, w = structure.coded(rows), structure.observations(rows).weighed(np.ones(len(rows)))
    table = _sizes(posterior.average() if structure.joint else posterior.thinned(_DRAWS), coded, w)
    edf = defaultdict[str, float](float)
    for predictor, spent in degrees.by_term(posterior).items():
        for term, each in zip(structure.part(predictor).design.terms, spent, strict=True):
            edf[_PREFIXES.get(predictor, "") + term.name] += each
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

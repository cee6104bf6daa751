"""From the fits of several responses and new rows, to their correlations and joint distribution."""

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, chunks, some_of
from pysmooth._base.display import listed
from pysmooth._design.covariates import sources
from pysmooth._design.rows import encode
from pysmooth._posterior.bands import ESTIMATE, band_ends, clear_size, pooled
from pysmooth._posterior.multivariate import LinkedRows, MultiPredictive
from pysmooth._posterior.prediction import JOINT_DRAWS, members_at
from pysmooth._posterior.results import Linked
from pysmooth._posterior.sources import Source
from pysmooth._problem.correlation import pairs_of
from pysmooth._tables.columns import Table, read_as_fitted

_ROWS = 500  # training rows, over which correlations are averaged


def predict(linked: Linked, new: Table, draws: int | None, extrapolate: bool) -> MultiPredictive:
    """Return the joint distribution at each row."""
    draws = JOINT_DRAWS if draws is None else draws
    found = [members_at(fit, new, draws, extrapolate=extrapolate) for fit in linked.fits.values()]
    members: list[Source] = [each[0][0] for each in found]
    index = found[0][1]
    coded = np.broadcast_to(own := _coded(linked, new, quiet=True)[0], (len(index), own.shape[1]))
    if np.isnan(
        own
    ).any():  # each response averages over such a gap; the correlation takes a median
        medians = np.quantile(_training(linked)[0], 0.5, axis=0, method="lower")
        coded = np.where(np.isnan(coded), medians, coded)
    rows = LinkedRows(linked, members, coded, np.full((len(index), len(members)), np.nan))
    return MultiPredictive(rows, index, tuple(linked.fits))


def table(linked: Linked, new: Table | None, level: float) -> pd.DataFrame:
    """Return the posterior median and interval of each pair's correlation, by row or on average."""
    ends, names = [0.5, *band_ends(level)], list(linked.fits)
    if new is None:
        coded, weights = _training(linked)
        average = np.average(_by_pair(linked, coded), axis=1, weights=weights)
        found, index = pooled([average], [1.0], ends)[:, None], pd.Index(["average"])
    else:
        coded, index = _coded(linked, new)
        found = np.full((len(linked.draws), len(index), len(ends)), np.nan)
        complete = np.flatnonzero(~np.isnan(coded).any(axis=1))
        for part in chunks(len(complete), linked.size * len(names) ** 2):
            rows = complete[part]
            found[:, rows] = [pooled([each], [1.0], ends) for each in _by_pair(linked, coded[rows])]
    return pd.concat(
        pd.DataFrame(
            {"first": names[j], "second": names[k]} | dict(zip(ESTIMATE, own, strict=True)), index
        )
        for (j, k), own in zip(pairs_of(len(names)), found.mT, strict=True)
    )


def causes(linked: Linked) -> list[str]:
    """Name, for each pair, the covariates whose shuffling clearly changes its correlation."""
    coded, names = (
        _training(linked)[0],
        [each.name for each in sources(linked.part.design.covariates)],
    )
    before, shuffled = _by_pair(linked, coded), np.random.default_rng(0).permutation(coded)
    found: list[list[str]] = [[] for _ in before]
    for name in dict.fromkeys(names):
        after = _by_pair(linked, np.where(np.equal(names, name), shuffled, coded))
        for own, change in zip(found, (after - before) / np.sqrt(2), strict=True):
            own += [name] * bool(clear_size(change))
    return [listed(each) if each else "nothing clear" for each in found]


def _by_pair(linked: Linked, coded: Array) -> Array:
    """Return the draws of the correlations, shape (pairs, rows, draws)."""
    R = linked.correlations(coded, linked.size)
    return np.array([R[..., j, k] for j, k in pairs_of(len(linked.fits))])


def _training(linked: Linked) -> tuple[Array, Array]:
    """Return some of the first response's rows, coded, and their weights."""
    rows = some_of(len(linked.structure.data), _ROWS)
    coded = _coded(linked, linked.structure.data.iloc[rows], quiet=True)[0]
    return coded, linked.structure.responses.copies[rows]


def _coded(linked: Linked, new: Table, quiet: bool = False) -> tuple[Array, pd.Index]:
    covariates = linked.part.design.covariates
    kinds = {each.name: each.kind for each in sources(covariates)}
    return encode(
        covariates, read_as_fitted(new, kinds, linked.structure.recipe.conventions), quiet=quiet
    )

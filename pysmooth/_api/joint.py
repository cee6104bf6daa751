"""The one call for most analyses: the joint model, with every part automatic."""

from collections.abc import Mapping
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np

from pysmooth._api.fit import fitted_of
from pysmooth._api.model import Model
from pysmooth._api.several import MultiFit, each_warning_once
from pysmooth._base.arguments import suggest
from pysmooth._base.errors import ConvergenceWarning, InputError, warn
from pysmooth._design.formula import Formula
from pysmooth._design.parser import parse
from pysmooth._design.roles import ROLES
from pysmooth._engines.run import Run, checked_seed
from pysmooth._fitting.correlations import link
from pysmooth._priors.base import Settings
from pysmooth._problem.draws import POOR
from pysmooth._problem.recipe import AUTO
from pysmooth._tables.columns import Table, names_of, select

_DRAWS = 1000


def fit(
    formula: str,
    data: Table,
    copula: str | Settings = "psc",
    margin: Any = "auto",
    *,
    scale: str | None = "auto",
    shape: str | None = "auto",
    zeros: str | None = "auto",
    noise: str = "free",
    calibrate: bool = False,
    bounds: tuple[float | None, float | None] | None = None,
    weights: str | None = None,
    exposure: str | None = None,
    censored: str | None = None,
    trials: str | None = None,
    precision: str | None = None,
    event: str | None = None,
    upper: str | None = None,
    entry: str | None = None,
    time: str | None = None,
    series: str | None = None,
    missing: str = "keep",
    correlation: str | None = "auto",
    seed: int | None = 1,
    progress: bool = True,
) -> Any:
    """Fit the whole distribution of the response, with no family to choose.

    This is the joint model: a transformation of the response, its mean, its spread, and the shape
    of its noise are estimated together, and each is shrunk towards a normal linear model. So every
    band allows for the uncertainty of them all. It is `Model` with the defaults below, fitted by
    the Laplace engine with 1,000 draws.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ s(x) + w + g"``, or ``"y ~ ."`` for every other column; see `Model`. With
        several responses, as in ``"a + b ~ s(x)"``, each gets its own fit, and a Gaussian copula
        joins them. An option may then be a dict by response, such as ``trials={"b": "n"}``.
    data : table
        A pandas or Polars DataFrame, an Arrow table or a dict of arrays.
    weights, exposure, censored, event, upper, entry, trials, precision : str, optional
        Columns that say how the response was observed, as in `Model`.
    time, series : str, optional
        Columns for rows that are correlated in time, as in `Model`.
    missing : {"keep", "drop"}
        As in `Model`, but rows that lack a covariate are kept unless you say otherwise.
    copula, margin, calibrate, bounds
        As in `Model`. With ``margin="auto"``, values that are never negative stay so, shares stay
        within [0, 1], and whole numbers stay whole. ``margin="joint"`` assumes none of that.
    scale, shape : str or None
        Terms for the spread, and for the skewness and the weight of the tails. ``"auto"`` gives
        each covariate a small term. A formula such as ``"~ s(age)"`` names them, and None turns
        the part off.
    zeros : str or None
        Terms for the chance of an extra zero. ``"auto"`` tries one for each covariate, and keeps
        them if that predicts better.
    noise : {"free", "normal", "student"}
        The distribution of the noise. Only free noise has automatic shape terms.
    correlation : str or None
        For several responses, the terms with which their correlations change. ``"auto"`` gives each
        covariate a small one, and None keeps the correlations constant.
    seed : int or None
        The same seed gives the same draws. None picks one at random.
    progress : bool
        As in `Model.fit`. The Laplace engine shows no bar.

    Returns
    -------
    Fit, or MultiFit for several responses
        Print it to read what was found. ``fit.model`` prints the same fit as a call of `Model`.

    Warns
    -----
    ConvergenceWarning
        If the Laplace approximation is poor.

    Examples
    --------
    >>> import pysmooth as ps
    >>> fit = ps.fit("accel ~ s(times)", ps.load_dataset("mcycle"))
    >>> fit.quantile({"times": [10, 20, 30]}, 0.9).shape
    (3, 3)
    """
    seed = checked_seed(seed)
    options = {
        "copula": copula,
        "margin": margin,
        "scale": scale,
        "shape": shape,
        "zeros": zeros,
        "noise": noise,
        "calibrate": calibrate,
        "bounds": bounds,
        "weights": weights,
        "exposure": exposure,
        "censored": censored,
        "trials": trials,
        "precision": precision,
        "event": event,
        "upper": upper,
        "entry": entry,
        "time": time,
        "series": series,
        "missing": missing,
    }
    if (parsed := parse(formula)).other_responses:
        return _of_several(parsed, data, options, correlation, seed)
    if correlation != AUTO:
        raise InputError(
            "correlation is between responses, as in 'a + b ~ x'. Drop it; for a series, use time."
        )
    return _model(formula, data, options).fit("laplace", 1, _DRAWS, seed=seed, progress=progress)


def _model(formula: str, data: Table, options: dict[str, Any]) -> Model:
    # Without free noise, no shape at all would ask for the paper's model. "auto" adds no terms.
    if options["shape"] is None and options["noise"] != "free":
        options = options | {"shape": AUTO}
    return Model(formula, data, **options)


def _of_several(
    formula: Formula, data: Table, options: dict[str, Any], correlation: str | None, seed: int
) -> MultiFit:
    """Fit each response to the rows that have it, and then their correlations."""
    names = [str(formula.response), *formula.other_responses]
    own = {
        name: {key: _for(name, names, key, each) for key, each in options.items()} for name in names
    }
    for key in "time", "entry":
        if options[key] is not None:
            raise InputError(f"Several responses take no {key}. Drop it, or fit each on its own.")
    taken = [each[role] for each in own.values() for role in ROLES if isinstance(each[role], str)]
    table = select(data, names_of(data))
    select(table, names)  # which says so if one is not there
    fits, places = {}, []
    with each_warning_once():
        for k, name in enumerate(names):
            others = [each for each in dict.fromkeys([*names, *taken]) if each != name]
            without = (*formula.without, *others) if formula.has_dot else ()
            alone = replace(formula, response=name, other_responses=(), without=without)
            seen = np.flatnonzero(table[name].notna())
            model = _model(str(alone), table.iloc[seen], own[name])
            fits[name] = fitted_of(model.fit("laplace", 1, _DRAWS, seed=seed + k))
            places.append(seen[fits[name].structure.kept])
    linked = link(fits, places, correlation, Run.checked(1, _DRAWS, None, seed + len(names)))
    if max(each.misfit or 0 for each in linked.draws) > POOR:
        warn(
            "The correlations may be unreliable, as their normal approximation is poor. Look for a "
            "response that another one fixes, or use correlation=None.",
            ConvergenceWarning,
        )
    return MultiFit(linked)


def _for(response: str, responses: list[str], key: str, option: Any) -> Any:
    """Return one response's value of an option, which may be a dict by response."""
    if not isinstance(option, Mapping):
        return option
    if key == "weights":
        raise InputError("Weights count whole rows. Give one column for all the responses.")
    if unknown := [name for name in option if name not in responses]:
        raise InputError(
            f"{key} names {unknown[0]!r}, which is not a response. {suggest(unknown[0], responses)}"
        )
    return option.get(response, signature(fit).parameters[key].default)

"""Say in words whether the spread and the skewness of y change, and with which covariates.

Both are measured in y itself, less any extra zeros. So it does not matter whether h, σ or T brings
a change about:

    spread = q90 - q10          skewness = (q90 + q10 - 2 × median) / spread

A covariate is named if shuffling it among the rows changes a measure by more than the posterior's
uncertainty about that change, and by enough to matter.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from pysmooth._base.arrays import Array, chunks
from pysmooth._base.display import listed
from pysmooth._margins.masses import unrounded
from pysmooth._posterior.bands import clear_size
from pysmooth._posterior.covariate_importance import shuffled
from pysmooth._posterior.mixture import Mixture
from pysmooth._posterior.posterior import RECALIBRATION
from pysmooth._posterior.prediction import members_at
from pysmooth._posterior.results import Fitted
from pysmooth._problem import serial

_ROWS, _DRAWS = 100, 100
_SCORES = ndtri([0.1, 0.5, 0.9])
_ENDS = ndtri([0.05, 0.5, 0.95])
_MOST_NAMED = 10
_SLIVER = 0.02  # of the mean spread. A row whose quantiles all lie on a point mass has none


def spread_and_skewness(fitted: Fitted) -> list[tuple[str, str]]:
    """Return a titled line for each; none for a response that has no such measures."""
    structure = fitted.structure
    assert structure.joint
    if structure.recipe.labels or structure.counts_events or "sigma" not in structure.joint.priors:
        return []
    spread, skewness = _measures(fitted, names := list(structure.inputs))
    of_spread, of_skewness = (
        f"changes with {listed(found, _MOST_NAMED)}" if found else ""
        for found in (_changing(_in_logs(spread), names), _changing(skewness, names))
    )
    narrow, wide = np.quantile(spread[0].mean(axis=1), [0.1, 0.9])
    if of_spread and narrow > 0:
        of_spread += f"; it is {wide / narrow:.1f} times as wide in wide rows as in narrow ones"
    typical = skewness[0].mean(axis=0, keepdims=True)
    side = f"to the {'right' if typical.mean() > 0 else 'left'}"
    overall = side if clear_size(typical) else "none that is clear"
    steady = "does not clearly change with any covariate"
    return [
        ("spread", of_spread or steady),
        ("skewness", f"{overall} overall; it {of_skewness or steady}"),
    ]


def changing_spread(fitted: Fitted, names: list[str]) -> list[str]:
    """Return those of these covariates with which the spread changes, the most first."""
    return _changing(_in_logs(_measures(fitted, names)[0]), names) if names else []


def dependence(fitted: Fitted) -> list[tuple[str, str]]:
    """Return a titled line for any correlation in time, and for that of each pair of effects."""

    def estimate(draws: Array) -> str:
        return "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(draws, [0.5, 0.025, 0.975]))

    structure, values = fitted.structure, fitted.posterior.values
    pairs = structure.mean.prior.derived(values).items()
    lines = [("groups", f"{label} is {estimate(draws)}") for label, draws in pairs]
    if calendar := structure.calendar:
        log_rho, share = serial.parameters(values["serial"])
        half = calendar.span(float(np.median(np.log(0.5) / log_rho)))
        found = f"{estimate(share * np.exp(log_rho))} at a gap of {calendar.span(1)}"
        lines.append(("serial", f"correlation {found}; it halves over {half}"))
    return lines


def recalibration(fitted: Fitted) -> list[tuple[str, str]]:
    """Return a titled line on any recalibration, in the normal scores of the old fit."""
    if RECALIBRATION not in fitted.posterior.values:
        return []
    found, row = fitted.posterior.average().latents(fitted.structure.coded([0])), np.zeros(1, int)
    assert found.recalibration
    low, middle, high = found.recalibration.latent(_ENDS[:, None, None], row).ravel()
    text = f"moved by {middle:+.2f} sds, and {(high - low) / np.ptp(_ENDS):.2f} times as wide"
    return [("recalibrated", text)]


def _in_logs(spread: Array) -> Array:
    """Otherwise the uncertainty of the widest rows would hide how narrow the others are."""
    return np.log(spread + _SLIVER)


def _measures(fitted: Fitted, names: list[str]) -> tuple[Array, Array]:
    """Return both measures, with shape (1 + covariates, rows, draws).

    The first of those tables has the rows as they are, and each other has one covariate shuffled.
    """
    table = shuffled(fitted, names, _ROWS)
    (member,), _ = members_at(fitted, table, _DRAWS, as_trained=True, per_unit=True)
    posterior, margin = member.posterior, unrounded(member.margin)
    quantiles = np.empty((len(_SCORES), len(table), len(posterior)))
    for rows in chunks(len(table), posterior.width):
        mixture = Mixture(margin, replace(posterior.latents(member.coded[rows]), log_nonzero=None))
        quantiles[:, rows] = [mixture.quantiles(score) for score in _SCORES]
    low, median, high = quantiles.reshape(len(_SCORES), 1 + len(names), -1, len(posterior))
    with np.errstate(all="ignore"):  # a point mass may hold all three quantiles
        skewness = np.nan_to_num((high + low - 2 * median) / (high - low))
        return np.nan_to_num((high - low) / (high - low)[0].mean(axis=0)), skewness


def _changing(measure: Array, names: list[str]) -> list[str]:
    """Name the covariates with which a measure changes, the one that matters most first."""
    changes = (measure[1:] - measure[0]) / np.sqrt(2)  # so that their size is the effect's sd
    sizes = dict(zip(names, map(clear_size, changes), strict=True))
    return sorted((name for name in names if sizes[name]), key=lambda name: -sizes[name])

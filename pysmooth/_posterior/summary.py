"""The table of parameters."""

import numpy as np
import pandas as pd

from pysmooth._base import diagnostics
from pysmooth._base.arrays import Array
from pysmooth._problem import serial
from pysmooth._problem.draws import Draws
from pysmooth._problem.joint import NAMES
from pysmooth._problem.structure import Structure

_COEFFICIENTS = {each.coefficients for name, each in NAMES.items() if name != "sigma"}
_COEFFICIENTS |= {"regression"}  # as for "serial", what follows from it is shown instead


def scalars(structure: Structure, draws: Draws, coefficients: bool) -> tuple[list[str], Array]:
    """Return a label for each scalar parameter, and the draws, shape (chains, draws, labels)."""
    derived = structure.mean.prior.derived(draws.values)
    if structure.calendar:
        log_rho, share = serial.parameters(draws.values["serial"])
        derived |= {"rho": np.exp(log_rho), "serial_share": share}
    labels, arrays = [], []
    coefficients |= structure.axes().keys() <= _COEFFICIENTS  # a lone intercept has nothing else
    for name, axis in (dict.fromkeys(derived) | structure.axes()).items():
        if coefficients or name not in _COEFFICIENTS:
            labels += [f"{name}[{label}]" for label in axis[1]] if axis else [name]
            arrays.append((draws.values | derived)[name].reshape(*draws.shape, -1))
    return labels, np.concatenate(arrays, axis=2, dtype=float)


def summary(structure: Structure, draws: Draws, level: float, coefficients: bool) -> pd.DataFrame:
    """Tabulate each parameter's posterior and its diagnostics."""
    labels, x = scalars(structure, draws, coefficients)
    lower, upper = np.quantile(x, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
    columns = {
        "mean": x.mean(axis=(0, 1)),
        "sd": x.std(axis=(0, 1)),
        "lower": lower,
        "upper": upper,
    }
    checks = {
        "ess_bulk": diagnostics.ess_bulk,
        "ess_tail": diagnostics.ess_tail,
        "r_hat": diagnostics.rhat,
    }
    for name, check in checks.items():
        # Draws from an approximation would pass these, however wrong it was.
        columns[name] = check(x) if draws.misfit is None else np.full(len(labels), np.nan)
    return pd.DataFrame(columns, index=pd.Index(labels, name="parameter"))

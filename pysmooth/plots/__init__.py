"""Plots of a fit. Each takes an optional `ax` and returns it; `overview` returns a figure.

Nothing here shows a window or changes matplotlib's settings.
"""

from pysmooth.plots.curves import density, quantiles
from pysmooth.plots.distributions import margin, predictive
from pysmooth.plots.panels import overview
from pysmooth.plots.pit import calibration
from pysmooth.plots.shares import inclusion, weights
from pysmooth.plots.surfaces import dependence, surface
from pysmooth.plots.terms import effect

__all__ = [
    "calibration",
    "density",
    "dependence",
    "effect",
    "inclusion",
    "margin",
    "overview",
    "predictive",
    "quantiles",
    "surface",
    "weights",
]

from dataclasses import replace
from pysmooth.priors import PSC


def candidates(base, vary_margin):
    r = replace(base.recipe, copula=PSC())
    return {"psc": r, "psc, calibrated": replace(r, calibrate=True)}

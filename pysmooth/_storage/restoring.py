"""From records to today's classes. When a class changes, its line here changes; files do not."""

from collections.abc import Callable
from typing import Any

from pysmooth._storage.records import Record, SchemaError
from pysmooth.design import bases
from pysmooth.design.covariates import Factor, Numeric
from pysmooth.design.matrix import Block
from pysmooth.design.terms import Design, Term
from pysmooth.engines.base import Draws
from pysmooth.fit import Fit
from pysmooth.margins.calibrated import CalibratedMargin
from pysmooth.margins.masses import BoundedMargin, RoundedMargin
from pysmooth.margins.parametric import ScipyMargin
from pysmooth.margins.spline import SplineMargin
from pysmooth.priors.bvsc import BVSC, Selection
from pysmooth.priors.hsc import HSC, Horseshoe
from pysmooth.priors.psc import PSC, Autoregressive
from pysmooth.stack import Stack
from pysmooth.structure import Part, Recipe, Structure

Fields = dict[str, Any]
"""The fields of a record, with any records among them already restored."""


def restore(value: object) -> Any:
    """Return the object that a record stands for. Only the classes listed here are built."""
    if isinstance(value, Record):
        return _BUILDERS[value.tag](restore(value.fields))
    if isinstance(value, tuple):
        return tuple(restore(each) for each in value)
    if isinstance(value, dict):
        return {name: restore(each) for name, each in value.items()}
    return value


def _scipy(f: Fields) -> object:
    from scipy import stats

    family = getattr(stats, f["name"], None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise SchemaError(f"{f['name']!r} is not a distribution")
    return family if f["args"] is None else family(*f["args"], **f["kwds"])


_BUILDERS: dict[str, Callable[[Fields], object]] = {
    "stack": lambda f: Stack(f["fits"], f["table"], f["failures"]),
    "fit": lambda f: Fit(f["structure"], f["draws"]),
    "draws": lambda f: Draws(f["values"], f["stats"], f["engine"], f["warmup"], f["thin"]),
    "structure": lambda f: Structure(
        f["recipe"], f["data"], f["kept"], f["mean"], f["scale"], f["margin"]
    ),
    "recipe": lambda f: Recipe(
        f["formula"], f["copula"], f["margin"], f["scale"], f["calibrate"], f["bounds"]
    ),
    "settings.psc": lambda f: PSC(f["order"], f["tau2_scale"], f["psi_bounds"]),
    "settings.hsc": lambda f: HSC(f["tau_scale"], f["tau2_scale"]),
    "settings.bvsc": lambda f: BVSC(f["g"], f["tau2_scale"]),
    "part": lambda f: Part(f["design"], f["prior"]),
    "design": lambda f: Design(f["terms"]),
    "term": lambda f: Term(f["name"], f["covariates"], f["basis"], f["centre"]),
    "covariate.numeric": lambda f: Numeric(
        f["name"], f["edges"], f["codes"], f["zone"], f["period"]
    ),
    "covariate.factor": lambda f: Factor(f["name"], f["levels"]),
    "basis.level": lambda f: bases.Level(f["k"]),
    "basis.linear": lambda f: bases.Linear(f["k"]),
    "basis.factor": lambda f: bases.Indicators(f["k"]),
    "basis.bspline": lambda f: bases.BSplines(f["k"]),
    "basis.cyclic": lambda f: bases.CyclicSplines(f["k"]),
    "basis.fourier": lambda f: bases.Fourier(f["k"]),
    "basis.harmonics": lambda f: bases.Harmonics(f["k"]),
    "basis.truncated": lambda f: bases.TruncatedCubics(f["k"], f["knots"]),
    "basis.thinplate": lambda f: bases.ThinPlate(f["k"], f["knots"]),
    "basis.gaussian": lambda f: bases.Gaussian(f["k"], f["knots"]),
    "prior.psc": lambda f: Autoregressive(f["blocks"], f["settings"]),
    "prior.hsc": lambda f: Horseshoe(f["blocks"], f["settings"]),
    "prior.bvsc": lambda f: Selection(f["blocks"], f["settings"], f["R"], f["n"]),
    "block": lambda f: Block(f["name"], f["role"], f["columns"], f["slots"]),
    "margin.spline": lambda f: SplineMargin(f["y"], f["z"], f["slope"], f["label"]),
    "margin.scipy": lambda f: ScipyMargin(f["frozen"]),
    "margin.bounded": lambda f: BoundedMargin(f["inner"], f["bounds"], f["masses"]),
    "margin.rounded": lambda f: RoundedMargin(f["inner"], f["bounds"]),
    "margin.calibrated": lambda f: CalibratedMargin(f["inner"], f["latent"]),
    "scipy": _scipy,
}

"""From records to today's classes. When a class changes, its line here changes; files do not."""

from collections.abc import Callable
from functools import partial
from typing import Any, get_args

from pysmooth._base.counting import LAWS
from pysmooth._base.noise import NORMAL, Student
from pysmooth._design import bases
from pysmooth._design.covariates import Boosted, Factor, Numeric
from pysmooth._design.design import Design
from pysmooth._design.forest import Forest
from pysmooth._design.matrix import Axis, Block
from pysmooth._design.roles import Roles
from pysmooth._design.terms.base import Term
from pysmooth._design.terms.factor import Indicators
from pysmooth._design.terms.intercept import Intercept
from pysmooth._design.terms.linear import Linear
from pysmooth._design.terms.product import Product
from pysmooth._design.terms.smooth import Smooth
from pysmooth._margins.calibrated import CalibratedMargin
from pysmooth._margins.link import Kind, Link
from pysmooth._margins.masses import BoundedMargin, RoundedMargin
from pysmooth._margins.parametric import ScipyMargin
from pysmooth._margins.rates import CountMargin, RateMargin
from pysmooth._margins.spline import SplineMargin
from pysmooth._posterior.results import Fitted, Stacked
from pysmooth._priors.bvsc import BVSC, Selection
from pysmooth._priors.components import Components
from pysmooth._priors.hsc import HSC, Horseshoe
from pysmooth._priors.psc import PSC, Autoregressive
from pysmooth._priors.ridges import Ridges
from pysmooth._problem.draws import Draws
from pysmooth._problem.joint import Joint
from pysmooth._problem.recipe import Recipe
from pysmooth._problem.structure import Part, Structure
from pysmooth._storage.records import Record, SchemaError
from pysmooth._tables.cells.spelling import Conventions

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


def _term(f: Fields) -> Term:
    """In the file, the basis also says which kind of term this is."""
    if isinstance(f["basis"], bases.Basis):
        return Smooth(f["name"], f["covariates"], f["centre"], f["basis"])
    return f["basis"](f["name"], f["covariates"], f["centre"])


def _boosted(f: Fields) -> Boosted:
    if not f["forest"].is_sound(len(f["sources"])):
        raise SchemaError("its trees do not hold together")
    return Boosted(f["sources"], f["forest"], f["ends"], f["held_out"])


def _link(f: Fields) -> Link:
    if f["kind"] not in get_args(Kind):
        raise SchemaError(f"{f['kind']!r} is not a scale")
    numbers = (f[name] for name in ("centre", "width", "shift", "unit"))
    others = (f[name] for name in ("edges", "bounds", "closed", "steepening", "whole"))
    return Link(f["kind"], *numbers, *others)


def _law(f: Fields) -> str:
    if f["law"] not in LAWS:
        raise SchemaError(f"{f['law']!r} is not a law of counts")
    return str(f["law"])


def _scipy(f: Fields) -> object:
    from scipy import stats

    family = getattr(stats, f["name"], None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise SchemaError(f"{f['name']!r} is not a distribution")
    return family if f["args"] is None else family(*f["args"], **f["kwds"])


_BUILDERS: dict[str, Callable[[Fields], object]] = {
    "stack": lambda f: Stacked(f["fits"], f["table"], f["failures"], f["findings"]),
    "fit": lambda f: Fitted(f["structure"], f["draws"]),
    "draws": lambda f: Draws(f["values"], f["stats"], f["engine"], f["warmup"], f["thin"]),
    "structure": lambda f: Structure(
        f["recipe"],
        f["data"],
        f["kept"],
        f["mean"],
        f["scale"],
        f["margin"],
        f["reason"],
        NORMAL if f["df"] is None else Student(f["df"]),
        f["shape"],
        f["joint"],
        f["optimism"],
        f["zeros"],
    ),
    "recipe": lambda f: Recipe(
        f["formula"],
        f["copula"],
        f["margin"],
        f["scale"],
        f["calibrate"],
        f["bounds"],
        f["noise"],
        Roles(**{role: f[role] for role in vars(Roles())}),
        f["labels"],
        f["conventions"] or Conventions(),
        f["shape"],
        f["zeros"],
    ),
    "conventions": lambda f: Conventions(
        f["decimal"],
        f["date_order"],
        f["last_year"],
        f["delimiter"],
        f["encoding"],
        f["missing"],
        f["not_missing"],
    ),
    "settings.psc": lambda f: PSC(f["order"], f["tau2_scale"], f["psi_bounds"]),
    "settings.hsc": lambda f: HSC(f["tau_scale"], f["tau2_scale"]),
    "settings.bvsc": lambda f: BVSC(f["g"], f["tau2_scale"]),
    "part": lambda f: Part(f["design"], f["prior"]),
    "design": lambda f: Design(f["terms"]),
    "term": _term,
    "product": lambda f: Product(
        f["name"], f["covariates"], f["centre"], f["parts"], f["shown_with"]
    ),
    "covariate.boosted": _boosted,
    "forest": lambda f: Forest(
        f["source"],
        f["level"],
        f["roots"],
        f["feature"],
        f["threshold"],
        f["children"],
        f["leaves"],
    ),
    "basis.line": lambda f: bases.Line(1, f["zero"], f["unit"]),
    "basis.levels": lambda f: bases.Levels(f["k"]),
    "basis.process": lambda f: bases.GaussianProcess(
        f["k"], f["knots"], f["rates"], f["whitening"]
    ),
    "covariate.numeric": lambda f: Numeric(
        f["name"], f["edges"], f["codes"], f["zone"], f["period"], f["local"]
    ),
    "covariate.factor": lambda f: Factor(f["name"], f["levels"]),
    "basis.level": lambda f: partial(Intercept, height=f["height"]),
    "basis.linear": lambda f: Linear,
    "basis.factor": lambda f: Indicators,
    "basis.bspline": lambda f: bases.BSplines(f["k"]),
    "basis.cyclic": lambda f: bases.CyclicSplines(f["k"]),
    "basis.natural": lambda f: bases.NaturalSplines(f["k"], f["knots"], f["heights"]),
    "basis.fourier": lambda f: bases.Fourier(f["k"]),
    "basis.harmonics": lambda f: bases.Harmonics(f["k"]),
    "basis.truncated": lambda f: bases.TruncatedCubics(f["k"], f["knots"]),
    "basis.thinplate": lambda f: bases.ThinPlate(f["k"], f["knots"]),
    "basis.gaussian": lambda f: bases.Gaussian(f["k"], f["knots"]),
    "prior.psc": lambda f: Autoregressive(f["blocks"], f["settings"]),
    "prior.hsc": lambda f: Horseshoe(f["blocks"], f["settings"]),
    "prior.bvsc": lambda f: Selection(f["blocks"], f["settings"], f["R"], f["n"]),
    "prior.components": lambda f: Components(f["blocks"], f["settings"], f["ridges"], f["terms"]),
    "ridges": lambda f: Ridges(
        f["root"], f["component"], f["labels"], f["hyperpriors"], f["pools"]
    ),
    "joint": lambda f: Joint(
        f["knots"], f["priors"], f["offsets"], f["reach"], f["start"], f["law"] and _law(f)
    ),
    "margin.link": _link,
    "block": lambda f: Block(f["name"], f["role"], f["columns"], f["slots"], f["axes"]),
    "axis": lambda f: Axis(f["role"], f["size"]),
    "margin.spline": lambda f: SplineMargin(
        f["y"], f["z"], f["slope"], f["label"], f["slack"], f["tail"]
    ),
    "margin.scipy": lambda f: ScipyMargin(f["frozen"]),
    "margin.bounded": lambda f: BoundedMargin(f["inner"], f["bounds"], f["masses"]),
    "margin.rate": lambda f: RateMargin(f["centre"], f["gain"], f["slack"]),
    "margin.count": lambda f: CountMargin(_law(f)),
    "margin.rounded": lambda f: RoundedMargin(f["inner"], f["bounds"]),
    "margin.calibrated": lambda f: CalibratedMargin(f["inner"], f["latent"]),
    "scipy": _scipy,
}

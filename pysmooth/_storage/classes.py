"""Today's classes to and from the records of the newest format.

A record's fields are those that its schema names, and none is found by looking. Each is the class's
attribute and argument of that name, unless `_WRITTEN` and `_BUILT` say otherwise. So when a class
changes, its lines there change, and files do not.

Classes are matched exactly: a subclass may hold or do things that a record would lose.
"""

from collections.abc import Callable
from dataclasses import is_dataclass
from functools import partial
from typing import Any, get_args

from pysmooth._base.counting import LAWS
from pysmooth._base.errors import InputError
from pysmooth._base.noise import NORMAL, Student
from pysmooth._design import bases
from pysmooth._design.covariates import Boosted, Factor, Gap, Numeric
from pysmooth._design.design import Design
from pysmooth._design.forest import Forest
from pysmooth._design.matrix import Axis, Block
from pysmooth._design.roles import Roles
from pysmooth._design.terms.base import Term
from pysmooth._design.terms.factor import Indicators
from pysmooth._design.terms.gaps import Gaps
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
from pysmooth._posterior.results import Fitted, Linked, Stacked
from pysmooth._priors.bvsc import BVSC, Selection
from pysmooth._priors.components import Components
from pysmooth._priors.hsc import HSC, Horseshoe
from pysmooth._priors.psc import PSC, Autoregressive
from pysmooth._priors.ridges import Group, Ridges
from pysmooth._problem.draws import Draws
from pysmooth._problem.joint import Joint
from pysmooth._problem.recipe import Recipe
from pysmooth._problem.structure import Part, Structure
from pysmooth._storage.records import Record, SchemaError
from pysmooth._storage.version4 import SCHEMA
from pysmooth._tables.cells.spelling import Conventions

Fields = dict[str, Any]
"""The fields of a record, as today's objects."""

_CLASSES: dict[str, type] = {
    "stack": Stacked,
    "linked": Linked,
    "fit": Fitted,
    "draws": Draws,
    "structure": Structure,
    "recipe": Recipe,
    "conventions": Conventions,
    "settings.psc": PSC,
    "settings.hsc": HSC,
    "settings.bvsc": BVSC,
    "part": Part,
    "design": Design,
    "product": Product,
    "block": Block,
    "axis": Axis,
    "covariate.numeric": Numeric,
    "covariate.factor": Factor,
    "covariate.gap": Gap,
    "covariate.boosted": Boosted,
    "forest": Forest,
    "basis.line": bases.Line,
    "basis.levels": bases.Levels,
    "basis.process": bases.GaussianProcess,
    "basis.bspline": bases.BSplines,
    "basis.cyclic": bases.CyclicSplines,
    "basis.natural": bases.NaturalSplines,
    "basis.fourier": bases.Fourier,
    "basis.harmonics": bases.Harmonics,
    "basis.truncated": bases.TruncatedCubics,
    "basis.thinplate": bases.ThinPlate,
    "basis.gaussian": bases.Gaussian,
    "prior.psc": Autoregressive,
    "prior.hsc": Horseshoe,
    "prior.bvsc": Selection,
    "prior.components": Components,
    "ridges": Ridges,
    "group": Group,
    "joint": Joint,
    "margin.link": Link,
    "margin.spline": SplineMargin,
    "margin.scipy": ScipyMargin,
    "margin.bounded": BoundedMargin,
    "margin.rate": RateMargin,
    "margin.count": CountMargin,
    "margin.rounded": RoundedMargin,
    "margin.calibrated": CalibratedMargin,
}
_TAGS = {kind: tag for tag, kind in _CLASSES.items()}
_TAGS |= dict.fromkeys((Intercept, Linear, Gaps, Indicators, Smooth), "term")

_NAMES = {
    ("margin.link", "kind"): get_args(Kind),
    ("margin.count", "law"): LAWS,
    ("joint", "law"): (None, *LAWS),
}
"""The fields that name one of a few things."""


def record(value: Any) -> Any:
    """Return the record of a fit, a stack, or any part of one."""
    if tag := _TAGS.get(type(value)):
        own = _WRITTEN[tag](value) if tag in _WRITTEN else {}
        fields = {name: own[name] if name in own else getattr(value, name) for name in SCHEMA[tag]}
        return Record(tag, record(fields))
    if is_dataclass(value) and not isinstance(value, Record):
        raise SchemaError(f"the format has no record for the class {type(value).__name__}")
    if isinstance(value, dict):
        return {name: record(each) for name, each in value.items()}
    return tuple(map(record, value)) if isinstance(value, tuple | list) else value


def restore(value: object) -> Any:
    """Return the object that a record stands for. Only the classes listed here are built."""
    if isinstance(value, Record):
        tag, fields = value.tag, restore(value.fields)
        for name, each in fields.items():
            if (tag, name) in _NAMES and each not in _NAMES[tag, name]:
                raise SchemaError(f"{each!r} is not a {name}")
        return (_BUILT.get(tag) or _CLASSES[tag])(**fields)
    if isinstance(value, dict):
        return {name: restore(each) for name, each in value.items()}
    return tuple(map(restore, value)) if isinstance(value, tuple) else value


def _of_term(term: Term) -> Fields:
    """In the file, the basis also says which kind of term this is."""
    if isinstance(term, Smooth):
        return {}
    if isinstance(term, Intercept):
        return {"basis": Record("basis.level", {"k": term.size, "height": term.height})}
    tag = "basis.linear" if isinstance(term, Linear | Gaps) else "basis.factor"
    return {"basis": Record(tag, {"k": term.size})}


def _term(basis: Any, **fields: Any) -> Term:
    if any(isinstance(each, Gap) for each in fields["covariates"]):
        return Gaps(**fields)
    return Smooth(basis=basis, **fields) if isinstance(basis, bases.Basis) else basis(**fields)


def _of_recipe(recipe: Recipe) -> Fields:
    named = isinstance(recipe.margin, str)
    return vars(recipe.roles) | {"margin": recipe.margin if named else _of_scipy(recipe.margin)}


def _recipe(conventions: Conventions | None, **fields: Any) -> Recipe:
    roles = Roles(**{role: fields.pop(role) for role in vars(Roles())})
    return Recipe(roles=roles, conventions=conventions or Conventions(), **fields)


def _boosted(**fields: Any) -> Boosted:
    if not fields["forest"].is_sound(len(fields["sources"])):
        raise SchemaError("its trees do not hold together")
    return Boosted(**fields)


def _of_scipy(distribution: Any) -> Record:
    """Record a family or a frozen distribution, by the name that scipy.stats gives it."""
    from scipy import stats

    frozen = hasattr(distribution, "dist")
    family = distribution.dist if frozen else distribution
    name = str(family.name)
    if type(getattr(stats, name, None)) is not type(family):
        raise InputError(
            "This fit's margin is not one of scipy.stats' named distributions, so it cannot be "
            "written as data. Use cloudpickle for it; nothing was saved."
        )
    args, kwds = (distribution.args, distribution.kwds) if frozen else (None, None)
    return Record("scipy", {"name": name, "args": args, "kwds": kwds})


def _scipy(name: str, args: tuple[Any, ...] | None, kwds: Fields) -> object:
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise SchemaError(f"{name!r} is not a distribution")
    return family if args is None else family(*args, **kwds)


_WRITTEN: dict[str, Callable[[Any], Fields]] = {
    "structure": lambda s: {"df": s.noise.df if isinstance(s.noise, Student) else None},
    "recipe": _of_recipe,
    "term": _of_term,
    "margin.scipy": lambda margin: {"frozen": _of_scipy(margin.frozen)},
}
_BUILT: dict[str, Callable[..., object]] = {
    "structure": lambda df, **rest: Structure(noise=NORMAL if df is None else Student(df), **rest),
    "recipe": _recipe,
    "term": _term,
    "basis.level": lambda k, height: partial(Intercept, height=height),
    "basis.linear": lambda k: Linear,
    "basis.factor": lambda k: Indicators,
    "basis.line": partial(bases.Line, 1),
    "covariate.boosted": _boosted,
    "scipy": _scipy,
}

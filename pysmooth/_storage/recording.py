"""From today's classes to records. Every saved field is named here; none is found by looking.

Classes are matched exactly: a subclass may hold or do things that a record would lose.
"""

from collections.abc import Callable
from typing import Any

from pysmooth._base.errors import InputError
from pysmooth._base.noise import Student
from pysmooth._design import bases
from pysmooth._design.covariates import Boosted, Factor, Numeric
from pysmooth._design.design import Design
from pysmooth._design.forest import Forest
from pysmooth._design.matrix import Axis, Block
from pysmooth._design.terms.base import Term
from pysmooth._design.terms.factor import Indicators
from pysmooth._design.terms.intercept import Intercept
from pysmooth._design.terms.linear import Linear
from pysmooth._design.terms.product import Product
from pysmooth._design.terms.smooth import Smooth
from pysmooth._margins.calibrated import CalibratedMargin
from pysmooth._margins.link import Link
from pysmooth._margins.masses import BoundedMargin, RoundedMargin
from pysmooth._margins.parametric import ScipyMargin
from pysmooth._margins.rates import CountMargin, RateMargin
from pysmooth._margins.spline import SplineMargin
from pysmooth._posterior.results import Fitted, Stacked
from pysmooth._priors.base import TermPrior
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


def record(value: object) -> Record:
    """Return the record of a fit, a stack, or any part of one."""
    if type(value) not in _RECORDERS:
        raise SchemaError(f"the format has no record for the class {type(value).__name__}")
    return _RECORDERS[type(value)](value)


def _as(tag: str, /, **fields: object) -> Record:
    return Record(tag, fields)


def _each(values: tuple[object, ...]) -> list[Record]:
    return [record(value) for value in values]


def _stack(stack: Stacked) -> Record:
    fits = {name: record(fit) for name, fit in stack.fits.items()}
    return _as(
        "stack", fits=fits, table=stack.table, failures=stack.failures, findings=stack.findings
    )


def _draws(draws: Draws) -> Record:
    return _as(
        "draws",
        values=draws.values,
        stats=draws.stats,
        engine=draws.engine,
        warmup=draws.warmup,
        thin=draws.thin,
    )


def _structure(structure: Structure) -> Record:
    return _as(
        "structure",
        recipe=record(structure.recipe),
        data=structure.data,
        kept=structure.kept,
        mean=record(structure.mean),
        scale=record(structure.scale) if structure.scale else None,
        margin=record(structure.margin),
        reason=structure.reason,
        df=structure.noise.df if isinstance(structure.noise, Student) else None,
        shape=record(structure.shape) if structure.shape else None,
        joint=record(structure.joint) if structure.joint else None,
        optimism=structure.optimism,
        zeros=record(structure.zeros) if structure.zeros else None,
    )


def _recipe(recipe: Recipe) -> Record:
    return _as(
        "recipe",
        formula=recipe.formula,
        copula=record(recipe.copula),
        margin=recipe.margin if isinstance(recipe.margin, str) else _scipy(recipe.margin),
        scale=recipe.scale,
        calibrate=recipe.calibrate,
        bounds=recipe.bounds,
        noise=recipe.noise,
        **vars(recipe.roles),
        labels=recipe.labels,
        conventions=record(recipe.conventions),
        shape=recipe.shape,
        zeros=recipe.zeros,
    )


def _term(term: Term, basis: Record) -> Record:
    covariates = _each(term.covariates)
    return _as("term", name=term.name, covariates=covariates, basis=basis, centre=term.centre)


def _prior(tag: str, prior: TermPrior, **more: object) -> Record:
    return _as(tag, blocks=_each(prior.blocks), settings=record(prior.settings), **more)


def _scipy(distribution: Any) -> Record:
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
    return _as("scipy", name=name, args=args, kwds=kwds)


_RECORDERS: dict[type, Callable[[Any], Record]] = {
    Stacked: _stack,
    Fitted: lambda fit: _as("fit", structure=record(fit.structure), draws=record(fit.draws)),
    Draws: _draws,
    Structure: _structure,
    Recipe: _recipe,
    Conventions: lambda c: _as(
        "conventions",
        decimal=c.decimal,
        date_order=c.date_order,
        last_year=c.last_year,
        delimiter=c.delimiter,
        encoding=c.encoding,
        missing=c.missing,
        not_missing=c.not_missing,
    ),
    PSC: lambda s: _as(
        "settings.psc", order=s.order, tau2_scale=s.tau2_scale, psi_bounds=s.psi_bounds
    ),
    HSC: lambda s: _as("settings.hsc", tau_scale=s.tau_scale, tau2_scale=s.tau2_scale),
    BVSC: lambda s: _as("settings.bvsc", g=s.g, tau2_scale=s.tau2_scale),
    Part: lambda part: _as("part", design=record(part.design), prior=record(part.prior)),
    Design: lambda design: _as("design", terms=_each(design.terms)),
    Intercept: lambda term: _term(term, _as("basis.level", k=term.size, height=term.height)),
    Linear: lambda term: _term(term, _as("basis.linear", k=term.size)),
    Indicators: lambda term: _term(term, _as("basis.factor", k=term.size)),
    Smooth: lambda term: _term(term, record(term.basis)),
    Product: lambda t: _as(
        "product",
        name=t.name,
        covariates=_each(t.covariates),
        parts=_each(t.parts),
        centre=t.centre,
        shown_with=t.shown_with,
    ),
    Boosted: lambda c: _as(
        "covariate.boosted",
        sources=_each(c.sources),
        forest=record(c.forest),
        ends=c.ends,
        held_out=c.held_out,
    ),
    Forest: lambda f: _as(
        "forest",
        source=f.source,
        level=f.level,
        roots=f.roots,
        feature=f.feature,
        threshold=f.threshold,
        children=f.children,
        leaves=f.leaves,
    ),
    Numeric: lambda c: _as(
        "covariate.numeric",
        name=c.name,
        edges=c.edges,
        codes=c.codes,
        zone=c.zone,
        period=c.period,
        local=c.local,
    ),
    Factor: lambda c: _as("covariate.factor", name=c.name, levels=c.levels),
    bases.Line: lambda b: _as("basis.line", zero=b.zero, unit=b.unit),
    bases.Levels: lambda b: _as("basis.levels", k=b.k),
    bases.GaussianProcess: lambda b: _as(
        "basis.process", k=b.k, knots=b.knots, rates=b.rates, whitening=b.whitening
    ),
    bases.BSplines: lambda b: _as("basis.bspline", k=b.k),
    bases.CyclicSplines: lambda b: _as("basis.cyclic", k=b.k),
    bases.NaturalSplines: lambda b: _as("basis.natural", k=b.k, knots=b.knots, heights=b.heights),
    bases.Fourier: lambda b: _as("basis.fourier", k=b.k),
    bases.Harmonics: lambda b: _as("basis.harmonics", k=b.k),
    bases.TruncatedCubics: lambda b: _as("basis.truncated", k=b.k, knots=b.knots),
    bases.ThinPlate: lambda b: _as("basis.thinplate", k=b.k, knots=b.knots),
    bases.Gaussian: lambda b: _as("basis.gaussian", k=b.k, knots=b.knots),
    Autoregressive: lambda prior: _prior("prior.psc", prior),
    Horseshoe: lambda prior: _prior("prior.hsc", prior),
    Selection: lambda prior: _prior("prior.bvsc", prior, R=prior.R, n=prior.n),
    Components: lambda p: _prior("prior.components", p, ridges=record(p.ridges), terms=p.terms),
    Ridges: lambda r: _as(
        "ridges",
        root=r.root,
        component=r.component,
        labels=r.labels,
        hyperpriors=r.hyperpriors,
        pools=r.pools,
    ),
    Joint: lambda j: _as(
        "joint",
        knots=j.knots,
        priors={name: record(each) for name, each in j.priors.items()},
        offsets=j.offsets,
        reach=j.reach,
        start=j.start,
        law=j.law,
    ),
    Link: lambda m: _as(
        "margin.link",
        kind=m.kind,
        centre=m.centre,
        width=m.width,
        shift=m.shift,
        unit=m.unit,
        edges=m.edges,
        bounds=m.bounds,
        closed=m.closed,
        steepening=m.steepening,
        whole=m.whole,
    ),
    Block: lambda b: _as(
        "block", name=b.name, role=b.role, columns=b.columns, slots=b.slots, axes=_each(b.axes)
    ),
    Axis: lambda axis: _as("axis", role=axis.role, size=axis.size),
    SplineMargin: lambda m: _as(
        "margin.spline", y=m.y, z=m.z, slope=m.slope, label=m.label, slack=m.slack, tail=m.tail
    ),
    ScipyMargin: lambda m: _as("margin.scipy", frozen=_scipy(m.frozen)),
    BoundedMargin: lambda m: _as(
        "margin.bounded", inner=record(m.inner), bounds=m.bounds, masses=m.masses
    ),
    RateMargin: lambda m: _as("margin.rate", centre=m.centre, gain=m.gain, slack=m.slack),
    CountMargin: lambda m: _as("margin.count", law=m.law),
    RoundedMargin: lambda m: _as("margin.rounded", inner=record(m.inner), bounds=m.bounds),
    CalibratedMargin: lambda m: _as(
        "margin.calibrated", inner=record(m.inner), latent=record(m.latent)
    ),
}

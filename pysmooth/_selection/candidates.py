"""The models that `pysmooth.auto` tries. docs/choosing.md lists them for users."""

from dataclasses import dataclass, replace

from pysmooth._design.formula import Formula, TermSpec
from pysmooth._margins.support import Support
from pysmooth._priors import BVSC, HSC, PSC
from pysmooth._priors.base import Settings
from pysmooth._problem.structure import Recipe, Structure

_COARSE_K, _SCALE_K = 10, 8


@dataclass(frozen=True)
class Candidate:
    """A variation on the user's formula. What the user wrote inside s() is never overridden."""

    copula: Settings
    spacing: str | None = "quantile"
    k: int | None = None
    margin: str = "auto"
    scale: bool = False
    calibrate: bool = False


CANDIDATES = {
    "plain": Candidate(PSC(), spacing=None),
    "calibrated": Candidate(PSC(), k=_COARSE_K, margin="kde", calibrate=True),
    "scale": Candidate(PSC(order=2), scale=True),
    "scale, smooth": Candidate(PSC(), k=_COARSE_K, margin="smooth", scale=True),
    "scale, calibrated": Candidate(
        PSC(order=2), k=_COARSE_K, margin="smooth", scale=True, calibrate=True
    ),
    "selection": Candidate(BVSC(), k=_COARSE_K, margin="smooth"),
}


def candidates(base: Structure, support: Support | None) -> dict[str, Recipe]:
    """Return each candidate's recipe for the formula of `base`.

    Given the `support` of the response they vary the margin; otherwise they have that of `base`.
    """
    (formula,) = base.recipe.formulas
    if not formula.terms:
        margin = "auto" if support else base.recipe.margin
        return {"plain": replace(base.recipe, copula=PSC(), margin=margin)}
    # The PSC takes neither surfaces nor other bases; the horseshoe then stands in for it.
    ordered = all(block.role != "unordered" for block in base.mean.design.blocks)

    def recipe(each: Candidate) -> Recipe:
        mean = replace(
            formula, terms=tuple(_filled(t, each.spacing, each.k) for t in formula.terms)
        )
        # The scale gets one small smooth a covariate, in place of any surface.
        single = {
            (name, t.function == "s"): TermSpec(t.function, (name,), _period(t))
            for t in formula.terms
            for name in t.columns
        }
        scale = Formula(
            None, tuple(_filled(t, each.spacing, _SCALE_K) for t in single.values()), False
        )
        margin, bounds = base.recipe.margin, base.recipe.bounds
        if support and each.margin == "auto":
            margin = "auto"
        elif support:
            margin, bounds = "discrete" if support.discrete else each.margin, support.bounds
        return Recipe(
            str(mean),
            HSC() if isinstance(each.copula, PSC) and not ordered else each.copula,
            margin,
            str(scale) if each.scale else None,
            each.calibrate and margin != "joint",  # which needs no calibration
            bounds,
        )

    return {name: recipe(each) for name, each in CANDIDATES.items()}


def _filled(term: TermSpec, spacing: str | None, k: int | None) -> TermSpec:
    if term.function != "s" or len(term.columns) > 1:
        return term
    options: dict[str, int | str] = {"k": k} if k else {}
    if _period(term):
        options["basis"] = "bspline"  # the BVSC's own default would refuse an odd k
    elif spacing:
        options["spacing"] = spacing
    return replace(term, options=options | term.options)


def _period(term: TermSpec) -> dict[str, float]:
    return {key: value for key, value in term.options.items() if key == "period"}

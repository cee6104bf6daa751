"""The call to try for each kind of fault."""

from dataclasses import replace

from pysmooth._base.noise import NORMAL
from pysmooth._design.covariates import is_factor
from pysmooth._design.formula import DIRECTIONS, Formula, TermSpec
from pysmooth._posterior.checking.autocorrelation import INDEX
from pysmooth._posterior.checking.calls import Call
from pysmooth._posterior.results import Fitted
from pysmooth._priors import BVSC, PSC
from pysmooth._problem.recipe import AUTO, Recipe
from pysmooth._problem.structure import Structure

_LONGER = 4  # times the sweeps, or the columns of a smooth that is too stiff
_MOST_K = 200


def longer(fitted: Fitted, name: str = "fit") -> str:
    """Return the call for a better run of the same model, or else for a simpler one."""
    draws, structure = fitted.draws, fitted.structure
    if structure.joint and structure.shape:
        return _model(replace(structure.recipe, shape=None, noise="free")).written(fitted, name)
    if structure.sampler() != "gibbs":
        return _model(replace(structure.recipe, scale=None, shape=None, noise="normal")).written(
            fitted, name
        )
    if draws.engine != "gibbs":
        return f"{name}.model.fit('gibbs')"
    return f"{name}.model.fit('gibbs', draws={max(1000, _LONGER * draws.shape[1])})"


def jointly(structure: Structure) -> Call:
    """Return the call of `pysmooth.fit` for the same terms and rows."""
    return _model(_joint(structure.recipe))


def _joint(recipe: Recipe) -> Recipe:
    recipe = replace(recipe, copula=PSC(), margin="auto", calibrate=False)
    return replace(recipe, scale=AUTO, shape=AUTO, noise="free", zeros=recipe.zeros or AUTO)


def in_time(structure: Structure, time: str | None, series: str | None) -> Call:
    """Return the call that allows for correlation along a column, the index or the rows' order."""
    if time and [time, series] == [structure.recipe.roles.time, structure.recipe.roles.series]:
        return more_curved(structure, [time])  # the noise is smoother than an AR(1)
    recipe, table = structure.recipe if structure.joint else _joint(structure.recipe), "data"
    if time in (None, INDEX):
        values, time = "data.index" if time else "range(len(data))", "time"
        while time in structure.data:
            time += "_"
        table = f"data.assign({time}={values})"
    roles = replace(recipe.roles, time=time, series=series, weights=None)  # time takes no weights
    return Call(replace(recipe, roles=roles), "fit", table)


def more_curved(structure: Structure, names: list[str]) -> Call:
    """Give each covariate a smooth, or a finer one; and undo a kernel margin that was asked for."""
    recipe, design = structure.recipe, structure.mean.design
    sizes = {term.name: term.size for term in design.terms}
    terms = list(recipe.mean.terms)
    if set(names) & recipe.mean.directions.keys():  # the rows may not follow that direction
        keys = {"monotone", *DIRECTIONS}
        free = [
            replace(t, options={k: v for k, v in t.options.items() if k not in keys}) for t in terms
        ]
        return _model(_with_terms(recipe, free))
    for name in (name for name in names if not is_factor(structure.data[name])):
        own = [term for term in terms if term.names == (name,)]
        if not own or not own[0].function:
            terms = [*(term for term in terms if term not in own[:1]), TermSpec("s", (name,))]
            continue
        k = _LONGER * sizes.get(own[0].label(), sizes.get(str(own[0]), 0))
        k = min(k, _MOST_K, structure.data[name].nunique() // 2 * 2 + 2)
        if own[0].function == "s" and k > sizes.get(own[0].label(), 0):
            terms[terms.index(own[0])] = replace(own[0], options=own[0].options | {"k": k})
    changed = _with_terms(recipe, terms)
    if recipe.has_margin("kde", "smooth"):
        changed = replace(changed, margin="auto", calibrate=False)
    same = terms == list(recipe.mean.terms) and changed.margin is recipe.margin
    return Call(recipe, "auto") if same else _model(changed)


def with_scale(structure: Structure, names: list[str], factors: list[str]) -> Call:
    """Add a scale term for each covariate."""
    recipe = structure.recipe
    if recipe.scale == AUTO and not recipe.roles.time:
        return Call(recipe, "auto")
    old = list(recipe.formulas["scale"].terms) if "scale" in recipe.formulas else []
    periods = {
        term.columns: {"period": term.options["period"]}
        for term in recipe.mean.terms
        if term.function == "s" and "period" in term.options
    }
    wanted = [
        TermSpec("C", (name,))
        if name in factors
        else TermSpec("s", (name,), periods.get((name,), {}))
        for name in names
    ]
    covered = [term.names for term in old if term.function or term.columns[0] in factors]
    new = [term for term in wanted if term.names not in covered]
    if not new:
        return Call(recipe, "auto")
    kept = [term for term in old if term.names not in [each.names for each in new]]
    copula = PSC() if isinstance(recipe.copula, BVSC) else recipe.copula
    return _model(replace(recipe, copula=copula, scale=str(Formula(None, (*kept, *new), False))))


def with_pair(structure: Structure, pair: tuple[str, str]) -> Call:
    """Add the interaction of two covariates."""
    recipe = structure.recipe
    a, b = sorted(pair, key=lambda name: is_factor(structure.data[name]))
    terms = list(recipe.mean.terms)
    if any({a, b} <= set(term.names) for term in terms) or {a, b} & recipe.mean.directions.keys():
        return Call(recipe, "auto")
    if is_factor(structure.data[a]):
        term = TermSpec(":", (a, b), factors=(a, b))
    elif is_factor(structure.data[b]):
        term = TermSpec("s", (a,), {"by": b}, (b,))
    else:
        term = TermSpec("te", (a, b))
    return _model(_with_terms(recipe, [*terms, term]))


def with_precision(structure: Structure) -> Call:
    """Take the weights for precisions."""
    roles = structure.recipe.roles
    return _model(
        replace(structure.recipe, roles=replace(roles, weights=None, precision=roles.weights))
    )


def reshaped(structure: Structure, too_wide: bool) -> Call:
    """Fit the margin with the regression; or, if outliers have widened it, give the noise tails."""
    recipe = structure.recipe
    free = structure.noise == NORMAL and not recipe.labels
    if structure.joint or structure.counts_events:
        return with_shape(structure)
    if free and not structure.margin.slack and not recipe.has_margin("auto"):
        return _model(replace(recipe, margin="auto", calibrate=False))
    if free and too_wide and not isinstance(recipe.copula, BVSC):
        return _model(replace(recipe, margin="auto", calibrate=False, noise="student"))
    return Call(recipe, "auto")


def with_shape(structure: Structure) -> Call:
    """Let the noise take any shape; or, if it can already, try more kinds of term."""
    same = structure.recipe.call() == _joint(structure.recipe).call()
    return Call(structure.recipe, "auto") if same else jointly(structure)


def with_bounds(structure: Structure, bounds: tuple[float, float]) -> Call:
    """Keep the predictions within these bounds."""
    return _model(replace(structure.recipe, bounds=bounds))


def _with_terms(recipe: Recipe, terms: list[TermSpec]) -> Recipe:
    return replace(recipe, formula=str(replace(recipe.mean, terms=tuple(terms))))


def _model(recipe: Recipe) -> Call:
    return Call(recipe, "fit" if recipe.is_joint else "Model")

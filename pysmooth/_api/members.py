"""The fits within a stack.

A stack's fits are joint models, which have no Gibbs sampler and no implicit copula. But a program
may ask any stack for those, so here the paper's model with the same terms answers, with a warning.
"""

from dataclasses import replace
from typing import Any

from pysmooth._api.fit import Fit
from pysmooth._api.model import Model, model_of, structure_of
from pysmooth._base.errors import PysmoothWarning, warn
from pysmooth._fitting.learning import learn
from pysmooth._posterior.copula import Copula
from pysmooth._posterior.results import Fitted
from pysmooth._problem.recipe import AUTO


class MemberModel(Model):
    """The model of one of a stack's fits."""

    def fit(self, engine: str = "auto", *args: Any, **options: Any) -> Fit:
        model = _of_the_paper(self) if engine == "gibbs" else self
        return Model.fit(model, engine, *args, **options)

    def prior_copula(self, *args: Any, **options: Any) -> Copula:
        return Model.prior_copula(_of_the_paper(self), *args, **options)


class MemberFit(Fit):
    """One of a stack's fits."""

    def copula(self, *, draws: int | None = None) -> Copula:
        nearest = _of_the_paper(self.model)
        return Fit.copula(self if nearest is self.model else nearest.fit("laplace"), draws=draws)


def _of_the_paper(model: Model) -> Model:
    """Return the nearest of the paper's models; itself, if it is one or there is none."""
    recipe, data = structure_of(model).recipe, structure_of(model).data
    zeros = None if recipe.zeros == AUTO else recipe.zeros
    nearest = replace(recipe, noise="normal", shape=None, zeros=zeros)
    if not recipe.is_joint or nearest.is_joint:
        return model
    warn(
        "The stack's joint model has no Gibbs sampler and no implicit copula, so this answer "
        f"is from the paper's model with the same terms: {nearest.call()}",
        PysmoothWarning,
    )
    return model_of(learn(nearest, data))


def as_member(fitted: Fitted) -> Fit:
    """Wrap one of a stack's fits."""
    return MemberFit(model_of(fitted.structure, MemberModel), fitted)

"""What each engine takes. The refusals, and the table in docs/model.md, come from here."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from pysmooth._base import limits
from pysmooth._base.errors import InputError
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._priors.base import Prior
from pysmooth._problem.events import Events
from pysmooth._problem.observations import Observations


class Fitter(NamedTuple):
    """An engine, and a copula that it fits."""

    engine: str
    copula: str


FITTERS = (
    GIBBS_PSC := Fitter("gibbs", "psc"),
    GIBBS_HSC := Fitter("gibbs", "hsc"),
    GIBBS_BVSC := Fitter("gibbs", "bvsc"),
    STAN_PSC := Fitter("stan", "psc"),
    STAN_HSC := Fitter("stan", "hsc"),
    LAPLACE := Fitter("laplace", "psc"),
)

TAKEN_BY = {
    (JOINT := "free noise or shape terms"): {LAPLACE, STAN_PSC},
    (WIDE := "a factor past the limit on columns"): {LAPLACE},
    (SCALE_TERMS := "scale terms"): {LAPLACE, GIBBS_PSC, GIBBS_HSC, STAN_PSC, STAN_HSC},
    (STUDENT := "noise='student'"): {LAPLACE, GIBBS_PSC, GIBBS_HSC},
    (WEIGHTS := "weights"): {LAPLACE, GIBBS_PSC},
    (EVENTS := "counts with an exposure"): {LAPLACE, GIBBS_PSC},
    (COUNTED := "the joint model's Poisson counts"): {LAPLACE},
    (OPTIONS := "trials, precision, entry or zeros"): {LAPLACE},
    (DEPENDENCE := "time, monotone terms or correlated slopes"): {LAPLACE},
    (STUDENT_ON_INTERVALS := "Student noise on weighted rows that are intervals"): {LAPLACE},
    (PRODUCTS := "products of two bases"): {LAPLACE, GIBBS_PSC, GIBBS_HSC, GIBBS_BVSC, STAN_HSC},
}
"""What a model may need, and the fitters that take it. All of them take anything else."""

Needs = dict[str, str]
"""The rows of that table that a model needs, each with the words by which a refusal names it."""

_WORDS = {
    "zeros": "a regression for extra zeros (zeros=None leaves it out)",
    "monotone": "monotone terms",
    "groups": "correlated slopes (|| in place of | makes them independent)",
}
_REFUSES = {"gibbs": "Gibbs does", "stan": "The Stan programs do", "laplace": "Laplace does"}


def needs_of(priors: Sequence[Prior], observations: Observations) -> Needs:
    """Return what one of the paper's models needs, given the priors of its mean and any scale."""
    student = observations.noise != NORMAL
    found = {
        WIDE: priors[0].p > limits.LIMITS[limits.COLUMNS],
        SCALE_TERMS: len(priors) > 1,
        STUDENT: student,
        WEIGHTS: observations.weights is not None,
        EVENTS: isinstance(observations, Events),
        STUDENT_ON_INTERVALS: student and not observations.imputable,
    }
    needs = {need: need for need, needed in found.items() if needed}
    if products := [each.name for prior in priors for each in prior.blocks if each.role == "grid"]:
        needs[PRODUCTS] = f"{products[-1]}, a product of two bases"
    return needs


def joint_needs(
    columns: int, noise: Noise, events: bool, counted: bool, options: Sequence[str]
) -> Needs:
    """Return what the joint model needs. Both of its engines take weights and products."""
    wide = columns > limits.LIMITS[limits.COLUMNS]
    found = {JOINT: True, WIDE: wide, STUDENT: noise != NORMAL, EVENTS: events}
    needs = {need: need for need, needed in found.items() if needed}
    if counted:
        needs[COUNTED] = f"{COUNTED} (margin='discrete' takes them as rounded numbers)"
    for option in options:
        need, words = need_of(option), _WORDS.get(option, option)
        needs[need] = f"{needs[need]}, nor {words}" if need in needs else words
    return needs


def need_of(option: str) -> str:
    """Return the row of the table that an option of the joint model belongs to."""
    return DEPENDENCE if option in ("time", "monotone", "groups") else OPTIONS


def engines_for(copula: str, needs: Collection[str]) -> list[str]:
    """Return the engines that take a model."""
    return [each.engine for each in _fitters_for(needs) if each.copula == copula]


def check_copula(copula: str, needs: Collection[str]) -> None:
    """Refuse a model that no engine takes, and name the copulas under which one does."""
    if engines_for(copula, needs):
        return
    lacking = [need for need in needs if not engines_for(copula, [need])]
    others = " or ".join(dict.fromkeys(f"copula={each.copula!r}" for each in _fitters_for(needs)))
    raise InputError(
        f"The {copula.upper()} takes no {', nor '.join(lacking)}. Use {others}, with its own "
        "bases, or do without."
    )


def check_engine(engine: str, copula: str, needs: Needs) -> None:
    """Refuse a model that this engine does not take, and name those that do."""
    able = engines_for(copula, needs)
    if engine in able:
        return
    lacking = [needs[need] for need in needs if Fitter(engine, copula) not in TAKEN_BY[need]]
    if Fitter(engine, copula) not in FITTERS:
        lacking = [f"the {copula.upper()}"]
    ways = [f"engine={each!r}" for each in able]
    ways += [f"copula={each.copula!r}" for each in _fitters_for(needs) if each.engine == engine][:1]
    raise InputError(
        f"{_REFUSES[engine]} not take {', nor '.join(lacking)}. Use {' or '.join(ways)}."
    )


def _fitters_for(needs: Collection[str]) -> list[Fitter]:
    return [each for each in FITTERS if all(each in TAKEN_BY[need] for need in needs)]

"""From a structure to its draws."""

from dataclasses import replace
from typing import Any

from pysmooth import _engines
from pysmooth._base import limits
from pysmooth._engines.laplace.search import Search
from pysmooth._engines.run import Run
from pysmooth._engines.stan import output
from pysmooth._engines.stan.checking import checked_draws
from pysmooth._engines.stan.joint import JointProgram
from pysmooth._engines.stan.paper import PaperProgram, name_of
from pysmooth._engines.stan.programs import Program
from pysmooth._posterior.results import Fitted
from pysmooth._problem import capabilities
from pysmooth._problem.observations import Observations
from pysmooth._problem.structure import Structure

_STATISTICS = 10  # at most so many numbers a draw are kept beside the parameters


def sample(structure: Structure, engine: str, run: Run) -> Fitted:
    """Run an engine, once it is known that it can do the job and that the draws will fit."""
    values = sum(len(axis[1]) if axis else 1 for axis in structure.axes().values())
    size = run.chains * max(run.draws, run.warmup or 0) * (values + _STATISTICS)
    limits.check(limits.KEPT, size, "Keep fewer draws; a larger thin costs no memory.")
    observations = check_engine(structure, engine, run)
    if structure.joint:
        search = _engines.laplace.mode(problem := structure.joint_problem())
        return Fitted(
            _reaching(structure, search), _engines.sample_joint(problem, search, engine, run)
        )
    return Fitted(structure, _engines.sample(structure.problem(observations), engine, run))


def from_stan(structure: Structure, draws: Any) -> Fitted:
    """Return the fit whose draws came from the user's own run of Stan."""
    program = stan_program(structure)
    if isinstance(program, JointProgram):
        structure = _reaching(structure, program.search)
    return Fitted(structure, checked_draws(program, output.read(draws)))


def stan_name(structure: Structure) -> str:
    """Return the name of the model's Stan program, or say why there is none."""
    capabilities.check_engine("stan", copula := structure.recipe.copula.name, structure.needs())
    return JointProgram.name if structure.joint else name_of(copula, structure.plain)


def stan_program(structure: Structure) -> Program:
    """Return that program, set up for the training rows."""
    if stan_name(structure) == JointProgram.name:
        return JointProgram(problem := structure.joint_problem(), _engines.laplace.mode(problem))
    return PaperProgram(structure.problem())


def _reaching(structure: Structure, search: Search) -> Structure:
    """Note how far the joint model's residuals reach, now that it has seen all the rows."""
    assert structure.joint
    return replace(structure, joint=replace(structure.joint, reach=search.reach()))


def check_engine(structure: Structure, engine: str, run: Run) -> Observations | None:
    """Refuse an engine that cannot fit the model. Return any observations made on the way."""
    observations = None if structure.joint else structure.observations()
    copula, columns = structure.recipe.copula.name, structure.mean.prior.p
    _engines.check(engine, copula, structure.needs(observations), columns, run)
    return observations

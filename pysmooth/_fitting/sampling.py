"""From a structure to its draws."""

from dataclasses import replace

from pysmooth import _engines
from pysmooth._base import limits
from pysmooth._engines.run import Run
from pysmooth._posterior.results import Fitted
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
        search = _engines.laplace.mode(structure.joint_problem())
        joint = replace(structure.joint, reach=search.reach())
        return Fitted(replace(structure, joint=joint), _engines.laplace.draws_about(search, run))
    return Fitted(structure, _engines.sample(structure.problem(observations), engine, run))


def check_engine(structure: Structure, engine: str, run: Run) -> Observations | None:
    """Refuse an engine that cannot fit the model. Return any observations made on the way."""
    observations = None if structure.joint else structure.observations()
    copula, columns = structure.recipe.copula.name, structure.mean.prior.p
    _engines.check(engine, copula, structure.needs(observations), columns, run)
    return observations

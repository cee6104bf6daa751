"""From Stan's output to draws, once it is known to be that of the model.

A fit predicts with our likelihood, whatever the program did. So an edited program may change the
priors and the parameterisation, and nothing else.
"""

import re

import numpy as np

from pysmooth._base.arrays import Array, Values
from pysmooth._base.errors import InputError, PysmoothWarning, warn
from pysmooth._engines.stan.output import Output
from pysmooth._engines.stan.programs import Program, Source, path_of
from pysmooth._problem.draws import DIVERGING, Draws

_STATISTICS = {  # ArviZ's names for Stan's
    "lp": ("lp__", float),
    "acceptance_rate": ("accept_stat__", float),
    "step_size": ("stepsize__", float),
    "tree_depth": ("treedepth__", int),
    "n_steps": ("n_leapfrog__", int),
    DIVERGING: ("divergent__", bool),
    "energy": ("energy__", float),
}
_RTOL, _ATOL = 1e-3, 0.01  # allowed in log_lik, as CSV files may have six digits
_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_LAW_OF_Z = re.compile(r"\bz(?:\[\w+\])?\s*~\s*(\w+)|(\w+)_lu?pdf\(\s*z\b")
_LIKELIHOOD = re.compile(r"\bz(?:\[\w+\])?\s*~[^;]*|(?<=\[n\]) (?:s|m|sd|sigma)\s*=[^;]*")
_SAME_LIKELIHOOD = "A fit predicts with that likelihood, so it takes only changes to the priors."


def checked_draws(program: Program, output: Output) -> Draws:
    """Return the draws, or refuse them for what they lack."""
    sizes = program.sizes | {column: 1 for column, _ in _STATISTICS.values()}
    found = {name: output.variable(name) for name in sizes}
    if lacking := [name for name, size in sizes.items() if size and not found[name].shape[-1]]:
        raise InputError(
            f"The draws lack {', '.join(lacking)}. A fit needs the statistics of NUTS, and "
            f"{', '.join(program.sizes)} as {program.name}.stan defines them; each may be a "
            "parameter, a transformed parameter or a generated quantity."
        )
    shape = output.values.shape[:2]
    outputs = {name: np.concatenate(found[name]) for name in program.sizes}
    for name, each in outputs.items():
        if each.shape[1] != sizes[name]:
            raise InputError(
                f"The draws have {each.shape[1]} of {name}, and this model has {sizes[name]}. "
                "Sample with its own stan_data()."
            )
        if not (np.isfinite(each).all() and program.allows(name, each)):
            raise InputError(f"Some draws of {name} are missing, infinite or out of its range.")
    if len(theirs := output.variable("log_lik")[0, 0]):
        _check_log_lik(theirs, program.log_lik(outputs), program.name)

    values = {name: each.reshape(*shape, -1) for name, each in program.values(outputs).items()}
    stats: Values = {
        name: found[column][..., 0].astype(kind) for name, (column, kind) in _STATISTICS.items()
    }
    return Draws(values, stats, output.engine, output.warmup, output.thin)


def check_likelihood(source: Source, program: Program) -> None:
    """Read the program's text, as an edit to its likelihood may have left `log_lik` as it was."""
    for pair in _LAW_OF_Z.findall(_COMMENT.sub("", source.code)):
        if not (law := "".join(pair)).startswith(("normal", "multi_normal", "std_normal")):
            raise InputError(
                f"{source.name} makes z {law}, and {program.name}.stan normal. {_SAME_LIKELIHOOD}"
            )
    ours = (
        path.read_text(encoding="utf-8") for path in path_of(program.name).parent.glob("*.stan")
    )
    if changed := _statements(source.code) - _statements("".join(ours)):
        warn(
            f"{source.name} has `{min(changed)}`, which {program.name}.stan does not. Make sure "
            f"that its likelihood is the same. {_SAME_LIKELIHOOD}",
            PysmoothWarning,
        )


def _statements(code: str) -> set[str]:
    """Return those that make up the paper's likelihood, without their spaces."""
    return {"".join(each.split()) for each in _LIKELIHOOD.findall(_COMMENT.sub("", code))}


def _check_log_lik(theirs: Array, ours: Array, name: str) -> None:
    if theirs.shape != ours.shape or not np.allclose(theirs, ours, _RTOL, _ATOL):
        raise InputError(
            f"The draws' log_lik is not that of {name}.stan on this model's {len(ours):,} rows. "
            f"Either they were sampled with other data, or the likelihood was changed. "
            f"{_SAME_LIKELIHOOD} If log_lik is meant to be something else, rename it."
        )

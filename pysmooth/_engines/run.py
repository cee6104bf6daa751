"""How long to sample."""

import os
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pysmooth._base import limits
from pysmooth._base.arguments import probability, whole_number
from pysmooth._base.errors import InputError


@dataclass(frozen=True)
class Run:
    """The settings of a run. None leaves one to the engine."""

    chains: int
    draws: int
    warmup: int | None
    thin: int | None
    seed: int
    progress: bool
    n_jobs: int | None
    adapt_delta: float | None = None
    stan_file: Path | None = None

    @property
    def for_stan(self) -> str | None:
        """The name of a setting that only Stan has, if one was given."""
        return "stan_file" if self.stan_file else "adapt_delta" if self.adapt_delta else None

    @classmethod
    def checked(
        cls,
        chains: int,
        draws: int,
        warmup: int | None,
        seed: int | None,
        progress: bool = False,
        thin: int | None = None,
        n_jobs: int | None = None,
        adapt_delta: float | None = None,
        stan_file: str | os.PathLike[str] | None = None,
    ) -> Self:
        """Check the arguments of `Model.fit`."""
        if not isinstance(stan_file, str | os.PathLike | None):
            raise InputError(f"stan_file must be the path of a Stan program, not {stan_file!r}.")
        limits.check(limits.CHAINS, whole_number("chains", chains, 1), "Use fewer, longer chains.")
        return cls(
            int(chains),
            whole_number("draws", draws, 1),
            None if warmup is None else whole_number("warmup", warmup, 0),
            None if thin is None else whole_number("thin", thin, 1),
            checked_seed(seed),
            bool(progress),
            n_jobs,
            None if adapt_delta is None else probability("adapt_delta", adapt_delta),
            None if stan_file is None else Path(stan_file).expanduser(),
        )


def checked_seed(seed: int | None) -> int:
    """Return the seed, or one picked at random for None."""
    return secrets.randbits(31) if seed is None else whole_number("seed", seed, 0)

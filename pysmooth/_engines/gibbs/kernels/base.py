"""What a sweep asks of the kernel that updates the mean's θ and β."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from pysmooth._base.arrays import Array, Values
from pysmooth._problem.collapsed import Rows

Tuning = TypeVar("Tuning")


@dataclass(frozen=True, eq=False)
class Mean(Generic[Tuning]):
    """θ as the prior's u, and β, for a group of chains; with their kernel's step sizes."""

    u: Array
    beta: Array
    tuning: Tuning
    acceptance: Values


class Kernel(ABC, Generic[Tuning]):
    """How one prior updates θ and β, given the scores and the scale."""

    seconds: float

    compiled: bool = False
    """Whether `update` takes one chain, and spends most of its time without the GIL."""

    @abstractmethod
    def start(self, rng: np.random.Generator, chains: int) -> tuple[Array, Tuning]:
        """Return u and the step sizes to start from."""

    @abstractmethod
    def update(
        self, mean: Mean[Tuning], rows: Rows, log_unit: Array, rng: np.random.Generator, rate: float
    ) -> Mean[Tuning]:
        """Move in a way that keeps p(θ, β | z, σ)."""

    def at_once(
        self, mean: Mean[Tuning], rows: Rows, rng: np.random.Generator, draws: int, thin: int
    ) -> Mean[Tuning] | None:
        """Return many draws of one chain along the first axis, if one call can make them all.

        That is after warm-up, and where z and σ never change.
        """
        return None

    def retune(self, tuning: Tuning, u: Array) -> Tuning:
        """Learn from warm-up draws of u, shape (chains, sweeps, d)."""
        return tuning

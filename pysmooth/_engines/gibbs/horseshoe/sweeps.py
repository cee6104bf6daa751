"""Any number of the HSC's sweeps in one compiled call, but for smooths that need a quadratic."""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry
from pysmooth._engines.gibbs.horseshoe import between, in_full
from pysmooth._engines.gibbs.horseshoe.amplitudes import Known
from pysmooth._engines.gibbs.horseshoe.by_term import Design
from pysmooth._engines.gibbs.horseshoe.stack import Guides, Stack
from pysmooth._engines.gibbs.horseshoe.walk import Scales
from pysmooth._engines.gibbs.kernels.loops import assign


class Walks(NamedTuple):
    """The smooths that are scored in full, with their moves and step sizes."""

    stack: Stack
    guides: Guides
    steps: Array


class Path(NamedTuple):
    """A row for each sweep that is kept: u, β, and the steps tried and taken in that sweep."""

    u: Array
    beta: Array
    in_smooths: Array
    """Shape (draws, 2, smooths, KINDS)."""
    between: Array
    """Shape (draws, 2, moves)."""


@entry
def follow(
    design: Design,
    rows: Known,
    gram: Array,
    scales: Scales,
    walks: Walks | None,
    amplitude_steps: Array | None,
    path: Path,
    thin: int,
    rng: np.random.Generator,
) -> None:
    """Start from the path's first row, and make `thin` sweeps for each row.

    A part that is None is left out, and is not compiled.
    """
    for row in range(len(path.u)):
        u, beta, before = path.u[row], path.beta[row], max(row - 1, 0)
        assign(u, path.u[before])
        assign(beta, path.beta[before])
        for _ in range(thin):
            if walks is not None:
                stack, guides, steps = walks
                tallies = in_full.update(
                    design, stack, rows, gram, scales, u, beta, guides, steps, rng
                )
                assign(path.in_smooths[row].ravel(), tallies.ravel())
            if amplitude_steps is not None:
                tally = between.update(design, rows, gram, scales, u, beta, amplitude_steps, rng)
                assign(path.between[row].ravel(), tally.ravel())

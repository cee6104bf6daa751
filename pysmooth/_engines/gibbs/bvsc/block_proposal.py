"""The proposal that sets a block of indicators as they were in a model that warm-up saw.

Collinear columns often serve only together, so no single step leads from one good set of them to
another. This takes that jump at once. It then changes each indicator with a small chance, the
*slip*, so it can also leave a pattern that warm-up never saw.

Most proposals are *led*: they choose among the models that differ from γ in the block's first
column. A column that is rarely in, or rarely out, would otherwise nearly always be left alone.
"""

from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.mcmc.metropolis import uniform_index

_NARROWEST, WIDEST = 4, 16  # columns of a block; wider ones are seldom accepted
_WHOLE, _LED = 0.04, 0.85  # the shares of proposals that take every column, and that are led
_SLIPS = 0.1  # the mean number in a proposal
_MOST_MODELS = 512  # every proposal reads them all


class Archive(NamedTuple):
    """What the proposal draws on. It is fixed after warm-up."""

    models: Array
    """Shape (p, models), the oldest first."""
    blocks: Array
    """A row for each column, with those most like it; then rows led by the slowest columns."""
    added: int = 0

    @classmethod
    def first(cls, gamma: Array, cosines: Array) -> Self:
        """Return the archive of a chain that has yet to move."""
        return cls(gamma[:, None].copy(), _nearest(cosines))

    def including(self, gamma: Array) -> "Archive":
        """Add a model. Every fourth one displaces the oldest, so early warm-up is forgotten."""
        forget = self.added % 4 == 0 or self.models.shape[1] == _MOST_MODELS
        models = np.ascontiguousarray(np.column_stack([self.models[:, int(forget) :], gamma]))
        blocks, alike = self.blocks, self.blocks[: len(gamma)]
        if (self.added + 1) % 50 == 0:
            blocks = np.vstack([alike, _led_by_slow_columns(models, alike)])
        return Archive(models, blocks, self.added + 1)


def _nearest(likeness: Array) -> Array:
    """Return a row for each column: itself, and then those most like it, in order."""
    likeness = np.abs(likeness)
    np.fill_diagonal(likeness, np.inf)
    return np.argsort(-likeness, axis=1, kind="stable")[:, :WIDEST].copy()


def _led_by_slow_columns(models: Array, alike: Array) -> Array:
    """Return 6p blocks, of which each column leads a share that grows with its autocorrelation.

    Most are its row of `alike`. A quarter have the columns that come and go with it, at once or a
    sweep apart. Those reach into other terms, but so short an archive also picks some by chance.
    """
    x = models - models.mean(axis=1, keepdims=True)
    x /= np.sqrt((x * x).sum(axis=1, keepdims=True) + 1)  # the 1 discounts a rare column
    lagged = x[:, 1:] @ x[:, :-1].T
    running = np.cumsum(np.maximum(lagged.diagonal(), 1e-4) ** 2)  # not 0, if none ever moved
    leads = np.searchsorted(running, np.linspace(0, running[-1], 6 * len(x) + 2)[1:-1])
    blocks = alike[leads]
    blocks[::4] = _nearest(x @ x.T + lagged + lagged.T)[leads[::4]]
    return blocks


@inner
def propose_block(gamma: Array, archive: Archive, rng: np.random.Generator) -> tuple[Array, float]:
    """Propose as those of proposals.py do. The block and the kind do not depend on γ."""
    models, count, kind = archive.models, archive.models.shape[1], rng.random()
    width = int(_NARROWEST * ((WIDEST + 1) / _NARROWEST) ** rng.random())
    block = archive.blocks[uniform_index(len(archive.blocks), rng), :width]
    block, is_led = np.arange(len(gamma)) if kind < _WHOLE else block, kind > 1 - _LED
    lead, slip = block[0], _SLIPS / len(block)
    differing = np.count_nonzero(models[lead] != gamma[lead])
    if is_led and differing in (0, count):  # no way there, or none back
        return block[:0], 0.0
    model = uniform_index(count, rng)
    while is_led and models[lead, model] == gamma[lead]:
        model = uniform_index(count, rng)

    new, flips, changed = gamma.copy(), block.copy(), 0
    for j in block:
        new[j] = models[j, model] != (rng.random() < slip and not (is_led and j == lead))
        if new[j] != gamma[j]:
            flips[changed], changed = j, changed + 1
    odds = _chance(models, block, gamma, slip, is_led) / _chance(models, block, new, slip, is_led)
    log_hastings = np.log(odds * differing / (count - differing) if is_led else odds)
    # One that is far likelier one way is not worth scoring. That bars the way back too.
    return flips[: changed if abs(log_hastings) < 8 else 0], log_hastings


@inner
def _chance(models: Array, block: Array, gamma: Array, slip: float, is_led: bool) -> float:
    """Sum over the models the chance that they give the block γ's indicators, up to a constant."""
    unlike = np.zeros(models.shape[1], np.uint16)
    for j in block:
        unlike += models[j] != gamma[j]
    powers, total = np.ones(len(block) + 1), 0.0
    for k in range(len(block)):
        powers[k + 1] = powers[k] * slip / (1 - slip)
    for model in range(len(unlike)):
        total += powers[unlike[model]] * (not is_led or models[block[0], model] == gamma[block[0]])
    return total

"""What a prediction is made of: for each fit, its margin and its mixtures of normals for z."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from pysmooth._base.arrays import Array, chunks
from pysmooth._margins.base import Margin
from pysmooth._posterior.conditioning import mixture_of
from pysmooth._posterior.latents import Normals
from pysmooth._posterior.mixture import Mixture

_WIDTH_APART = 8  # times the draws, as each draw of each row gets splines of its own


class Latent(Protocol):
    """Equal mixtures for z, one for each coded row; its length is their size."""

    def __len__(self) -> int: ...

    @property
    def width(self) -> int:
        """The numbers that `latents` holds for each row."""

    def latents(self, coded: Array) -> Normals:
        """Return what is mixed."""


class Fewer(Protocol):
    """Smaller mixtures that may stand for those of a `Latent`."""

    def counts(self, coded: Array) -> Array:
        """Return the size that each row needs."""

    def latent(self, count: int) -> Latent:
        """Return the mixtures of one such size."""


@dataclass(frozen=True, eq=False)
class Given:
    """Latents given something more. A coded row ends in the number by which `scores` knows it."""

    inner: Latent
    scores: Callable[[Array], Array]
    """Returns `Normals.given` at the rows with these numbers."""

    def __len__(self) -> int:
        return len(self.inner)

    @property
    def width(self) -> int:
        return max(self.inner.width, _WIDTH_APART * len(self))

    def latents(self, coded: Array) -> Normals:
        return replace(
            self.inner.latents(coded[:, :-1]), given=self.scores(coded[:, -1].astype(int))
        )


@dataclass(frozen=True, eq=False)
class Source:
    """One fit's share of a prediction, with the new rows as that fit codes them."""

    weight: float
    latent: Latent
    margin: Margin
    coded: Array
    sizes: Array | None = None
    """As in `Mixture`."""
    fewer: Fewer | None = None

    def __getitem__(self, rows: Array | slice) -> Self:
        sizes = None if self.sizes is None else self.sizes[rows]
        return replace(self, coded=self.coded[rows], sizes=sizes)

    @property
    def complete(self) -> Array:
        """Whether each row has no missing value."""
        values = self.coded if self.sizes is None else np.c_[self.coded, self.sizes]
        return np.isnan(values).sum(axis=1) == 0

    def counts(self) -> Array:
        """Return the size of mixture that each row needs. The rows must be complete."""
        if not self.fewer:
            return np.full(len(self.coded), len(self.latent))
        return np.minimum(self.fewer.counts(self.coded), len(self.latent))

    def of_size(self, count: int) -> "Source":
        """Return the source whose mixtures have one of those sizes."""
        if not self.fewer or count == len(self.latent):
            return self
        return Source(self.weight, self.fewer.latent(count), self.margin, self.coded, self.sizes)

    def mixture(self, latents: Normals) -> Mixture:
        """Return the distribution of y, given that of z at these rows."""
        return mixture_of(self.margin, latents, self.sizes)

    def given(self, scores: Callable[[Array], Array], known: Array) -> "Source":
        """Return the source with `Given` latents. A row whose condition is not `known` is a gap."""
        coded = np.c_[self.coded, np.where(known, np.arange(len(known)), np.nan)]
        return Source(self.weight, Given(self.latent, scores), self.margin, coded, self.sizes)

    def mixtures(self) -> Iterator[tuple[Array, Mixture]]:
        """Yield the complete rows in chunks, each with its distribution."""
        complete = np.flatnonzero(self.complete)
        for rows in (complete[part] for part in chunks(len(complete), self.latent.width)):
            yield rows, self[rows].mixture(self.latent.latents(self.coded[rows]))

    def at_scores(self, scores: Array, draws: Array) -> Array:
        """Return y at these normal scores, each in one posterior draw. All are (values, rows)."""
        out = np.full(scores.shape, np.nan)
        for rows, mixture in self.mixtures():
            for part in chunks(len(scores), len(rows)):
                score, draw = scores[part][:, rows], draws[part][:, rows]
                row = np.tile(np.arange(len(rows)), len(score))
                out[part, rows] = mixture.at_scores(score.ravel(), row, draw.ravel()).reshape(
                    score.shape
                )
        return out

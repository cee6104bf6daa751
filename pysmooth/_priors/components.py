"""The components of the joint model's predictors, and their hyperpriors. See docs/methods.md.

A smooth is a line plus a curve, so it can shrink to the line or to nothing. A product has a
component for each pair of its axes' components. Each is scaled so that its τ is the root mean
square of its effect over the training rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Self

import numpy as np

from pysmooth._base import normal
from pysmooth._base.arrays import Array, Values
from pysmooth._design import bases
from pysmooth._design.design import Design
from pysmooth._design.matrix import Matrix, wide_blocks
from pysmooth._design.terms.base import Term
from pysmooth._design.terms.product import Product
from pysmooth._design.terms.smooth import Smooth
from pysmooth._priors.base import Axes, TermPrior
from pysmooth._priors.psc import PSC
from pysmooth._priors.ridges import ALONE, FLAT, Component, Hyperprior, Ridges

_OF_PARTS = {
    "mean": Hyperprior(scale=1.0, tail=1.0),
    "scale": Hyperprior(scale=3.0, tail=4.0),
    "shape": Hyperprior(scale=0.6, tail=4.0),
    "zeros": Hyperprior(scale=1.0, tail=1.0),
    "correlation": Hyperprior(scale=0.5, tail=2.0),
}
_OF_MARGIN, _OF_SOLE_MARGIN = Hyperprior(scale=0.3, tail=2.0), Hyperprior(scale=0.5, tail=1.0)
_OF_DIRECTION, _OF_WALK = Hyperprior(scale=0.6, tail=4.0), Hyperprior(scale=0.4, tail=4.0)
# These are sds. With no extra zeros, or with a perfect correlation, a flat prior leaves no mode.
_OF_INTERCEPTS = {"mean": FLAT, "zeros": 3.0, "correlation": 1.5}
_OF_POWER = Hyperprior(scale=1.5, tail=4.0)

# A wave's prior variance falls as frequency^-decay: 4 in a second-order walk, and 2 in a first.
_SMOOTH = 4.0
_DECAYS = {"mean": 2.5, "scale": 2.0}
_BROAD_WAVES, _K_FOR_DETAIL = 4, 12  # the mean's shorter waves are its detail, if k is so large
_SHARE_OF_DETAIL = 0.2  # of the scale of the curve's hyperprior
_MANY_TERMS = 25
_SD_OF_HIDDEN = 0.2  # of the log slope of h in a tail that no row shows


@dataclass(frozen=True, eq=False)
class Components(TermPrior):
    """The joint model's prior on the terms of one design. `terms` has that of each w_j."""

    ridges: Ridges
    terms: Array

    @classmethod
    def of(cls, part: str, design: Design, B: Matrix, weights: Array | None, settings: PSC) -> Self:
        """Return the prior of one part, given some training rows of B."""
        wide, blocks = wide_blocks(design.blocks), design.blocks
        dense = [block for block in blocks if block not in wide]
        starts = np.cumsum([0, *(block.size for block in dense)])
        hyperprior = _OF_PARTS[part]
        if part == "mean":
            hyperprior = hyperprior.times(np.sqrt(settings.tau2_scale / PSC.tau2_scale))
        shares = np.ones(B.shape[0]) if weights is None else weights
        components, terms, shares = [], [], shares / shares.sum()
        # Among very many plain terms, most must be expected to be idle (Piironen and Vehtari,
        # 2017).
        plain = sum(not isinstance(each, Smooth | Product) for each in design.terms)
        of_plain = hyperprior.times(min(1, _MANY_TERMS / max(plain, 1)) ** 2)
        for block, start in zip(dense, starts, strict=False):
            term, gram = design.terms[blocks.index(block)], B.of_terms([block]).gram(shares)
            for kind, columns in _split(term, part, settings.order):
                size = np.sqrt(np.sum(columns * (gram @ columns))) or 1.0
                placed = np.zeros((starts[-1], columns.shape[1]))
                placed[start : start + block.size] = columns / size
                terms += [blocks.index(block)] * columns.shape[1]
                if not term.covariates:
                    components.append(Component(term.name, _OF_INTERCEPTS[part] * placed))
                    continue
                label = f"{term.name}, {kind}" if kind else term.name
                own = hyperprior.times(_SHARE_OF_DETAIL) if "detail" in kind else hyperprior
                own = own if isinstance(term, Smooth | Product) else of_plain
                components.append(Component(label, placed, own, _pool(part, kind)))
        for block in wide:
            components.append(Component(block.name, np.zeros((starts[-1], 0)), hyperprior))
            terms += [blocks.index(block)] * block.size
        ridges = Ridges.of(components, [block.size for block in wide])
        return cls(blocks, settings, ridges, np.array(terms))

    def axes(self, labels: Sequence[str]) -> Axes:
        found: Axes = {"tau": ("component", list(self.ridges.labels))} if self.ridges.labels else {}
        pairs = [f"{g.labels[i]} on {g.labels[j]}" for g in self.ridges.groups for i, j in g.pairs]
        return found | {"regression": ("pair", pairs)} if pairs else found

    def derived(self, theta: Values) -> Values:
        """Return the correlations between the effects of a level."""
        found: Values = {}
        if not self.ridges.groups:
            return found
        flat = {name: theta[name].reshape(-1, theta[name].shape[-1]) for name in self.names}
        for group, root in zip(self.ridges.groups, self.ridges.roots(flat), strict=True):
            root = group.loadings @ root
            root /= np.linalg.norm(root, axis=-1, keepdims=True)
            for i, j in group.pairs:
                label = f"correlation[{group.labels[j]}, {group.labels[i]}]"
                found[label] = (root[:, i] * root[:, j]).sum(axis=-1)
        return found

    def new_level(self, theta: Values, term: int, columns: Array, stream: int) -> Array:
        """Draw a term's coefficients for a new level, given the `columns` of a known one.

        The shape is (columns, draws). Terms with the same `stream` and group are drawn together.
        """
        own, root = np.flatnonzero(self.terms == term), self.ridges.root
        if own[0] >= root.shape[1]:  # a wide factor
            loadings, own = np.ones((1, 1)), own[:1]
        else:
            loadings = root[root[:, own].any(axis=1)][columns]
            own = np.flatnonzero(loadings.any(axis=0))
            loadings = loadings[:, own]
        draws = len(theta["tau"])
        for group, L in zip(self.ridges.groups, self.ridges.roots(theta), strict=True):
            if own[0] in (first := group.columns[:, 0]):
                e = normal.in_fixed_order(draws, [self.terms[first[0]], stream], len(first))
                return loadings * (L[:, first == own[0]][:, 0] * e).sum(axis=1)
        e = normal.in_fixed_order(draws, [term, stream], len(own))
        return loadings @ (self.ridges.sds(theta["tau"])[:, own] * e).T


def of_margin(shares: Array, sd: float, noise_is_free: bool, hidden: tuple[bool, bool]) -> Ridges:
    """Return the prior of h's log slopes: a random walk, which is wider if there is no T.

    `shares` is that of the rows under each slope. Over the rows the walk averages 0, and their
    mean log slope has this `sd`. Where censoring has `hidden` a tail, one more slope carries h on.
    The walk's last slope rests on a few rows, so that one is centred on the nearer half's mean.
    """
    walk = _walk(len(shares), 1)
    walk -= shares @ walk
    halves = np.array([half.mean(axis=0) for half in np.array_split(walk, 2)])
    walk = np.vstack([halves[:1][: hidden[0]], walk, halves[1:][: hidden[1]]])
    beyond = np.eye(len(walk))[:, [0, -1]][:, list(hidden)]
    return Ridges.of(
        [
            Component("", np.full((len(walk), 1), sd)),
            Component("", _SD_OF_HIDDEN * beyond),
            Component("walk", _normed(walk), _OF_MARGIN if noise_is_free else _OF_SOLE_MARGIN),
        ]
    )


def of_noise(skew: Array, tail: Array) -> Ridges:
    """Return the prior of T's log slopes: these two directions, and a walk from the middle."""
    walk, middle = _walk(len(skew), 1), len(skew) // 2
    walk -= walk[middle - 1 : middle + 1].mean(axis=0)
    return Ridges.of(
        [
            Component("skew", skew[:, None], _OF_DIRECTION),
            Component("tail", tail[:, None], _OF_DIRECTION),
            Component("walk", _normed(walk), _OF_WALK),
        ]
    )


def of_slope(label: str) -> Ridges:
    """Return the prior of the slope of one predictor in another, such as log σ² in μ.

    As in a GLM, that lets the spread follow the mean, which on a logarithm is a power law. Without
    it, each covariate's scale term would have to find that alone, and would be shrunk too far.
    """
    return Ridges.of([Component(label, np.ones((1, 1)), _OF_POWER)])


def of_averaging() -> Ridges:
    """Return the prior of the changes in μ, the skew and log σ² with a row's precision."""
    priors = {"mean": _OF_MARGIN, "skew": _OF_POWER, "scale": _OF_MARGIN}
    pairs = zip(priors.items(), np.hsplit(np.eye(3), 3), strict=True)
    return Ridges.of([Component(label, column, prior) for (label, prior), column in pairs])


def fixed(sd: float, size: int = 1) -> Ridges:
    """Return the prior of so many numbers that are N(0, sd²)."""
    return Ridges.of([Component("", sd * np.eye(size))])


def _pool(part: str, kind: str) -> int:
    """Lines form one pool, and curves another. A regression's factors and plain lines do not."""
    if part in _OF_INTERCEPTS and not kind:
        return ALONE
    return int(part != "shape" and ("curve" in kind or "detail" in kind))


def _split(term: Term, part: str, order: int) -> list[tuple[str, Array]]:
    """Return the kind and the columns of each of a term's components."""
    if not isinstance(term, Smooth | Product):
        return [("", np.eye(term.size))]
    axes = term.parts if isinstance(term, Product) else (term.basis,)
    found = []
    for pieces in product(*(_along(basis, part, order) for basis in axes)):
        kinds = [kind for kind, _ in pieces if kind]
        # The intercept has a constant already, and the levels' own term has their offsets.
        varies = len(kinds) < len(pieces) and not (isinstance(term, Product) and term.shown_with)
        if set(kinds) != {"constant"} or varies:
            found.append((" × ".join(kinds), reduce(np.kron, [columns for _, columns in pieces])))
    return found


def _along(basis: bases.Basis, part: str, order: int) -> list[tuple[str, Array]]:
    """Return the components along one axis."""
    k, decay = basis.k, _SMOOTH if order == 2 else _DECAYS.get(part, _SMOOTH)
    if isinstance(basis, bases.NaturalSplines):
        line, curve = np.split(np.eye(k), [1], axis=1)
        return [("line", line), *[("curve", curve)] * (k > 1)]
    if basis.role not in ("spline", "cyclic"):
        return [("", np.eye(k))]
    cyclic, found = basis.role == "cyclic", [("constant", np.ones((k, 1)))]
    found += [] if cyclic else [("line", np.linspace(-1, 1, k)[:, None])]
    if part != "mean":
        return [*found, ("curve", _walk(k, 2, decay, cyclic))]
    # One τ for all waves would let a strong curve's short waves follow the noise, or else
    # flatten a sharp peak.
    curve = _walk(k, 2, _SMOOTH, cyclic)
    if k < _K_FOR_DETAIL or order == 2:
        return [*found, ("curve", curve)]
    detail = _walk(k, 2, decay, cyclic)[:, _BROAD_WAVES:]
    return [*found, ("curve", curve[:, :_BROAD_WAVES]), ("detail", detail)]


def _walk(k: int, order: int, decay: float = 2.0, cyclic: bool = False) -> Array:
    """Return the eigenvectors of a difference penalty, less its null space, times their sds.

    Their variances fall as frequency^-decay. A random walk of this order has decay 2 × order.
    """
    identity = np.eye(k)
    D = np.diff(np.vstack([identity, identity[:order]]) if cyclic else identity, order, axis=0)
    values, vectors = np.linalg.eigh(D.T @ D)
    null = 1 if cyclic else order
    return vectors[:, null:] * values[null:] ** (-decay / 4 / order)


def _normed(columns: Array) -> Array:
    return columns / np.sqrt((columns**2).sum(axis=1).mean())

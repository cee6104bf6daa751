"""What it takes for the mean to rise or fall with a covariate: Cβ ≥ 0, for a matrix C.

A B-spline rises if its coefficients do. With ``by``, that must hold for the common curve plus each
level's own, or plus the varying one at both ends of a number. Trees rise by LightGBM's own
constraints, so the smooth of their prediction must only keep its order.
"""

from typing import NoReturn

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.errors import FormulaError
from pysmooth._design import bases
from pysmooth._design.covariates import Boosted, Factor
from pysmooth._design.design import Design
from pysmooth._design.terms.base import Term
from pysmooth._design.terms.gaps import Gaps
from pysmooth._design.terms.linear import Linear
from pysmooth._design.terms.product import Product
from pysmooth._design.terms.smooth import Smooth


def constraints(design: Design, directions: dict[str, int]) -> Array:
    """Return C, shape (constraints, columns). Refuse a term that it cannot keep monotone."""
    found: list[dict[Term, Array]] = []
    trees: dict[Term, None] = {}
    for name, sign in directions.items():
        users = [term for term in design.terms if name in [each.name for each in term.inputs]]
        users = [term for term in users if not isinstance(term, Gaps)]  # a gap has no order
        for term in users:
            if any(each.name == name and isinstance(each, Factor) for each in term.inputs):
                _refuse(name, f"it is a factor in {term.name}", "Code its levels as numbers")
        trees |= {term: None for term in users if isinstance(term.covariates[0], Boosted)}
        own = _of_covariate(name, [term for term in users if term not in trees])
        found += [{term: sign * part for term, part in each.items()} for each in own]
    found += [{term: _steps(term.size)} for term in trees]

    def beside(parts: dict[Term, Array]) -> Array:
        count = len(next(iter(parts.values())))
        return np.hstack([parts.get(term, np.zeros((count, term.size))) for term in design.terms])

    return np.vstack([np.zeros((0, design.blocks[-1].columns.stop)), *map(beside, found)])


def _of_covariate(name: str, terms: list[Term]) -> list[dict[Term, Array]]:
    """Return sets of constraints for a rise, each as its columns in the terms that it ties."""
    alone: dict[Term, Array] = {}
    varying: list[Product] = []
    for term in terms:
        if isinstance(term, Linear):
            alone[term] = np.ones((1, 1))
        elif isinstance(term, Smooth) and type(term.basis) is bases.BSplines:
            alone[term] = _steps(term.size)
        elif isinstance(term, Product) and _varies(term, name) and not varying:
            varying.append(term)
        else:
            way = f"Keep {name} to a line, B-splines with one by at most, or trees()"
            _refuse(name, f"{term.name} cannot be constrained", way)
    if not varying:
        return [{term: each} for term, each in alone.items()]
    term, (curve, other) = varying[0], varying[0].parts
    at = np.eye(other.k) if isinstance(other, bases.Levels) else other.evaluate(np.c_[[0, 1]])[0]
    tied: dict[Term, Array] = {term: np.kron(_steps(curve.k), at)}
    if common := next((each for each in alone if isinstance(each, Smooth)), None):
        same = np.array_equal(*(vars(each.covariates[0])["edges"] for each in (common, term)))
        if common.size != curve.k or not same:
            _refuse(name, "its curves have different knots", "Give them the same k and spacing")
        tied[common] = alone.pop(common).repeat(len(at), axis=0)
    elif at.min() < 0 < at.max():
        _refuse(name, f"{term.inputs[1].name} changes sign", f"Add s({name})")
    return [tied, *({term: each} for term, each in alone.items())]


def _varies(term: Product, name: str) -> bool:
    """Say whether the term is s(name, by=...)."""
    kinds = tuple(map(type, term.parts))
    by = kinds in ((bases.BSplines, bases.Levels), (bases.BSplines, bases.Line))
    return by and term.inputs[0].name == name


def _steps(k: int) -> Array:
    return np.diff(np.eye(k), axis=0)


def _refuse(name: str, cause: str, way: str) -> NoReturn:
    raise FormulaError(f"{name!r} is to be monotone, but {cause}. {way}.")

"""The kinds of term. A new kind is one file with a `learn` function, listed in `_KINDS`."""

import pandas as pd

from pysmooth._design.formula import TermSpec
from pysmooth._design.terms import factor, gaps, linear, product, smooth, trees
from pysmooth._design.terms.base import Context, Term

# In the order in which they are asked: each returns None for a term that is not its own.
_KINDS = (gaps.learn, product.learn, trees.learn, factor.learn, linear.learn, smooth.learn)


def learn_term(name: str, spec: TermSpec, data: pd.DataFrame, context: Context) -> Term:
    """Return the term that `spec` stands for on these training rows, not yet centred."""
    attempts = (learn(name, spec, data, context) for learn in _KINDS)
    return next(term for term in attempts if term is not None)

"""trees(x1, ..., xd): a smooth of what a boosted ensemble predicts."""

import numpy as np
import pandas as pd

from pysmooth._design import bases
from pysmooth._design.formula import ERRORS, TermSpec
from pysmooth._design.terms.base import Context
from pysmooth._design.terms.smooth import Smooth, size_for

_K = 10  # the curve is nearly a line, as the trees were grown on the latent scale


def learn(name: str, spec: TermSpec, data: pd.DataFrame, context: Context) -> Smooth | None:
    """Return the term for trees() or for its errors, whose ensemble has been grown beforehand."""
    grown = {"trees": context.learned.ensembles, ERRORS: context.learned.of_errors}
    if spec.function not in grown:
        return None
    k = size_for(spec, bases.BSplines, _K)
    return Smooth(name, (grown[spec.function][spec.columns],), np.zeros(k), bases.BSplines(k))

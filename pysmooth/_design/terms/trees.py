"""trees(x1, ..., xd): a smooth of what a boosted ensemble predicts."""

import numpy as np
import pandas as pd

from pysmooth._design import bases
from pysmooth._design.formula import TermSpec
from pysmooth._design.terms.base import Context
from pysmooth._design.terms.smooth import Smooth, size_for

_K = 10  # the curve is nearly a line, as the trees were grown on the latent scale


def learn(name: str, spec: TermSpec, data: pd.DataFrame, context: Context) -> Smooth | None:
    """Return the term for trees(), whose ensemble has been grown beforehand."""
    if spec.function != "trees":
        return None
    k = size_for(spec, bases.BSplines, _K)
    return Smooth(name, (context.learned.ensembles[spec.columns],), np.zeros(k), bases.BSplines(k))

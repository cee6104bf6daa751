"""How far the Laplace engine's quantiles are from those of Gibbs, on the accuracy panel.

python benchmarks/laplace.py [--scale]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from panels import FIRST, load, terms
from report import markdown

import pysmooth as ps

LEVELS = np.array([[0.05], [0.5], [0.95]])
ROWS = 300


def compare(name: str, scale: bool) -> dict[str, object]:
    """Return the mean differences over some training rows, in percent of the 90% interval."""
    data = load(name)
    model = ps.Model(f"y ~ {terms(data)}", data, scale=terms(data, ", k=8") if scale else None)
    new = data.sample(min(ROWS, len(data)), random_state=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ps.ConvergenceWarning)
        fits = model.fit("laplace"), model.fit("gibbs", progress=False)
    laplace, gibbs = (fit.predict(new).ppf(LEVELS) for fit in fits)
    percent = 100 * (np.abs(laplace - gibbs) / (gibbs[2] - gibbs[0])).mean(axis=1)
    found = dict(zip(["5%", "50%", "95%"], percent, strict=True)) | {"all": percent.mean()}
    return found | {"Gibbs R-hat": fits[1].summary()["r_hat"].max(), "warnings": len(caught)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", action="store_true", help="add a scale term for each covariate")
    scale = parser.parse_args().scale
    print(markdown(pd.DataFrame({name: compare(name, scale) for name in FIRST}).T))

"""Each argument that an error advises gives a fit, where the one it replaces did not."""

import ast
import re

import numpy as np
import pytest
from scipy import stats

import pysmooth as ps

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")
ADVICE = re.compile(r"\b(engine|copula|margin|noise)=('\w+')(?: or ('\w+'))?")
FOURIER = "y ~ s(x, k=4, basis='fourier')"


@pytest.mark.parametrize(
    "call",
    [
        {"copula": "hsc", "engine": "laplace"},
        {"copula": "bvsc", "engine": "stan"},
        {"copula": "bvsc", "noise": "student", "formula": FOURIER},
        {"copula": "bvsc", "scale": "~ x", "formula": FOURIER},
        {"copula": "hsc", "weights": "n"},
        {"copula": "hsc", "noise": "student", "engine": "stan"},
        {"noise": "student", "weights": "n", "censored": "cut", "engine": "stan"},
        {"noise": "student", "weights": "n", "censored": "cut"},
        {"noise": "student", "margin": "kde"},
        {"weights": "n", "engine": "stan"},
        {"formula": "count ~ x", "exposure": "n", "engine": "stan"},
        {"formula": "count ~ x", "exposure": "n", "censored": "cut"},
        {"formula": "y ~ te(x, w, k=4)", "engine": "stanli"},
        {"formula": FOURIER},
        {"formula": "two ~ x", "margin": "kde", "bounds": (0, 1)},
        {"margin": "discrete"},
        {"formula": "count ~ x", "margin": stats.binom},
    ],
    ids=lambda call: " ".join(map(str, call.values()))[:50],
)
def test_the_advised_argument_works(table, call):
    data = table[:60].assign(n=2, cut=table["w"] > 1, two=1 * (table["w"] > 0))
    data["count"] = np.round(5 * data["y"])

    def fit(formula="y ~ s(x, k=4)", engine="gibbs", **options):
        engine = "stanli" if engine == "stan" and options.get("copula") == "hsc" else engine
        return ps.Model(formula, data, **options).fit(engine, 1, 10, 10, progress=False, thin=1)

    with pytest.raises(ps.InputError) as caught:
        fit(**call)
    ways = [
        {name: ast.literal_eval(value)}
        for name, *values in ADVICE.findall(str(caught.value))
        for value in values
        if value and ast.literal_eval(value) != call.get(name)
    ]
    assert ways, caught.value
    for way in ways:
        assert np.isfinite(fit(**call | way).predict().median()).all()

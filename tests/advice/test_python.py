"""Each way out that a message names works, where the call that it mends did not."""

import ast
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from advice_cases import DATA, PYTHON

import pysmooth as ps
from pysmooth._base import limits

ADVICE = re.compile(r"\b(engine|copula|margin|noise)=('\w+')(?: or ('\w+'))?")


def attempt(formula="y ~ s(x, k=4)", data=DATA, engine="laplace", then=None, **options):
    """Fit and use a model, with a `limit` lowered or a `patch` that makes a rare fault happen."""
    with pytest.MonkeyPatch.context() as patched, warnings.catch_warnings(action="error"):
        if not options.pop("strict", False):
            warnings.simplefilter("ignore", ps.ConvergenceWarning)
        if limit := options.pop("limit", None):
            patched.setitem(limits.LIMITS, *limit)
        if patch := options.pop("patch", None):
            patched.setattr(f"pysmooth.{patch[0]}", patch[1] or (lambda *_: None))
        fit = ps.Model(formula, data, **options).fit(engine, 1, 10, 10, progress=False, thin=1)
        assert np.isfinite(fit.predict().median()).all()
        if then:
            then(fit)
            plt.close("all")


@pytest.mark.parametrize("case", PYTHON, ids=lambda case: case[0][:40])
@pytest.mark.slow
def test_the_way_out_works(case):
    words, call, *ways = case
    with pytest.raises((ps.InputError, ps.PysmoothWarning), match=re.escape(words)) as caught:
        attempt(**call)
    ways = ways or [
        {name: ast.literal_eval(value)}
        for name, *values in ADVICE.findall(str(caught.value))
        for value in values
        if value and ast.literal_eval(value) != call.get(name)
    ]
    assert ways, caught.value
    for way in ways:
        attempt(**call | way)

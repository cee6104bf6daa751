import os
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import pysmooth as ps
from pysmooth._base import compiled
from pysmooth._engines.stan import cmdstan

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, database=None)
settings.register_profile("long", settings.get_profile("quick"), max_examples=1500)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(autouse=True)
def _needs_cmdstan(request):
    """Skip the cases that name the cmdstan engine, where there is none."""
    values = getattr(getattr(request.node, "callspec", None), "params", {}).values()
    wanted = any(isinstance(value, str) and value == "cmdstan" for value in values)
    if wanted and (reason := cmdstan.unavailable()):
        if os.environ.get("PYSMOOTH_REQUIRE_CMDSTAN"):
            pytest.fail(reason)
        pytest.skip(reason)


@pytest.fixture(scope="session")
def quick():
    """Fit with chains too short to pass the convergence check, and do not warn of it."""

    def fit(model, engine="gibbs", **options):
        options = {"chains": 1, "draws": 100, "warmup": 60, "thin": 1, "progress": False} | options
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ps.ConvergenceWarning)
            return model.fit(engine, **options)

    return fit


@pytest.fixture(scope="session")
def table():
    """120 rows with a smooth, a linear and a factor effect, and skewed noise. Do not modify."""
    rng = np.random.default_rng(0)
    x, w, g = rng.random(120), rng.normal(size=120), rng.choice(["a", "b", "c"], 120)
    y = np.exp(0.6 * np.sin(6 * x) + 0.1 * w + 0.4 * (g == "b") + 0.25 * rng.normal(size=120))
    return pd.DataFrame({"y": y, "x": x, "w": w, "g": g})


@pytest.fixture(scope="session", autouse=True)
def share_the_compiling():
    """Two workers fill Numba's cache with different kernels, so that none is compiled twice."""
    halves = {
        "gw0": [{"scale": "~ s(x, k=4)", "bounds": (0, 9)}],
        "gw1": [{"copula": "hsc"}, {"copula": "bvsc"}],
    }
    data = {"x": np.arange(20.0), "w": np.arange(20) % 3, "y": np.arange(20.0).clip(max=9)}
    for options in halves.get(os.environ.get("PYTEST_XDIST_WORKER"), []):
        model = ps.Model("y ~ s(x, k=4) + w", data, margin="kde", **options)
        with warnings.catch_warnings(action="ignore", category=ps.ConvergenceWarning):
            model.fit("gibbs", 1, 2, 2, progress=False)


@pytest.fixture
def without_numba(monkeypatch):
    """Run every kernel in its plain NumPy form."""
    monkeypatch.setattr(compiled, "available", lambda: False)


@pytest.fixture(params=["compiled", "plain"])
def either_form(request):
    if request.param == "plain":
        request.getfixturevalue("without_numba")
    assert compiled.available() == (request.param == "compiled")

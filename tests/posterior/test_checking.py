"""fit.check(): it finds each kind of fault, its suggestion works, and it seldom cries wolf."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy
from scipy import special, stats

import pysmooth as ps


def covariates(rng, n):
    return pd.DataFrame(
        {"x": rng.random(n), "w": rng.normal(size=n), "g": rng.choice(list("abc"), n)}
    )


def normal(rng, d):
    return rng.normal(size=len(d))


FAULTS = {
    "a curve": (
        "y ~ x + w",
        {},
        lambda r, d: 8 * (d.x - 0.5) ** 2 + d.w + normal(r, d),
        "too high",
    ),
    "a stiff smooth": (
        "y ~ s(x, k=6)",
        {},
        lambda r, d: np.sin(25 * d.x) + normal(r, d),
        "too high",
    ),
    "spread": ("y ~ s(x) + w", {}, lambda r, d: np.exp(1.5 * d.x) * normal(r, d), "with x .*scale"),
    "spread by group": ("y ~ x + g", {}, lambda r, d: (1 + (d.g == "a")) * normal(r, d), "with g"),
    "slopes": ("y ~ w + g", {}, lambda r, d: 0.7 * d.w * (d.g == "a") + normal(r, d), "depends on"),
    "a product": ("y ~ x + w", {}, lambda r, d: (d.x - 0.5) * d.w + normal(r, d), "depends on"),
    "outliers": ("y ~ x", {}, lambda r, d: 30 * d.x + r.standard_t(2.5, len(d)), "wrong shape"),
    "a wrong family": (
        "y ~ 0 + s(x)",
        {"margin": stats.norm},
        lambda r, d: r.gamma(1, 1, len(d)),
        "wrong shape",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_its_call_mends_it(fault):
    (formula, options, make, words), rng = FAULTS[fault], np.random.default_rng(1)
    data = covariates(rng, 1000)
    data["y"] = make(rng, data)
    check = ps.Model(formula, data, **options).fit("laplace", 1, 200).check()
    assert not check.ok and repr(check).count("Try") == len(check.problems)
    (problem,) = (each for each in check.problems if re.search(words, each))
    mended = eval(problem.split(" Try ")[1], {"ps": ps, "data": data})
    assert mended.fit("laplace", 1, 200).check().problems == []


def test_only_a_grave_fault_of_the_chains_is_a_problem(table, quick):
    model = ps.Model("y ~ s(x) + g", table)
    with pytest.warns(ps.ConvergenceWarning, match="nearly converged.*effective draws"):
        assert model.fit("gibbs", 2, 200, progress=False).check().ok
    with pytest.warns(ps.ConvergenceWarning, match="may be unreliable"):
        fit = model.fit("gibbs", 2, 10, progress=False)
    (problem,) = fit.check().problems
    assert eval(problem.split(" Try ")[1], {"fit": fit}).check().ok


def signal(d):
    return np.sin(5 * d.x) + 0.5 * d.w + 0.5 * (d.g == "a")


SOUND = {
    "normal": ({}, lambda r, d: signal(d) + normal(r, d)),
    "strong": ({}, lambda r, d: 10 * signal(d) + normal(r, d)),
    "skewed": ({}, lambda r, d: np.exp(signal(d) + 0.5 * normal(r, d))),
    "scale": ({"scale": "~ s(x)"}, lambda r, d: signal(d) + np.exp(d.x - 1) * normal(r, d)),
    "binary": ({}, lambda r, d: r.random(len(d)) < special.ndtr(signal(d))),
    "events": ({"exposure": "n"}, lambda r, d: r.poisson(d.n * np.exp(signal(d)))),
    "weights": ({"weights": "n"}, lambda r, d: signal(d) + normal(r, d)),
    "censored": ({"censored": "cut"}, lambda r, d: signal(d) + normal(r, d)),
}


def false_alarm(kind, n, seed):
    (options, make), rng = SOUND[kind], np.random.default_rng([seed, n])
    data = covariates(rng, n).assign(n=rng.uniform(0.5, 1.5, n))
    data["y"] = make(rng, data)
    if kind == "censored":
        end = rng.normal(1, 1, n)
        data = data.assign(cut=data["y"] > end, y=np.minimum(data["y"], end))
    return not ps.Model("y ~ s(x) + w + g", data, **options).fit("laplace", 1, 200).check().ok


@pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")
@pytest.mark.parametrize(
    ("sizes", "seeds"), [((300,), 3), pytest.param((100, 500, 3000), 15, marks=pytest.mark.study)]
)
def test_at_most_one_sound_fit_in_ten_is_faulted(sizes, seeds):
    cases = [(kind, n, seed) for kind in SOUND for n in sizes for seed in range(seeds)]
    alarms = [case for case in cases if false_alarm(*case)]
    print(f"{len(alarms)} false alarms in {len(cases)} fits: {alarms}")
    assert len(alarms) <= len(cases) / 10


@pytest.mark.parametrize("margin", [stats.logistic, stats.t(np.float64(9), scale=1.5)])
def test_a_suggested_call_keeps_a_scipy_margin(margin):
    rng = np.random.default_rng(1)
    data = covariates(rng, 1000)
    data["y"] = rng.normal(size=1000) * np.exp(2 * data["x"] - 1)
    model = ps.Model("y ~ s(x)", data, margin=margin)
    (problem,) = (each for each in model.fit("laplace").check().problems if "spread" in each)
    mended = eval(problem.split(" Try ")[1], {"ps": ps, "data": data, "scipy": scipy})
    assert mended.margin.describe() == model.margin.describe()


def test_a_margin_that_scipy_has_no_name_for_is_not_dropped(table):
    margin = stats.rv_histogram(np.histogram(table["y"], 5, (0, 6)))
    assert "margin=margin" in repr(ps.Model("y ~ x", table, margin=margin, noise="free"))

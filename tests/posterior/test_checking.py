"""fit.check(): it finds each kind of fault, its suggestion works, and it seldom cries wolf."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy
from scipy import special, stats

import pysmooth as ps
from pysmooth._posterior.checking import extremes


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
@pytest.mark.slow
def test_few_sound_fits_are_faulted(sizes, seeds):
    cases = [(kind, n, seed) for kind in SOUND for n in sizes for seed in range(seeds)]
    alarms = [case for case in cases if false_alarm(*case)]
    print(f"{len(alarms)} false alarms in {len(cases)} fits: {alarms}")
    assert len(alarms) <= max(len(cases) / 20, 2)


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


def sentences(fit):
    return " ".join(fit.check().problems)


def test_skewness_that_changes_is_named_and_its_call_mends_it():
    rng = np.random.default_rng(1)
    data = covariates(rng, 2000)
    data["y"] = stats.pearson3(2.4 * data["x"] - 1.2).rvs(random_state=rng)
    problems = ps.Model("y ~ s(x) + w", data).fit("laplace", 1, 200).check().problems
    (problem,) = (each for each in problems if "skewness changes with x in" in each)
    assert eval(problem.split(" Try ")[1], {"ps": ps, "data": data}).check().ok


def test_a_tail_of_one_group_is_counted():
    rng = np.random.default_rng(1)
    data, u = covariates(rng, 4000), rng.random(4000)
    thinned = (data["g"] == "b") & (u < 0.03) & (rng.random(4000) < 0.7)
    u[thinned] += 0.03
    tail = extremes.worst_tail(u, np.ones(4000), data.astype({"g": "category"}))
    seen, rows = (u[data["g"] == "b"] < 0.03).sum(), (data["g"] == "b").sum()
    assert tail == ("g = b", 0.03, seen, pytest.approx(0.03 * rows))


@pytest.mark.parametrize(
    ("noise", "words"),
    [
        (stats.gamma(4), "more skewed to the right"),
        (stats.beta(8, 2), "more skewed to the left"),
        (stats.laplace(), "sharper peak and heavier tails"),
        (stats.uniform(), "flatter peak and lighter tails"),
    ],
)
def test_a_wrong_shape_is_explained(noise, words):
    y = noise.rvs(3000, random_state=1)
    assert words in sentences(ps.Model("y ~ 1", {"y": y}, margin=stats.norm).fit("laplace", 1, 200))


def test_a_wrong_total_and_a_wrong_support_are_found():
    y = stats.gamma(0.7).rvs(1000, random_state=1)
    lognormal = stats.lognorm(np.log(y).std(), scale=np.exp(np.log(y).mean()))
    fit = ps.Model("y ~ 1", {"y": y}, margin=lognormal).fit("laplace", 1, 200)
    assert f"observed mean is {y.mean():.4g}, so totals will be too high" in sentences(fit)
    fit = ps.Model("y ~ 1", {"y": y}, margin=stats.norm).fit("laplace", 1, 200)
    assert re.search(r"No y lies below 0.*bounds=\(0.0, None\)", sentences(fit))


def test_a_long_formula_is_suggested_as_a_change():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.random((1000, 25))).add_prefix("column")
    data["y"] = 8 * (data["column1"] - 0.5) ** 2 + rng.normal(0, 0.5, 1000)
    fit = ps.Model(f"y ~ {' + '.join(data.columns[:-1])}", data).fit("laplace", 1, 200)
    call = fit.check().problems[0].split(" Try ")[1]
    mended = eval(call, {"ps": ps, "data": data, "fit": fit})
    assert len(call) < 100 and "s(column1) + column2" in mended.formula
    assert mended.formula.count("s(") == 1


def test_a_stack_is_not_told_to_try_what_it_is():
    y = stats.gamma(2).rvs(2000, random_state=1)
    fit = ps.Model("y ~ 1", {"y": y}, margin=stats.norm).fit("laplace", 1, 200)
    stack = ps.Stack({"only": fit}, pd.DataFrame({"weight": {"only": 1.0}}), {})
    (problem,) = (each for each in stack.check().problems if "wrong shape" in each)
    assert "ps.auto" not in problem and "recalibrate" in problem

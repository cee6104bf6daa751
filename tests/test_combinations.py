"""Any combination of response, terms and options is refused by name, or gives a sound distribution.

`pytest -s -m study tests/test_combinations.py` tries many more, and prints the share refused.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import pysmooth as ps

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.PysmoothWarning")

# Each is a function of a generator, a signal and a size. Only the measured ones have units.
MEASURED = {
    "normal": lambda r, m, n: r.normal(m, 0.5),
    "skewed": lambda r, m, n: np.exp(m) * r.gamma(3, 1 / 3, len(m)),
    "heavy": lambda r, m, n: m + 0.3 * r.standard_t(4, len(m)),
    "two modes": lambda r, m, n: m + r.choice([-1, 1], len(m)) + r.normal(0, 0.3, len(m)),
    "zeros": lambda r, m, n: np.exp(r.normal(m, 0.5)) * (r.random(len(m)) < 0.7),
    "capped": lambda r, m, n: np.minimum(r.normal(m, 0.5), 1.0),
}
RESPONSES = MEASURED | {
    "shares": lambda r, m, n: special.expit(r.normal(m, 0.7)),
    "counts": lambda r, m, n: r.poisson(n * np.exp(m) * r.gamma(4, 0.25, len(m))),
    "successes": lambda r, m, n: r.binomial(n, special.expit(m)),
    "yes or no": lambda r, m, n: r.random(len(m)) < special.expit(2 * m - 1),
    "grades": lambda r, m, n: pd.cut(r.normal(m, 0.7), [-9, 0, 1, 9], labels=["lo", "mid", "hi"]),
}
TERMS = [
    "1",
    "x",
    "s(x)",
    "s(x) + w + g",
    "s(x, by=g)",
    "te(x, w)",
    "s(x, w)",
    "(x + w) * g",
    "x + (x | g)",
    "s(x, monotone='increasing') + g",
    "s(x) + s(hour, period=24)",
    "0 + s(x)",
    "s(x) + holed",
]
OPTIONS = [
    {"weights": "weight"},
    {"exposure": "n"},
    {"trials": "n"},
    {"precision": "n"},
    {"censored": "cut"},
    {"time": "t"},
    {"scale": "~ x"},
    {"scale": None},
    {"shape": "~ x"},
    {"noise": "student"},
    {"noise": "free"},
    {"zeros": "~ x"},
    {"margin": "joint"},
    {"margin": "kde"},
    {"missing": "keep"},
]
Q = np.c_[[0.02, 0.3, 0.5, 0.8, 0.98]]


def combination(seed):
    rng = np.random.default_rng([0xC0B0, seed])
    rows, kind = int(rng.choice([60, 150, 300])), str(rng.choice(list(RESPONSES)))
    data = pd.DataFrame(rng.random((rows, 5)), columns=["x", "w", "hour", "holed", "weight"])
    data = data.assign(
        g=rng.choice(list("abcd"), rows),
        n=rng.integers(1, 6, rows),
        t=np.arange(rows),
        cut=rng.random(rows) < 0.15,
        hour=24 * data["hour"],
        holed=data["holed"].mask(rng.random(rows) < 0.1),
        weight=0.5 + data["weight"],
    )
    signal = (np.sin(2 * data["x"]) + 0.5 * (data["g"] == "a") - 0.3).to_numpy()
    data["y"] = RESPONSES[kind](rng, signal, data["n"].to_numpy())
    chosen = rng.choice(OPTIONS, rng.integers(3), replace=False)
    options = {key: value for each in chosen for key, value in each.items()}
    return kind, data, f"y ~ {rng.choice(TERMS)}", options, bool(rng.integers(2))


def fitted(formula, data, options, jointly):
    if jointly:
        return ps.fit(formula, data, **options)
    return ps.Model(formula, data, **options).fit("laplace", 1, 1000)


def assert_coherent(dist):
    y, width = dist.ppf(Q), np.ptp(dist.interval(0.998), axis=0) + 1e-3
    above, mass = dist.cdf(y), dist.pmf(y)
    assert (above >= Q - 1e-6).all() and (above - mass <= Q + 1e-6).all()
    assert_allclose(above + dist.sf(y), 1, atol=1e-9)
    step = np.minimum(1e-7 * width, np.where(y == 0, np.inf, 1e-4 * np.abs(y)))
    rise = dist.cdf(y + step) - dist.cdf(y - step)
    assert_allclose(np.where(mass > 0, rise, rise / 2 / step), dist.pdf(y), rtol=0.02, atol=1e-4)

    mean, sd = dist.mean(), dist.std()
    assert (np.abs(dist.expect(lambda y: y) - mean) <= 0.02 * sd + 1e-6).all()
    assert_allclose(np.sqrt(dist.expect(lambda y: (y - mean) ** 2)), sd, rtol=0.05, atol=1e-4)
    drawn = dist.rvs(4000, random_state=0)
    # For counts, 2% of a mass is the stated error of the quadrature.
    assert np.abs((drawn[:, None] <= y).mean(axis=0) - above).max() < 5 * 0.5 / np.sqrt(4000)


def is_refused(seed, folder):
    kind, data, formula, options, jointly = combination(seed)
    print(seed, kind, len(data), formula, options, "ps.fit" if jointly else "ps.Model")
    try:
        fit = fitted(formula, data, options, jointly)
    except ps.InputError as error:
        print("refused:", error)
        return True
    new = data.dropna()[:3].drop(columns="t")
    assert_coherent(dist := fit.predict(new, draws=200))
    fit.save(folder / "fit")
    assert_array_equal(ps.load(folder / "fit").predict(new, draws=200).ppf(Q), dist.ppf(Q))

    # A line in a product is measured from 0, as in R, so x may be rescaled but not shifted.
    unit = 1000 / 7 if kind in MEASURED else 1
    other = data.sample(frac=1, random_state=0).assign(x=lambda d: 30 * d["x"])
    other = other.assign(y=unit * other["y"]) if kind in MEASURED else other
    again = fitted(formula, other, options, jointly).predict(new.assign(x=30 * new["x"]), draws=200)
    # Each fit has its own 200 draws. A draw's cdf has an sd of up to 0.15, so a difference 0.015.
    y = dist.ppf(Q)
    assert_allclose(again.cdf(unit * y * (1 + 1e-9 * np.sign(y))), dist.cdf(y), atol=0.06)
    return False


@pytest.mark.parametrize("seed", range(12))
def test_some_combinations(seed, tmp_path):
    is_refused(seed, tmp_path)


@pytest.mark.study
def test_many_combinations(tmp_path):
    refused = [is_refused(seed, tmp_path) for seed in range(12, 400)]
    print(f"{sum(refused)} of {len(refused)} combinations were refused")

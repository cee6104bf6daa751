"""Do the bands cover, and do the totals add up, however the response was observed?

python benchmarks/observations.py [--sizes 300 2000] [--replicates 100] [--laws clumped ...]
python benchmarks/observations.py --time

Each law is a curve in x with a step for a group. A replicate is judged at 20 fresh rows: by the 95%
bands of the mean and of the difference between the groups there, and by the predicted total of 200
fresh rows over the true one. --time gives ps.fit's time over that on the same table with no option,
and over that for a response that is normal.
"""

import argparse
import time
import warnings
import zlib
from collections.abc import Callable
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from report import markdown
from scipy import special

import pysmooth as ps

FORMULA, JUDGED, TOTALLED, DRAWS = "y ~ s(x) + g", 20, 200, 400
Rng = np.random.Generator


class Law(NamedTuple):
    """The options of the fit; the true mean at some rows; and the columns that are observed."""

    options: dict[str, str]
    mean: Callable[[pd.DataFrame], pd.Series]
    observed: Callable[[pd.DataFrame, pd.Series, Rng], object]


def rows(count: int, rng: Rng) -> pd.DataFrame:
    x, g = rng.random(count), rng.integers(2, size=count)
    return pd.DataFrame(
        {"x": x, "g": g, "e": rng.uniform(0.2, 2, count), "n": rng.integers(2, 40, count)}
    )


def f(d: pd.DataFrame) -> pd.Series:
    return 0.6 * np.sin(5 * d.x) + 0.4 * d.g


def nonzero(d: pd.DataFrame) -> pd.Series:
    return special.expit(1.5 - 2.5 * d.x)


def weibull(mean: pd.Series, rng: Rng) -> pd.Series:
    return mean * rng.weibull(1.5, len(mean)) / special.gamma(1 + 1 / 1.5)


def lognormal(mean: pd.Series, rng: Rng) -> pd.Series:
    return mean * rng.lognormal(-(0.7**2) / 2, 0.7, len(mean))


def claims(d: pd.DataFrame, mean: pd.Series, rng: Rng) -> np.ndarray:
    return rng.gamma(2 * rng.poisson(mean / 1000), 500)


def between_visits(life: Callable) -> Callable:
    def observed(d: pd.DataFrame, mean: pd.Series, rng: Rng) -> dict:
        first = rng.uniform(0, 6, len(d))
        low = np.minimum(np.floor((life(mean, rng) - first) / 6) * 6 + first, 48 + first)
        return {"y": np.maximum(low, 0), "to": np.where(low < 48, low + 6, np.inf)}

    return observed


def entering(life: Callable, late: float) -> Callable:
    """This share of the rows enter late. Those that did not live to their entry are NaN."""

    def observed(d: pd.DataFrame, mean: pd.Series, rng: Rng) -> dict:
        t, entry = life(mean, rng), rng.uniform(0, 10, len(d)) * (rng.random(len(d)) < late)
        end = entry + rng.uniform(10, 80, len(d))
        return {"y": np.minimum(t, end).where(t > entry), "from": entry, "died": t <= end}

    return observed


EXPOSED, TRIALS, ENTRY = {"exposure": "e"}, {"trials": "n"}, {"entry": "from", "event": "died"}
LAWS = {
    "poisson": Law({}, lambda d: 3 * np.exp(f(d)), lambda d, m, rng: rng.poisson(m)),
    "sparse": Law(EXPOSED, lambda d: 0.3 * d.e * np.exp(f(d)), lambda d, m, rng: rng.poisson(m)),
    "clumped": Law(
        EXPOSED,
        lambda d: 10 * d.e * np.exp(f(d)),
        lambda d, m, rng: rng.poisson(m * rng.gamma(0.4, 2.5, len(d))),
    ),
    "lognormal rate": Law(
        EXPOSED, lambda d: 5 * d.e * np.exp(f(d)), lambda d, m, rng: rng.poisson(lognormal(m, rng))
    ),
    "regular": Law(  # every fourth event of a Poisson process
        EXPOSED,
        lambda d: 5 * d.e * np.exp(f(d)),
        lambda d, m, rng: (rng.poisson(4 * m) + rng.integers(4, size=len(d))) // 4,
    ),
    "extra zeros": Law(
        EXPOSED,
        lambda d: nonzero(d) * 5 * d.e * np.exp(f(d)),
        lambda d, m, rng: (
            rng.negative_binomial(4, 4 / (4 + m / nonzero(d))) * (rng.random(len(d)) < nonzero(d))
        ),
    ),
    "any event": Law(
        EXPOSED,
        lambda d: -np.expm1(-0.5 * d.e * np.exp(f(d))),
        lambda d, m, rng: rng.random(len(d)) < m,
    ),
    "binomial": Law(
        TRIALS,
        lambda d: d.n * special.expit(2 * f(d) - 1),
        lambda d, m, rng: rng.binomial(d.n, m / d.n),
    ),
    "beta-binomial": Law(
        TRIALS,
        lambda d: d.n * special.expit(2 * f(d) - 1),
        lambda d, m, rng: rng.binomial(d.n, rng.beta(4 * m / d.n, 4 - 4 * m / d.n)),
    ),
    "hurdle": Law(
        {},
        lambda d: nonzero(d) * np.exp(2 * d.x + f(d)),
        lambda d, m, rng: lognormal(m / nonzero(d), rng) * (rng.random(len(d)) < nonzero(d)),
    ),
    "claims": Law(EXPOSED, lambda d: 500 * d.e * np.exp(f(d)), claims),
    "visits, weibull": Law({"upper": "to"}, lambda d: 10 * np.exp(f(d)), between_visits(weibull)),
    "visits, lognormal": Law(
        {"upper": "to"}, lambda d: 10 * np.exp(f(d)), between_visits(lognormal)
    ),
    "entry, weibull": Law(ENTRY, lambda d: 10 * np.exp(f(d)), entering(weibull, 0.8)),
    "entry, lognormal": Law(ENTRY, lambda d: 10 * np.exp(f(d)), entering(lognormal, 1.0)),
    "deductible": Law(  # a fifth of the losses are never reported
        {"entry": "from"},
        lambda d: 10 * np.exp(f(d)),
        lambda d, m, rng: {"y": lognormal(m, rng).where(lambda y: y > 5), "from": 5.0},
    ),
    "precision, normal": Law(
        {"precision": "n"}, lambda d: 5 + f(d), lambda d, m, rng: rng.normal(m, 2 / np.sqrt(d.n))
    ),
    "precision, gamma": Law(
        {"precision": "n"},
        lambda d: np.exp(f(d)),
        lambda d, m, rng: rng.gamma(d.n / 2, 2 * m / d.n),
    ),
}


def sample(name: str, count: int, number: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return so many training rows, and fresh rows with no response."""
    rng, law = np.random.default_rng([zlib.crc32(name.encode()), count, number]), LAWS[name]
    data = rows(3 * count, rng)
    seen = law.observed(data, law.mean(data), rng)
    data = data.assign(**seen if isinstance(seen, dict) else {"y": seen})
    return data.dropna()[:count], rows(TOTALLED, rng)


def judged(name: str, count: int, number: int) -> dict[str, float]:
    (data, fresh), law = sample(name, count, number), LAWS[name]
    with warnings.catch_warnings(record=True, action="always") as seen:
        fit = ps.fit(FORMULA, data, **law.options)
        some = fresh[:JUDGED]
        a, b = some.assign(g=1), some.assign(g=0)
        bands = {
            "mean": (fit.regression(some, draws=DRAWS), law.mean(some)),
            "contrast": (fit.contrast(a, b, draws=DRAWS), law.mean(a) - law.mean(b)),
        }
        total = fit.predict(fresh, draws=50).mean().sum() / law.mean(fresh).sum()
    found = {key: truth.between(t.lower, t.upper).mean() for key, (t, truth) in bands.items()}
    warned = any(each.category is not ps.ExtrapolationWarning for each in seen)
    return found | {"total": total, "warned": warned}


def timed(name: str, count: int) -> dict[str, float]:
    def seconds(data: pd.DataFrame, **options: str | None) -> float:
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            ps.fit(FORMULA, data, **options)
        return time.process_time() - start

    found, rng = [], np.random.default_rng(0)
    for data in (sample(name, count, number)[0] for number in range(5)):
        ours = seconds(data, **LAWS[name].options)
        normal = data.assign(y=rng.normal(f(data)))
        found.append([ours / seconds(data, zeros=None), ours / seconds(normal)])
    return dict(zip(["over no option", "over normal"], np.median(found, axis=0), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=int, default=[300, 2000])
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--laws", nargs="+", choices=LAWS, default=list(LAWS))
    parser.add_argument("--time", action="store_true")
    options, pool = parser.parse_args(), joblib.Parallel(-1)
    for count in options.sizes:
        table = {}
        for name in options.laws:
            if options.time:
                table[name] = timed(name, count)
            else:
                tasks = (joblib.delayed(judged)(name, count, k) for k in range(options.replicates))
                found = pd.DataFrame(pool(tasks))
                table[name] = {**found.mean(), "its error": found["total"].sem()}
            print(name, *(f"{each:.3f}" for each in table[name].values()), flush=True)
        print(f"\n{count:,} rows\n\n{markdown(pd.DataFrame(table).T)}", flush=True)


if __name__ == "__main__":
    main()

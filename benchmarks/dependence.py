"""Do the bands cover when rows are dependent, a curve is monotone, or there are several responses?

python benchmarks/dependence.py [--sizes 200 2000] [--replicates 100] [--laws "ar 0.6" ...]
python benchmarks/dependence.py --scaling | --check

Each law gives how often a 95% band held the truth, and then a second figure that its function
names. --scaling gives the time and the memory of a fit in time, over those on a tenth of the rows.
--check gives how often check() names a correlation, in a fit with no time.
"""

import argparse
import itertools
import time
import tracemalloc
import warnings
import zlib
from collections.abc import Callable
from functools import partial

import joblib
import numpy as np
import pandas as pd
from report import markdown
from scipy import signal, stats

import pysmooth as ps

Rng = np.random.Generator
Family = Callable[[np.ndarray], object]
GRID, DRAWS, AHEAD = np.linspace(0.025, 0.975, 20), 400, 10
FAMILIES: dict[str, Family] = {
    "normal": stats.norm,
    "gamma": lambda f: stats.gamma(2, scale=np.exp(f) / 2),
    "counts": lambda f: stats.poisson(2 * np.exp(f)),
    "yes or no": lambda f: stats.bernoulli(stats.norm.cdf(f)),
}


def at_scores(law, z: np.ndarray) -> np.ndarray:
    return law.ppf(stats.norm.cdf(z))


def held(table: pd.DataFrame, truth: np.ndarray | float) -> float:
    return float(np.mean((table["lower"] <= truth) & (truth <= table["upper"])))


def in_time(n: int, rng: Rng, rho: float, wave=1.0, share=1.0, family="normal", series=1) -> tuple:
    """A curve in time, with a third of the times missing. Then 90% intervals of the next rows."""
    length, law = 3 * n // (2 * series), FAMILIES[family]
    steps = rng.normal(size=(series, 500 + length + AHEAD))
    u = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], steps)[:, 500:].ravel()
    z = np.sqrt(share) * u + np.sqrt(1 - share) * rng.normal(size=len(u))
    g, t = np.divmod(np.arange(len(u)), length + AHEAD)

    def curve(t: np.ndarray) -> np.ndarray:
        return wave * np.sin(5 * np.minimum(t / length, 1))

    data = pd.DataFrame({"t": t, "g": g, "y": at_scores(law(curve(t)), z)})
    seen, later = data[(t < length) & (rng.random(len(t)) < 2 / 3)], data[t >= length][:200]
    fit = ps.fit("y ~ s(t)", seen, time="t", series="g")
    band = fit.regression({"t": GRID * length}, draws=DRAWS)
    dist = fit.predict(later, draws=50)
    pit = dist.cdf(later["y"]) - rng.random(len(later)) * dist.pmf(later["y"])
    return held(band, law(curve(GRID * length)).mean()), np.mean(np.abs(pit - 0.5) < 0.45)


def slopes(n: int, rng: Rng, rho: float, family="normal") -> tuple:
    """The offsets' correlation with the slopes, for eight rows a group. Then a new group's rows."""
    root = np.linalg.cholesky([[1, rho], [rho, 1]]) * np.c_[[0.5, 0.8]]
    effects = rng.normal(size=(n // 8 + 200, 2)) @ root.T
    g, x = np.repeat(np.arange(len(effects)), 8), rng.random(8 * len(effects))
    f = effects[g, 0] + (0.5 + effects[g, 1]) * x
    y = rng.normal(f, 0.3) if family == "normal" else FAMILIES[family](f + 1).rvs(random_state=rng)
    data = pd.DataFrame({"g": g, "x": x, "y": y})
    fit, fresh = ps.fit("y ~ x + (x | g)", data[:n]), data[n::8]
    low, high = fit.predict(fresh).interval(0.9)
    return held(fit.summary()[:1], rho), fresh["y"].between(low, high).mean()


def monotone(n: int, rng: Rng, curve: Callable, family="normal") -> tuple:
    """The mean. Then the squared error, over that of a curve with no constraint."""
    x, law = np.append([0, 1], rng.random(n - 2)), FAMILIES[family]
    data, truth = {"x": x, "y": law(curve(x)).rvs(random_state=rng)}, law(curve(GRID)).mean()
    terms = "s(x, monotone='increasing')", "s(x)"
    bands = [ps.fit(f"y ~ {t}", data).regression({"x": GRID}, draws=DRAWS) for t in terms]
    ours, free = (np.mean((each["mean"] - truth) ** 2) for each in bands)
    return held(bands[0], truth), ours, free


def responses(n: int, rng: Rng, families: tuple[str, ...], change=1.0) -> tuple:
    """The correlations, of which the first may fall along x. A fifth of the values are missing.

    Then the 90% intervals of the second response, given the first.
    """

    def correlations(x: np.ndarray) -> np.ndarray:
        R = np.full((len(x), len(families), len(families)), 0.4) + 0.6 * np.eye(len(families))
        R[:, 0, 1] = R[:, 1, 0] = 0.5 + 0.35 * change * np.cos(3 * x)
        return R

    x, names = rng.random(n + 200), [*"abc"][: len(families)]
    z = np.linalg.cholesky(correlations(x)) @ rng.normal(size=(len(x), len(names), 1))
    laws = (FAMILIES[each](np.sin(4 * x) / 2) for each in families)
    data = pd.DataFrame(dict(zip(names, map(at_scores, laws, z[..., 0].T), strict=True)))
    seen, fresh = data[:n].mask(rng.random((n, len(names))) < 0.2), data[n:]
    fit = ps.fit(f"{' + '.join(names)} ~ s(x)", seen.assign(x=x[:n]))
    truth = correlations(GRID)[:, *np.triu_indices(len(names), 1)].T.ravel()
    dist = fit.predict({"x": x[n:]}, draws=50).given(a=fresh["a"])["b"]
    pit = dist.cdf(fresh["b"]) - rng.random(len(fresh)) * dist.pmf(fresh["b"])
    return held(fit.correlation({"x": GRID}), truth), np.mean(np.abs(pit - 0.5) < 0.45)


LAWS = {
    "no correlation": partial(in_time, rho=0.0),
    "ar 0.6": partial(in_time, rho=0.6),
    "ar 0.6, flat": partial(in_time, rho=0.6, wave=0),
    "ar 0.9": partial(in_time, rho=0.9),
    "ar 0.9, flat": partial(in_time, rho=0.9, wave=0),
    "ar 0.9, half white": partial(in_time, rho=0.9, share=0.5),
    "ar 0.9, 20 series": partial(in_time, rho=0.9, series=20),
    "ar 0.7, gamma": partial(in_time, rho=0.7, family="gamma"),
    "ar 0.7, counts": partial(in_time, rho=0.7, family="counts"),
    "ar 0.7, yes or no": partial(in_time, rho=0.7, family="yes or no"),
    "slopes 0.6": partial(slopes, rho=0.6),
    "slopes -0.5, counts": partial(slopes, rho=-0.5, family="counts"),
    "monotone, plateau": partial(monotone, curve=lambda x: 2 * np.tanh(6 * x)),
    "monotone, flat": partial(monotone, curve=lambda x: 0 * x),
    "monotone, sigmoid, gamma": partial(
        monotone, curve=lambda x: np.tanh(8 * x - 4), family="gamma"
    ),
    "monotone, yes or no": partial(monotone, curve=lambda x: 2 * x**2 - 1, family="yes or no"),
    "normal and gamma": partial(responses, families=("normal", "gamma")),
    "constant correlation": partial(responses, families=("gamma", "gamma"), change=0),
    "yes or no and counts": partial(responses, families=("yes or no", "counts")),
    "three responses": partial(responses, families=("normal", "yes or no", "gamma")),
}


def judged(name: str, n: int, number: int) -> list[float]:
    with warnings.catch_warnings(record=True, action="always") as seen:
        rng = np.random.default_rng([zlib.crc32(name.encode()), n, number])
        covered, second, over = (*LAWS[name](n, rng), 1.0)[:3]
    return [covered, second, over, any(each.category is ps.ConvergenceWarning for each in seen)]


def flagged(n: int, rho: float, number: int) -> bool:
    rng = np.random.default_rng([n, number])
    x, z = rng.random(n), signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=n))
    data = {"x": x, "g": rng.choice([*"abc"], n), "y": at_scores(FAMILIES["gamma"](x), z)}
    return any("correlated" in each for each in ps.fit("y ~ s(x) + g", data).check().problems)


def cost(n: int) -> np.ndarray:
    """Return the seconds and the peak of the bytes of a fit to one series."""
    rng = np.random.default_rng(0)
    x, u = rng.random(n), signal.lfilter([0.6], [1, -0.8], rng.normal(size=n))
    data = pd.DataFrame({"t": np.arange(n), "x": x, "y": np.exp(np.sin(5 * x) + 0.5 * u)})
    tracemalloc.start()
    start = time.process_time()
    ps.fit("y ~ s(x)", data, time="t")
    found = np.array([time.process_time() - start, tracemalloc.get_traced_memory()[1] / 1e6])
    tracemalloc.stop()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=int, default=[200, 2000])
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--laws", nargs="+", choices=LAWS, default=list(LAWS))
    parser.add_argument("--scaling", action="store_true")
    parser.add_argument("--check", action="store_true")
    options, pool = parser.parse_args(), joblib.Parallel(-1)
    if options.scaling:
        costs = pd.DataFrame({f"{10**k:,}": cost(10**k) for k in range(3, 7)}, ["s", "MB"]).T
        return print(markdown(costs.join(costs / costs.shift(), rsuffix=", over the last")))
    if options.check:
        for n, rho in itertools.product(options.sizes, (0, 0.3)):
            tasks = (joblib.delayed(flagged)(n, rho, k) for k in range(options.replicates))
            print(f"{n:,} rows, correlation {rho}: {np.mean(pool(tasks)):.0%}", flush=True)
        return None
    for n in options.sizes:
        table = {}
        for name in options.laws:
            found = np.array(
                pool(joblib.delayed(judged)(name, n, k) for k in range(options.replicates))
            )
            covered, second, over, warned = found.mean(axis=0)
            table[name] = [covered, stats.sem(found[:, 0]), second / over, warned]
            print(name, *(f"{each:.3f}" for each in table[name]), flush=True)
        columns = ["band", "its error", "second", "warned"]
        print(f"\n{n:,} rows\n\n{markdown(pd.DataFrame(table, columns).T)}", flush=True)


if __name__ == "__main__":
    main()

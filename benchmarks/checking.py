"""How often check() faults a fit: of ps.fit, which suits all these laws, and of ps.Model.

python benchmarks/checking.py [--tables 30]

ps.Model suits the first three laws, so there its share is of false alarms. Elsewhere it is power.
"""

import argparse
import collections
import warnings

import joblib
import numpy as np
import pandas as pd
from laws import FORMULA, generator
from scipy import stats

import pysmooth as ps


def wave(x, g, height=0.5):
    return height * np.sin(2 * np.pi * x) + g / 2


LAWS = {
    "no effect": lambda x, g: stats.norm(10 + 0 * x),
    "a weak curve": lambda x, g: stats.norm(10 + wave(x, g)),
    "a strong curve": lambda x, g: stats.norm(10 + wave(x, g, 1.5)),
    "spread changes": lambda x, g: stats.norm(10 + wave(x, g, 1), 0.4 * np.exp(1.6 * x)),
    "skewness flips": lambda x, g: stats.pearson3(3 * x - 1.5, wave(x, g, 1)),
    "gamma": lambda x, g: stats.gamma(2, scale=np.exp(wave(x, g)) / 2),
    "censored Weibull": lambda x, g: stats.weibull_min(1.5, scale=np.exp(wave(x, g) - 0.1)),
    "Poisson": lambda x, g: stats.poisson(np.exp(1 + wave(x, g))),
    "negative binomial": lambda x, g: stats.nbinom(2, 2 / (2 + np.exp(1.5 + wave(x, g)))),
}
FITTERS = {
    "ps.fit": ps.fit,
    "ps.Model": lambda *given, **options: ps.Model(*given, **options).fit("laplace"),
}


def problems(fitter, law, rows, seed):
    """Return the first words of each problem that is found in one table."""
    rng, options = generator(law, rows, seed), {}
    x, g = rng.random(rows), rng.integers(2, size=rows)
    data = pd.DataFrame({"x": x, "g": g, "y": LAWS[law](x, g).rvs(random_state=rng)})
    if "censored" in law:
        end, options = rng.exponential(3, rows), {"censored": "lost"}
        data = data.assign(lost=data["y"] > end, y=np.minimum(data["y"], end))
    with warnings.catch_warnings(action="ignore"):
        found = FITTERS[fitter](FORMULA, data, **options).check().problems
    return [" ".join(each.split()[:3]) for each in found]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=30)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for case in ((f, law, rows) for f in FITTERS for law in LAWS for rows in (200, 2000)):
        tasks = (joblib.delayed(problems)(*case, seed) for seed in range(options.tables))
        found = joblib.Parallel(options.jobs)(tasks)
        kinds = collections.Counter(each for table in found for each in table)
        print(*case, f"{sum(map(bool, found))} of {len(found)}", dict(kinds), sep="; ", flush=True)


if __name__ == "__main__":
    main()

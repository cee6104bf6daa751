"""Where the Stan programs diverge, and what their generated quantities cost.

python benchmarks/stan_programs.py [stanli | cmdstan]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from report import markdown
from workloads import one_term, timed

import pysmooth as ps
from pysmooth._api.fit import fitted_of

SEEDS = 1, 2, 3
FORMULAS = {
    "a strong smooth": "accel ~ 0 + s(times)",
    "with the intercept": "accel ~ s(times)",
    "with a smooth and a factor of noise": "accel ~ s(times) + s(noise) + useless",
    "noise alone": "accel ~ s(noise)",
}


def divergences(engine: str) -> pd.DataFrame:
    """Count them in each program's default run, summed over the seeds."""
    rng, data, found = np.random.default_rng(0), ps.load_dataset("mcycle"), pd.DataFrame()
    data = data.assign(noise=rng.normal(size=len(data)), useless=rng.choice([*"abcd"], len(data)))
    for name in "psc", "psc_short", "hsc", "hsc_short":
        for case, formula in FORMULAS.items():
            model = ps.Model(formula, data, name[:3], "kde")
            file = model.stan_file.with_stem(name) if "short" in name else None
            fits = (
                model.fit(engine, 2, seed=each, progress=False, stan_file=file) for each in SEEDS
            )
            found.loc[case, name] = sum(fitted_of(fit).health.divergences for fit in fits)
    return found.astype(int).add_suffix(".stan")


def with_log_lik(engine: str, n: int) -> float:
    """Return the time of psc.stan as it is shipped, over that without generated quantities."""
    model = ps.Model("y ~ s(x)", one_term(n), margin="kde")
    settings = {"warmup": 200, "adapt_delta": 0.9, "progress": False}
    seconds = np.zeros(2)
    for which, file in enumerate([model.stan_file, None]):
        model.fit(engine, 1, 4, stan_file=file, **settings)  # it compiles the program
        for seed in SEEDS:
            seconds[which] += timed(model.fit, engine, seed=seed, stan_file=file, **settings)[1]
    return seconds[0] / seconds[1]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ps.ConvergenceWarning)
    engine = sys.argv[1] if sys.argv[1:] else "stanli"
    for rows in 200, 2000:
        print(f"log_lik on {rows:,} rows: {with_log_lik(engine, rows):.2f}× the time", flush=True)
    print(markdown(divergences(engine)))

"""How far the Laplace fit of the joint model is from its exact posterior, by joint.stan.

python benchmarks/joint_in_stan.py [CASE ...]

A case is a data set of the first panel, or a continuous law of laws.py.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from laws import FORMULA, LAWS, generator
from panels import load, terms
from report import markdown
from workloads import timed

import pysmooth as ps

LEVELS = np.array([0.05, 0.5, 0.95])
DEFAULT_CASES = "mcycle", "engel", "gamma"
SIMULATED_ROWS = 200


def compare(case: str) -> dict[str, object]:
    """Return the mean differences over the training rows of a data set or a law."""
    if case in LAWS:
        formula, data = FORMULA, LAWS[case].sample(SIMULATED_ROWS, generator(case, 0, 0))
    else:
        formula = f"y ~ {terms(data := load(case))}"
    with warnings.catch_warnings(action="ignore", category=ps.ConvergenceWarning):
        quick = ps.fit(formula, data)
        exact, seconds = timed(quick.model.fit, "stan", progress=False)

    ours, theirs = (fit.predict(draws=1000).ppf(LEVELS[:, None]) for fit in (quick, exact))
    percent = 100 * (np.abs(ours - theirs) / (theirs[2] - theirs[0])).mean(axis=1)
    found: dict[str, object] = {f"{q:.0%}": each for q, each in zip(LEVELS, percent, strict=True)}
    for q in LEVELS:
        ours, theirs = (
            fit.quantile(data, q)[["lower", "upper"]].to_numpy() for fit in (quick, exact)
        )
        found[f"{q:.0%} band's ends"] = 100 * np.mean(np.abs(ours - theirs) / np.diff(theirs))
        found[f"{q:.0%} band's width"] = np.mean(np.diff(ours) / np.diff(theirs))
    summary, stats = exact.summary(), exact.to_arviz(posterior_predictive=False)["sample_stats"]
    return found | {
        "loo, Laplace": quick.loo().log_score,
        "loo, Stan": exact.loo().log_score,
        "divergences": int(stats["diverging"].sum()),
        "R-hat": summary["r_hat"].max(),
        "ESS": summary["ess_bulk"].min(),
        "seconds": seconds,
    }


if __name__ == "__main__":
    print(markdown(pd.DataFrame({case: compare(case) for case in sys.argv[1:] or DEFAULT_CASES})))

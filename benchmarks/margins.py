"""Is the contest of margins fair, is `loo` honest, and does Model warn where its bands would miss?

python benchmarks/margins.py [--sizes 50 200 1000] [--replicates 20]

Each replicate fits the PSC under both margins, and scores each on fresh rows.
"""

import argparse
import warnings

import joblib
import numpy as np
import pandas as pd
from laws import FORMULA, LAWS, Law, curve, generator, log_density
from report import markdown
from scipy import stats

import pysmooth as ps

FRESH = 2_000
LEAST_LOG = -20  # so that no one row decides a mean
CLEARLY = 0.01  # a difference in log score that is worth choosing by


class Lumps:
    """Narrow modes that stay put, which a kernel margin should find best."""

    def __init__(self, eta: np.ndarray, sd: float) -> None:
        self.eta, self.sd = eta, sd

    def rvs(self, random_state: np.random.Generator) -> np.ndarray:
        mode = np.round(random_state.normal(self.eta)).clip(-2, 2)
        return random_state.normal(mode, self.sd)

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        cuts = np.c_[[-np.inf, -1.5, -0.5, 0.5, 1.5, np.inf]]
        shares = np.diff(stats.norm.cdf(cuts, self.eta), axis=0)
        return np.log((shares * stats.norm.pdf(y, np.c_[-2:3], self.sd)).sum(axis=0))


ALL = LAWS | {
    "weak": Law(stats.norm, curve(0, 0.5), lambda _: 1.0),
    "strong": Law(stats.norm, curve(0, 10), lambda _: 1.0),
    "lumps": Law(Lumps, curve(0, 1), lambda _: 0.1),
}


def replicate(law: str, n: int, number: int) -> dict[str, object]:
    rng = generator(law, n, number)
    rows, fresh = ALL[law].sample(n, rng), ALL[law].sample(FRESH, rng)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        default = ps.Model(FORMULA, rows).fit("laplace", 1, 200)
        default.quantile(rows[:1], 0.9)
        counts = default.model.margin.discrete
        # A joint margin that is asked for by name does not keep whole numbers whole.
        margins = {} if counts else {"kernel": "kde", "joint": "joint"}
        fits = {
            name: ps.Model(FORMULA, rows, margin=each).fit("laplace", 1, 200)
            for name, each in margins.items()
        } | {"ps.fit": ps.fit(FORMULA, rows)}
    found = {
        "law": law,
        "n": n,
        "chose joint": bool(default.model.margin.slack),
        "warned": any(each.category is ps.MisfitWarning for each in seen),
    }
    # The true law shows how much easier these training rows happen to be than fresh ones.
    easy, usual = (log_density(ALL[law].at(t), t["y"].to_numpy()).mean() for t in (rows, fresh))
    for name, fit in fits.items():
        found[name] = np.maximum(fit.predict(fresh).logpdf(fresh["y"]), LEAST_LOG).mean()
        loo = fit.loo().rows["log_score"].clip(LEAST_LOG).mean()
        found[f"loo of {name}"] = (loo - easy) - (found[name] - usual)
    return found


def summary(rows: pd.DataFrame) -> pd.Series:
    gain, chose = rows["joint"] - rows["kernel"], rows["chose joint"]
    found = {
        "joint is better": (gain > CLEARLY).mean(),
        "and is chosen": chose[gain > CLEARLY].mean(),
        "kernel is better": (gain < -CLEARLY).mean(),
        "and is kept": (~chose)[gain < -CLEARLY].mean(),
        "score lost": (np.maximum(gain, 0) - gain * chose).mean(),
    }
    return pd.concat([pd.Series(found), rows.filter(like="loo of").mean()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=int, default=[50, 200, 1000])
    parser.add_argument("--replicates", type=int, default=20)
    options = parser.parse_args()
    cases = [(law, n, k) for n in options.sizes for law in ALL for k in range(options.replicates)]
    rows = pd.DataFrame(joblib.Parallel(-1)(joblib.delayed(replicate)(*case) for case in cases))
    contested = rows.dropna()
    for by in "n", "law":
        print(f"\n{markdown(contested.groupby(by).apply(summary, include_groups=False))}")
    warned = rows.pivot_table("warned", "law", "n")
    print(f"\nThe share of default fits that warn\n\n{markdown(warned)}")


if __name__ == "__main__":
    main()

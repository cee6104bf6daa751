"""Do the scores of ps.auto and ps.fit flatter them, and do the intervals for raw tables cover?

python benchmarks/honesty.py [scores] [intervals] [bands] [--tables N]
"""

import argparse
import warnings

import joblib
import numpy as np
import pandas as pd
from report import markdown
from scipy import signal, stats

import pysmooth as ps

FRESH = 1000
TABLES, OF_SERIES = 20, 150  # the scores of a wandering series vary far more between tables
NOISES = {"normal": stats.norm(0, 0.5), "gamma": stats.gamma(2, -0.7, 0.35)}


def auto(formula, data, **options):
    return ps.auto(formula, data, n_jobs=1, progress=False, **options)


def uniforms(rng, rows, columns):
    return pd.DataFrame(rng.random((rows, columns))).add_prefix("x")


def noise(rng):
    data = uniforms(rng, 80 + FRESH, 15).assign(y=rng.normal(size=80 + FRESH))
    return data[:80], data[80:], {}


def copied(rng, rows=150, times=4):
    data = uniforms(rng, rows + FRESH, 4)
    data["y"] = 2 * data["x0"] + rng.normal(size=len(data))
    return pd.concat([data[:rows]] * times, ignore_index=True), data[rows:], {}


def wandering(rng, rows=600, ahead=300):
    def series(rho):
        return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=3000))[
            -rows - ahead :
        ]

    data = uniforms(rng, rows + ahead, 1).assign(t=np.arange(rows + ahead), season=series(0.999))
    data["y"] = 2 * data["x0"] + series(0.9) + rng.normal(0, 0.2, len(data))
    return data[:rows], data[rows:], {"time": "t"}


SCORED = [(noise, auto), (noise, ps.fit), (copied, auto), (copied, ps.fit), (wandering, auto)]


def scores(case, seed):
    law, fitter = case
    train, new, options = law(np.random.default_rng(seed))
    fit = fitter("y ~ .", train, **options)
    fresh = fit.predict(new)
    return {
        "case": f"{law.__name__}, ps.{fitter.__name__}",
        "loo less fresh": fit.loo().log_score - fresh.logpdf(new["y"]).mean(),
        "fresh 90% cover": np.mean(np.abs(fresh.cdf(new["y"]) - 0.5) < 0.45),
    }


def intervals(case, seed):
    """Return the share of new rows inside their 90% interval, in four kinds of trouble."""
    (name, rows), rng = case, np.random.default_rng(seed)

    def table(count, shift=0.0, stretch=1.0, level=0.0):
        data = uniforms(rng, count, 2)
        errors = shift + stretch * NOISES[name].rvs(count, rng) + level
        return data.assign(y=2 * data["x0"] + np.sin(5 * data["x1"]) + errors)

    def cover(fit, new):
        return np.mean(np.abs(fit.predict(new, draws=80).cdf(new["y"]) - 0.5) < 0.45)

    train, g, offsets = table(rows), np.arange(rows) % 40, rng.normal(size=40)
    fit = ps.fit("y ~ .", train.assign(x0=train["x0"].mask(rng.random(rows) < 0.2)))
    grouped = table(rows, level=offsets[g]).assign(g=g.astype(str)).astype({"g": "category"})
    strangers = table(300, level=rng.normal(size=300)).assign(g="new")
    return {
        "case": f"{name}, {rows:,} rows",
        "gap seen": cover(fit, table(300).assign(x0=np.nan)),
        "gap not seen": cover(fit, table(300).assign(x1=np.nan)),
        "new level in trees": cover(ps.fit("y ~ trees(.)", grouped), strangers),
        "recalibrated": cover(fit.recalibrate(table(rows // 2, 0.5, 2)), table(300, 0.5, 2)),
    }


def bands(case, seed):
    """Return the share of a stack's 95% bands that hold the true mean and 90% quantile."""
    (name, rows), rng = case, np.random.default_rng(seed)
    data = uniforms(rng, rows + 30, 2)
    truth = np.sin(5 * data["x0"]) + 2 * data["x0"] * data["x1"]
    stack = auto("y ~ .", data.assign(y=truth + NOISES[name].rvs(len(data), rng))[:rows])
    new, truth = data[rows:], truth[rows:]
    found = {
        "mean": (stack.regression(new, draws=200), truth),
        "90% quantile": (stack.quantile(new, 0.9, draws=200), truth + NOISES[name].ppf(0.9)),
    }
    shares = {k: true.between(b["lower"], b["upper"]).mean() for k, (b, true) in found.items()}
    return {"case": f"{name}, {rows:,} rows"} | shares


SIZED = [(name, rows) for name in NOISES for rows in (200, 1000)]
STUDIES = {"scores": (scores, SCORED), "intervals": (intervals, SIZED), "bands": (bands, SIZED)}


def quietly(study, case, seed):
    with warnings.catch_warnings(action="ignore"):
        return study(case, seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--tables", type=int, help=f"default {TABLES}, or {OF_SERIES} series")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for study, cases in map(STUDIES.get, options.studies):
        for case in cases:
            tables = options.tables or (OF_SERIES if wandering in case else TABLES)
            tasks = (joblib.delayed(quietly)(study, case, seed) for seed in range(tables))
            found = pd.DataFrame(joblib.Parallel(options.jobs)(tasks)).groupby("case")
            table = found.mean().join(found.sem(), rsuffix=", error")
            print(markdown(table), end="\n\n", flush=True)


if __name__ == "__main__":
    main()

"""Time pysmooth against the textbook Stan program and mgcv. Run it on an idle machine.

python benchmarks/speed.py [CASE ...]
"""

import argparse
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import peers
import stanli
from workloads import (
    BOSTON,
    FIVE,
    apart,
    diamonds,
    five_terms,
    least_ess,
    one_term,
    timed,
    wide_table,
)

import pysmooth as ps
from pysmooth._api.fit import fitted_of
from pysmooth._base.diagnostics import ess_bulk

# Two chains fill two cores, so a slow Stan run has the same ESS a second in half the time.
SLOW_CHAINS = 2
P_SPLINES = "bs='ps', k=22"  # as many columns as ours


def textbook(model: ps.Model, chains: int) -> float:
    def sample() -> stanli.Fit:
        program = stanli.Model(
            stan_file=Path(__file__).with_name("textbook.stan"), data=model.stan_data()
        )
        return program.sample(chains=chains, seed=1, refresh=0)

    fit, seconds = timed(sample)
    ess = ess_bulk(np.dstack([fit.draws("tau2"), fit.draws("psi")])).min()
    divergences = f"{fit.divergences.sum()} divergences"
    print(f"  textbook: {seconds:.2f} s, {ess / seconds:.3g} ESS/s; ESS {ess:.0f}, {divergences}")
    return ess / seconds


def compile_for(model: ps.Model) -> None:
    """Compile or load the Gibbs kernels, which is done once and not in every fit."""
    model.fit("gibbs", 1, 2, 5, thin=1, progress=False)


def rate(model: ps.Model, engine: str, chains: int = 4, baseline: float | None = None) -> float:
    if engine == "gibbs":
        compile_for(model)
    fit, seconds = timed(model.fit, engine, chains, progress=False)
    found = least_ess(fit) / seconds
    ratio = f", {found / baseline:.3g}× the first" if baseline else ""
    print(
        f"  {engine}: {seconds:.2f} s, {found:.4g} ESS/s{ratio}; {fitted_of(fit).health.describe()}"
    )
    return found


def psc(model: ps.Model, chains: int) -> None:
    baseline = textbook(model, chains)
    rate(model, "gibbs", baseline=baseline)
    rate(model, "stanli", chains, baseline)


def one_smooth(copula: str, n: int, chains: int) -> None:
    model = ps.Model("y ~ s(x)", one_term(n), copula, "kde")
    rate(model, "gibbs", baseline=rate(model, "stanli", chains))


def default_boston() -> str:
    fit, seconds = timed(ps.Model(BOSTON, ps.load_dataset("boston")).fit, progress=False)
    return f"{fit.engine}: {seconds:.1f} s; {fitted_of(fit).health.describe()}"


def against_mgcv(
    seconds: float, model: str, data: pd.DataFrame, terms: str, scale: str = "1"
) -> None:
    """Print the ratio to mgcv's own time for the fit, which leaves out R's start and the file."""
    if not peers.has_mgcv():
        return print(f"  no ratio: {peers.NO_R}")
    theirs = peers.run_mgcv(model, data, data[:10], terms, scale)[1]
    print(f"  {model}: {theirs:.2f} s; pysmooth takes {seconds / theirs:.3g}× that")


def in_r(formula: str, options: str) -> str:
    return formula.partition("~")[2].replace(")", f", {options})")


def by_laplace(formula: str, data: pd.DataFrame, scale: bool = False) -> tuple[float, str]:
    """Time the way from table to fit, with the joint margin and, if asked, every scale term."""
    terms = formula.partition("~")[2] if scale else None
    fit, seconds = timed(
        lambda: ps.Model(formula, data, margin="joint", scale=terms).fit("laplace")
    )
    return seconds, f"  laplace: {seconds:.2f} s; {fitted_of(fit).health.describe()}"


def gaulss() -> None:
    data = ps.load_dataset("boston")
    seconds, text = by_laplace(BOSTON, data, scale=True)
    print(text)
    table = data.assign(y=(data["medv"] - data["medv"].mean()) / data["medv"].std())
    against_mgcv(
        seconds, "gaulss", table, in_r(BOSTON, "bs='cr', k=20"), in_r(BOSTON, "bs='cr', k=8")
    )


def many_terms() -> None:
    data = wide_table(3_000, 26)
    formula = "y ~ " + " + ".join(f"s({name})" for name in data.columns[:-1])
    seconds, text = by_laplace(formula, data)
    print(text)
    against_mgcv(seconds, "bam", data, in_r(formula, P_SPLINES))


def five_scaled(n: int) -> tuple[float, str]:
    return by_laplace(FIVE, five_terms(n, fanning=True), scale=True)


def million_scale() -> None:
    (seconds, text), peak = apart(five_scaled, 1_000_000)
    print(f"{text}; {peak:.2f} GB")
    against_mgcv(seconds, "bam", five_terms(1_000_000, fanning=True), in_r(FIVE, P_SPLINES))


def with_levels(n: int, count: int) -> tuple[float, str]:
    data, rng = one_term(n), np.random.default_rng(2)
    data["g"] = np.arange(n) % count
    data["y"] += rng.normal(size=count)[data["g"]]
    return by_laplace("y ~ s(x) + C(g)", data)


def levels() -> None:
    (_, text), peak = apart(with_levels, 100_000, 10_000)
    print(f"{text}; {peak:.2f} GB")


def fit_save_load(n: int) -> tuple[float, float, float]:
    data = five_terms(n)
    fit, seconds = timed(lambda: ps.Model(FIVE, data).fit(progress=False))
    with tempfile.TemporaryDirectory() as folder:
        storing = timed(fit.save, f"{folder}/fit")[1] + timed(ps.load, f"{folder}/fit")[1]
    return seconds, least_ess(fit), storing


def million() -> None:
    (seconds, ess, storing), peak = apart(fit_save_load, 1_000_000)
    print(f"  table to fit: {seconds:.1f} s, ESS {ess:.0f}; storing {storing:.2f} s; {peak:.2f} GB")
    against_mgcv(seconds, "bam", five_terms(1_000_000), in_r(FIVE, P_SPLINES))


def radial() -> None:
    """Time 1,000 sweeps of one chain, 300 of them warm-up, on the models of examples/radial.py."""
    data = diamonds(11_375)
    for copula, basis in product(("hsc", "bvsc"), ("thinplate", "gaussian")):
        formula = f"log_price ~ s(log_carat, depth, k=100, basis='{basis}', spacing='even')"
        model = ps.Model(formula, data, copula, "kde")
        compile_for(model)
        seconds = timed(model.fit, "gibbs", 1, 700, 300, thin=1, progress=False)[1]
        print(f"  {copula}, {basis}: {seconds:.1f} s", flush=True)


def small() -> None:
    """Time default Gibbs fits against the plain PSC's on Boston; the thinning varies by seed."""
    tables = {"boston": BOSTON, "mcycle": "accel ~ s(times)"}
    kinds = ("psc", False), ("hsc", False), ("bvsc", False), ("psc", True), ("hsc", True)
    baseline = None
    for (name, formula), (copula, scaled) in product(tables.items(), kinds):
        scale = formula.partition("~")[2] if scaled else None
        model = ps.Model(formula, ps.load_dataset(name), copula, scale=scale)
        compile_for(model)
        runs = [timed(model.fit, "gibbs", seed=seed, progress=False) for seed in (1, 2, 3)]
        least, seconds, most = sorted(each for _, each in runs)
        baseline = baseline or seconds
        label = f"{name}, {copula}{' with scale' * scaled}"
        times = f"{seconds:.1f} s ({least:.1f} to {most:.1f}), {seconds / baseline:.1f}× the first"
        worst = max((fitted_of(fit).health for fit, _ in runs), key=lambda health: health.rhat)
        print(f"  {label}: {times}; {worst.describe()}", flush=True)


def fit_and_predict(n: int) -> tuple[float, float]:
    data, new = five_terms(n), five_terms(n, seed=2)
    fit, seconds = timed(lambda: ps.Model(FIVE, data).fit(progress=False))
    dist, coding = timed(fit.predict, new)
    return seconds, coding + timed(lambda: (dist.mean(), dist.ppf([[0.05], [0.5], [0.95]])))[1]


def predict() -> None:
    (fitting, predicting), peak = apart(fit_and_predict, 100_000)
    print(f"  fit {fitting:.2f} s, predict {predicting / fitting:.2f}× that; {peak:.2f} GB")


def margin() -> None:
    for n in 200, 10_000, 1_000_000:
        data = one_term(n)
        kde, auto = (timed(ps.Model, "y ~ s(x)", data, margin=each)[1] for each in ("kde", "auto"))
        print(f"  n = {n:,}: a model takes {kde:.3f} s with kde, and {auto:.3f} s with auto")


def auto() -> None:
    print(f"  {timed(ps.auto, BOSTON, ps.load_dataset('boston'), progress=False)[1]:.1f} s")


CASES = {
    "psc-200": lambda: psc(ps.Model("y ~ s(x)", one_term(200), margin="kde"), 4),
    "psc-boston": lambda: psc(
        ps.Model(BOSTON, ps.load_dataset("boston"), margin="kde"), SLOW_CHAINS
    ),
    "psc-10000": lambda: one_smooth("psc", 10_000, SLOW_CHAINS),  # the textbook takes too long
    "hsc-200": lambda: one_smooth("hsc", 200, 4),
    "hsc-10000": lambda: one_smooth("hsc", 10_000, 4),
    "default": lambda: print("  {}; {:.2f} GB".format(*apart(default_boston))),
    "many-terms": many_terms,
    "million-scale": million_scale,
    **{case.__name__: case for case in (small, gaulss, million, levels, radial)},
    **{case.__name__: case for case in (predict, margin, auto)},
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; default all"
    )
    cases = parser.parse_args().cases or CASES
    if unknown := set(cases) - set(CASES):
        parser.error(f"unknown case {unknown.pop()}")
    ps.Model("y ~ s(x)", one_term(50)).fit("gibbs", progress=False)  # finish the lazy imports
    for name in cases:
        print(name, flush=True)
        CASES[name]()

"""Time pysmooth against the textbook Stan program and mgcv. Run it on an idle machine.

python benchmarks/speed.py [CASE ...]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import peers
import stanli
from workloads import BOSTON, FIVE, apart, five_terms, least_ess, one_term, surface, timed

import pysmooth as ps
from pysmooth._api.fit import fitted_of
from pysmooth._base.diagnostics import ess_bulk

# Two chains fill two cores, so a slow Stan run has the same ESS a second in half the time.
SLOW_CHAINS = 2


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


def rate(model: ps.Model, engine: str, chains: int = 4, baseline: float | None = None) -> float:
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
    model = ps.Model("y ~ s(x)", one_term(n), copula)
    rate(model, "gibbs", baseline=rate(model, "stanli", chains))


def default_boston() -> str:
    fit, seconds = timed(ps.Model(BOSTON, ps.load_dataset("boston")).fit, progress=False)
    return f"{fit.engine}: {seconds:.1f} s; {fitted_of(fit).health.describe()}"


def gaulss() -> None:
    data = ps.load_dataset("boston")

    def table_to_predictions() -> ps.Fit:
        fit = ps.Model(BOSTON, data).fit("gibbs", draws=300, progress=False)
        dist = fit.predict(data)
        dist.mean(), dist.std()
        return fit

    fit, seconds = timed(table_to_predictions)
    print(f"  gibbs, 4 × 300 draws: {seconds:.2f} s, ESS {least_ess(fit):.0f}")
    if not peers.has_mgcv():
        return print(f"  no ratio: {peers.NO_R}")
    table = data.astype(float).rename(columns={"medv": "y"})
    theirs = peers.mgcv("gaulss", table, table)[1]
    print(f"  gaulss: {theirs:.2f} s, so pysmooth is {theirs / seconds:.1f}× as fast")


def fit_save_load(n: int) -> tuple[float, float, float]:
    data = five_terms(n)
    fit, seconds = timed(lambda: ps.Model(FIVE, data).fit(progress=False))
    with tempfile.TemporaryDirectory() as folder:
        storing = timed(fit.save, f"{folder}/fit")[1] + timed(ps.load, f"{folder}/fit")[1]
    return seconds, least_ess(fit), storing


def million() -> None:
    (seconds, ess, storing), peak = apart(fit_save_load, 1_000_000)
    print(f"  table to fit: {seconds:.1f} s, ESS {ess:.0f}; storing {storing:.2f} s; {peak:.2f} GB")
    if not peers.has_mgcv():
        return print(f"  no ratio: {peers.NO_R}")
    data, terms = five_terms(1_000_000), FIVE[4:].replace(")", ", bs='ps', k=22)")
    theirs = peers.run_mgcv("bam", data, data[:10], terms)[1]
    print(f"  bam: {theirs:.1f} s, so pysmooth takes {seconds / theirs:.2f}× its time")


def radial() -> None:
    for copula in "hsc", "bvsc":
        model = ps.Model("y ~ s(a, b)", surface(11_375), copula)
        seconds = timed(model.fit, "gibbs", 1, 100, 100, thin=1, progress=False)[1]
        print(f"  {copula}: 200 sweeps in {seconds:.1f} s, so 1,000 in {5 * seconds:.0f} s")


def fit_and_predict(n: int) -> tuple[float, float]:
    data, new = five_terms(n), five_terms(n, seed=2)
    fit, seconds = timed(lambda: ps.Model(FIVE, data).fit(progress=False))
    dist, coding = timed(fit.predict, new)
    return seconds, coding + timed(lambda: (dist.mean(), dist.ppf([[0.05], [0.5], [0.95]])))[1]


def predict() -> None:
    (fitting, predicting), peak = apart(fit_and_predict, 100_000)
    print(f"  fit {fitting:.2f} s, predict {predicting / fitting:.2f}× that; {peak:.2f} GB")


def margin() -> None:
    from pysmooth._margins.kernel import kernel_margin

    for n in 200, 10_000, 1_000_000:
        data = one_term(n)
        building = timed(kernel_margin, data["y"].to_numpy())[1]
        fitting = timed(ps.Model("y ~ s(x)", data).fit, "gibbs", progress=False)[1]
        print(f"  n = {n:,}: {building * 1000:.0f} ms, {building / fitting:.1%} of a one-term fit")


def auto() -> None:
    print(f"  {timed(ps.auto, BOSTON, ps.load_dataset('boston'), progress=False)[1]:.1f} s")


CASES = {
    "psc-200": lambda: psc(ps.Model("y ~ s(x)", one_term(200)), 4),
    "psc-boston": lambda: psc(ps.Model(BOSTON, ps.load_dataset("boston")), SLOW_CHAINS),
    "psc-10000": lambda: one_smooth("psc", 10_000, SLOW_CHAINS),  # the textbook takes too long
    "hsc-200": lambda: one_smooth("hsc", 200, 4),
    "hsc-10000": lambda: one_smooth("hsc", 10_000, SLOW_CHAINS),
    "default": lambda: print("  {}; {:.2f} GB".format(*apart(default_boston))),
    **{case.__name__: case for case in (gaulss, million, radial, predict, margin, auto)},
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

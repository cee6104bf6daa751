"""`fit.loo()` against real refits without each row."""

import itertools
import warnings

import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import special, stats

import pysmooth as ps
from pysmooth._posterior import copula_left_out

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")
N = 40
CASES = {
    "psc": ("gibbs", {}),
    "laplace": ("laplace", {}),
    "stan": ("stanli", {}),
    "hsc": ("gibbs", {"copula": "hsc"}),
    "scale": ("gibbs", {"scale": "~ g"}),
    "capped": ("gibbs", {"bounds": (-0.8, 0.6)}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_the_rows_that_pull_most_score_as_in_a_refit(quick, monkeypatch, case):
    monkeypatch.setattr(copula_left_out, "_MOST_DRAWS", 3000)  # as these rows need the most
    engine, options = CASES[case]
    rng, x = np.random.default_rng(0), np.linspace(0, 1, N)
    y = np.clip(np.sin(6 * x) + 0.5 * rng.normal(size=N), *options.get("bounds", (-9, 9)))
    data = pd.DataFrame({"x": x, "g": np.arange(N) % 2 == 0, "y": y}, index=np.arange(N) + 100)

    def fit(rows, draws=100):
        # No level, a period and a known margin: nothing but the posterior sees the row.
        model = ps.Model("y ~ 0 + s(x, k=8, period=1.2)", rows, margin=stats.norm(), **options)
        return quick(model, engine, chains=4, draws=draws, warmup=100)

    whole = fit(data, 750)
    scores = whole.loo().rows
    assert scores.index.equals(data.index)
    pull = whole.predict().logpdf(y) - scores["log_score"]
    assert pull.mean() > 0.08
    labels = pull.nlargest(4).index
    refits = [
        fit(data.drop(label)).predict(data.loc[[label]]).logpdf(data["y"][label])[0]
        for label in labels
    ]
    # Their importance weights are the least even, so compare the four together.
    assert abs((scores["log_score"][labels] - refits).sum()) < 0.2 * pull[labels].sum()


def test_the_bvsc_against_enumeration(quick):
    """Its prior is made of B, which a refit would change; so here only the response is left out."""
    x = np.linspace(0, 1, N)
    z = np.sin(6 * x) + 0.5 * np.random.default_rng(0).normal(size=N)
    model = ps.Model("y ~ 0 + s(x, k=4, period=1)", {"x": x, "y": z}, ps.BVSC(g=30), stats.norm())
    models, B = np.array(list(itertools.product([False, True], repeat=4))), model.design_matrix()
    R = np.array([oracle.correlation(oracle.g_prior(B, gamma, 30.0))[0] for gamma in models])
    log_prior = special.betaln(5 - models.sum(axis=1), models.sum(axis=1) + 1)

    def evidence(rows):
        return special.logsumexp(log_prior + oracle.log_copula(z[rows], R[:, rows][:, :, rows]))

    expected = [evidence(x >= 0) - evidence(x != each) for each in x] + stats.norm.logpdf(z)
    found = quick(model, draws=1000).loo().rows["log_score"]
    assert np.abs(found - expected).mean() < 0.01


def test_all_scores_are_those_of_cross_validation_row_by_row(table):
    model = ps.Model("y ~ s(x, k=6) + g", table[:50], margin=stats.lognorm(0.6))
    options = {"step": 0.1, "level": 0.8}
    ours = model.fit("laplace").loo(**options)
    theirs = ps.cross_validate(
        model, np.arange(50), engine="laplace", n_jobs=1, progress=False, **options
    )
    assert ours.log_score == pytest.approx(theirs.log_score, abs=0.03)
    assert ours.crps == pytest.approx(theirs.crps, rel=0.02)
    assert np.median(np.abs(ours.pit - theirs.pit)) < 0.01
    assert ours.coverage == pytest.approx(theirs.coverage, abs=0.05) and "each left out" in repr(
        ours
    )


def test_a_spiky_kernel_margin_does_not_flatter_the_score():
    """On mcycle the kernel alone is worth 0.16 to the rows that it has seen."""
    model = ps.Model("accel ~ s(times)", ps.load_dataset("mcycle"), margin="kde")
    refits = ps.cross_validate(model, 30, engine="laplace", draws=100, n_jobs=1, progress=False)
    assert model.fit("laplace").loo().log_score == pytest.approx(refits.log_score, abs=0.06)


def test_a_stack_mixes_its_fits(table):
    margin = stats.lognorm(0.6)
    fits = {f: ps.Model(f, table, margin=margin).fit("laplace") for f in ("y ~ s(x)", "y ~ g")}
    stack = ps.Stack(fits, pd.DataFrame({"weight": [0.7, 0.3]}, index=list(fits)), {})
    densities = [np.exp(fit.loo().rows["log_score"]) for fit in fits.values()]
    np.testing.assert_allclose(np.exp(stack.loo().rows["log_score"]), np.dot([0.7, 0.3], densities))
    with pytest.raises(ps.InputError, match="step must be"):
        stack.loo(step=-1)


@pytest.mark.parametrize("engine", ["gibbs", "laplace"])
def test_a_row_that_decides_the_noise_has_a_high_pareto_k_and_is_named(quick, engine):
    x = np.linspace(0, 1, N)
    y = np.sin(6 * x) + 0.1 * np.random.default_rng(0).normal(size=N)

    def scores(y):
        model = ps.Model("y ~ s(x, k=8)", {"x": x, "y": y}, margin=stats.norm())
        fit = quick(model, engine, chains=4, draws=500, warmup=100)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return fit.loo(), [str(each.message) for each in caught]

    clean, messages = scores(y)
    assert not messages and clean.pareto_k.shape == (N,) and np.median(clean.pareto_k) < 0.5
    wild, (message,) = scores(np.where(np.arange(N) == 17, -2.5, y))
    assert wild.pareto_k[17] > 0.7 and "such as 17" in message and "cross_validate" in message

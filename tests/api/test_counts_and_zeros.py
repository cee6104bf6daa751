"""Counts with free noise, trials, and extra zeros, as users meet them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import pysmooth as ps
from pysmooth._base import limits

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.ExtrapolationWarning")


def simulated(count, seed):
    rng = np.random.default_rng(seed)
    x, e, n = rng.random(count), rng.uniform(0.3, 3, count), rng.integers(1, 30, count)
    mean, kept = 4 * e * np.exp(x), rng.random(count) < special.expit(2 - 3 * x)
    p, amount = special.expit(3 * x - 2), rng.lognormal(2 * x, 0.4)
    columns = {
        "poisson": rng.poisson(mean),
        "clumped": rng.poisson(mean * rng.gamma(0.4, 2.5, count)),
        "inflated": rng.poisson(mean) * kept,
        "regular": (rng.poisson(4 * mean) + rng.integers(4, size=count)) // 4,
        "binomial": rng.binomial(n, p),
        "beta": rng.binomial(n, rng.beta(3 * p, 3 - 3 * p)),
        "any": rng.poisson(mean / 8) > 0,
        "amount": amount * kept,
        "catch": amount * kept * e,
        "paid": rng.gamma(2 * rng.poisson(mean / 8), 500),
    }
    return pd.DataFrame({"x": x, "e": e, "n": n} | columns)


DATA, FRESH = simulated(600, 0), simulated(1500, 1)
EXPOSED, TRIALS = {"exposure": "e"}, {"trials": "n"}
KINDS = dict.fromkeys(
    ["poisson", "clumped", "inflated", "regular", "any", "paid", "catch"], EXPOSED
)
KINDS |= {"binomial": TRIALS, "beta": TRIALS, "amount": {}}


@cache
def fitted(kind):
    return ps.fit(f"{kind} ~ s(x, k=8)", DATA, **KINDS[kind])


def true_log_scores(kind, d):
    y, mean, kept = d[kind], 4 * d.e * np.exp(d.x), special.expit(2 - 3 * d.x)
    p, amounts = special.expit(3 * d.x - 2), stats.lognorm(0.4, scale=np.exp(2 * d.x))
    k = np.arange(1, 20)[:, None]
    return np.log(
        {
            "poisson": lambda: stats.poisson.pmf(y, mean),
            "clumped": lambda: stats.nbinom.pmf(y, 0.4, 0.4 / (0.4 + mean)),
            "inflated": lambda: kept * stats.poisson.pmf(y, mean) + (1 - kept) * (y == 0),
            "regular": lambda: sum(
                (1 - abs(j) / 4) * stats.poisson.pmf(4 * y + j, 4 * mean) for j in range(-3, 4)
            ),
            "binomial": lambda: stats.binom.pmf(y, d.n, p),
            "beta": lambda: stats.betabinom.pmf(y, d.n, 3 * p, 3 - 3 * p),
            "any": lambda: np.where(y, -np.expm1(-mean / 8), np.exp(-mean / 8)),
            "amount": lambda: np.where(y > 0, kept * amounts.pdf(y), 1 - kept),
            "catch": lambda: np.where(y > 0, kept * amounts.pdf(y / d.e) / d.e, 1 - kept),
            "paid": lambda: (
                np.where(y > 0, 0, np.exp(-mean / 8))
                + (stats.poisson.pmf(k, mean / 8) * stats.gamma.pdf(y, 2 * k, scale=500)).sum(
                    axis=0
                )
            ),
        }[kind]()
    )


@pytest.mark.parametrize("kind", KINDS)
def test_it_scores_nearly_as_the_truth_does(kind):
    """Twenty parameters from 600 rows cost 20 / 1,200 a row."""
    gaps = fitted(kind).predict(FRESH, draws=50).logpdf(FRESH[kind]) - true_log_scores(kind, FRESH)
    assert gaps.mean() > -20 / 1200 - 3 * stats.sem(gaps)


@pytest.mark.parametrize("kind", KINDS)
def test_extra_zeros_are_used_where_there_are_some(kind):
    wanted = kind in ("inflated", "amount", "catch", "paid")
    assert ("regression for extra zeros" in repr(fitted(kind))) == wanted


@pytest.mark.parametrize("kind", KINDS)
def test_the_distribution_holds_together(kind, tmp_path):
    dist, count = fitted(kind).predict(DATA[:3]), 40_000
    drawn, q = dist.rvs(count, random_state=0), np.array([[0.05], [0.5], [0.95]])
    assert (np.abs(drawn.mean(axis=0) - dist.mean()) < 4.5 * dist.std() / count**0.5).all()
    squares = (drawn - dist.mean()) ** 2
    assert (np.abs(squares.mean(axis=0) - dist.var()) < 4.5 * stats.sem(squares)).all()
    at = dist.ppf(q)
    np.testing.assert_allclose((drawn[:, None] <= at).mean(axis=0), dist.cdf(at), atol=2.25 / 200)
    assert (dist.cdf(at) - dist.pmf(at) < q + 1e-6).all() and (q < dist.cdf(at) + 1e-6).all()
    assert not dist.cdf(-1).any() and not dist.ppf(0).any() and np.isnan(dist.ppf(np.nan)).all()
    if kind not in ("amount", "catch", "paid"):
        k = np.arange(600)[:, None]
        np.testing.assert_allclose(dist.pmf(k).cumsum(axis=0), dist.cdf(k), atol=1e-9)
        np.testing.assert_allclose((k * dist.pmf(k)).sum(axis=0), dist.mean(), rtol=0.01)
    fitted(kind).save(tmp_path / "fit")
    assert np.array_equal(ps.load(tmp_path / "fit").predict(DATA[:3]).cdf(at), dist.cdf(at))


@pytest.mark.parametrize("kind", ["clumped", "inflated", "beta"])
def test_one_spline_stands_for_the_draws_of_a_count(kind):
    fit = ps.fit(f"{kind} ~ s(x, k=8)", DATA[:150], **KINDS[kind]).model.fit("laplace", 1, 200)
    by_draw = fit.to_arviz(log_likelihood=True, posterior_predictive=False)["log_likelihood"][kind]
    expected = special.logsumexp(by_draw[0], axis=0, b=1 / 200)
    np.testing.assert_allclose(fit.predict(draws=200).logpmf(DATA[kind][:150]), expected, atol=0.02)


@pytest.mark.parametrize(
    ("kind", "family"),
    [
        ("poisson", sm.families.Poisson()),
        ("binomial", sm.families.Binomial()),
        ("any", sm.families.Binomial(sm.families.links.CLogLog())),
    ],
)
def test_with_no_dispersion_it_is_a_glm(kind, family):
    X, trials = sm.add_constant(DATA["x"]), kind == "binomial"
    y = np.c_[DATA[kind], DATA["n"] - DATA[kind]] if trials else DATA[kind].astype(float)
    glm = sm.GLM(y, X, family, offset=None if trials else np.log(DATA["e"])).fit()
    theirs = glm.get_prediction([[1, 0.1], [1, 0.9]], offset=0).summary_frame()
    ours = ps.fit(f"{kind} ~ x", DATA, **KINDS[kind]).regression({"x": [0.1, 0.9], "e": 1, "n": 1})
    width = (theirs["mean_ci_upper"] - theirs["mean_ci_lower"]).to_numpy()[:, None]
    # The end of a band has a Monte Carlo error of 0.022 of its width, and the slope is shrunk.
    assert (
        np.abs(ours.to_numpy() - theirs.drop(columns="mean_se").to_numpy()) < 0.15 * width
    ).all()


def test_an_exposure_multiplies_the_mean_and_trials_cap_the_count():
    means = fitted("clumped").predict({"x": 0.5, "e": [0.01, 1, 100]}).mean()
    np.testing.assert_allclose(means / means[1], [0.01, 1, 100])
    dist = fitted("beta").predict({"x": 0.9, "n": [0, 1, 1000]})
    np.testing.assert_array_equal(dist.ppf(1), [0, 1, 1000])
    assert not dist.sf([0, 1, 1000]).any()
    assert 0.99 < fitted("any").predict({"x": 0.5, "e": [50]}).mean()[0] <= 1


def test_a_claim_is_likelier_over_a_longer_cover():
    chances = fitted("paid").predict({"x": 0.5, "e": [0.01, 0.5, 2]}).sf(0)
    np.testing.assert_allclose(chances, -np.expm1(-np.exp(0.5) / 2 * np.r_[0.01, 0.5, 2]), rtol=0.2)
    assert np.ptp(fitted("catch").predict({"x": 0.5, "e": [0.5, 2]}).sf(0)) == 0


def test_the_zeros_have_effects_of_their_own():
    effect = fitted("amount").effect("x", {"x": [0.1, 0.9]}, zeros=True)
    assert (effect["lower"] < [-1.2, 1.2]).all() and (effect["upper"] > [-1.2, 1.2]).all()
    assert fitted("amount").terms().loc["zeros: s(x)", "effect"] == pytest.approx(0.18, abs=0.05)


@pytest.mark.parametrize("kind", ["inflated", "beta", "paid"])
@pytest.mark.slow
def test_leave_one_out_is_that_of_refits(kind):
    fit = ps.fit(f"{kind} ~ x", DATA[:200], **KINDS[kind])
    refits = ps.cross_validate(fit.model, 8, draws=25, n_jobs=1, progress=False)
    assert fit.loo().log_score == pytest.approx(refits.log_score, abs=0.03)
    assert fit.check().ok


def test_a_weight_is_a_repeated_row():
    data = DATA[:150].assign(w=1 + np.arange(150) % 2)
    weighted = ps.fit("inflated ~ x", data, exposure="e", weights="w")
    repeated = ps.fit("inflated ~ x", data.loc[data.index.repeat(data["w"])], exposure="e")
    np.testing.assert_allclose(
        weighted.regression(data[:5]), repeated.regression(data[:5]), rtol=0.02
    )


def test_counts_that_are_seen_only_above_zero():
    data = DATA.assign(y=np.random.default_rng(2).poisson(np.exp(DATA["x"] - 0.5)), least=0)
    found = ps.fit("y ~ x", data[data["y"] > 0], entry="least").regression({"x": [0.5]}, 0.999)
    assert found["lower"][0] < 1 < found["upper"][0] < 1.4


def test_counts_take_a_factor_that_is_set_apart(monkeypatch):
    data = DATA.assign(g=np.arange(600) % 30)
    whole = ps.fit("inflated ~ x + C(g)", data, exposure="e", zeros="~ x", scale=None).regression(
        data[:5]
    )
    monkeypatch.setitem(limits.LIMITS, limits.COLUMNS, 20)
    apart = ps.fit("inflated ~ x + C(g)", data, exposure="e", zeros="~ x", scale=None).regression(
        data[:5]
    )
    np.testing.assert_allclose(apart, whole, rtol=0.03)


@pytest.mark.filterwarnings("ignore::pysmooth.NewLevelWarning")
@pytest.mark.parametrize(
    "terms", ["te(x, u, k=4) + (x | g)", "s(x, k=5, by=g)", "s(x, u, k=10)", "trees(x, u)"]
)
@pytest.mark.parametrize("kind", ["inflated", "beta", "paid"])
@pytest.mark.slow
def test_every_term_goes_with_them(kind, terms):
    rng = np.random.default_rng(3)
    data = DATA[:300].assign(u=rng.random(300), g=rng.choice(list("abc"), 300))
    zeros = None if kind == "beta" else f"~ {terms}"
    fit = ps.fit(f"{kind} ~ {terms}", data, zeros=zeros, **KINDS[kind])
    new = FRESH[:400].assign(u=rng.random(400), g=rng.choice(list("abcd"), 400))
    gaps = fit.predict(new, draws=20).logpdf(new[kind]) - true_log_scores(kind, new)
    assert gaps.mean() > -40 / 600 - 3 * stats.sem(gaps)


@pytest.mark.parametrize("kind", ["clumped", "beta", "paid", "amount"])
@pytest.mark.slow
def test_auto_takes_them(kind, tmp_path):
    stack = ps.auto(f"{kind} ~ s(x)", DATA[:300], n_jobs=1, progress=False, **KINDS[kind])
    gaps = stack.predict(FRESH, draws=20).logpdf(FRESH[kind]) - true_log_scores(kind, FRESH)
    assert not stack.failures and gaps.mean() > -20 / 600 - 3 * stats.sem(gaps)
    stack.save(tmp_path / "stack")
    assert repr(ps.load(tmp_path / "stack")) == repr(stack)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("poisson ~ x", TRIALS, "not a whole number from 0 to 'n'"),
        ("amount ~ x", TRIALS, "multiply any share by its trials"),
        ("binomial ~ x", {"trials": "e"}, "negative or have fractions"),
        ("binomial ~ x", TRIALS | {"precision": "e"}, "no Student noise or precision"),
        ("binomial ~ x", TRIALS | {"copula": "hsc"}, "HSC takes no trials"),
        ("poisson ~ x", EXPOSED | {"noise": "free", "bounds": (1, None)}, "name a column of it"),
        ("e ~ x", {"zeros": "~ x"}, "least value is 0"),
        ("any ~ x", {"zeros": "~ x"}, "too few values for extra zeros"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ps.InputError, match=message):
        ps.Model(formula, DATA, **options)


@pytest.mark.parametrize("engine", ["gibbs", "stan"])
@pytest.mark.parametrize(("kind", "name"), [("beta", "trials"), ("amount", "extra zeros")])
def test_other_engines_refuse_by_name(engine, kind, name):
    with pytest.raises(ps.InputError, match=f"{name}.*Use engine='laplace'"):
        fitted(kind).model.fit(engine)

"""ps.fit: its tails, supports, shrinkage and words, on laws whose truth is known."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import pysmooth as ps


def sample(law, n, seed=0):
    rng = np.random.default_rng(seed)
    x = np.r_[0, 1, rng.random(n - 2)]
    return pd.DataFrame({"x": x, "w": rng.random(n), "y": law(x).rvs(random_state=rng)})


def line(fit, title):
    (found,) = (each for each in repr(fit).splitlines() if each.startswith(f"  {title} "))
    return found


LAWS = {
    "gamma": lambda x: stats.gamma(1.5, scale=np.exp(np.cos(4 * x))),
    "gumbel": lambda x: stats.gumbel_r(3 * x * x - 2),
    "fanning": lambda x: stats.norm(np.sin(5 * x), 0.3 + x),
    "leaning": lambda x: stats.skewnorm(8 * x - 4, x),
    "clumped": lambda x: stats.nbinom(3, 3 / (3 + np.exp(1 + 2 * x))),
}
GRID = np.linspace(0.05, 0.95, 10)


def coverage(law, n, replicates):
    """Return each replicate's share of covered points: the mean, and two far quantiles."""
    shares = []
    for seed in range(replicates):
        fit, truth = ps.fit("y ~ s(x)", sample(law, n, seed)), law(GRID)
        bands = [fit.quantile({"x": GRID}, q) for q in (0.02, 0.98)]
        bands.append(fit.regression({"x": GRID}, draws=400))
        targets = truth.ppf(0.02), truth.ppf(0.98), truth.mean()
        pairs = zip(bands, targets, strict=True)
        shares.append(np.mean([(b["lower"] <= t) & (t <= b["upper"]) for b, t in pairs]))
    return np.array(shares)


@pytest.mark.slow
def test_bands_cover_on_skewed_laws():
    shares = np.concatenate([coverage(law, 600, 4) for law in LAWS.values()])
    assert shares.mean() > 0.95 - 3 * shares.std() / np.sqrt(len(shares)) > 0.87


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")
@pytest.mark.parametrize("n", [200, 3000])
@pytest.mark.parametrize("law", LAWS)
def test_bands_cover_on_each_law(law, n):
    assert 0.9 < coverage(LAWS[law], n, 60).mean() < 0.995


def test_smooths_shrink_to_a_line_or_to_nothing():
    """Averaged over the draws of its τs, even a needless term keeps some freedom."""
    fits = (
        ps.fit("y ~ s(x) + s(w)", sample(lambda x: stats.norm(3 * x), 400, k)) for k in range(6)
    )
    edf = sum(fit.terms()["edf"] for fit in fits) / 6
    assert 1 < edf["s(x)"] < 2 and edf["s(w)"] < 2 and edf[2:].max() < 1


def test_the_printout_names_what_changes():
    def words(law):
        fit = ps.fit("y ~ s(x) + s(w)", sample(law, 1500))
        return line(fit, "spread"), line(fit, "skewness")

    spread, skewness = words(lambda x: stats.norm(4 * x))
    assert "does not clearly" in spread and "none that is clear overall; it does not" in skewness
    spread, skewness = words(LAWS["gamma"])
    assert "changes with x;" in spread and "to the right overall; it does not" in skewness
    assert words(LAWS["leaning"])[1].endswith("it changes with x")
    assert "to the left" in words(lambda x: stats.gumbel_l(x))[1]


@pytest.mark.parametrize(
    ("law", "ends", "words"),
    [
        (lambda x: stats.expon(0, 0.1 + x), (0, np.inf), "numbers from 0, as no value is negative"),
        (lambda x: stats.beta(0.5 + 4 * x, 4.5 - 4 * x), (0, 1), "numbers from 0 up to 1"),
        (lambda x: stats.poisson(300 + 100 * x), (0, np.inf), "whole numbers from 0"),
        (lambda x: stats.skellam(40 + 9 * x, 40), (-np.inf, np.inf), "all whole numbers"),
        (lambda x: stats.norm(x), (-np.inf, np.inf), "all numbers"),
    ],
)
def test_the_support_is_kept_and_named(law, ends, words):
    fit = ps.fit("y ~ s(x)", sample(law, 300))
    dist = fit.predict({"x": [0, 1]})
    assert words in line(fit, "support")
    assert dist.ppf([[0], [1]]).T.tolist() == [list(ends)] * 2
    assert (dist.rvs(500, random_state=0) % 1 == 0).all() == ("whole" in words)


@pytest.mark.parametrize(
    "law",
    [
        lambda x: stats.lognorm(1.6, scale=np.exp(x)),
        lambda x: stats.lomax(1.8, scale=1 + x),
        lambda x: stats.t(2, 3 * x),
    ],
)
def test_moments_stay_near_the_samples_under_heavy_tails(law):
    for seed in range(3):
        data = sample(law, 800, seed)
        dist, y = ps.fit("y ~ s(x)", data).predict(data[:200], draws=50), data["y"]
        assert abs(dist.mean().mean() - y.mean()) < 4 * y.sem()
        assert 0.5 < np.sqrt(dist.var().mean()) / y.std() < 2


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("options", [{}, {"noise": "normal", "scale": None}], ids=["fit", "Model"])
def test_a_fixed_limit_on_a_heap_of_values(options, side):
    """Rounded values heap up, so the density just inside the limit says little of the tail."""
    data = sample(lambda x: stats.lognorm(0.5, scale=np.exp(3 + x)), 2000)
    data.loc[::3, "y"] = (data["y"][::3] / 5).round().clip(1) * 5
    beyond = data["y"] <= 25 if side == "left" else data["y"] >= 45
    seen = data.assign(y=data["y"].mask(beyond, 25 if side == "left" else 45))
    seen["cut"] = np.where(beyond, side, "none")
    if options:
        fit = ps.Model("y ~ s(x)", seen, censored="cut").fit("laplace", 1, 200)
    else:
        fit = ps.fit("y ~ s(x)", seen, censored="cut")
    dist = fit.predict(data[::10], draws=50)
    assert dist.mean().mean() == pytest.approx(data["y"].mean(), rel=0.1)
    assert dist.cdf(0).max() < 1e-6


@pytest.mark.parametrize(
    "law",
    [
        lambda x: stats.poisson(0.1 + 0.3 * x),  # whose rows tell of μ / σ alone
        lambda x: stats.uniform(2 * x),  # whose edges want infinite slopes
        lambda x: stats.norm(2 * x + 1, 1e-13),
    ],
    ids=["rare", "hard edges", "no noise"],
)
@pytest.mark.slow
def test_awkward_noise_is_fitted_with_no_warning(law):
    dist, truth = ps.fit("y ~ s(x)", sample(law, 1000)).predict({"x": GRID}), law(GRID)
    np.testing.assert_allclose(dist.mean(), truth.mean(), atol=0.2 * truth.std().max() + 1e-5)
    np.testing.assert_allclose(dist.std(), truth.std(), 0.25, 1e-5)


@pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_heap_in_the_middle_leaves_the_tails_their_mass(seed):
    data = sample(lambda x: stats.norm(x), 150, seed)
    data.loc[::2, "y"] = 0
    low, high = ps.fit("y ~ s(x)", data).predict().interval(0.9)
    assert 0.8 < data["y"].between(low, high).mean() < 0.98


def test_a_level_with_only_zeros_and_separated_outcomes():
    """The likelihood is flat on one side of the mode, and a wall on the other."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(400), "g": np.arange(400) % 4})
    data["count"], data["yes"] = rng.poisson(3 * (data["g"] > 0)), data["x"] > 0.5
    never, usual = ps.fit("count ~ s(x) + C(g)", data).predict({"x": 0.5, "g": [0, 1]}).mean()
    assert never < 0.05 and usual == pytest.approx(3, abs=0.5)
    low, high = ps.fit("yes ~ s(x)", data).predict({"x": [0.4, 0.6]}).mean()
    assert low < 0.02 and high > 0.98


@pytest.fixture(scope="module")
def data():
    rows = sample(LAWS["gamma"], 200).assign(g=np.arange(200) % 5, n=1 + np.arange(200) % 3)
    grade = pd.cut(rows["y"], [0, 0.5, 1.5, np.inf], labels=["low", "mid", "high"])
    return rows.assign(count=(3 * rows["y"]).round(), zeros=(rows["y"] - 0.5).clip(0), grade=grade)


MODELS = [
    ("y ~ 1", {}),
    ("y ~ s(x, by=C(g))", {}),
    ("y ~ te(x, w) + (x | g)", {}),
    ("y ~ s(x, w, k=15) + s(n)", {}),
    ("y ~ trees(x, w) + s(w, period=1)", {}),
    ("y ~ s(x)", {"noise": "student", "weights": "n"}),
    ("y ~ s(x)", {"margin": "kde", "scale": "~ w", "shape": "~ s(x, k=5)"}),
    ("y ~ x", {"exposure": "n", "bounds": (0, 50)}),
    ("zeros ~ s(x)", {}),
    ("count ~ s(x)", {}),
    ("count ~ s(x)", {"exposure": "n"}),
    ("grade ~ s(x)", {}),
]


@pytest.mark.parametrize(("formula", "options"), MODELS, ids=str)
@pytest.mark.slow
def test_every_kind_gives_a_whole_distribution_that_is_saved(data, tmp_path, formula, options):
    fit = ps.fit(formula, data, **options)
    dist, scores = fit.predict(data[:3], draws=20), np.linspace(-6, 6, 6001)[:, None]
    q, weights = dist.ppf(special.ndtr(scores)), stats.norm.pdf(scores)
    mean = integrate.trapezoid(q * weights, scores, axis=0)
    sd = integrate.trapezoid((q - mean) ** 2 * weights, scores, axis=0) ** 0.5
    np.testing.assert_allclose([dist.mean() / sd, dist.std() / sd], [mean / sd, [1] * 3], atol=0.01)
    draws, median = dist.rvs(4000, random_state=0), dist.median()
    np.testing.assert_allclose((draws <= median).mean(axis=0), dist.cdf(median), atol=0.036)
    fit.save(tmp_path / "fit")
    for copy in ps.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit)):
        assert np.array_equal(copy.predict(data[:3], draws=20).mean(), dist.mean())
    assert repr(copy) == repr(fit) and np.isfinite(fit.summary()["mean"]).all()


def test_predictions_from_the_default_draws_are_near_those_from_all(data):
    fit, levels = ps.fit("y ~ s(x)", data), [[0.05], [0.5], [0.95]]
    some, every = (fit.predict(data[:20], draws=draws).ppf(levels) for draws in (None, 1000))
    assert 0 < np.max(np.abs(some - every) / (every[2] - every[0])) < 0.04


def test_units_and_the_order_of_rows_do_not_matter(data):
    base = ps.fit("y ~ s(x)", data).predict(data[:20]).ppf([[0.1], [0.9]])
    moved = data.assign(y=1e7 * data["y"], x=5 - 1e-4 * -data["x"])
    found = ps.fit("y ~ s(x)", moved[::-1]).predict(moved[:20]).ppf([[0.1], [0.9]])
    np.testing.assert_allclose(found / 1e7, base, 1e-3)


def test_it_is_the_model_that_it_prints(data):
    fit = ps.fit("y ~ s(x)", data, weights="n", shape=None, seed=3)
    model = eval(line(fit.model, "call").removeprefix("  call"), {"ps": ps, "data": data})
    assert np.array_equal(model.fit(chains=1, seed=3).draws["beta"], fit.draws["beta"])
    estimator = ps.sklearn.CopulaRegressor("s(x)", noise="free", scale="auto", chains=1)
    estimator.set_params(random_state=3).fit(data[["x"]], data["y"], data["n"])
    assert np.array_equal(estimator.fit_.draws["beta"], fit.draws["beta"])


@pytest.mark.slow
def test_leaving_out_agrees_with_refitting(data):
    fit = ps.fit("y ~ s(x) + s(w)", data[:120])
    loo = fit.loo().rows[["log_score", "pit"]]
    refitted = ps.cross_validate(fit.model, 20, draws=100, n_jobs=1, progress=False).rows
    gaps, flattery = loo - refitted, fit.predict().logpdf(data["y"][:120]) - refitted["log_score"]
    assert abs(gaps["log_score"].mean()) < 0.4 * flattery.mean()
    assert gaps["pit"].abs().mean() < 0.02


def test_check_and_the_overview():
    data = sample(LAWS["fanning"], 600)
    fit = ps.fit("y ~ s(x) + s(w)", data)
    assert fit.check().ok
    scales = [ax.get_xlabel() for ax in fit.plot(latent=True).axes if "log σ²" in ax.get_ylabel()]
    plt.close("all")
    assert scales == ["x"]
    (problem,) = ps.fit("y ~ s(x)", data, scale=None, shape=None).check().problems
    assert eval(problem.partition("Try ")[2], {"ps": ps, "data": data}).check().ok


def test_a_new_level_is_wider_but_not_wild(data):
    fit = ps.fit("y ~ s(x) + C(g)", data.assign(y=data["y"] * np.exp(data["g"] / 2)))
    with pytest.warns(ps.NewLevelWarning):
        known, new = fit.predict({"x": 0.5, "g": [2, 99]}).std()
    assert 1.2 < new / known < 5


ASKING = {
    "quantile": lambda fit: fit.quantile({"x": [0.5]}, 0.97),
    "contrast": lambda fit: fit.contrast({"x": [0.9]}, {"x": [0.1]}),
    "centiles": lambda fit: plt.close(ps.plots.centiles(fit).figure),
}


@pytest.mark.parametrize(
    ("law", "ask"), [("gamma", "quantile"), ("fanning", "contrast"), ("leaning", "centiles")]
)
def test_the_papers_model_warns_once_where_its_bands_would_miss(law, ask):
    data = sample(LAWS[law], 1500)
    fit = ps.Model("y ~ s(x)", data).fit("laplace", 1, 100)
    with pytest.warns(ps.MisfitWarning, match=r"try ps.fit\('y ~ s\(x\)', data\)$"):
        ASKING[ask](fit)
    with warnings.catch_warnings(action="error"):
        for each in ASKING.values():
            each(fit)


@pytest.mark.parametrize(
    ("law", "options"),
    [
        (lambda x: stats.lognorm(0.6, scale=np.exp(2 * x)), {}),
        (LAWS["fanning"], {"scale": "auto"}),
        (lambda x: stats.t(3, 3 * x), {"noise": "student"}),
    ],
)
def test_it_does_not_warn_where_its_noise_is_right(law, options):
    fit = ps.Model("y ~ s(x)", sample(law, 1500), **options).fit("laplace", 1, 100)
    with warnings.catch_warnings(action="error"):
        assert ASKING["quantile"](fit)["estimate"][0] == pytest.approx(law(0.5).ppf(0.97), rel=0.12)

"""The joint margin finds the transformation that made the data, and every engine takes it."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import pysmooth as ps

MAPS = {
    "line": lambda h: 3 * h + 100,
    "exponential": lambda h: np.exp(h / 4),
    "falling tail": lambda h: -np.exp(-h / 6),
    "heavy tails": lambda h: np.sinh((h - 10) / 3),
    "no asinh": lambda h: h + 2 * np.sin(h / 3),
}


def latent(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return x, 20 * x + rng.normal(size=n)


@pytest.mark.parametrize("name", MAPS)
def test_it_undoes_the_map_that_made_the_response(name):
    x, h = latent(1500)
    y = MAPS[name](h)
    margin = ps.Model("y ~ x", {"x": x, "y": y}, margin="joint").margin
    z = margin.to_latent(y)
    # In sds of the noise. Twenty free parameters would be off by √(20 / 1500) = 0.12.
    assert np.std(h - np.polyval(np.polyfit(z, h, 1), z)) < 0.12
    np.testing.assert_allclose(special.ndtri(margin.cdf(y)), z, atol=1e-9)
    np.testing.assert_allclose(margin.from_latent(z), y, rtol=1e-9)


@pytest.mark.parametrize(
    ("copula", "engine"),
    [
        ("psc", "laplace"),
        ("psc", "gibbs"),
        ("hsc", "gibbs"),
        ("bvsc", "gibbs"),
        ("psc", "stanli"),
        ("hsc", "stanli"),
    ],
)
def test_every_engine_reaches_the_true_score(quick, tmp_path, copula, engine):
    (x, h), (new_x, new_h) = latent(400), latent(2000, 1)
    model = ps.Model("y ~ s(x, k=6)", {"x": x, "y": np.exp(h / 4)}, copula, "joint")
    fit = quick(model, engine, warmup=150)
    new_x, y = new_x.clip(x.min(), x.max()), np.exp(new_h / 4)
    truth, dist = stats.lognorm(0.25, scale=np.exp(5 * new_x)), fit.predict({"x": new_x})
    assert np.mean(truth.logpdf(y) - dist.logpdf(y)) < 0.04
    np.testing.assert_allclose(np.median(dist.std() / truth.std()), 1, atol=0.12)
    fit.save(tmp_path / "fit")
    copy = ps.load(tmp_path / "fit")
    assert repr(copy) == repr(fit)
    assert np.array_equal(copy.predict({"x": new_x}).mean(), dist.mean())


@pytest.mark.parametrize("noise", [3.0, 1e-3])
def test_the_noise_comes_out_right_however_strong_the_signal(noise):
    rng = np.random.default_rng(0)
    g = np.arange(400) % 4
    data = {"g": g, "y": 10 * g**2 + noise * rng.normal(size=400)}
    dist = ps.Model("y ~ C(g)", data, margin="joint").fit("laplace").predict({"g": range(4)})
    np.testing.assert_allclose(dist.std(), noise, rtol=0.2)
    np.testing.assert_allclose(dist.mean(), [0, 10, 40, 90], atol=0.45 * noise)


@pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")
@pytest.mark.parametrize("kind", ["free", "noisy group", "censored", "bounded"])
def test_predictions_are_whole_distributions(kind):
    x, h = latent(300)
    y, options = np.exp(h / 8), {}
    if kind == "noisy group":
        y, options = np.where(x > 0.9, 30, 1) * (h - 20 * x), {"scale": "~ s(x, k=8)"}
    if kind == "censored":
        y, options = y.clip(1.5, 9), {"bounds": (1.5, 9)}
    if kind == "bounded":
        options = {"bounds": (0.9 * y.min(), 1.01 * y.max())}
    model = ps.Model("y ~ s(x, k=6)", {"x": x, "y": y}, margin="joint", **options)
    dist = model.fit("laplace", 1, 50).predict({"x": [x.min(), 0.15, 0.5, x.max()]})
    scores = np.linspace(-6, 6, 4001)[:, None]
    q, weights = dist.ppf(special.ndtr(scores)), stats.norm.pdf(scores)
    mean = integrate.trapezoid(q * weights, scores, axis=0)
    variance = integrate.trapezoid((q - mean) ** 2 * weights, scores, axis=0)
    np.testing.assert_allclose(dist.mean(), mean, atol=2e-3 * y.std())
    np.testing.assert_allclose(dist.std(), np.sqrt(variance), atol=3e-3 * y.std(), rtol=0.01)
    low, high = options.get("bounds", (-np.inf, np.inf))
    assert q.min() >= low and q.max() <= high
    assert (dist.pmf(y.min())[0] > 0.9) == (kind == "censored")


def test_the_plot_shows_the_average_prediction():
    x, h = latent(500)
    fit = ps.Model("y ~ x", {"x": x, "y": h}, margin="joint").fit("laplace")
    (line,) = ps.plots.margin(fit).lines
    assert line.get_label() == "average prediction"
    assert np.interp(10, *line.get_data()) == pytest.approx(1 / 20, rel=0.3)
    assert "not meant to match" in ps.plots.margin(fit.model).get_title("right")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda y: y, {"calibrate": True}, "already does.*Drop calibrate"),
        (lambda y: y, {"bounds": (0, 1)}, "Widen the bounds"),
        (lambda y: y > 1, {}, "No joint margin.*'discrete'"),
    ],
)
def test_refusals(table, change, options, message):
    with pytest.raises(ps.InputError, match=message):
        ps.Model("y ~ x", table.assign(y=change(table["y"]) * 1.0), margin="joint", **options)


@pytest.mark.parametrize("seed", range(4))
def test_a_bend_is_not_taken_for_the_work_of_a_scale_term(seed):
    """Drawing in the tails would also quieten a noisy group, and would misshape it."""
    rng = np.random.default_rng(seed)
    g = np.arange(1500) % 12 == 0
    y = np.where(g, 15, 1) * rng.normal(size=1500)
    fit = ps.Model("y ~ g", {"g": g, "y": y}, margin="joint", scale="~ g").fit("laplace")
    low, high = fit.predict({"g": [True]}).interval(0.9)
    assert (high - low)[0] == pytest.approx(2 * 1.645 * y[g].std(), rel=0.08)

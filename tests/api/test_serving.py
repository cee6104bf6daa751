"""Scoring new rows, recalibrating on them, and predicting quickly."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import pysmooth as ps
from pysmooth._base import limits

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.ExtrapolationWarning")


def line(n, seed, noise=stats.norm()):  # noqa: B008
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return pd.DataFrame({"x": x, "y": 3 * x + noise.rvs(n, rng)})


@pytest.fixture(scope="module")
def fit():
    return ps.fit("y ~ x", line(1500, 0))


def test_score_is_that_of_the_predictions(fit):
    new, q = line(60, 1), np.arange(1, 100)[:, None] / 100
    dist, scores = fit.predict(new), fit.score(new, level=0.5)
    miss = new["y"].to_numpy() - dist.ppf(q)
    assert scores.log_score == pytest.approx(dist.logpdf(new["y"]).mean())
    assert scores.crps == pytest.approx(2 * (miss * (q - (miss < 0))).mean())
    assert scores.coverage == np.mean((miss[24] >= 0) & (miss[74] <= 0))
    with pytest.warns(ps.MissingValueWarning, match="Left out 1 of 60"):
        assert 3 not in fit.score(new.assign(y=new["y"].mask(new.index == 3))).rows.index


def test_the_crps_of_a_large_table_is_nearly_exact():
    fit, new = ps.fit("y ~ s(x)", line(300, 0, stats.gamma(2))), line(300, 1, stats.gamma(2))
    exact = np.mean([fit.score(new[start : start + 100]).crps for start in (0, 100, 200)])
    assert fit.score(new).crps == pytest.approx(exact, rel=1e-3)


def test_score_reads_labels_weights_and_censoring():
    data = line(200, 0).assign(w=[1, 2] * 100, cut=[False] * 150 + [True] * 50)
    fit = ps.fit("y ~ x", data, weights="w", censored="cut", shape=None)
    dist = fit.predict(data)
    logs = np.where(data["cut"], dist.logsf(data["y"]), dist.logpdf(data["y"]))
    assert fit.score(data).log_score == pytest.approx(np.average(logs, weights=data["w"]))
    data["y"] = np.where(data["y"] > 1.5, "yes", "no")
    fit = ps.fit("y ~ x", data)
    assert fit.score(data[:3]).log_score == pytest.approx(
        fit.predict(data[:3]).logpmf(data["y"][:3]).mean()
    )


@pytest.mark.parametrize("noise", [stats.norm(1, 2), stats.norm(0, 0.4), stats.gumbel_r(-1, 1)])
def test_recalibration_makes_the_cdf_uniform(fit, noise, tmp_path):
    new, q = line(3000, 2, noise), np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    mended = fit.recalibrate(line(1000, 1, noise))
    dist = mended.predict(new)
    error = np.sqrt(q * (1 - q) * (1 / 1000 + 1 / 3000))
    assert (np.abs((dist.cdf(new["y"])[:, None] <= q).mean(axis=0) - q) < 3.5 * error).all()
    assert mended.score(new[:300]).log_score > fit.score(new[:300]).log_score

    one, y = dist[0], np.linspace(-12, 16, 2001)
    density = one.pdf(y[:, None])[:, 0]
    assert integrate.trapezoid(density, y) == pytest.approx(1, abs=1e-3)
    assert integrate.trapezoid(y * density, y) == pytest.approx(one.mean().item(), abs=0.02)
    assert mended.regression(new[:1])["mean"].item() == pytest.approx(one.mean().item(), abs=0.03)
    np.testing.assert_allclose(one.cdf(one.ppf(q)), q, atol=1e-6)
    mended.save(tmp_path / "fit")
    assert ps.load(tmp_path / "fit").predict(new[:1]).median() == one.median()
    assert "recalibrated" in repr(mended) and "recalibrated" not in repr(fit)


def test_a_chance_is_recalibrated_by_its_intervals():
    def table(seed, shift):
        return line(1500, seed).assign(y=lambda data: data["y"] + shift > 1.5)

    with pytest.warns(ps.PysmoothWarning, match="before any recalibration"):
        (mended := ps.fit("y ~ x", table(0, 0)).recalibrate(table(1, -1))).loo()
    x = np.array([0.2, 0.5, 0.8])
    np.testing.assert_allclose(
        mended.predict({"x": x}).mean(), stats.norm.sf(2.5 - 3 * x), atol=0.06
    )


@pytest.mark.parametrize("rows, most", [(400, 0.02), (3000, 0.01)])
def test_fewer_draws_stand_for_all_where_they_hardly_differ(rows, most):
    fit, new = ps.fit("y ~ s(x)", line(rows, 0, stats.gamma(4))), {"x": np.linspace(0.1, 0.9, 9)}
    quick, q = fit.predict(new), np.c_[[0.05, 0.5, 0.95]]
    full = fit.predict(new, draws=1000).ppf(q)
    assert all(len(sources[0].latent) <= 32 for _, sources in quick._groups)
    assert (np.abs(quick.ppf(q) - full) < most * (full[2] - full[0])).all()
    np.testing.assert_allclose(fit.predict({"x": new["x"][3:4]}).ppf(q), quick.ppf(q)[:, 3:4])


def test_large_factors_that_are_set_apart_give_the_fit_of_dense_ones(monkeypatch):
    rng = np.random.default_rng(0)
    data = line(600, 0).assign(a=rng.integers(40, size=600), b=rng.integers(30, size=600))
    data["y"] += rng.normal(size=40)[data["a"]] + rng.normal(size=30)[data["b"]]
    fits = []
    for most in 1000, 12:
        monkeypatch.setitem(limits.LIMITS, limits.COLUMNS, most)
        fit = ps.fit("y ~ x + (1 | a) + (1 | b)", data, scale=None, shape=None, zeros=None)
        fits.append((fit.predict(data[:50]), fit.loo().log_score))
    np.testing.assert_allclose(fits[0][0].mean(), fits[1][0].mean(), atol=0.05)
    assert fits[0][1] == pytest.approx(fits[1][1], abs=0.01)

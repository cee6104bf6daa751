import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import pysmooth as ps

FORMULA = "y ~ s(x, k=8) + w + g"
KINDS = {
    "psc": {},
    "hsc": {"copula": "hsc", "margin": "smooth"},
    "bvsc": {"copula": "bvsc", "margin": stats.lognorm},
    "scale": {"scale": "~ s(x, k=5) + g", "calibrate": True},
}


@pytest.fixture(scope="module", params=[*KINDS, "stack"])
def fit(request, quick, table):
    if request.param != "stack":
        return quick(ps.Model(FORMULA, table, **KINDS[request.param]))
    return stack_of(*(quick(ps.Model(FORMULA, table, **KINDS[name])) for name in ("psc", "hsc")))


def stack_of(first, second):
    weights = first.summary()[:2].set_axis(["first", "second"]).assign(weight=[0.7, 0.3])
    return ps.Stack({"first": first, "second": second}, weights[["weight"]], {})


def test_the_methods_describe_one_distribution(fit, table):
    dist = fit.predict(table[:4])
    y = dist.ppf(stats.norm.cdf(np.linspace(-6.5, 6.5, 3001))[:, None])
    density = dist.pdf(y)
    area = integrate.cumulative_trapezoid(density, y, axis=0)
    np.testing.assert_allclose(area[-1], 1, atol=2e-4)
    np.testing.assert_allclose(area, dist.cdf(y[1:]), atol=2e-4)
    np.testing.assert_allclose(dist.cdf(y) + dist.sf(y), 1)
    np.testing.assert_allclose(np.exp([dist.logcdf(y), dist.logsf(y)]), [dist.cdf(y), dist.sf(y)])
    mean = integrate.trapezoid(y * density, y, axis=0)
    np.testing.assert_allclose(dist.mean(), mean, rtol=5e-4)
    np.testing.assert_allclose(
        dist.var(), integrate.trapezoid((y - mean) ** 2 * density, y, axis=0), rtol=5e-3
    )
    np.testing.assert_allclose(fit.regression(table[:4])["mean"], dist.mean())
    for uniform in dist.cdf(dist.rvs(3000, random_state=1)).T:
        assert stats.kstest(uniform, "uniform").pvalue > 1e-4


@given(st.floats(1e-12, 1 - 1e-12))
def test_cdf_and_ppf_invert_each_other(fit, table, q):
    dist = fit.predict(table[:3])
    np.testing.assert_allclose([dist.cdf(dist.ppf(q)), dist.sf(dist.isf(q))], q, rtol=1e-6)


def test_a_row_alone_gets_exactly_what_it_gets_in_a_batch(fit, table):
    def read(dist):
        return np.array([dist.mean(), dist.std(), dist.median(), dist.logpdf(1.0), dist.cdf(1.0)])

    batch = read(fit.predict(table))
    for row in 0, 57, 119:
        assert read(fit.predict(table[row : row + 1]))[:, 0].tolist() == batch[:, row].tolist()


def test_far_values_keep_a_finite_log_density_and_a_monotone_cdf(fit, table):
    dist, y = fit.predict(table[:3]), np.geomspace(1, 1e200, 60)[:, None]
    assert np.isfinite(dist.logpdf(y)).all() and (np.diff(dist.cdf(y), axis=0) >= 0).all()
    assert dist.cdf([[-np.inf], [np.inf]]).round(12).tolist() == [[0] * 3, [1] * 3]
    assert (dist.pdf([[-np.inf], [np.inf]]) == 0).all() and np.isnan(dist.logpdf(np.nan)).all()


def test_shapes(fit, table):
    dist, q = fit.predict(table[:3]), np.array([0.1, 0.9])
    assert dist.ppf(q[:, None]).shape == (2, 3) and dist[0].ppf(q).shape == (2,)
    np.testing.assert_allclose(dist.interval(0.8), dist.ppf(q[:, None]))
    assert [dist.rvs(size).shape for size in (None, 5, (5, 3), (2, 5))] == [
        (3,),
        (5, 3),
        (5, 3),
        (2, 5, 3),
    ]
    assert dist.rvs(4, 7).tolist() == dist.rvs(4, 7).tolist()
    assert np.isnan(dist.ppf(np.nan)).all() and (dist.ppf(1) == np.inf).all()
    empty = fit.predict(table[:0])
    assert empty.mean().shape == empty.median().shape == (0,) and empty.ppf(q[:, None]).shape == (
        2,
        0,
    )
    with pytest.raises(ps.InputError, match=r"values\[:, None\]"):
        dist.cdf(q)
    with pytest.raises(ps.InputError, match="between 0 and 1"):
        dist.interval(90)


def test_prediction_is_the_formula_in_the_draws(quick, table):
    margin = stats.lognorm(0.6)
    model = ps.Model("y ~ 0 + s(x, k=8)", table, margin=margin)
    fit, B = quick(model), model.design_matrix()[:5]
    beta, tau2, psi = (fit.draws[name][0] for name in ("beta", "tau2", "psi"))
    Sigma = tau2[:, :, None] * oracle.ar_covariance(8, psi[:, 0])
    s = oracle.correlation(B @ Sigma @ B.T)[1] ** -0.5
    m, y = s * (beta @ B.T), table["y"][:5].to_numpy()

    each = stats.lognorm(0.6 * s, scale=np.exp(0.6 * m))
    np.testing.assert_allclose(fit.predict(table[:5]).pdf(y), each.pdf(y).mean(axis=0))
    np.testing.assert_allclose(
        fit.latent(table[:5]).cdf(0.3), stats.norm(m, s).cdf(0.3).mean(axis=0)
    )
    expected = [each.mean().mean(axis=0), *np.quantile(each.mean(), [0.1, 0.9], axis=0)]
    np.testing.assert_allclose(fit.regression(table[:5], 0.8).T, expected, rtol=1e-4)
    plug_in = np.exp(0.6 * m.mean(axis=0) + (0.6 * s.mean(axis=0)) ** 2 / 2)
    np.testing.assert_allclose(fit.regression(table[:5], plug_in=True)["mean"], plug_in, rtol=1e-4)
    found = fit.to_arviz(log_likelihood=True).log_likelihood["y"][0, :, :5]
    np.testing.assert_allclose(found, each.logpdf(y))


@pytest.mark.parametrize("engine", ["gibbs", "stanli"])
def test_90_percent_intervals_cover_90_percent(quick, engine):
    rng, shares = np.random.default_rng(0), []
    for _ in range(12):
        x = np.r_[0, 1, rng.random(1298)]
        y = stats.gamma(3).ppf(stats.norm.cdf(np.sin(6 * x) + 0.7 * rng.normal(size=1300)))
        fit = quick(ps.Model("y ~ s(x, k=10)", {"x": x[:300], "y": y[:300]}), engine)
        low, high = fit.predict({"x": x[300:]}).interval(0.9)
        shares.append(np.mean((low < y[300:]) & (y[300:] < high)))
    assert abs(np.mean(shares) - 0.9) < oracle.Z_LIMIT * stats.sem(shares) < 0.04


@pytest.mark.parametrize("stacked", [False, True])
def test_bounded_predictions(quick, table, stacked):
    data = table.assign(y=table["y"].clip(0.7, 2))
    fits = [quick(ps.Model(FORMULA, data, copula, bounds=(0.7, 2))) for copula in ("psc", "bvsc")]
    dist = (stack_of(*fits) if stacked else fits[0]).predict(data[:6])
    y, masses = np.linspace(0.7, 2, 3001)[1:-1, None], dist.pmf([[0.7], [2]])
    np.testing.assert_allclose(
        masses.sum(0) + integrate.trapezoid(dist.pdf(y), y, axis=0), 1, atol=3e-3
    )
    np.testing.assert_allclose(
        dist.mean(), 0.7 + integrate.trapezoid(dist.sf(y), y, axis=0), atol=2e-3
    )
    assert (dist.pmf(1.0) == 0).all() and (dist.cdf(0.69) == 0).all() and (dist.sf(2) == 0).all()

    q = np.linspace(0, 1, 41)[:, None]
    found = dist.ppf(q)
    assert ((found == 0.7) == (q <= masses[0])).all() and (
        (found == 2) == (1 - q <= masses[1])
    ).all()
    np.testing.assert_allclose(
        dist.cdf(found)[found < 2], np.maximum(q, masses[0])[found < 2], atol=1e-9
    )
    sample = dist.rvs(4000, 1)
    np.testing.assert_allclose(
        (sample == 0.7).mean(0), masses[0], atol=oracle.Z_LIMIT * 0.5 / 4000**0.5
    )


@pytest.mark.parametrize("stacked", [False, True])
def test_discrete_predictions(quick, table, stacked):
    data, k = table.assign(y=(3 * table["y"]).round()), np.arange(300.0)[:, None]
    fits = [quick(ps.Model(FORMULA, data, "hsc", margin)) for margin in ("discrete", stats.nbinom)]
    dist = (stack_of(*fits) if stacked else fits[0]).predict(data[:6])
    pmf, q = dist.pmf(k), np.linspace(0.01, 0.99, 50)[:, None]
    np.testing.assert_allclose(pmf.sum(axis=0), 1)
    np.testing.assert_allclose(np.cumsum(pmf, axis=0), dist.cdf(k))
    np.testing.assert_allclose(dist.mean(), (k * pmf).sum(axis=0), rtol=1e-3)
    assert dist.ppf(q).tolist() == (dist.cdf(k) < q[:, None]).sum(axis=1).tolist()
    assert (dist.rvs(50, 1) % 1 == 0).all() and (dist.pmf(2.5) == 0).all()

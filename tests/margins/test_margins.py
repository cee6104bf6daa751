import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import pysmooth as ps
from pysmooth._margins import UNBOUNDED, build_margin

RNG = np.random.default_rng(0)
SAMPLES = {
    "normal": RNG.normal(size=300),
    "bimodal": np.r_[RNG.normal(size=700), RNG.normal(5, 0.3, 300)],
    "gamma": RNG.gamma(2, size=500),
    "boston": ps.load_dataset("boston")["medv"].to_numpy(),
    "very skewed": RNG.lognormal(0, 3, 400),
    "outlier": np.r_[RNG.normal(size=200), 1e9],
    "ties": np.r_[np.ones(40), 2, 2, 3],
    "ten": RNG.normal(size=10),
}
KERNELS = ["kde", "smooth"]


def margin(y, spec="kde", bounds=UNBOUNDED):
    return build_margin(spec, np.asarray(y, float), "y", bounds)


@pytest.mark.parametrize("name", ["normal", "bimodal", "gamma", "boston"])
@pytest.mark.slow
def test_the_density_is_that_of_adaptivekde(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from adaptivekde import ssvkernel

    # The reference spaces its trial bandwidths by the data's units; on [0, 1] they match ours.
    y = (SAMPLES[name] - SAMPLES[name].min()) / np.ptp(SAMPLES[name])
    reference, grid, *_, resampled = ssvkernel(y, nbs=30)
    ours = margin(y).pdf(grid)

    def distance(density):
        return np.abs(density / density.sum() - reference / reference.sum()).sum() / 2

    # The two grids differ, so ask for agreement within the estimate's own sampling error.
    assert distance(ours) < np.median([distance(each) for each in resampled]) / 2


@pytest.mark.parametrize("spec", KERNELS)
@pytest.mark.parametrize("name", SAMPLES)
def test_a_kernel_margin_is_a_whole_distribution(name, spec):
    F = margin(SAMPLES[name], spec)
    y = F.from_latent(np.linspace(-7, 7, 20_001))
    y = np.union1d(y, np.linspace(F.y[:-1], F.y[1:], 40))
    np.testing.assert_allclose(integrate.cumulative_trapezoid(F.pdf(y), y), F.cdf(y[1:]), atol=2e-4)
    assert F.cdf(y[0]) < 1e-11 and F.sf(y[-1]) < 1e-11
    far = np.array([-1e300, -1e15, 1e15, 1e300])
    assert np.isfinite(F.logpdf(far)).all() and (np.diff(F.to_latent(far)) > 0).all()
    if name != "ties" and spec == "kde":  # one wide bandwidth is meant to blur narrow modes
        assert stats.kstest(SAMPLES[name], F.cdf).pvalue > 0.01


@given(
    st.sampled_from(list(SAMPLES)),
    st.sampled_from(KERNELS),
    st.floats(-9, 9),
    st.floats(-1e3, 1e3),
    st.floats(-30, 30),
)
def test_units_do_not_matter_and_the_map_inverts(name, spec, power, shift, z):
    y, unit = SAMPLES[name], 10**power
    F, G = margin(y, spec), margin((y + shift) * unit, spec)
    np.testing.assert_allclose(G.to_latent((y + shift) * unit), F.to_latent(y), atol=1e-5)
    assert F.to_latent(F.from_latent(np.array(z))) == pytest.approx(z, abs=1e-8)


def test_ties_do_not_collapse_the_bandwidth():
    assert margin(SAMPLES["ties"]).pdf(1.0) < 2 * stats.norm.pdf(0)


@pytest.mark.parametrize("spec", KERNELS)
def test_an_outlier_or_skew_leaves_the_bulk_well_fitted(spec):
    q = np.linspace(0.02, 0.98, 200)
    for name, truth in ("outlier", stats.norm()), ("very skewed", stats.lognorm(3)):
        y = truth.ppf(q)
        assert np.mean(truth.logpdf(y) - margin(SAMPLES[name], spec).logpdf(y)) < 0.08


def test_a_frozen_margin_keeps_its_far_tails():
    F, y = margin(SAMPLES["gamma"], stats.gamma(2)), np.array([1e-30, 1.0, 200.0, 5000.0, 1e4])
    np.testing.assert_allclose(F.logpdf(y), stats.gamma(2).logpdf(y))
    np.testing.assert_allclose(F.from_latent(F.to_latent(y[:3])), y[:3])
    assert (np.diff(F.to_latent(y)) > 0).all() and F.logpdf(-1.0) == -np.inf


@pytest.mark.parametrize(
    "truth", [stats.norm(3e9, 2e8), stats.gamma(3, scale=1e-9), stats.expon(), stats.uniform(2, 3)]
)
def test_a_family_is_fitted(truth):
    y = truth.rvs(2000, random_state=1)
    F = margin(y, truth.dist)
    assert np.abs(F.cdf(y) - truth.cdf(y)).max() < 1.95 / np.sqrt(2000)  # Kolmogorov's 0.1% point
    assert np.abs(F.to_latent(y)).max() < 6


@pytest.mark.parametrize("spec", ["kde", stats.norm, stats.norm()])
def test_bounds_hold_point_masses(spec):
    y = np.clip(np.random.default_rng(1).normal(size=3000), -0.5, 1.5)
    F = margin(y, spec, (-0.5, 1.5))
    masses, grid = F.pdf([-0.5, 1.5]), np.linspace(-0.5, 1.5, 4001)[1:-1]
    np.testing.assert_allclose(masses, special.ndtr([-0.5, -1.5]), atol=4 * 0.5 / np.sqrt(3000))
    assert masses.sum() + integrate.trapezoid(F.pdf(grid), grid) == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(F.pdf(grid), stats.norm.pdf(grid), rtol=0.25)
    np.testing.assert_allclose(F.ppf(F.cdf(grid)), grid, atol=1e-9)
    assert F.ppf([0, 0.2, 0.99, 1]).tolist() == [-0.5, -0.5, 1.5, 1.5]
    assert F.cdf([-0.51, 1.5]).tolist() == [0, 1] and F.pdf([-0.51, 1.51]).tolist() == [0, 0]


def test_a_bound_with_no_value_on_it_has_no_mass():
    F = margin(SAMPLES["gamma"], "kde", (0, np.inf))
    assert F.cdf(0.0) < 1e-15 and F.ppf(1e-6) > 0 and np.isfinite(F.logpdf([0, 1e6])).all()


@pytest.mark.parametrize("spec", ["discrete", stats.nbinom, stats.nbinom(3, 0.4)])
def test_discrete_margins(spec):
    truth, k = stats.nbinom(3, 0.4), np.arange(400.0)
    F = margin(truth.rvs(4000, random_state=1), spec)
    np.testing.assert_allclose(F.pdf(k), truth.pmf(k), atol=4 * np.sqrt(0.15 / 4000))
    np.testing.assert_allclose(np.cumsum(F.pdf(k)), F.cdf(k + 0.3))
    assert (F.pdf(k[:100]) > 0).all() and F.pdf([-1, 0.5]).tolist() == [0, 0]
    assert F.ppf(F.cdf(k[:20])).tolist() == k[:20].tolist()


def test_a_heap_of_zeros_is_kept():
    y = np.r_[np.zeros(300), np.random.default_rng(1).poisson(12, 300)]
    assert margin(y, "discrete").pdf(0.0) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("s", [0.03, 0.4, 1.0])
def test_moments_against_closed_forms(s):
    m, sd = np.linspace(-2, 2, 9) + 0.003, np.full(9, s)
    F, truth = margin([1, 2, 3], stats.lognorm(0.7)), stats.lognorm(0.7 * s, scale=np.exp(0.7 * m))
    np.testing.assert_allclose(F.mean_given(m, sd), truth.mean(), rtol=1e-4)
    np.testing.assert_allclose(F.variance_given(m, sd), truth.var(), rtol=2e-3)
    step = margin([0, 1, 1], stats.bernoulli(0.3)).mean_given(m, sd)
    # Linear interpolation errs by up to h²/8 × |Φ''| / s², with h = 1/128, on top of 2e-4 in s.
    bound = 0.242 / 8 / (128 * s) ** 2 + 2e-4
    np.testing.assert_allclose(step, special.ndtr((m - special.ndtri(0.7)) / s), atol=bound)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margin": "kdee"}, "Did you mean 'kde'"),
        ({"margin": 3}, "margin must be"),
        ({"margin": "discrete"}, "'y' has 120 value.*fraction"),
        ({"margin": stats.poisson(3)}, "fraction"),
        ({"margin": stats.beta(2, 2)}, "impossible under beta"),
        ({"margin": stats.norm(0, -1)}, "impossible under norm"),
        ({"bounds": (0, 1)}, "outside .*Widen the bounds"),
        ({"bounds": (2, 1)}, "low < high"),
        ({"bounds": 5}, "bounds must be"),
    ],
)
def test_bad_margins(table, options, message):
    with pytest.raises(ps.InputError, match=message):
        ps.Model("y ~ s(x)", table, **options)


@pytest.mark.parametrize(
    ("truth", "bounds"),
    [
        (stats.gamma(2), (0, np.inf)),
        (stats.lognorm(0.5, 5), (4, np.inf)),
        (stats.expon(), (0, np.inf)),
        (stats.weibull_max(2), (-np.inf, 0.5)),
        (stats.beta(2, 3), (0, 1)),
        (stats.uniform(2, 3), (1.9, 5.1)),
    ],
)
def test_a_fitted_family_reaches_its_bounds(truth, bounds):
    y = truth.rvs(150, random_state=1)
    F = margin(y, truth.dist, bounds)
    for bound, extreme in zip(bounds, (y.min(), y.max()), strict=True):
        if np.isfinite(bound):
            assert np.isfinite(F.logpdf(bound + (extreme - bound) * np.array([1e-3, 0.5]))).all()
    assert F.ppf(0) >= bounds[0] and F.ppf(1) <= bounds[1]
    assert F.logpdf(y).mean() > truth.logpdf(y).mean() - 0.1

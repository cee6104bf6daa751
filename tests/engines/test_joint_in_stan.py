"""joint.stan samples the model of ps.fit exactly, and its draws make an ordinary fit."""

import arviz
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pysmooth as ps

LEVELS = [[0.05], [0.5], [0.95]]


def distance(approximate, exact):
    """Return the mean difference of their quantiles, as a share of the 90% interval."""
    a, b = (fit.predict(draws=1000).ppf(LEVELS) for fit in (approximate, exact))
    return np.mean(np.abs(a - b) / (b[2] - b[0]))


@pytest.fixture(scope="module")
def fits(quick, table):
    approximate = ps.fit("y ~ s(x, k=6) + g", table[:60], noise="normal", scale="~ w")
    return approximate, quick(
        approximate.model, "stanli", chains=2, draws=500, warmup=200, adapt_delta=0.9
    )


def test_it_is_close_to_laplace_and_is_saved(fits, tmp_path):
    approximate, exact = fits
    assert distance(approximate, exact) < 0.03
    assert exact.draws.keys() == approximate.draws.keys() and "R-hat" in repr(exact)
    exact.save(tmp_path / "fit")
    assert_array_equal(ps.load(tmp_path / "fit").predict().median(), exact.predict().median())


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_leaving_rows_out_agrees_with_importance_sampling(fits):
    """Each draw of a chain has its own τs. The bound is a quarter of what leaving out changes."""
    exact = fits[1]
    found = arviz.loo(exact.to_arviz(log_likelihood=True), pointwise=True)
    weighted = float(np.mean(found.elpd_i if hasattr(found, "elpd_i") else found.loo_i))
    in_sample = exact.predict().logpdf(exact.model.data["y"].to_numpy()).mean()
    assert abs(exact.loo().log_score - weighted) < (in_sample - weighted) / 4


def test_a_lone_intercept_has_a_summary(quick, table):
    model = ps.fit("high ~ 1", table.assign(high=table.y > 1)).model
    assert list(quick(model, "stanli").summary().index) == ["beta[(level)]"]


def test_a_warning_names_the_other_engine_of_the_joint_model(fits):
    with pytest.warns(ps.ConvergenceWarning, match="or engine='laplace'"):
        fits[0].model.fit(chains=1, draws=20, warmup=20, progress=False, adapt_delta=0.8)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore:This fit has nearly converged")
def test_the_whole_model_on_mcycle():
    approximate = ps.fit("accel ~ s(times)", ps.load_dataset("mcycle"))
    exact = approximate.model.fit("stan", progress=False)
    assert exact.summary()["r_hat"].max() < 1.01 and distance(approximate, exact) < 0.03
    assert "changes with times" in repr(exact)

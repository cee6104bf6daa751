import numpy as np
import oracle
import pytest
from scipy import stats

import pysmooth as ps
from pysmooth._api.model import structure_of
from pysmooth._posterior.copula import draws_of
from pysmooth._problem.collapsed import ExactSums, collapse


@pytest.mark.parametrize(("copula", "order"), [("psc", 1), ("psc", 2), ("hsc", 1)])
def test_every_form_of_sigma_equals_the_dense_one(table, copula, order):
    settings = ps.PSC(order=order) if copula == "psc" else copula
    products = "te(x, w, k=(4, 7), period=(None, 3)) + s(x, k=5, by=g) + s(x, k=4, by=w) + w:g"
    formula = f"y ~ s(x, k=4) + g + s(w, k=9, period=3) + s(w, k=6) + {products}"
    model = ps.Model(formula, table, settings, "kde")
    problem, B = structure_of(model).problem(), model.design_matrix()
    terms = [("ridge", 1), ("smooth", 4), ("ridge", 3), ("cyclic", 9), ("smooth", 6)]
    terms += [(("smooth", 4), ("cyclic", 7)), (("smooth", 5), ("ridge", 3))]
    terms += [("smooth", 4), ("ridge", 3)]
    theta, Sigma = oracle.draw_prior(copula, terms, 8, np.random.default_rng(0), order)
    R, v = oracle.correlation(B @ Sigma @ B.T)

    F = problem.prior.root(theta)
    np.testing.assert_allclose(F @ F.mT, Sigma, atol=1e-9)
    np.testing.assert_allclose(1 + problem.prior.variances(theta)(problem.B).T, v)
    z = problem.observations.z
    found = collapse(ExactSums.of(problem.B, problem.prior, z), problem.prior, theta).log_density
    np.testing.assert_allclose(found + z @ z / 2, oracle.log_copula(z, R), rtol=1e-6)


def test_settings_reach_the_hyperprior_and_stan(table):
    def draws(settings):
        return draws_of(ps.Model("y ~ s(x, k=5)", table, settings).prior_copula(4000)).values

    psc, hsc, bvsc = ps.PSC(tau2_scale=7, psi_bounds=(-0.5, 0.2)), ps.HSC(tau_scale=3), ps.BVSC()
    for sample, expected in [
        (draws(psc)["tau2"][:, 1], stats.weibull_min(0.5, scale=7)),
        (draws(psc)["psi"][:, 0], stats.uniform(-0.5, 0.7)),
        (draws(hsc)["tau"][:, 0], stats.halfcauchy(scale=3)),
        (draws(hsc)["lambda"][:, 0] / draws(hsc)["tau"][:, 0], stats.halfcauchy()),
        (draws(bvsc)["g"], stats.lomax(0.5, scale=120)),
    ]:
        assert stats.kstest(sample, expected.cdf).pvalue > 1e-4
    assert stats.chisquare(np.bincount(draws(bvsc)["gamma"].sum(axis=1))).pvalue > 1e-4
    data = ps.Model("y ~ s(x)", table, psc).stan_data()
    assert (data["tau2_scale"], data["psi_bounds"]) == (7, [-0.5, 0.2])


@pytest.mark.parametrize(
    "make",
    [
        lambda: ps.PSC(order=3),
        lambda: ps.PSC(psi_bounds=(0.5, 1)),
        lambda: ps.HSC(tau_scale=0),
        lambda: ps.BVSC(g=-1),
        lambda: ps.BVSC(g="100"),
    ],
)
def test_bad_settings(make):
    with pytest.raises(ps.InputError, match="must be"):
        make()

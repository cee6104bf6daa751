"""However a Stan program is parameterised, its density is the model's, far into the tails."""

import numpy as np
import oracle
import pytest
import stanli
from scipy import linalg, stats

import pysmooth as ps

FORMULA = "y ~ s(x, k=4) + s(w, k=7, period=2) + g"
VARIANCE = stats.weibull_min(0.5, scale=2.5)
STEP = 1e-5  # of the central differences


def outputs_at(program, points):
    """Return a program's outputs at unconstrained points, from chains that cannot move."""
    still = {"warmup": 0, "adapt_engaged": False, "step_size": 1e-14, "max_depth": 1}
    return program.sample(
        chains=len(points), inits=points, samples=1, parallel_chains=1, refresh=0, **still
    )


def assert_density(model, names, log_density):
    """Compare with log_density(**outputs), up to a constant, using a numerical Jacobian."""
    program = stanli.Model(stan_file=model.stan_file, data=model.stan_data())
    size, gaps = program.n_unconstrained, []
    for point in np.random.default_rng(0).normal(0, 1.2, (5, size)):
        steps = STEP * np.eye(size)
        found = outputs_at(program, np.vstack([point + steps, point - steps, point]))
        values = np.hstack([found[name] for name in names])
        jacobian = (values[:size] - values[size:-1]) / (2 * STEP)
        expected = log_density(*(found[name][-1] for name in names))
        gaps.append(program.log_prob_grad(point)[0] - expected - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-5


def psc_covariance(tau2, psi, psi2):
    first = oracle.ar_covariance(4, psi[0], psi2[0])[0]
    second = oracle.ar_covariance(7, psi[1], psi2[1], cyclic=True)[0]
    units = np.eye(1), first, second, np.eye(3)
    return linalg.block_diag(*(each * unit for each, unit in zip(tau2, units, strict=True)))


def log_joint(data, beta, Sigma, noise=1.0):
    """Return log p(z, β | θ)."""
    B = data["B"]
    s = oracle.correlation(B @ Sigma @ B.T, noise)[1] ** -0.5
    likelihood = stats.norm(s * (B @ beta), s * np.sqrt(noise)).logpdf(data["z"]).sum()
    return likelihood + stats.multivariate_normal(cov=Sigma).logpdf(beta)


def test_psc(table):
    model = ps.Model(FORMULA, table[:30], ps.PSC(order=2), "kde")
    data = model.stan_data()

    def log_density(tau2, psi, psi2, beta):
        return log_joint(data, beta, psc_covariance(tau2, psi, psi2)) + VARIANCE.logpdf(tau2).sum()

    assert_density(model, ["tau2", "psi", "psi2", "beta"], log_density)


def test_the_other_outputs_of_psc(table):
    model = ps.Model(FORMULA, table[:30], ps.PSC(order=2), "kde")
    data = model.stan_data()
    program = stanli.Model(stan_file=model.stan_file, data=data)
    point = np.random.default_rng(0).normal(size=(1, program.n_unconstrained))
    outputs = outputs_at(program, point)
    found = {name: outputs[name][0] for name in outputs.variables}

    B, Sigma = data["B"], psc_covariance(found["tau2"], found["psi"], found["psi2"])
    by_column = ((B @ Sigma) * B).mean(axis=0)
    by_term = np.add.reduceat(by_column, np.cumsum([0, *data["k"][:-1]]))
    np.testing.assert_allclose(np.exp(found["log_total"]) * found["share"], by_term)

    A = B.T @ B + np.linalg.inv(Sigma)
    C, t = np.linalg.cholesky(A), data["z"] * np.sqrt(oracle.correlation(B @ Sigma @ B.T)[1])
    beta = np.linalg.solve(A, B.T @ t) + np.linalg.solve(C.T, found["eta"])
    np.testing.assert_allclose(found["beta"], beta)
    constant = sum(B.shape) / 2 * np.log(2 * np.pi)
    expected = log_joint(data, beta, Sigma) - np.log(C.diagonal()).sum() + constant
    np.testing.assert_allclose(found["log_joint"], expected)


def test_psc_with_a_scale_term(table):
    model = ps.Model(FORMULA, table[:30], ps.PSC(order=2), "kde", scale="~ s(x, k=5)")
    data = model.stan_data()

    def log_density(tau2, psi, psi2, beta, scale_tau2, scale_psi, scale_psi2, alpha):
        spread = scale_tau2 * oracle.ar_covariance(5, scale_psi, scale_psi2)[0]
        noise = np.exp(data["scale_B"] @ alpha)
        return (
            log_joint(data, beta, psc_covariance(tau2, psi, psi2), noise)
            + stats.multivariate_normal(cov=spread).logpdf(alpha)
            + VARIANCE.logpdf([*tau2, *scale_tau2]).sum()
        )

    names = ["tau2", "psi", "psi2", "beta", "scale_tau2", "scale_psi", "scale_psi2", "alpha"]
    assert_density(model, names, log_density)


@pytest.mark.parametrize("margin", ["kde", "joint"])
def test_hsc(table, margin):
    model = ps.Model("y ~ s(x, k=4, basis='fourier') + g + s(w, k=5)", table[:30], "hsc", margin)
    data = model.stan_data()

    def log_density(sd, tau, tau2, beta):
        Sigma = np.diag([tau2[0], *sd[:4] ** 2, *[tau2[1]] * 3, *sd[4:] ** 2])
        return (
            log_joint(data, beta, Sigma)
            + stats.halfcauchy(scale=np.repeat(tau, [4, 5])).logpdf(sd).sum()
            + stats.halfcauchy.logpdf(tau).sum()
            + stats.weibull_min(0.5, scale=data["tau2_scale"]).logpdf(tau2).sum()
        )

    assert_density(model, ["lambda", "tau", "tau2", "beta"], log_density)

"""However a Stan program is parameterised, its density is the model's, far into the tails."""

import numpy as np
import oracle
import pytest
import stanli
from scipy import interpolate, linalg, special, stats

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


def assert_density(model, names, log_density, form="", spread=1.2):
    """Compare with log_density(**outputs), up to a constant, using a numerical Jacobian."""
    file = model.stan_file.with_stem(model.stan_file.stem + form)
    program = stanli.Model(stan_file=file, data=model.stan_data())
    size, gaps = program.n_unconstrained, []
    for point in np.random.default_rng(0).normal(0, spread, (5, size)):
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


def test_the_short_psc(table):
    model = ps.Model("y ~ s(x, k=4) + g + s(w, k=6)", table[:30], margin="kde")
    data = model.stan_data()

    def log_density(tau2, psi, beta):
        first, second = oracle.ar_covariance(4, psi[:1])[0], oracle.ar_covariance(6, psi[1:])[0]
        units = np.eye(1), first, np.eye(3), second
        Sigma = linalg.block_diag(*(each * unit for each, unit in zip(tau2, units, strict=True)))
        return log_joint(data, beta, Sigma) + VARIANCE.logpdf(tau2).sum()

    assert_density(model, ["tau2", "psi", "beta"], log_density, "_short")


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


@pytest.mark.parametrize(("margin", "form"), [("kde", ""), ("joint", ""), ("kde", "_short")])
def test_hsc(table, margin, form):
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

    assert_density(model, ["lambda", "tau", "tau2", "beta"], log_density, form)


def test_hsc_with_a_scale_term_and_intervals(table):
    rows = table[:30].assign(lost=table.w[:30] > 0.5)
    model = ps.Model("y ~ s(x, k=4)", rows, "hsc", "kde", scale="~ s(w, k=4) + x", censored="lost")
    data = model.stan_data()

    def log_density(sd, tau, tau2, beta, scale_sd, scale_tau, scale_tau2, alpha):
        B, Sigma, noise = data["B"], np.diag([*tau2, *sd**2]), np.exp(data["scale_B"] @ alpha)
        s = oracle.correlation(B @ Sigma @ B.T, noise)[1] ** -0.5
        z = stats.norm(s * (B @ beta), s * np.sqrt(noise))
        return (
            np.where(rows.lost, z.logsf(data["z_low"]), z.logpdf(data["z"])).sum()
            + stats.norm(0, np.sqrt(np.diag(Sigma))).logpdf(beta).sum()
            + stats.norm(0, [*scale_sd, *scale_tau2**0.5]).logpdf(alpha).sum()
            + stats.halfcauchy(scale=[tau, scale_tau]).logpdf([sd, scale_sd]).sum()
            + stats.halfcauchy.logpdf([tau, scale_tau]).sum()
            + VARIANCE.logpdf([tau2, scale_tau2]).sum()
        )

    names = ["lambda", "tau", "tau2", "beta", "scale_lambda", "scale_tau", "scale_tau2", "alpha"]
    assert_density(model, names, log_density, spread=0.8)


def increasing(knots, slopes, x):
    """Return f(x) and f'(x) by SciPy, for the spline that goes on as a line beyond its knots."""
    derivative = interpolate.BSpline(np.pad(knots, 2, "edge"), slopes, 2)
    inside = np.clip([0, x], knots[0], knots[-1])
    ends = derivative.antiderivative()(inside) + ([0, x] - inside) * derivative(inside)
    return ends[1] - ends[0], derivative(inside[1])


@pytest.mark.filterwarnings("ignore::pysmooth.WeightWarning")  # its rows are copies
def test_the_joint_model(table):
    rows = table[:24].assign(lost=table.w[:24] > 0.8, n=1 + np.arange(24) % 2)
    model = ps.fit("y ~ s(x, k=5) + w", rows, censored="lost", weights="n", shape="~ w").model
    data = model.stan_data()
    predictors = "margin", "noise", "shape", "shape", "power", "sigma", "scale"
    sizes = [data[f"k_{name}"] for name in predictors]
    assert all(sizes) and data["pools"] > 1 and 0 in data["pool"]

    def log_density(tau, theta):
        parts = np.split(data["root"] @ theta, np.cumsum(sizes))
        margin, noise, skew, tail, power, constant, alpha, beta = parts
        mu = data["B"] @ beta
        sigma = np.exp((constant + data["scale_B"] @ alpha + power * mu) / 2)
        shapes = 1.5 * np.tanh(data["shape_B"] @ np.c_[skew, tail] / 1.5)
        slopes = 1 / (np.exp(-noise - shapes @ data["directions"]) + 1e-4)
        total = stats.norm(0, np.append(1, tau)[data["component"]]).logpdf(theta).sum()
        for i, g in enumerate(data["g_low"]):
            h, h_slope = increasing(data["h_knots"], np.exp(margin), g)
            z, T_slope = increasing(data["T_knots"], slopes[i], (h - mu[i]) / sigma[i])
            density = stats.norm.logpdf(z) + np.log(T_slope * h_slope / sigma[i])
            total += rows.n[i] * (stats.norm.logsf(z) if rows.lost[i] else density)
        factors = data["narrowings"][:, None]
        lomax = stats.lomax(data["tau_tail"], scale=data["tau_scale"] * factors).logpdf(tau)
        for pool in range(1, data["pools"] + 1):
            by_factor = lomax[:, data["pool"] == pool].sum(axis=1)
            total += special.logsumexp(by_factor + data["log_prior_of_narrowings"])
        return total + lomax[0, data["pool"] == 0].sum()

    assert_density(model, ["tau", "theta"], log_density, spread=0.6)


def fourier(data):
    x = np.linspace(0, 1, data["n"])[:, None]
    return {"B": np.hstack([data["B"][:, :1], np.sin(np.arange(1, 9) * 3 * x)])}


@pytest.mark.parametrize("options", [{}, {"scale": "~ w"}])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (fourier, "Term 2 has order 1, but its columns are not"),
        (lambda data: {"B": data["B"] - data["B"].mean(axis=0) / 2}, "not uncentred cubic"),
        (lambda data: {"B": data["B"][:, [0, 3, 4, 5, 6, 7, 8, 1, 2]]}, "with cyclic = 0"),
        (lambda data: {"B": data["B"][:, :3], "k": [1, 2]}, "Term 2 has too few columns"),
        (lambda data: {"B": data["B"] * (np.arange(9) > 0)}, "term 1 are all zero"),
        (lambda data: {"z": np.append(np.inf, data["z"][1:])}, "z must be finite"),
        (lambda data: {"B": data["B"] * np.nan}, "B must be finite"),
    ],
)
def test_data_that_would_be_got_wrong_are_rejected(table, options, change, message):
    model = ps.Model("y ~ s(x, k=8)", table[:30], margin="kde", **options)
    with pytest.raises(RuntimeError, match=message):
        stanli.Model(stan_file=model.stan_file, data=(data := model.stan_data()) | change(data))


@pytest.mark.parametrize("copula", ["psc", "hsc"])
def test_intervals_that_run_backwards_are_rejected(table, copula):
    model = ps.Model("y ~ x", table[:30], copula, "kde", scale="~ w")
    data = model.stan_data()
    with pytest.raises(RuntimeError, match="z_low must not be above z_high"):
        stanli.Model(stan_file=model.stan_file, data=data | {"z_low": data["z"] + 1})

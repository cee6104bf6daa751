"""The model written out with dense n × n matrices, sharing no numerical code with the package."""

import arviz
import numpy as np
from scipy import linalg, stats

# Over the few hundred comparisons in the suite, a false alarm at 4.5 has a chance near 1e-3.
Z_LIMIT = 4.5

# The ceiling on every tolerance. A chain worth fewer draws fails outright, so none can pass by
# being vague: a mean is always held to within Z_LIMIT / √LEAST_ESS = 0.45 posterior sds.
LEAST_ESS = 100


def ar_covariance(k, psi, psi2=0.0, cyclic=False):
    """Unit-innovation AR(2) covariances for arrays of partial autocorrelations: (draws, k, k)."""
    psi, psi2 = np.broadcast_arrays(np.atleast_1d(psi), psi2)
    phi1, phi2 = (psi * (1 - psi2))[:, None, None], psi2[:, None, None]
    if cyclic:
        lag = np.roll(np.eye(k), 1, axis=0)
        inverse = np.linalg.inv(np.eye(k) - phi1 * lag - phi2 * lag @ lag)
        return inverse @ inverse.mT
    phi1, phi2 = phi1.ravel(), phi2.ravel()
    gamma = [(1 - phi2) / ((1 + phi2) * ((1 - phi2) ** 2 - phi1**2))]
    gamma.append(phi1 * gamma[0] / (1 - phi2))
    while len(gamma) < k:
        gamma.append(phi1 * gamma[-1] + phi2 * gamma[-2])
    return np.transpose(gamma)[:, linalg.toeplitz(np.arange(k))]


def block_diagonal(blocks):
    ends = np.cumsum([block.shape[1] for block in blocks])
    Sigma = np.zeros((len(blocks[0]), ends[-1], ends[-1]))
    for block, end in zip(blocks, ends, strict=True):
        Sigma[:, end - block.shape[1] : end, end - block.shape[1] : end] = block
    return Sigma


def axes_of(term):
    return [term] if isinstance(term[0], str) else term


def kronecker(a, b):
    products = a[:, :, None, :, None] * b[:, None, :, None, :]
    return products.reshape(len(products), *[a.shape[1] * b.shape[1]] * 2)


def draw_prior(copula, terms, size, rng, order=1, tau_scale=1.0):
    """Draw θ and Σ. `terms` lists (kind, k), the kind being "ridge", "smooth" or "cyclic".

    A term that is a product has two such pairs, one for each axis.
    """
    theta, blocks = {}, []

    def keep(name, value):
        theta.setdefault(name, []).append(value.reshape(size, -1))
        return value

    for axes in map(axes_of, terms):
        if copula == "hsc" and any(kind != "ridge" for kind, _ in axes):
            k = np.prod([k for _, k in axes])
            tau = keep("tau", tau_scale * np.abs(rng.standard_cauchy((size, 1))))
            sd = keep("lambda", tau * np.abs(rng.standard_cauchy((size, k))))
            blocks.append(sd[:, :, None] ** 2 * np.eye(k))
            continue
        tau2 = keep("tau2", stats.weibull_min(0.5, scale=2.5).rvs(size, random_state=rng))
        Sigma = tau2[:, None, None]
        for kind, k in axes:
            unit = np.eye(k)[None]
            if kind != "ridge":
                psi = keep("psi", rng.uniform(0.01, 0.99, size))
                psi2 = keep("psi2", rng.uniform(-0.95, 0.95, size)) if order == 2 else 0.0
                unit = ar_covariance(k, psi, psi2, kind == "cyclic")
            Sigma = kronecker(Sigma, unit)
        blocks.append(Sigma)
    return {name: np.hstack(each) for name, each in theta.items()}, block_diagonal(blocks)


def g_prior(B, gamma, g, tau2=None):
    """Return BΣB' of the BVSC for arrays g and tau2. B leaves out the level."""
    Q = linalg.orth(B[:, gamma], 1e-13) if gamma.any() else B[:, :0]
    return np.multiply.outer(g, Q @ Q.T) + (0 if tau2 is None else tau2[..., None, None])


def correlation(signal, noise=1.0):
    """Return R and v, given BΣB' and σ²."""
    K = signal + np.eye(signal.shape[-1]) * np.expand_dims(noise, -1)
    v = np.diagonal(K, axis1=-2, axis2=-1)
    return K / np.sqrt(v[..., None] * v[..., None, :]), v


def log_copula(z, R):
    """Return the Gaussian copula's log density at latent scores z."""
    z = np.broadcast_to(z, R.shape[:-1])
    form = (z * np.linalg.solve(R, z[..., None])[..., 0]).sum(axis=-1)
    return -(np.linalg.slogdet(R)[1] + form - (z * z).sum(axis=-1)) / 2


def weighted_mean(values, log_weights):
    """Return importance-sampling means of the columns, and their standard errors."""
    w = np.exp(log_weights - log_weights.max())
    w /= w.sum()
    assert 1 / (w @ w) > 500, "too few effective points for the reference to be trusted"
    mean = w @ values
    return mean, np.sqrt(w**2 @ (values - mean) ** 2)


def mcmc_mean(draws, may_be_constant=False):
    """Return the means of draws, shape (chains, draws, ...), and their Monte Carlo errors.

    `may_be_constant` marks the quantities that a right sampler might never move.
    """
    x = draws.reshape(*draws.shape[:2], -1).astype(float)
    moved = np.ptp(x, axis=(0, 1)) > 0
    assert (moved | may_be_constant).all(), "mixes too poorly: a quantity never moved"
    ess = np.full(x.shape[2], np.inf)
    for j in np.flatnonzero(moved):
        ess[j] = np.asarray(arviz.ess(x[..., j], method="mean")).item()
    assert ess.min() >= LEAST_ESS, f"mixes too poorly: ESS {ess.round()}"
    return x.mean(axis=(0, 1)), x.std(axis=(0, 1)) / np.sqrt(ess)


def assert_agree(first, second, what=""):
    """Compare two (mean, standard error) pairs."""
    z = (first[0] - second[0]) / np.hypot(first[1], second[1])
    assert np.abs(z).max() < Z_LIMIT, f"{what}: {first[0]} against {second[0]}, z = {z}"


def tame(name, values):
    """Put heavy-tailed parameters on a scale where means have standard errors."""
    if name in ("beta", "alpha"):
        return np.arcsinh(values)
    return values if "psi" in name or name == "gamma" else np.log(values)

"""The test functions and noise cases of the paper's section 4.1, and its illustrative data."""

import numpy as np
import pandas as pd
from scipy import stats

FUNCTIONS = {
    "h1": lambda x: 2 * x - 1,
    "h2": lambda x: np.sin(10 * np.pi * x),
    "h3": lambda x: (stats.norm.pdf(x, 0.15, 0.05) + stats.norm.pdf(x, 0.6, 0.2)) / 4,
}
CASES = ("normal", "log-normal", "copula")

_LOG_NORMAL = stats.lognorm(1.5, scale=np.exp(-2.89))
_GAMMA = stats.gamma(3, scale=2)
_LATENT_SD = {"h1": 0.48, "h2": 0.47, "h3": 0.58}


def response(function, case, x, e):
    """Turn standard normal noise e into y; return y and its true log density given x."""
    h = FUNCTIONS[function](x)
    if case == "normal":
        return h + 0.5 * e, stats.norm.logpdf(e) - np.log(0.5)
    if case == "log-normal":
        noise = np.exp(-2.89 + 1.5 * e)
        return h + noise - _LOG_NORMAL.mean(), _LOG_NORMAL.logpdf(noise)
    z = h + _LATENT_SD[function] * e
    y = _GAMMA.isf(stats.norm.sf(z))
    jacobian = _GAMMA.logpdf(y) - stats.norm.logpdf(z) - np.log(_LATENT_SD[function])
    return y, stats.norm.logpdf(e) + jacobian


def illustrative_data():
    """Return 200 rows: chi-square x scaled to [0, 1], and y = h3(x) + N(0, 0.5²)."""
    rng = np.random.default_rng(1)
    x = rng.chisquare(8, 200)  # the paper gives no degrees of freedom
    x = (x - x.min()) / np.ptp(x)
    return pd.DataFrame({"x": x, "y": response("h3", "normal", x, rng.standard_normal(200))[0]})

"""The rootogram and the survival curves draw what was observed, and what the fit expects."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import optimize, stats
from statsmodels.duration.survfunc import SurvfuncRight

import pysmooth as ps
from pysmooth._drawing.observed import product_limit
from pysmooth._margins.responses import Responses

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"x": RNG.random(200), "g": RNG.choice(["a", "b"], 200), "n": 1 + np.arange(200) % 2}
)
DATA["t"], DATA["died"] = RNG.lognormal(DATA["x"]), RNG.random(200) < 0.7
DATA["from"], DATA["to"] = DATA["t"] * RNG.random(200) ** 3, DATA["t"] * 1.5
DATA["k"] = RNG.poisson(4 * DATA["n"]) * (RNG.random(200) < DATA["x"])
DATA["paid"], DATA["tries"] = DATA["t"] * (DATA["k"] > 0), DATA["k"].max() + DATA["n"]


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


def test_the_product_limit_is_statsmodels_with_weights_and_entry():
    t, died, w, entry = (DATA[name].to_numpy() for name in ("t", "died", "n", "from"))
    times, left = product_limit(Responses(t, w * 1.0, side=1 - died, entry=entry))
    theirs = SurvfuncRight(t.repeat(w), died.repeat(w), entry.repeat(w))
    np.testing.assert_allclose([times, left], [theirs.surv_times, theirs.surv_prob], atol=1e-9)


def test_with_intervals_it_maximises_the_likelihood():
    low = RNG.integers(0, 4, 60)
    high = low + RNG.integers(1, 3, 60)
    times, left = product_limit(Responses(low * 1.0, side=np.ones(60), upper=high * 1.0))
    inside = (low[:, None] < times) & (times <= high[:, None])

    def loss(logs):
        return -np.log(inside @ (np.exp(logs) / np.exp(logs).sum())).sum()

    best = np.exp(optimize.minimize(loss, np.zeros(len(times))).x)
    np.testing.assert_allclose(-np.diff(left, prepend=1), best / best.sum(), atol=0.003)


def test_survival_curves_by_group():
    fit = ps.fit("t ~ x + g", DATA, event="died")
    steps, curve = ps.plots.survival(fit, "g").lines[:2]
    own = DATA[DATA["g"] == "a"]
    theirs = stats.ecdf(stats.CensoredData.right_censored(own["t"], ~own["died"])).sf
    np.testing.assert_allclose(steps.get_ydata(), theirs.evaluate(steps.get_xdata()), atol=1e-9)
    expected = fit.predict(own, draws=40).sf(curve.get_xdata()[:, None]).mean(axis=1)
    np.testing.assert_allclose(curve.get_ydata(), expected)


def test_the_bars_of_a_rootogram_hang_from_the_expected_frequencies():
    fit = ps.fit("k ~ x", DATA, exposure="n")
    ax, k = ps.plots.rootogram(fit), np.arange(10)
    tops, heights = np.array(
        [(bar.get_y() + bar.get_height(), bar.get_height()) for bar in ax.patches[:10]]
    ).T
    np.testing.assert_allclose(heights**2, np.bincount(DATA["k"])[:10])
    np.testing.assert_allclose(tops**2, fit.predict(draws=40).pmf(k[:, None]).sum(axis=1))
    with pytest.raises(ps.InputError, match="needs whole numbers"):
        ps.plots.rootogram(ps.fit("t ~ 1", DATA))


@pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")
@pytest.mark.parametrize(
    ("response", "roles"),
    [
        ("k", {"trials": "tries"}),
        ("died", {"exposure": "n"}),
        ("paid", {"exposure": "n"}),
        ("t", {"upper": "to", "entry": "from", "precision": "n"}),
    ],
)
@pytest.mark.slow
def test_every_kind_is_drawn(response, roles):
    fit = ps.fit(f"{response} ~ s(x, k=6)", DATA, **roles)
    figure = fit.plot()
    for draw in ps.plots.quantiles, ps.plots.density:
        assert draw(fit, "x", ax=figure.add_subplot()).has_data()
    assert ps.plots.predictive(fit, DATA[:2], ax=figure.add_subplot()).has_data()
    figure.canvas.draw()


def test_a_worm_by_a_number_with_gaps_gives_the_gaps_their_own():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(300), "y": rng.normal(size=300)})
    fit = ps.fit("y ~ x", data.assign(x=data["x"].mask(data.index < 60)))
    names = [each.get_text() for each in ps.plots.worm(fit, "x").get_legend().get_texts()]
    assert len(names) == 5 and names[-1] == "(missing)"

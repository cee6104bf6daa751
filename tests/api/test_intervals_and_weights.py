"""Intervals, late entry, events and precision; and columns that seem to mean something else."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

import pysmooth as ps

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.ExtrapolationWarning")
NEW = {"x": [0.2, 0.8]}


def by_model(formula, data, **options):
    return ps.Model(formula, data, **options).fit("laplace", 1, 400)


either = pytest.mark.parametrize("fit", [ps.fit, by_model])


@pytest.fixture
def rng():
    return np.random.default_rng(8)


def lives(rng, n=900):
    """Lognormal lives, seen at visits until about 12, in those who lived to their entry."""
    x, first = rng.random(n), rng.uniform(0, 2, n)
    life, entry = rng.lognormal(1 + x, 0.6), rng.uniform(0, 4, n) * (rng.random(n) < 0.7)
    low = np.minimum(np.floor((life - first) / 2) * 2 + first, 12 + first)
    to = np.where(low < 12, low + 2, np.inf)
    return pd.DataFrame({"x": x, "life": life, "entry": entry, "y": low.clip(0), "to": to})


def lognormal_medians(data, low, high, entry):
    """Return the maximum likelihood estimates at NEW, and their standard errors, in logs."""

    def loss(p):
        law = stats.lognorm(
            np.exp(p[2]), scale=np.exp(p[0] + (p[1] - p[0]) * (data["x"] - 0.2) / 0.6)
        )
        seen = np.where(low < high, law.sf(np.maximum(low, entry)) - law.sf(high), law.pdf(high))
        return -np.sum(np.log(seen) - law.logsf(entry))

    found = optimize.minimize(loss, [1.2, 1.8, -0.5])
    return found.x[:2], np.sqrt(np.diag(np.linalg.inv(approx_hess(found.x, loss)))[:2])


@pytest.mark.parametrize(
    ("fit", "late"), [(ps.fit, False), (by_model, False), (ps.fit, True), (by_model, True)]
)
def test_intervals_and_entry_give_the_maximum_likelihood_fit(rng, fit, late):
    data = lives(rng)
    data = data[data["life"] > data["entry"]] if late else data.assign(entry=0.0)
    logs, errors = lognormal_medians(data, data["y"], data["to"], data["entry"])
    found = fit("y ~ x", data, upper="to", **{"entry": "entry"} if late else {})
    assert (np.abs(np.log(found.predict(NEW).median()) - logs) < 1.5 * errors).all()
    assert not found.predict(NEW).cdf(0).any()
    assert stats.kstest(found.loo().pit, "uniform").pvalue > 0.001


def test_late_entry_keeps_its_curvature(rng):
    """Without it, the band would be as narrow as if no row had been lost."""
    data = lives(rng, 2500).assign(entry=lambda d: 2 * d["entry"] + 1)
    data = data[data["life"] > data["entry"]]
    _, errors = lognormal_medians(data, data["life"], data["life"], data["entry"])
    fit = ps.Model("life ~ x", data, entry="entry", margin=stats.lognorm(1)).fit("laplace", 1, 4000)
    band = np.log(fit.quantile(NEW, 0.5))
    np.testing.assert_allclose((band["upper"] - band["lower"]) / 3.92, errors, rtol=0.15)


def test_an_interval_from_zero_is_censored_on_the_left(rng):
    data = lives(rng, 400)[["x", "life"]]
    early, new = data["life"] < 3, {"x": [0.1, 0.9]}
    left = data.assign(life=data["life"].clip(3), side=np.where(early, "left", "none"))
    between = data.assign(life=data["life"].mask(early, 0), to=data["life"].clip(3))
    a, b = ps.fit("life ~ x", left, censored="side"), ps.fit("life ~ x", between, upper="to")
    assert a.draws["margin"].shape == b.draws["margin"].shape
    np.testing.assert_allclose(a.predict(new).ppf(0.05), b.predict(new).ppf(0.05), 0.02)


def test_rows_are_scored_given_their_entry(rng):
    data = lives(rng, 300).query("life > entry")
    fit = ps.fit("y ~ x", data, upper="to", entry="entry")
    refits = ps.cross_validate(fit.model, np.arange(len(data)) % 2, n_jobs=1, progress=False)
    train, test = data[1::2], data[::2]
    dist = ps.fit("y ~ x", train, upper="to", entry="entry").predict(test)
    low = np.maximum(test["y"], test["entry"])
    expected = np.log((dist.sf(low) - dist.sf(test["to"])) / dist.sf(test["entry"]))
    assert refits.rows["log_score"][::2].mean() == pytest.approx(expected.mean(), abs=0.005)


def test_gibbs_takes_intervals(rng, quick):
    model = ps.Model("y ~ x", lives(rng, 300), upper="to")
    exact, near = quick(model, draws=400).predict(NEW), model.fit("laplace").predict(NEW)
    np.testing.assert_allclose(exact.median(), near.median(), rtol=0.03)


@either
def test_every_spelling_of_censoring_gives_one_fit(rng, fit):
    data = lives(rng, 200)
    over = data["life"] > rng.uniform(3, 20, 200)
    data = data.assign(y=data["life"])
    spellings = [
        ("censored", over),
        ("censored", over.astype(int)),
        ("event", ~over),
        ("event", 2 - over.astype(int)),
        ("event", over.map({True: "No", False: "yes"})),
        ("upper", data["y"].mask(over)),
        ("upper", data["y"].mask(over, np.inf)),
    ]
    found = [
        fit("y ~ x", data.assign(c=c), **{role: "c"}).predict(NEW).median() for role, c in spellings
    ]
    assert np.ptp(found, axis=0).max() == 0
    sides = np.arange(200) % 3 - 1
    named = np.array(["left", "none", "right"])[sides + 1]
    a, b = (
        fit("y ~ x", data.assign(c=c), censored="c").predict(NEW).median() for c in (sides, named)
    )
    assert np.array_equal(a, b)


@either
def test_rows_seen_once_before_or_after_their_event(rng, fit):
    data = lives(rng, 1500).assign(y=rng.uniform(0.5, 14, 1500))
    data["side"] = np.where(data["life"] > data["y"], "right", "left")
    low, high = (
        data["y"].where(data["side"] == "right", 0),
        data["y"].where(data["side"] == "left", np.inf),
    )
    logs, errors = lognormal_medians(data, low, high, 0)
    found = fit("y ~ x", data, censored="side").predict(NEW).median()
    assert (np.abs(np.log(found) - logs) < 2 * errors).all()


@either
def test_whole_times_beside_censoring_with_fractions(rng, fit):
    life, end = np.ceil(rng.exponential(8, 500)), rng.uniform(3, 30, 500)
    data = {"x": rng.random(500), "y": np.minimum(life, end), "c": life > end}
    found = fit("y ~ x", data, censored="c").predict({"x": [0.5]})
    assert found.sf(8)[0] == pytest.approx(np.exp(-1), abs=0.07) and found.pmf(2)[0] > 0.05


def test_precision_is_weighted_least_squares(rng):
    x, p = rng.random(400), rng.choice([1, 4, 100], 400)
    data = pd.DataFrame({"x": x, "p": p, "y": x + rng.normal(size=400) / np.sqrt(p)})
    line, cov = np.polyfit(x, data["y"], 1, w=np.sqrt(p), cov=True)
    fit = ps.Model("y ~ x", data, precision="p", margin=stats.norm()).fit("laplace")
    found, at = fit.regression(NEW | {"p": 1}), np.vander(NEW["x"], 2)
    errors = np.sqrt(np.diag(at @ cov @ at.T))
    np.testing.assert_allclose(found["mean"], at @ line, atol=0.2 * errors.min())
    np.testing.assert_allclose((found["upper"] - found["lower"]) / 3.92, errors, rtol=0.1)
    np.testing.assert_allclose(fit.predict({"x": 0.5, "p": [1, 100]}).std(), [1, 0.1], rtol=0.12)
    with pytest.raises(ps.InputError, match="'p', which is the precision"):
        fit.predict(NEW)


def test_the_mean_of_skewed_readings_does_not_change_with_their_number(rng):
    x, p = rng.random(1500), rng.choice([2, 8, 40], 1500)
    data = {"x": x, "p": p, "y": rng.gamma(p / 2, 2 * np.exp(x) / p)}
    found = ps.fit("y ~ x", data, precision="p").regression({"x": 0.5, "p": [2, 8, 40]}, 0.999)
    assert found["lower"].max() < np.exp(0.5) < found["upper"].min()


@either
@pytest.mark.parametrize("heavy", [3.5, 1e5])
@pytest.mark.filterwarnings("ignore::pysmooth.WeightWarning", "ignore::pysmooth.ConvergenceWarning")
def test_one_heavy_row_is_no_point_mass(rng, fit, heavy):
    x = rng.random(50)
    y = x + rng.normal(size=50)
    data = {"x": x, "y": y, "w": np.where(y == y.max(), heavy, 0.95)}
    dist = fit("y ~ x", data, weights="w").predict(NEW)
    drawn = dist.rvs(20_000, random_state=0)
    assert not dist.pmf(y.max()).any() and np.isfinite(dist.logpdf(y.max() + 0.1)).all()
    assert (np.abs(drawn.mean(axis=0) - dist.mean()) < 4.5 * dist.std() / 20_000**0.5).all()


def slips(rng):
    x, n = rng.random(200), rng.integers(5, 60, 200)
    y, w = rng.lognormal(x), rng.uniform(250, 750, 200)
    data = pd.DataFrame({"x": x, "n": n, "y": y, "w": w, "whole": w.round(), "few": 1 + n % 3})
    data["share"] = (rng.binomial(n, special.expit(2 * x - 1)) / n).round(3)
    data["yes"], data["event"], data["flag"] = y > 2, x < 0.7, y < 4
    return data.assign(top=y.clip(max=4), low=y.clip(0.6), below=y < 0.6)


@pytest.mark.parametrize("joint", [{}, {"noise": "free"}], ids=["paper", "joint"])
@pytest.mark.parametrize(
    ("formula", "rows", "options", "warning", "message"),
    [
        ("y ~ x", 200, {"weights": "w"}, ps.WeightWarning, "Divide survey weights by their mean"),
        ("yes ~ x", 200, {"weights": "whole"}, ps.WeightWarning, "Divide survey weights"),
        ("y ~ x", 200, {"weights": "n"}, ps.WeightWarning, "precision='n'"),
        ("share ~ x", 200, {"weights": "n"}, ps.WeightWarning, "trials='n'"),
        ("y ~ s(x) + s(w)", 30, {"weights": "few"}, ps.WeightWarning, "Copies agree exactly"),
        ("y ~ x", 200, {"censored": "event"}, ps.CensoringWarning, "event='event'"),
        ("top ~ x", 200, {"censored": "flag"}, ps.CensoringWarning, "event='flag'"),
        ("low ~ x", 200, {"censored": "below"}, ps.CensoringWarning, "write 'left'"),
    ],
)
def test_a_likely_slip_draws_a_warning(rng, joint, formula, rows, options, warning, message):
    with pytest.warns(warning, match=message):
        ps.Model(formula, slips(rng)[:rows], **options | joint)


def test_inverse_variances_as_weights_fail_the_check(rng):
    x, w = rng.random(500), rng.choice([0.1, 1.9], 500)
    data = {"x": x, "w": w, "y": x + rng.normal(size=500) / np.sqrt(w)}
    assert "precision='w'" in ps.fit("y ~ x", data, weights="w").check().problems[0]
    assert ps.fit("y ~ x", data, precision="w").check().ok


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"to": 1.0}, {"upper": "to"}, "'to' is below 'y'"),
        (
            {"y": lambda d: d["y"].mask(d["y"] == 0)},
            {"upper": "to"},
            "give them the least possible",
        ),
        ({"entry": 5.0}, {"entry": "entry"}, "'y' is not above 'entry'"),
        ({"c": True, "e": False}, {"censored": "c", "event": "e"}, "only one of them"),
        ({"e": "dead"}, {"event": "e"}, "holds 'dead'"),
        ({"e": False}, {"event": "e"}, "marks the events"),
        ({"p": 0}, {"precision": "p"}, "precision cannot be 0 or less"),
    ],
)
def test_refusals(rng, change, options, message):
    with pytest.raises(ps.InputError, match=message):
        ps.fit("y ~ x", lives(rng, 100).assign(**change), **options)


def test_a_table_of_frequencies_draws_no_warning():
    k = np.arange(20)
    fit = ps.fit("k ~ 1", {"k": k, "n": np.round(5000 * stats.poisson.pmf(k, 9))}, weights="n")
    assert fit.predict()[0].mean() == pytest.approx(9, abs=0.05)

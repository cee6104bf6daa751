import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import pysmooth as ps
from pysmooth._api.model import structure_of
from pysmooth._design import pairs
from pysmooth._design.parser import parse
from pysmooth._selection import candidates, contest
from pysmooth._selection.weights import stacking_weights

QUIET = {"folds": 2, "progress": False, "n_jobs": 1}
pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")


def fanning(n, seed):
    rng = np.random.default_rng(seed)
    x = np.r_[0, 1, rng.random(n - 2)]
    return pd.DataFrame({"x": x, "y": np.sin(6 * x) + (0.05 + x) * rng.normal(size=n)})


@pytest.fixture(scope="module")
def stack():
    return ps.auto("y ~ s(x)", fanning(250, 0), **QUIET)


def test_the_spread_is_followed_where_the_noise_fans_out(quick, stack):
    new = fanning(2000, 1)
    plain = quick(ps.Model("y ~ s(x)", fanning(250, 0)))
    assert stack.weights.sum() == pytest.approx(1) and stack.weights["constant"] < 0.2
    assert "The spread varies" in repr(stack)
    gain = stack.predict(new).logpdf(new["y"]) - plain.predict(new).logpdf(new["y"])
    assert gain.mean() > 4 * gain.std() / np.sqrt(2000)


def test_the_stack_is_the_weighted_mixture_of_its_fits(stack):
    new = {"x": [0.2, 0.7]}
    parts = [
        stack.weights[k] * fit.predict(new, draws=99).pdf(0.3) for k, fit in stack.fits.items()
    ]
    np.testing.assert_allclose(stack.predict(new, draws=99).pdf(0.3), sum(parts))
    assert stack.best is stack.fits[stack.weights.idxmax()]
    assert all(name in repr(stack) for name in stack.weights.index)
    with pytest.warns(ps.ExtrapolationWarning) as caught:
        stack.predict({"x": [2.0]})
    assert len(caught) == 1


def test_a_stack_saves_and_pickles(stack, tmp_path):
    stack.save(tmp_path / "fit")
    for copy in ps.load(tmp_path / "fit"), pickle.loads(pickle.dumps(stack)):
        assert repr(copy) == repr(stack)
        assert copy.predict({"x": [0.4]}).median() == stack.predict({"x": [0.4]}).median()


def test_the_weights_maximise_the_penalised_score():
    logs = np.random.default_rng(0).normal(size=(200, 2)) + [0.3, 0]

    def loss(w):
        return -np.log(np.exp(logs) @ [w, 1 - w]).sum() - np.log(w * (1 - w))

    best = optimize.minimize_scalar(loss, bounds=(0, 1)).x
    np.testing.assert_allclose(stacking_weights(logs), [best, 1 - best], atol=1e-4)


def only(monkeypatch, *names):
    kept = {name: candidates.CANDIDATES[name] for name in names}
    monkeypatch.setattr(candidates, "CANDIDATES", kept)


def break_trees(monkeypatch, error):
    def sample(structure, *arguments, right=contest.sample):
        if "trees(" in structure.recipe.formula:
            raise error
        return right(structure, *arguments)

    monkeypatch.setattr(contest, "sample", sample)


@pytest.mark.parametrize("error", [ps.InputError("it does not suit"), np.linalg.LinAlgError("no")])
def test_a_failing_candidate_is_reported_and_left_out(monkeypatch, error):
    break_trees(monkeypatch, error)
    only(monkeypatch, "additive", "constant", "trees")
    with pytest.warns(ps.CandidateWarning, match=f"trees: {error}"):
        stack = ps.auto("y ~ s(x)", fanning(60, 0), **QUIET)
    assert "trees" not in stack.weights and "failed   trees" in repr(stack)
    only(monkeypatch, "constant", "trees")
    with pytest.raises(ps.InputError, match=str(error)):
        ps.auto("y ~ s(x)", fanning(60, 0), **QUIET)


@pytest.mark.parametrize("error", [ValueError("shapes differ"), ZeroDivisionError("by zero")])
def test_a_fault_of_the_program_is_not_taken_for_a_failed_candidate(monkeypatch, error):
    break_trees(monkeypatch, error)
    with pytest.raises(type(error), match=str(error)):
        ps.auto("y ~ s(x)", fanning(60, 0), **QUIET)


def test_candidates_keep_what_the_user_wrote(table):
    data = table.rename(columns={"w": "w 2"}).assign(hour=table["x"] * 24)
    formula = "y ~ s(x, `w 2`, k=12, basis='thinplate') + s(hour, period=24, k=7) + g"
    base = structure_of(ps.Model(formula, data, "hsc", "smooth", bounds=(0, None))).recipe
    recipes = candidates.Menu.of(base, data).recipes([])
    assert recipes.pop("constant").formula == "y ~ 1" and len(recipes) > 1
    for recipe in recipes.values():
        assert parse(recipe.formula).terms[:3] == parse(formula).terms
        assert (recipe.copula.name, recipe.margin, recipe.bounds) == ("hsc", "smooth", (0, np.inf))


def test_every_fit_has_the_formulas_terms(stack):
    for fit in (fit for name, fit in stack.fits.items() if name != "constant"):
        assert np.isfinite(fit.effect("s(x)")["mean"]).all()


def test_counts_stay_whole(table):
    data = table.assign(y=(3 * table["y"]).round())[:45]
    dist = ps.auto("y ~ x + g", data, margin="discrete", **QUIET).predict(data[:3])
    np.testing.assert_allclose(dist.pmf(np.arange(500)[:, None]).sum(axis=0), 1)
    assert (dist.ppf(0.9) % 1 == 0).all()


def test_fold_labels_score_as_cross_validation_does(monkeypatch):
    only(monkeypatch, "additive")
    data, labels = fanning(45, 0), np.arange(45) // 15
    data["y"] += labels  # which leaving out one row would hardly see
    stack = ps.auto("y ~ s(x)", data, folds=labels, progress=False)
    scores = ps.cross_validate(stack.best.model, folds=labels, progress=False)
    assert stack.summary()["log_score"].item() == pytest.approx(scores.log_score, abs=0.05)
    assert stack.best.loo().log_score > scores.log_score + 0.1


def crossed(n, strength, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-1, 1, (n, 4)), columns=["a", "b", "c", "idle"])
    return data.assign(y=strength * data["a"] * data["b"] + data["c"] + rng.normal(0, 0.3, n))


def test_an_interaction_is_found_used_and_named(tmp_path):
    stack, new = (
        ps.auto("y ~ .", crossed(300, 2), **QUIET),
        crossed(2000, 2, seed=1).clip(-0.9, 0.9),
    )
    error = stack.predict(new, draws=20).mean() - 2 * new["a"] * new["b"] - new["c"]
    assert error.std() < 0.15  # no additive model has under 0.6
    text = " ".join(repr(stack).split())
    assert "Effects interact, above all a with b" in text and "moves little with idle" in text
    stack.save(tmp_path / "fit")
    assert repr(ps.load(tmp_path / "fit")) == repr(stack)


def test_no_interaction_is_claimed_where_there_is_none():
    assert "no clear sign of interactions" in repr(ps.auto("y ~ .", crossed(200, 0), **QUIET))


def test_the_gain_of_a_pair_is_that_of_the_dense_marginal_likelihood():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 5))
    e = X[:, 0] + rng.normal(size=40)

    def profiled(tau2):
        C = np.eye(40) + tau2 * X @ X.T
        return stats.multivariate_normal(cov=C * (e @ np.linalg.solve(C, e)) / 40).logpdf(e)

    best = max(map(profiled, np.geomspace(1e-3, 1e3, 13)))
    assert pairs.gain(X, e)[0] == pytest.approx(best - profiled(0))


def test_the_screen_takes_the_true_pair_and_not_its_shadows():
    data = crossed(1000, 1).assign(twin=lambda d: d["a"] + 0.3 * d["idle"])
    assert pairs.screen(data.drop(columns="y"), (data["y"] - data["c"]).to_numpy(), 6) == [
        ("a", "b")
    ]


@pytest.mark.slow
def test_on_noise_the_constant_wins_and_the_stack_still_answers():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((60, 6))).add_prefix("x").assign(y=rng.normal(size=60))
    stack = ps.auto("y ~ .", data, **QUIET)
    scores = stack.summary()["log_score"]
    assert scores["process"] < scores["constant"] and "Effects interact" not in repr(stack)
    assert stack.best is not stack.fits["constant"] and len(stack.slice("x0")) == 100
    assert "in 2 folds" in repr(stack.loo()) and stack.loo().rows.index.equals(data.index)
    with pytest.warns(ps.ConvergenceWarning, match="60 rows for 6 covariates"):
        stack.best.loo()


def test_a_beaten_constant_leaves_the_mean_in_its_band_and_an_effect_clear():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(300)}).eval("y = 10 * x")
    data["y"] += rng.normal(0, 0.2, 300)
    fits = {"line": ps.fit("y ~ x", data), "constant": ps.fit("y ~ 1", data)}
    table = pd.DataFrame({"weight": [0.9, 0.1], "log_score": [0.2, -2.3]}, list(fits))
    stack, new = ps.Stack(fits, table, {}), {"x": [0.05, 0.95]}
    band = stack.regression(new)
    assert band["mean"].to_numpy() == pytest.approx([0.95, 9.05], abs=0.1)
    assert band["mean"].between(band["lower"], band["upper"]).all()
    assert stack.contrast({"x": 0.9}, {"x": 0.1})["lower"].item() > 7.5


def test_a_stacks_bands_come_from_its_pooled_draws():
    """Two fits that disagree by far more than their own bands: averaged ends would miss both."""
    data = fanning(200, 0)
    fits = {
        name: ps.fit("y ~ x", data.assign(y=data["y"] + by)) for name, by in (("a", 0), ("b", 9))
    }
    stack = ps.Stack(fits, pd.DataFrame({"weight": [0.75, 0.25]}, ["a", "b"]), {})
    new = {"x": [0.5]}
    for ask in (
        (lambda f, level: f.regression(new, level)),
        (lambda f, level: f.quantile(new, 0.9, level)),
    ):
        # The pool's 7.5% is the 10% of a, and its 92.5% is the 70% of b.
        found = ask(stack, 0.85)
        assert found["lower"].item() == pytest.approx(ask(fits["a"], 0.8)["lower"].item(), abs=0.01)
        assert found["upper"].item() == pytest.approx(ask(fits["b"], 0.4)["upper"].item(), abs=0.01)
    assert stack.contrast(new, new, average=True)["upper"].item() == 0


@pytest.mark.slow
def test_rows_in_time_are_validated_forward(monkeypatch, tmp_path):
    only(monkeypatch, "additive", "constant")
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": np.arange(150), "x": rng.random(150)})
    data["y"] = data["x"] + np.exp(data["t"] / 50) * rng.normal(0, 0.1, 150)  # ever noisier
    seen = []

    def learn_fold(recipe, rows, *rest, right=contest.learn_fold):
        seen.append(rows["t"].max())
        return right(recipe, rows, *rest)

    monkeypatch.setattr(contest, "learn_fold", learn_fold)
    stack = ps.auto("y ~ x", data.sample(frac=1, random_state=0), time="t", **QUIET)
    scores = stack.loo()
    assert list(data["t"][scores.rows.index].groupby(scores.rows["fold"]).min() - 1) == sorted(
        set(seen)
    )
    assert "recalibrated" in repr(stack) and scores.coverage == pytest.approx(0.9, abs=0.05)

    dist = stack.predict({"t": [150, 151], "x": 0.5})
    inside = (dist.rvs(2000, 0) <= dist.ppf(0.9)).mean(axis=0)
    np.testing.assert_allclose(inside, 0.9, atol=4 * np.sqrt(0.09 / 2000))
    stack.save(tmp_path / "fit")
    assert repr(ps.load(tmp_path / "fit").loo()) == repr(scores)


def test_what_only_the_papers_model_has_can_still_be_asked_of_a_stack(stack):
    with pytest.warns(ps.PysmoothWarning, match="from the paper's model"):
        assert stack.best.model.fit("gibbs", 1, 10, 10, progress=False, thin=1).engine == "gibbs"
    with pytest.warns(ps.PysmoothWarning, match="from the paper's model"):
        assert isinstance(stack.best.copula(draws=10), ps.Copula)

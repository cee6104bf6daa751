import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import pysmooth as ps
from pysmooth._api.model import structure_of
from pysmooth._design.formula import parse
from pysmooth._engines.gibbs.bvsc import SelectionSampler
from pysmooth._selection import candidates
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


def test_scale_terms_win_where_the_noise_fans_out(quick, stack):
    new = fanning(2000, 1)
    plain = quick(ps.Model("y ~ s(x)", fanning(250, 0)))
    assert (
        stack.weights.sum() == pytest.approx(1) and stack.weights.filter(like="scale").sum() > 0.6
    )
    gain = stack.predict(new).logpdf(new["y"]) - plain.predict(new).logpdf(new["y"])
    assert gain.mean() > 4 * gain.std() / np.sqrt(2000)


def test_the_stack_is_the_weighted_mixture_of_its_fits(stack):
    new = {"x": [0.2, 0.7]}
    parts = [stack.weights[name] * fit.predict(new).pdf(0.3) for name, fit in stack.fits.items()]
    np.testing.assert_allclose(stack.predict(new).pdf(0.3), sum(parts))
    assert stack.best is stack.fits[stack.weights.idxmax()]
    assert all(name in repr(stack) for name in candidates.CANDIDATES)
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


def test_a_failing_candidate_is_reported_and_left_out(monkeypatch):
    plain = candidates.CANDIDATES["plain"]
    impossible = candidates.Candidate(ps.BVSC(), scale=True)
    monkeypatch.setattr(candidates, "CANDIDATES", {"impossible": impossible, "plain": plain})
    with pytest.warns(ps.CandidateWarning, match="impossible: The BVSC takes no scale terms"):
        stack = ps.auto("y ~ s(x)", fanning(60, 0), **QUIET)
    assert stack.weights.to_dict() == {"plain": 1} and "failed   impossible" in repr(stack)
    monkeypatch.setattr(candidates, "CANDIDATES", {"impossible": impossible})
    with pytest.raises(ps.InputError, match="Every candidate failed"):
        ps.auto("y ~ s(x)", fanning(60, 0), **QUIET)


def test_candidates_keep_what_the_user_wrote(table):
    data = table.rename(columns={"w": "w 2"}).assign(hour=table["x"] * 24)
    formula = "y ~ s(x, `w 2`, k=12) + s(hour, period=24, k=7) + g"
    base = structure_of(ps.Model(formula, data, "hsc", "smooth", bounds=(0, None)))
    for recipe in candidates.candidates(base, None).values():
        for found, given in zip(parse(recipe.formula).terms, parse(formula).terms, strict=True):
            assert found.columns == given.columns and given.options.items() <= found.options.items()
        assert recipe.copula.name != "psc"
        ps.Model(recipe.formula, data, recipe.copula, scale=recipe.scale)
        assert (recipe.margin, recipe.bounds) == ("smooth", (0, np.inf))


def test_counts_stay_whole(table):
    data = table.assign(y=(3 * table["y"]).round())
    dist = ps.auto("y ~ x + g", data, margin="discrete", **QUIET).predict(data[:3])
    np.testing.assert_allclose(dist.pmf(np.arange(500)[:, None]).sum(axis=0), 1)
    assert (dist.ppf(0.9) % 1 == 0).all()


def break_the_bvsc(monkeypatch, error):
    def step(*arguments):
        raise error

    two = {name: candidates.CANDIDATES[name] for name in ("plain", "selection")}
    monkeypatch.setattr(candidates, "CANDIDATES", two)
    monkeypatch.setattr(SelectionSampler, "step", step)


@pytest.mark.parametrize("error", [ValueError("shapes differ"), ZeroDivisionError("by zero")])
def test_a_fault_of_the_program_is_not_taken_for_a_failed_candidate(monkeypatch, error):
    break_the_bvsc(monkeypatch, error)
    with pytest.raises(type(error), match=str(error)):
        ps.auto("y ~ s(x)", fanning(60, 0), **QUIET)


def test_a_numerical_failure_costs_only_its_candidate(monkeypatch):
    break_the_bvsc(monkeypatch, np.linalg.LinAlgError("not positive definite"))
    with pytest.warns(ps.CandidateWarning):
        stack = ps.auto("y ~ s(x)", fanning(60, 0), **QUIET)
    assert stack.failures == {"selection": "not positive definite"}

"""From pysmooth to Stan and back: edited programs, draws made elsewhere, and prediction in Stan."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pytest
import stanli
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pysmooth as ps
from pysmooth._engines.laplace.search import Search
from pysmooth._engines.stan import cmdstan
from pysmooth._engines.stan.programs import Source
from pysmooth.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")

FORMULA = "y ~ s(x, k=6) + g"
SHORT = {"chains": 2, "warmup": 100, "samples": 50, "refresh": 0}


@pytest.fixture(scope="module")
def model(table):
    return ps.Model(FORMULA, table[:50], margin="kde")


@pytest.fixture(scope="module")
def sampled(model):
    return stanli.Model(stan_file=model.stan_file, data=model.stan_data()).sample(**SHORT)


def edited(model, folder, old, new):
    code = model.stan_file.read_text()
    assert old in code
    (path := folder / "edited.stan").write_text(code.replace(old, new))
    return path


def write_csv(path, fit, chain, warmup=0):
    """Lay a chain out as CmdStan does, with six digits. The cmdstan cases read CmdStan's own."""
    names = [re.sub(r"\[(\d+)\]", r".\1", name) for name in (*stanli.SAMPLER_COLUMNS, *fit.names)]
    rows = np.dstack([fit.sampler_stats, fit.draws()])[chain]
    settings = {"method": "sample (Default)", "num_samples": len(rows) - warmup, "thin": 1}
    settings |= {"num_warmup": warmup or 100, "save_warmup": "true" if warmup else "false"}
    heading = "".join(f"#   {name} = {value}\n" for name, value in settings.items())
    np.savetxt(path, rows, "%.6g", ",", header=heading + ",".join(names), comments="")
    return path


@pytest.mark.parametrize("engine", ["stanli", "cmdstan"])
def test_an_edited_prior_gives_the_reweighted_posterior(quick, model, tmp_path, engine):
    path = edited(model, tmp_path, "\nmodel {", "\nmodel {\n  tau2[2] ~ exponential(2);")
    fit = quick(model, engine, chains=2, draws=600, warmup=200, stan_file=path)
    tau2 = quick(model, "gibbs", chains=4, draws=5000, warmup=300).draws["tau2"][..., 1]
    weights = np.exp(-2 * tau2) / np.exp(-2 * tau2).mean()
    found = oracle.mcmc_mean(fit.draws["tau2"][..., 1:2])
    oracle.assert_agree(found, oracle.mcmc_mean((weights * tau2)[..., None]))
    with pytest.raises(AssertionError):
        oracle.assert_agree(found, oracle.mcmc_mean(tau2[..., None]))

    fit.save(tmp_path / "fit")
    assert_array_equal(ps.load(tmp_path / "fit").predict().mean(), fit.predict().mean())
    assert fit.engine == engine and np.isfinite(fit.loo().log_score)


@pytest.mark.parametrize("copula", ["psc", "hsc"])
def test_the_short_programs_predict_as_gibbs_does(quick, table, copula):
    model = ps.Model("y ~ 0 + s(x, k=6)", table[:50], copula, "kde")
    short = model.stan_file.with_stem(f"{copula}_short")
    fits = quick(model, "stanli", draws=2000, warmup=300, stan_file=short), quick(model, draws=2000)
    oracle.assert_agree(*(oracle.mcmc_mean(fit.effect_draws("x")[None, :, ::20]) for fit in fits))


def test_an_included_file_is_read_afresh(quick, model, tmp_path):
    path = edited(model, tmp_path, "\nmodel {", "\nmodel {\n#include prior.stan")
    for rate in 1e4, 1e8:
        (tmp_path / "prior.stan").write_text(f"tau2[2] ~ exponential({rate});")
        assert 0.02 < rate * quick(model, "stanli", stan_file=path).draws["tau2"][..., 1].mean() < 5


@pytest.mark.parametrize("old", ["autocovariance);  // 1 /", "beta), s);"])
def test_an_edit_to_the_likelihood_alone_warns(quick, model, tmp_path, old):
    path = edited(model, tmp_path, old, old.replace(");", " * 2);"))
    with pytest.warns(ps.PysmoothWarning, match=r"\*2\)`, which psc.stan does not"):
        quick(model, "stanli", stan_file=path)


@pytest.mark.filterwarnings("ignore:edited.stan has")
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tau2_scale", "rate", "Stan cannot run edited.stan.*rate"),
        ("beta", "b", "The draws lack beta. A fit needs"),
        ("z ~ normal(", "z ~ student_t(4, ", "edited.stan makes z student_t"),
        ("inv_sqrt(1 + W", "inv_sqrt(2 + W", "log_lik is not that of psc.stan"),
        ("z ~ normal(", "z ~ normal((", "Stan cannot run edited.stan"),
    ],
)
def test_a_faulty_edit_is_refused_before_the_run(model, tmp_path, old, new, message):
    with pytest.raises(ps.InputError, match=re.compile(message, re.DOTALL)):
        model.fit("stanli", thin=10**5, stan_file=edited(model, tmp_path, old, new))


@pytest.mark.filterwarnings("ignore:edited.stan has")
@pytest.mark.parametrize("engine", ["cmdstan"])
def test_the_compiler_names_the_line_of_a_mistake(model, tmp_path, engine):
    with pytest.raises(ps.InputError, match=r"edited.stan \(Syntax error.*line \d+"):
        model.fit(engine, stan_file=edited(model, tmp_path, "z ~ normal(", "z ~ normal(("))


def test_stan_file_must_be_a_file_and_needs_stan(model, tmp_path):
    with pytest.raises(ps.InputError, match="Cannot read .*none.stan"):
        model.fit(stan_file=tmp_path / "none.stan")
    with pytest.raises(ps.InputError, match="stan_file must be the path"):
        model.fit(stan_file=3)
    with pytest.raises(ps.InputError, match="stan_file is a setting of Stan"):
        model.fit("gibbs", stan_file=model.stan_file)


@pytest.mark.parametrize(
    "options",
    [
        {"copula": ps.PSC(order=2)},
        {"copula": "hsc"},
        {"margin": "joint", "scale": "~ s(w, k=4)", "censored": "lost"},
        {"copula": "hsc", "margin": "joint", "scale": "~ s(w, k=4) + x", "censored": "lost"},
        {"noise": "free", "scale": "~ w", "censored": "lost"},
    ],
)
@pytest.mark.filterwarnings("ignore:arviz.loo on this")
def test_draws_from_stanli_give_a_fit_with_stans_own_log_lik(table, monkeypatch, options):
    monkeypatch.setattr(Search, "reach", lambda _: (-np.inf, np.inf))  # no floor under T's slopes
    rows = table[:30].assign(lost=table.w[:30] > 0.8)
    model = ps.Model(FORMULA, rows, **{"margin": "kde"} | options)
    program = stanli.Model(stan_file=model.stan_file, data=model.stan_data())
    draws = program.sample(chains=2, warmup=30, samples=10, max_depth=5, refresh=0)
    fit = model.from_stan(draws)
    assert_allclose(fit.draws["beta"], draws.draws("beta"), atol=1e-9)
    (ours,) = fit.to_arviz(log_likelihood=True)["log_likelihood"].data_vars.values()
    exact = ~rows.lost.to_numpy() | ("censored" not in options)
    assert_allclose(
        ours - exact * model.margin.log_slope(rows.y.to_numpy()),
        draws.draws("log_lik"),
        atol=1e-6,
    )


def test_saved_warm_up_is_dropped(model, sampled, tmp_path):
    program = stanli.Model(stan_file=model.stan_file, data=model.stan_data())
    whole = program.sample(**SHORT, save_warmup=True)
    files = [write_csv(tmp_path / f"{chain}.csv", whole, chain, 100) for chain in (0, 1)]
    for fit in model.from_stan(whole), model.from_stan(files):
        assert_allclose(fit.draws["beta"], sampled.draws("beta"), rtol=1e-5)
        assert "2 × 50 draws after 100 of warm-up" in repr(fit)


def test_csv_files_by_list_pattern_or_folder(model, sampled, tmp_path):
    files = [write_csv(tmp_path / f"out_{chain}.csv", sampled, chain) for chain in (0, 1)]
    model.data.to_csv(tmp_path / "rows.csv")
    for given in files, [*files, str(files[0])], str(tmp_path / "out_*.csv"), tmp_path:
        assert_allclose(model.from_stan(given).draws["tau2"], sampled.draws("tau2"), rtol=1e-5)
    assert model.from_stan(files[0]).draws["psi"].shape == (1, 50, 1)
    lines = files[0].read_text().splitlines()
    files[0].write_text("\n".join(",".join(line.split(",")[::-1]) for line in lines))
    assert_allclose(model.from_stan(files[0]).draws["beta"], sampled.draws("beta")[:1], rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda text: text[: text.rindex("\n", 0, -1)],
            "has 49 draws, and its heading promises 50",
        ),
        (lambda text: text.replace("sample (", "optimize ("), "method=sample"),
        (lambda text: text[text.index("lp__") :], "method=sample"),
        (lambda text: text.replace("divergent__", "other"), "lack divergent__"),
        (lambda text: text.replace(",psi.1", ",rho").replace("tau2.", "t."), "lack tau2, psi"),
        (lambda text: text.replace(",beta.1,", ",b,"), "have 9 of beta, and this model has 10"),
        (
            lambda text: (
                text.replace("psi.1", "a")
                .replace("energy__", "psi.1")
                .replace("share.1", "energy__")
            ),
            "psi are missing, infinite or out of its range",
        ),
        (lambda text: text.replace(",0,", ",zero,"), "Cannot read out.csv"),
    ],
)
def test_faulty_files_are_refused_by_name(model, sampled, tmp_path, change, message):
    path = write_csv(tmp_path / "out.csv", sampled, 0)
    path.write_text(change(path.read_text()))
    with pytest.raises(ps.InputError, match=message):
        model.from_stan(path)


def test_what_is_not_one_run_of_this_model_is_refused(table, model, sampled, tmp_path):
    for other in ps.Model(FORMULA, table[50:100], margin="kde"), ps.Model(FORMULA, table[:60]):
        with pytest.raises(ps.InputError, match="sampled with other data"):
            other.from_stan(sampled)
    files = [write_csv(tmp_path / f"{chain}.csv", sampled, chain, chain) for chain in (0, 1)]
    (tmp_path / "2.csv").write_text("# model = tight_model\n" + files[0].read_text())
    for given, message in [
        (files, "0.csv and 1.csv differ"),
        (tmp_path / "[02].csv", "0.csv and 2.csv differ"),
        (tmp_path / "none*.csv", "There is no CSV file"),
        ([], "empty"),
        ({"beta": 1}, "not dict"),
    ]:
        with pytest.raises(ps.InputError, match=message):
            model.from_stan(given)


def test_the_design_at_new_rows(table):
    model = ps.Model("y ~ s(x, k=6) + w + g", table, margin="joint")
    assert_array_equal(
        model.design_matrix(table[["g", "x", "w"]][10:20]), model.design_matrix()[10:20]
    )
    B = model.design_matrix({"x": [0.5, np.nan], "w": [0.0, 0.0], "g": ["a", "b"]})
    assert np.isfinite(B[0]).all() and np.isnan(B[1]).all()
    with pytest.warns(ps.ExtrapolationWarning):
        beyond = model.design_matrix({"x": [9, table.x.max()], "w": [0, 0], "g": ["a", "a"]})
    assert_allclose(beyond[0], beyond[1])


EXPORTS = {
    "psc": ("y ~ s(x, k=7, period=1) + g", {}),
    "hsc": ("y ~ s(x, k=6)", {"copula": "hsc", "exposure": "e"}),
    "psc_extended": ("count ~ s(x, k=6)", {"scale": "w"}),
    "hsc_extended": ("capped ~ s(x, k=6)", {"copula": "hsc", "margin": "joint", "scale": "w"}),
    "joint": ("y ~ x", {"noise": "free", "scale": "w", "shape": "w"}),
}


@pytest.fixture
def export(table, tmp_path, monkeypatch):
    """Return a function that runs export-stan, and gives the same model and the new rows."""
    monkeypatch.chdir(tmp_path)
    rows = table.assign(count=np.round(3 * table.y), capped=table.y.clip(upper=1.8), e=1 + table.x)
    rows[:40].to_csv("data.csv")
    new = rows[:40:10].assign(e=[1, 2, 3, 4], g=["a", "b", "c", "a"])[["x", "w", "g", "e"]]
    new.to_csv("new.csv")

    def run(name):
        formula, options = EXPORTS[name]
        flags = " ".join(f"--{name} {value}" for name, value in options.items())
        assert not main(
            shlex.split(f"export-stan data.csv '{formula}' --new new.csv --out . {flags}")
        )
        model = ps.Model(formula, pd.read_csv("data.csv"), **options)
        assert model.stan_file.stem == name
        return model, new

    return run


def assert_draws_from(dist, y):
    """Each y comes from one of the draws, so its PIT under their mixture is uniform."""
    rng, y = np.random.default_rng(0), y.reshape(-1, len(dist))
    pit = dist.cdf(y) - rng.random(y.shape) * (dist.cdf(y) - dist.cdf(np.nextafter(y, -np.inf)))
    assert stats.kstest(pit.ravel(), "uniform").pvalue > 1e-3
    assert min(stats.kstest(each, "uniform").pvalue for each in pit.T) > 1e-4


@pytest.mark.filterwarnings("ignore:stanli. parts of this model have no compiled path")
@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.slow
def test_predict_stan_draws_from_the_fits_distribution(export, name):
    """stanli has no generate_quantities, but predict.stan can also be sampled."""
    model, new = export(name)
    program = stanli.Model(stan_file="predict.stan", data="predict.json")
    draws = program.sample(chains=1, warmup=60, samples=1000, max_depth=2, refresh=0)
    assert_draws_from(model.from_stan(draws).predict(new, draws=1000), draws["y_new"])


@pytest.mark.parametrize("name", ["psc", "joint"])
@pytest.mark.parametrize("engine", ["cmdstan"])
def test_the_way_through_cmdstan_and_back(export, name, engine):
    import cmdstanpy

    def compiled(file):
        source = Source(file, Path(file).read_text())
        return cmdstanpy.CmdStanModel(exe_file=cmdstan._executable(source))

    model, new = export(name)
    settings = {"chains": 2, "seed": 1, "iter_warmup": 150, "iter_sampling": 1000, "thin": 2}
    draws = compiled("model.stan").sample(
        "data.json", **settings, save_warmup=True, output_dir="out"
    )
    fit, from_files = model.from_stan(draws), model.from_stan("out")
    assert_allclose(fit.draws["beta"].reshape(1000, -1), draws.stan_variable("beta"), atol=1e-4)
    assert_allclose(from_files.draws["beta"], fit.draws["beta"])
    assert repr(from_files) == repr(fit) and "after 150 of warm-up, keeping one in 2" in repr(fit)
    predicted = compiled("predict.stan").generate_quantities("predict.json", draws, seed=1)
    assert_draws_from(fit.predict(new, draws=1000), predicted.stan_variable("y_new"))


@pytest.mark.parametrize(("column", "value"), [("x", np.nan), ("g", "unseen")])
def test_new_rows_that_stan_cannot_predict_are_refused(export, capsys, column, value):
    rows = pd.read_csv("new.csv")
    rows.loc[2, column] = value
    rows.to_csv("new.csv")
    assert main(["export-stan", "data.csv", FORMULA, "--new", "new.csv", "--out", "stan"]) == 1
    assert f"In row 3 of new.csv, '{column}'" in capsys.readouterr().err
    assert not Path("stan").exists()


def test_by_default_stan_predicts_the_training_rows(export):
    assert not main(["export-stan", "data.csv", "y ~ s(x)", "--joint", "--out", "stan"])
    data = json.loads(Path("stan/predict.json").read_text())
    assert data["n_new"] == 40 and data["k_shape"] > 0
    for name in "B", "scale_B", "shape_B":
        assert_allclose(data[f"{name}_new"], data[name])

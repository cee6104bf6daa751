"""Seeds, workers, progress, warnings and interruption."""

import os
import signal
import subprocess
import sys
import time
import warnings

import joblib
import numpy as np
import psutil
import pytest

import pysmooth as ps
from pysmooth._engines.mcmc import chains
from pysmooth._engines.run import Run
from pysmooth._engines.stan import cmdstan
from pysmooth._posterior import health

SAMPLERS = [
    ("psc", "gibbs"),
    ("hsc", "gibbs"),
    ("bvsc", "gibbs"),
    ("psc", "stanli"),
    ("psc", "cmdstan"),
]
FORMULA = "y ~ s(x, k=6) + g"


def same_draws(first, second):
    return all(np.array_equal(each, second.draws[name]) for name, each in first.draws.items())


@pytest.mark.parametrize(("copula", "engine"), SAMPLERS)
def test_the_seed_alone_decides_the_draws(quick, table, copula, engine):
    model = ps.Model(FORMULA, table, copula)
    one, two, other = (
        quick(model, engine, chains=3, draws=30, seed=seed, n_jobs=n_jobs)
        for seed, n_jobs in [(5, 1), (5, 2), (6, 1)]
    )
    assert one.engine == engine and one.draws["beta"].shape[:2] == (3, 30)
    assert same_draws(one, two) and not same_draws(one, other)
    assert not np.array_equal(*one.draws["beta"][:2])


@pytest.mark.parametrize(("copula", "engine"), SAMPLERS)
def test_one_bar_or_silence(quick, table, capfd, monkeypatch, copula, engine):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    model = ps.Model(FORMULA, table, copula)
    silent = quick(model, engine, chains=2, thin=2, draws=40)
    assert capfd.readouterr() == ("", "")
    shown = quick(model, engine, chains=2, thin=2, draws=40, progress=True)
    out, err = capfd.readouterr()
    assert out == "" and err.count("\n") == 1 and "100%" in err.split("\r")[-1]
    assert same_draws(silent, shown)


@pytest.mark.parametrize(("copula", "engine"), SAMPLERS)
@pytest.mark.parametrize(("draws", "warmup"), [(30, 20), (1, 0)])
def test_short_chains_give_one_plain_warning(table, copula, engine, draws, warmup):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ps.Model(FORMULA, table, copula).fit(engine, 2, draws, warmup, progress=False)
    assert [each.category for each in caught] == [ps.ConvergenceWarning]
    assert "Try more draws" in str(caught[0].message) and caught[0].filename == __file__


def test_divergences_are_reported(table):
    with pytest.warns(ps.ConvergenceWarning, match=r"\d+ transitions diverged.*adapt_delta"):
        ps.Model(FORMULA, table, "hsc").fit("stanli", 1, 200, 150, progress=False, adapt_delta=0.05)


@pytest.mark.filterwarnings("ignore::pysmooth.WeightWarning")  # its rows are copies
def test_auto_picks_the_engine(quick, table):
    assert quick(ps.Model(FORMULA, table), "auto").engine in ("stanli", "cmdstan")
    assert quick(ps.Model(FORMULA, table, "bvsc"), "auto").engine == "gibbs"
    assert (
        quick(ps.Model(FORMULA, table.sample(2001, replace=True, random_state=0)), "auto").engine
        == "gibbs"
    )


def test_without_cmdstan_stan_means_stanli(quick, table, monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    assert cmdstan.unavailable()
    assert quick(ps.Model(FORMULA, table), "stan").engine == "stanli"
    with pytest.raises(ps.InputError, match="no usable CmdStan.*engine='stanli'"):
        quick(ps.Model(FORMULA, table), "cmdstan")


@pytest.mark.parametrize(
    ("copula", "options", "message"),
    [
        ("bvsc", {"engine": "stan"}, "not take the BVSC.*engine='gibbs'"),
        ("psc", {"engine": "gibs"}, "Did you mean 'gibbs'"),
        ("psc", {"engine": "gibbs", "adapt_delta": 0.9}, "setting of Stan"),
        ("bvsc", {"adapt_delta": 0.9}, "setting of Stan"),
        ("psc", {"chains": 0}, "chains must be"),
        ("psc", {"draws": 2.5}, "draws must be"),
        ("psc", {"seed": -1}, "seed must be"),
        ("psc", {"n_jobs": 0}, "n_jobs must be"),
        ("psc", {"draws": 10**9}, "limit on kept numbers"),
        ("psc", {"chains": 1000}, "limit on chains"),
    ],
)
def test_bad_settings(table, copula, options, message):
    with pytest.raises(ps.InputError, match=message):
        ps.Model(FORMULA, table, copula).fit(progress=False, **options)


@pytest.mark.slow
def test_chains_and_folds_run_on_dask(quick, table):
    from dask.distributed import Client, LocalCluster

    model = ps.Model(FORMULA, table)
    options = {"folds": 3, "draws": 200, "progress": False}
    fit, scores = quick(model, chains=2), ps.cross_validate(model, n_jobs=1, **options)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        assert same_draws(fit, quick(model, chains=2))
        after_chains = sum(
            client.run(lambda dask_worker: dask_worker.state.executed_count).values()
        )
        assert ps.cross_validate(model, **options).rows.equals(scores.rows)
        after_folds = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert 0 < after_chains < after_folds


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize("engine", ["gibbs", "stanli", "cmdstan"])
@pytest.mark.slow
def test_ctrl_c_leaves_nothing_behind(quick, table, tmp_path, engine):
    quick(ps.Model(FORMULA, table), engine)  # so that CmdStan has its executable
    script = f"""
import signal, sys, pysmooth as ps
sys.stderr.isatty = lambda: True  # for a bar that shows the first step
signal.signal(signal.SIGINT, signal.default_int_handler)
model = ps.Model("accel ~ s(times)", ps.load_dataset("mcycle"))
model.fit("{engine}", draws=4000, thin=500, n_jobs=2)
"""
    environment = os.environ | {"TMPDIR": str(tmp_path), "JOBLIB_TEMP_FOLDER": str(tmp_path)}
    with subprocess.Popen(
        [sys.executable, "-c", script], stderr=subprocess.PIPE, env=environment
    ) as process:
        shown = b""
        while shown.count(b"\r") < 2 and process.poll() is None:  # until the bar has moved
            shown += process.stderr.read(1)
        time.sleep(0.5)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
    alive = psutil.wait_procs(children, timeout=1)[1]
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
    assert not list(tmp_path.iterdir())


def test_import_loads_nothing_heavy():
    heavy = {"arviz", "matplotlib", "stanli", "cmdstanpy", "sklearn"}
    script = f"import sys, pysmooth; print(sorted({heavy} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


class Sticky(chains.SweepSampler):
    """An autoregression that also counts its sweeps."""

    def __init__(self, correlation):
        self.correlation = correlation

    def start(self, rng):
        return rng.standard_normal(), 0

    def sweep(self, state, rng, rate):
        fresh = np.sqrt(1 - self.correlation**2) * rng.standard_normal()
        return self.correlation * state[0] + fresh, state[1] + 1

    def record(self, state):
        return chains.Kept({"beta": np.array(state)}, {}, np.array(state[:1]))


@pytest.mark.parametrize(
    ("correlation", "draws", "thins"), [(0, 1000, [1]), (0.93, 1001, [4, 8]), (0.9999, 200, [16])]
)
def test_thinning_doubles_only_as_needed_and_wastes_no_sweep(correlation, draws, thins):
    run = Run(4, draws, 50, None, 1, False, 1)
    found = Sticky(correlation).sample(run, np.random.default_rng(1))
    sweeps = found.values["beta"][..., 1]
    assert found.thin in thins and sweeps.shape == (4, draws)
    assert (np.diff(sweeps) == found.thin).all() and sweeps.min() <= 50 + found.thin


def test_fits_from_threads_agree_and_leave_the_process_as_it_was():
    script = """
import contextlib, io, sys, threadpoolctl, scipy.linalg, pysmooth as ps
from concurrent.futures import ThreadPoolExecutor

model = ps.Model("accel ~ s(times, k=8)", ps.load_dataset("mcycle"))
threadpoolctl.threadpool_limits(2)
def state():
    return sys.stdout, [each["num_threads"] for each in threadpoolctl.threadpool_info()[:2]]
def fit(engine):
    found = model.fit(engine, chains=2, draws=100, warmup=100, n_jobs=1).draws["beta"].sum()
    print("done")
    return found
before, engines = state(), ["stanli", "gibbs", "stanli", "laplace"]
with ThreadPoolExecutor(4) as pool:
    at_once = list(pool.map(fit, engines))
assert at_once == [fit(engine) for engine in engines] and state() == before
with ThreadPoolExecutor(1) as pool:
    assert pool.submit(fit, "stanli").result() == at_once[0]
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.replace("\n", "") == "done" * 9


def test_a_cmdstan_that_cannot_build_is_passed_over(table, tmp_path, monkeypatch, capsys):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / ("stanc.exe" if os.name == "nt" else "stanc")).touch()
    (tmp_path / "makefile").write_text("CMDSTAN_VERSION := 2.37.0\n")
    for name in "CMDSTAN", "PYSMOOTH_CACHE", "PATH":  # the last has no make
        monkeypatch.setenv(name, str(tmp_path))
    model = ps.Model("y ~ x", table)
    with pytest.warns(ps.PysmoothWarning, match="CmdStan cannot build.*engine='stanli' skips"):
        assert model.fit().engine == "stanli"
    assert capsys.readouterr().err.startswith("Compiling psc.stan with CmdStan")
    with pytest.raises(ps.InputError, match="cannot build.*Use engine='stanli'"):
        model.fit("cmdstan")
    assert model.fit("stanli", progress=False).engine == "stanli"  # and no warning


def test_with_no_stan_at_all_the_default_is_gibbs(table, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "stanli", None)
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    model = ps.Model("y ~ x", table)
    assert model.fit(progress=False).engine == "gibbs"
    for engine in "stan", "stanli":
        with pytest.raises(ps.InputError, match="stanli is not installed.*Use engine='gibbs'"):
            model.fit(engine)


def test_transitions_at_the_maximum_depth_are_reported(table, monkeypatch):
    """These programs never go as deep as 10, so the depth that counts is lowered to meet them."""
    monkeypatch.setattr(health, "_MOST_DEPTH", 3)
    with pytest.warns(ps.ConvergenceWarning) as caught:
        fit = ps.Model(FORMULA, table).fit("stanli", 1, 50, 100, progress=False)
    count = int((fit.to_arviz().sample_stats["tree_depth"] >= 3).sum())
    assert f"{count} transitions hit the maximum tree depth" in str(caught[0].message)
    assert f"{count} at the maximum tree depth" in repr(fit)

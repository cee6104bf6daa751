import io
import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pysmooth as ps
from pysmooth.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and pipes")

FORMULA = "y ~ s(x, k=8) + day + town"
SHORT = {"engine": "gibbs", "chains": 1, "draws": 40, "warmup": 40, "thin": 1}
FLAGS = " ".join(f"--{name} {value}" for name, value in SHORT.items())
COMMAND = [sys.executable, "-m", "pysmooth"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 6, 90).round(2)
    columns = {"id": [f"{row:03}" for row in range(90)], "x": x}
    columns["day"] = pd.date_range("2024-01-01", periods=90)
    columns["town"] = rng.choice(["Zürich", "Łódź", "=A1"], 90)
    return pd.DataFrame(columns | {"y": np.exp(np.sin(x) + 0.3 * rng.normal(size=90)).round(4)})


@pytest.fixture(scope="module")
def fit(data):
    return ps.Model(FORMULA, data).fit(progress=False, **SHORT)


@pytest.fixture(autouse=True)
def folder(data, fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(ps.__file__).parents[1]))
    data.to_csv("data.csv", index=False)
    fit.save("saved")


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        assert main(shlex.split(line)) == status, capsys.readouterr().err
        return capsys.readouterr()

    return run


def table(text):
    return pd.read_csv(io.StringIO(text), dtype={"id": str})


def test_fit_gives_what_python_gives(run, data, fit):
    out, err = run(f"fit data.csv '{FORMULA}' --out new/fit {FLAGS}")
    assert sorted(os.listdir("new/fit")) == ["fit.pysmooth", "overview.png", "summary.csv"]
    assert_array_equal(ps.load("new/fit/fit.pysmooth").draws["beta"], fit.draws["beta"])
    summary = pd.read_csv("new/fit/summary.csv", index_col=0)
    assert list(summary.index) == list(fit.summary().index)
    assert_allclose(summary, fit.summary())
    assert Path("new/fit/overview.png").read_bytes().startswith(b"\x89PNG")
    assert out.startswith(repr(fit))
    assert f"column 'x': numbers from {data.x.min()} to {data.x.max()}\n" in err
    assert "column 'day': dates from 2024-01-01 to 2024-03-30\n" in err
    assert "column 'town': factor with 3 levels: '=A1', 'Zürich', 'Łódź'\n" in err
    assert err.count("warning: This fit may be unreliable") == 1
    assert run("predict new/fit data.csv").out == run("predict saved data.csv").out


def test_model_flags_reach_the_model(run, data):
    flags = "--copula hsc --margin gamma --scale x --calibrate --bounds -inf 1e2 --seed 7 -q"
    _, err = run(f"fit data.csv 'y ~ s(x, k=6)' --out fit {flags} {FLAGS}")
    settings = {"scale": "x", "calibrate": True, "bounds": (None, 100)}
    model = ps.Model("y ~ s(x, k=6)", data, "hsc", stats.gamma, **settings)
    expected = model.fit(seed=7, progress=False, **SHORT).draws["alpha"]
    assert_array_equal(ps.load("fit/fit.pysmooth").draws["alpha"], expected)
    assert all(line.startswith("pysmooth: warning: ") for line in err.splitlines())


def test_auto(run, data):
    run("fit data.csv 'y ~ s(x, k=6)' --out fit --auto --margin smooth --n-jobs 1")
    assert pd.read_csv("fit/summary.csv")["weight"].sum() == pytest.approx(1)
    expected = ps.load("fit/fit.pysmooth").predict(data).mean()
    assert_allclose(table(run("predict fit data.csv").out)["mean"], expected)


def test_predict_keeps_rows_aligned_and_text_as_text(run, data, fit):
    data.assign(x=data.x.where(data.index != 1)).to_csv("new.csv", index=False)
    line = "predict saved new.csv --keep id --keep town --quantiles 0.1,.975"
    out, err = run(line)
    got, dist = table(out), fit.predict(data)
    assert list(got) == ["id", "town", "mean", "q0.1", "q0.975"]
    assert list(got["id"]) == list(data["id"])
    assert list(got["town"]) == [town.replace("=", "'=") for town in data["town"]]
    expected = np.column_stack([dist.mean(), dist.ppf(0.1), dist.ppf(0.975)])
    expected[1] = np.nan
    assert_allclose(got.iloc[:, 2:], expected)
    assert "warning: 1 of 90 rows lack 'x'" in err
    assert run(f"{line} --out out.csv").out == ""
    assert Path("out.csv").read_text(encoding="utf-8") == out


def test_predict_with_no_covariates(run, data):
    ps.Model("y ~ 1", data).fit(progress=False, **SHORT).save("level")
    assert len(table(run("predict level data.csv").out)) == len(data)


def test_formats_agree(run, data):
    data = data[data["town"] != "=A1"]  # pandas would save it as a formula.
    data.to_csv("data.csv", index=False)
    data.to_excel("data.xlsx", index=False)
    data.to_parquet("data.parquet")
    european = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y", "encoding": "utf-16"}
    data.to_csv("data.txt", index=False, **european)
    outputs = {
        run(f"predict saved data.{suffix} --keep id --keep x --keep day").out
        for suffix in ("csv", "xlsx", "parquet", "txt")
    }
    assert len(outputs) == 1


def test_times_mean_what_they_meant_in_training(run, data):
    zoned = data.assign(day=data["day"].dt.tz_localize("America/New_York"))
    fit = ps.Model("y ~ s(day, period=1, k=8) + day", zoned).fit(progress=False, **SHORT)
    fit.save("zoned")
    zoned.to_csv("zoned.csv")
    zoned.to_parquet("zoned.parquet")
    for file in "zoned.csv", "zoned.parquet", "data.csv":
        out, err = run(f"predict zoned {file} -q")
        assert_allclose(table(out)["mean"], fit.predict().mean())
        assert ("taken to be in America/New_York" in err) == (file == "data.csv")
    assert "taken in UTC" in run("predict saved zoned.csv").err
    Path("gap.csv").write_text("day\n2024-03-10 02:30\n")
    assert "when the clocks change" in run("predict zoned gap.csv", 1).err


def test_numbers_never_become_a_factor_unnoticed(run, data):
    data.assign(x=["oops", *data["x"][1:]], w=["1.5", "a", "b"] * 30).to_csv("odd.csv")
    assert "'oops' in line 2" in run("export-stan odd.csv 'y ~ x' --out stan", 1).err
    assert "'w' is read as a factor" in run("export-stan odd.csv 'y ~ w' --out stan -q").err
    assert run("export-stan odd.csv 'y ~ C(w)' --out stan -q").err == ""


def sample_exported():
    import stanli

    stan_data = json.loads(Path("stan/data.json").read_text())
    model = stanli.Model(stan_file=Path("stan/model.stan"), data=stan_data)
    return stan_data, model.sample(chains=1, seed=1, warmup=150, samples=300, refresh=0)


def test_the_joint_model_is_that_of_ps_fit(run, data):
    out, _ = run("fit data.csv 'y ~ s(x) + town' --joint --out joint")
    expected = ps.fit("y ~ s(x) + town", data)
    assert out.strip() == repr(expected)
    predicted = table(run("predict joint data.csv").out)
    assert_allclose(predicted["mean"], expected.predict().mean(), rtol=1e-6)
    run("fit data.csv 'y ~ x' --noise free --shape 's(day)' --out parts")
    assert "shape: s(day)" in ps.load("parts/fit.pysmooth").terms().index
    assert "--engine laplace" in run("fit data.csv 'y ~ x' --joint --engine gibbs --out no", 1).err
    assert "takes no --joint" in run("fit data.csv 'y ~ x' --joint --auto --out no", 2).err


def test_exported_files_lead_back_to_y(run, data):
    out, _ = run("export-stan data.csv 'y ~ s(x, k=8)' --out stan")
    assert sorted(map(Path, out.split())) == sorted(Path("stan").iterdir())
    given, draws = sample_exported()
    margin = pd.read_csv("stan/margin.csv")
    assert_allclose(np.interp(given["z"], margin.z, margin.y), data.y, atol=0.01)
    assert_array_equal(pd.read_csv("stan/rows.csv"), data[["y", "x"]])

    # The recipe of docs/cli.md.
    B, beta = np.array(given["B"]), draws["beta"]
    tau2, psi = draws["tau2"][..., None], draws["psi"].reshape(-1, 1, 1)
    lag = np.abs(np.subtract.outer(range(8), range(8)))
    Sigma = tau2[:, 1:] * psi**lag / (1 - psi**2)
    s = (
        1 + tau2[:, 0] * B[:, 0] ** 2 + np.einsum("ij,djk,ik->di", B[:, 1:], Sigma, B[:, 1:])
    ) ** -0.5
    z = np.random.default_rng(0).normal(s * (beta @ B.T), s, (20, *s.shape))
    fit = ps.Model("y ~ s(x, k=8)", data).fit("gibbs", chains=1, draws=400, progress=False)
    mean = np.interp(z, margin.z, margin.y).mean(axis=(0, 1))
    assert_allclose(mean, fit.predict().mean(), rtol=0.06)


@pytest.mark.parametrize("flags", ["--copula hsc", "--scale x --calibrate", "--bounds 0 2"])
def test_every_exported_program_takes_its_data(run, data, flags):
    data.assign(y=data.y.clip(upper=2)).to_csv("data.csv")
    run(f"export-stan data.csv 'y ~ s(x, k=6)' --out stan {flags}")
    _, draws = sample_exported()
    names = pd.read_csv("stan/coefficients.csv", index_col=0)["label"]
    assert draws["beta"].shape[-1] == 7 and np.isfinite(draws["beta"]).all()
    assert names["beta[1]"] == "(level)" and names["beta[7]"] == "s(x)[5]"
    assert names.get("alpha[1]") == ("x" if "scale" in flags else None)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required: COMMAND"),
        ("fit data.csv y~x", 2, "required: --out"),
        ("fit data.csv y~x --out a --auto --draws 9 --calibrate", 2, "no --calibrate, --draws"),
        ("export-stan data.csv y~x --out a --chains 2", 2, "unrecognized arguments: --chains"),
        ("predict saved data.csv --quantiles 5,95", 2, "between 0 and 1"),
        ("predict saved data.csv --keep mean", 2, "name of a result"),
        ("fit none.csv y~x --out a/b", 1, "Cannot read 'none.csv'"),
        ("fit data.csv y~twon --out a", 1, "Did you mean 'town'"),
        ("fit data.csv 'y ~ x ^\n day' --out a", 1, "Cannot read the formula"),
        ("fit data.csv y~x --out a --margin kdr", 1, "Did you mean 'kde'"),
        ("fit data.csv y~x --out a --draws 0", 1, "at least 1"),
        ("fit data.csv y~x --out a --sheet 2", 1, "--sheet does not apply to a text file"),
        ("fit data.csv y~x --out a --delimiter ab", 1, "--delimiter must be"),
        ("fit data.csv y~x --out saved", 1, "must be a folder"),
        ("fit data.csv y~x --out saved/a", 1, "saved"),
        (
            "export-stan data.csv y~x --out a --copula bvsc",
            1,
            "not take the BVSC. Use --engine gibbs or --copula",
        ),
        ("predict none data.csv", 1, "none: No such file"),
        ("predict data.csv saved", 1, "not a saved pysmooth fit"),
        ("predict saved data.csv --keep name", 1, "no column 'name'"),
        ("predict saved data.csv --out data.csv", 1, "would replace an input"),
        ("predict saved data.csv --out a/b.csv", 1, "Cannot write in a"),
    ],
)
def test_errors_take_one_line_and_leave_nothing(run, line, status, message):
    out, err = run(line and f"{line} -q", status)
    assert out == "" and err.startswith("pysmooth: error: ") and err.count("\n") == 1
    assert message in err
    assert sorted(os.listdir()) == ["data.csv", "saved"]


@pytest.mark.parametrize("command", ["fit", "predict", "export-stan"])
def test_help_has_an_example(run, command):
    assert command in run("--help").out
    assert f"example:\n  pysmooth {command} " in run(f"{command} --help").out


def test_output_is_utf8_in_any_locale(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    line = [*COMMAND, "predict", "saved", "data.csv", "--keep", "town"]
    assert "\nŁódź,".encode() in subprocess.run(line, capture_output=True, check=True).stdout


@posix
@pytest.mark.parametrize(
    "words", ["predict saved data.csv -q", "export-stan data.csv y~x --out a -q", "--help"]
)
def test_closed_output(words):
    reader, writer = os.pipe()
    os.close(reader)
    line = [*COMMAND, *words.split()]
    done = subprocess.run(line, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode in ((0, 141) if words == "--help" else (141,))  # argparse may swallow it
    assert done.stderr == ""


@posix
def test_ctrl_c_leaves_nothing():
    line = shlex.split(f"fit data.csv '{FORMULA}' --out a/b {FLAGS} --draws 20000 --thin 50")
    with subprocess.Popen(
        [*COMMAND, *line],
        stderr=subprocess.PIPE,
        # A test run in the background would pass on its deafness to the signal.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(text for text in process.stderr if b"column 'town'" in text)
        process.stderr.readline()  # The progress bar has started.
        process.send_signal(signal.SIGINT)
        err = process.stderr.read()
    assert process.returncode == 130
    assert b"error: Interrupted.\n" in err and b"Traceback" not in err
    assert sorted(os.listdir()) == ["data.csv", "saved"]


def test_weights_exposure_and_censoring_reach_the_model(run, data):
    cycle = np.arange(90) % 3
    data = data.assign(n=1 + cycle, years=1 + data["x"], alive=cycle == 0)
    data.to_csv("data.csv", index=False)
    roles = {"weights": "n", "exposure": "years", "censored": "alive"}
    flags = " ".join(f"--{role} {name}" for role, name in roles.items())
    run(f"fit data.csv 'y ~ x' --out fit --engine laplace {flags}")
    fit, later = ps.Model("y ~ x", data, **roles).fit("laplace"), data.assign(x=data["x"] + 3)
    later.to_csv("later.csv", index=False)
    out, err = run("predict fit later.csv --extrapolate -q")
    assert_allclose(table(out)["mean"], fit.predict(later, extrapolate=True).mean(), rtol=1e-5)
    assert not err


@pytest.mark.parametrize(
    ("response", "roles"),
    [
        ("t", {"event": "died", "upper": "to", "entry": "from", "precision": "n"}),
        ("k", {"trials": "n", "zeros": "1"}),
    ],
)
def test_the_other_kinds_of_observation_reach_the_model(run, data, response, roles):
    cycle, t = np.arange(90) % 3, np.exp(data["y"])
    data = data.assign(t=t, died=cycle > 0, to=(t + 1).where(cycle == 1), n=5 + cycle)
    data = data.assign(k=(2 * t).round().clip(0, 5) * (cycle > 0), **{"from": t * cycle / 4})
    data.to_csv("data.csv", index=False)
    flags = " ".join(f"--{role} {name}" for role, name in roles.items())
    run(f"fit data.csv '{response} ~ x' --out fit --joint {flags}")
    out, _ = run("predict fit data.csv -q")
    expected = ps.fit(f"{response} ~ x", data, **roles).predict(data).mean()
    assert_allclose(table(out)["mean"], expected, rtol=1e-4)


@pytest.mark.parametrize("labels", [["no", "yes"], ["low", "mid", "high"]])
def test_a_response_of_labels(run, data, labels):
    data = data.assign(y=pd.qcut(data["y"], len(labels), labels))
    data.to_csv("data.csv", index=False)
    line = "fit data.csv 'y ~ s(x, k=6)' --out fit --engine laplace"
    if len(labels) > 2:
        assert "with --labels" in run(line, 1).err
        assert "holds 'high'" in run(f"{line} --labels low,mid", 1).err
        line += " --labels low,mid,high"
    run(line)
    found, dist = (
        table(run("predict fit data.csv").out),
        ps.Model("y ~ s(x, k=6)", data).fit("laplace").predict(),
    )
    for label in labels:
        assert_allclose(found[f"p({label})"], dist.pmf(label), atol=1e-5)


def test_advice_says_where_a_flag_belongs(run):
    err = run("export-stan data.csv y~x --out a --noise student -q", 1).err
    assert "Use --engine gibbs or --engine laplace. --engine is a flag of 'pysmooth fit'" in err
    assert "Drop --calibrate." in run("fit data.csv y~x --out a --margin joint --calibrate", 1).err
    Path("far.csv").write_text("x,day,town\n99,2024-01-05,Łódź\n", encoding="utf-8")
    assert "predict with --extrapolate." in run("predict saved far.csv").err


def test_predict_reads_a_file_as_fit_did(run, data):
    sections = np.where(data["y"] > 1, "1.10", "1.1")
    data.assign(x=(1000 + 500 * data["x"]).map("{:,.0f}".format), g=sections).to_csv("data.csv")
    run("fit data.csv 'y ~ x + C(g)' --out fit --engine laplace --decimal point")
    Path("new.csv").write_text('x,g\n"1,200",1.10\n')
    expected = ps.load("fit/fit.pysmooth").predict({"x": [1200], "g": ["1.10"]}).mean()
    assert_allclose(table(run("predict fit new.csv").out)["mean"], expected)


@posix
def test_private_files_stay_private(run, fit):
    line = "fit data.csv y~x --out fit --engine laplace"
    run(line)
    files = [Path("saved"), *Path("fit").iterdir()]
    for each in files:
        each.chmod(0o600)
    run(line)
    fit.save("saved")
    assert {each.stat().st_mode & 0o777 for each in files} == {0o600}

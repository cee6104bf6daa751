"""Input that is huge, damaged, misspelt or written for R gets its answer or a short, true error."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from sklearn.model_selection import LeaveOneOut

import pysmooth as ps
from pysmooth._design.parser import parse
from pysmooth.cli import main

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.random(120), "w": RNG.random(120), "y": RNG.normal(size=120)})
LONG = {"x": np.arange(20_000.0), "y": np.sin(np.arange(20_000))}


@pytest.fixture(scope="module")
def fit():
    return ps.Model("y ~ te(x, w)", DATA).fit("laplace", 1, 50)


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("(a + b) * x", "a + b + x + a:x + b:x"),
        ("x:(a + C(b))", "x:a + x:C(b)"),
        ("(a + b + c)^2", "a + b + c + a:b + a:c + b:c"),
        ("(a + b) * (a + c)", "a + b + c + a:c + b:a + b:c"),
        ("a/b/c", "a + a:b + a:b:c"),
        ("(a + b)/c", "a + b + a:b:c"),
        ("a/(b + c)", "a + a:b + a:c"),
        ("a * b - a", "b + a:b"),
        ("a * b * c - c:b:a", "a + b + c + a:b + a:c + b:c"),
        ("(s(a) + (b))", "s(a) + b"),
        ("s(a) + (s(a, period=7) + b)", "s(a) + s(a, period=7) + b"),
        ("(x - 1 | g)", "(0 + x | g)"),
        ("(-1 + a * b | g)", "(0 + a + b + a:b | g)"),
    ],
)
def test_formulas_are_multiplied_out_as_in_r(short, long):
    assert parse(f"y ~ {short}") == parse(f"y ~ {long}")


@pytest.mark.parametrize("terms", ["s(log(x))", "s(x / 2)", "x^2", "te(x, sqrt(w))", "I(x^2)"])
def test_arithmetic_is_sent_to_the_table(terms):
    with pytest.raises(ps.FormulaError, match="add (a|the) column") as error:
        ps.Model(f"y ~ {terms}", DATA)
    assert "backticks" not in str(error.value)


@pytest.mark.parametrize(
    "terms", ["(1 | g) * x", "x:(w | g)", "((1 | g) + x)", "(0 + x) * w", ". - ."]
)
def test_a_bracket_that_has_no_meaning_is_refused(terms):
    with pytest.raises(ps.FormulaError):
        parse(f"y ~ {terms}")


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.slice("te(x, w)", points=10**5),
        lambda fit: fit.slice("te(x, w)", points=10**5000),
        lambda fit: ps.plots.calibration(fit, bins=10**9),
        lambda fit: ps.Model(f"y ~ s(x, k={'9' * 20_000})", DATA),
        lambda fit: ps.Model(f"y ~ s(x, k={10**9})", DATA),
        lambda fit: ps.Model("y ~ " + " + ".join(["x"] * 200_000), DATA),
        lambda fit: ps.Model(f"y ~ ({' + '.join(f'v{k}' for k in range(40))})^20", DATA),
        lambda fit: ps.cross_validate(ps.Model("y ~ x", LONG, margin="kde"), 20_000),
        lambda fit: ps.cross_validate(ps.Model("y ~ x", LONG, margin="kde"), LeaveOneOut()),
    ],
)
def test_a_huge_size_is_refused_in_a_few_words(fit, call):
    with pytest.raises(ps.LimitError) as error:
        call(fit)
    assert len(str(error.value)) < 300


@pytest.mark.parametrize("terms", ["x + " + "z" * 200_000, "x " * 20_000, "(" * 5000 + "x"])
def test_an_error_does_not_echo_a_long_input(terms):
    with pytest.raises(ps.InputError) as error:
        ps.Model(f"y ~ {terms}", DATA)
    assert len(str(error.value)) < 1300


@pytest.mark.parametrize(("column", "size"), [("y", 1e300), ("y", 1e-300), ("x", 1e-320)])
def test_numbers_at_the_ends_of_the_floats_are_refused(column, size):
    with pytest.raises(ps.InputError, match=f"'{column}' reaches .* other units"):
        ps.fit("y ~ s(x)", DATA.assign(**{column: size * DATA[column]}))


@pytest.mark.parametrize("odd", ["north", "North.", "NORTH"])
def test_a_level_that_is_spelt_two_ways_draws_a_warning(odd):
    g = np.where(DATA["w"] > 0.5, "North", "South").astype(object)
    g[:2] = odd
    for column in g, pd.Categorical(g):
        with pytest.warns(ps.SpellingWarning, match=f"'{odd}' in 2 row.* 'North'"):
            ps.Model("y ~ g", DATA.assign(g=column))


def test_levels_that_are_meant_to_differ_draw_none():
    for column in pd.Categorical(["AA", "Aa", "aa"] * 40), ["1.5 mg", "15 mg", "150 mg"] * 40:
        assert ps.Model("y ~ g", DATA.assign(g=column)).design_matrix().shape[1] == 4


def test_a_row_that_cannot_be_predicted_draws_one_warning(fit):
    for method in fit.predict, fit.regression, fit.explain, lambda new: fit.derivative("x", new):
        with pytest.warns(ps.MissingValueWarning, match="1 of 2 rows lack 'w'") as seen:
            method({"x": 0.5, "w": [0.5, None]})
        assert len(seen) == 1


def test_long_identifiers_beside_a_null_stay_apart():
    ids = [None] + [2**54 + k % 4 for k in range(119)]
    with pytest.warns(ps.MissingValueWarning):
        model = ps.Model("y ~ C(id)", pl.DataFrame({"id": ids, "y": DATA["y"]}))
    assert list(model.data["id"].cat.categories) == [str(2**54 + k) for k in range(4)]


def test_stata_codes_that_share_a_label_are_one_level(tmp_path):
    labels = {"g": {0: "other", 1: "other", 2: "main"}}
    DATA.assign(g=np.arange(120) % 3).to_stata(tmp_path / "d.dta", value_labels=labels)
    flags = ["--engine", "laplace", "--draws", "50", "--out", str(tmp_path / "out")]
    assert main(["fit", str(tmp_path / "d.dta"), "y ~ g", *flags]) == 0
    found = ps.load(tmp_path / "out" / "fit.pysmooth").model.data["g"]
    assert found.value_counts().to_dict() == {"other": 80, "main": 40}


@pytest.mark.parametrize("extent", [b"", b'<dimension ref="A1:B2"/>'])
def test_the_limit_on_cells_does_not_rest_on_the_stated_extent(extent, tmp_path, capsys):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["B1"], book.active["CV400000"] = "x", "y", 1
    book.save(tmp_path / "whole.xlsx")
    path = tmp_path / "d.xlsx"
    with zipfile.ZipFile(tmp_path / "whole.xlsx") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<dimension[^>]*>", extent, old.read(name)))
    assert main(["fit", str(path), "y ~ x", "--out", str(tmp_path / "out")]) == 1
    assert "limit on cells" in capsys.readouterr().err


def test_a_failure_to_save_names_the_users_path(fit, tmp_path, monkeypatch):
    def refuse(path, *_):
        raise PermissionError(13, "Permission denied", str(path))

    monkeypatch.setattr(Path, "touch", refuse)  # as a folder's mode does not bind root
    with pytest.raises(PermissionError, match="my.fit"):
        fit.save(tmp_path / "my.fit")


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.slow
def test_a_damaged_cache_of_compiled_code_is_made_again(suffix, tmp_path):
    pytest.importorskip("numba")
    (tmp_path / "kernel.py").write_text(
        "from pysmooth._base.compiled import entry\nprint(entry(lambda x: x + 1)(41))\n"
    )
    paths = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(Path(ps.__file__).parents[1])}

    def run():
        command = [sys.executable, tmp_path / "kernel.py"]
        return subprocess.run(command, env=os.environ | paths, capture_output=True, text=True)

    assert run().stdout == "42\n"
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage := file.read_bytes()[:40] + b"\xff" * 40)
    assert run().stdout == "42\n" and file.read_bytes() != damage


def test_an_index_of_times_with_a_zone_reaches_netcdf(tmp_path):
    index = pd.date_range("2024-01-01", periods=120, freq="h", tz="Europe/Paris")
    exported = ps.Model("y ~ x", DATA.set_axis(index)).fit("laplace", 1, 20).to_arviz()
    assert exported["observed_data"]["row"].values[0] == np.datetime64("2023-12-31T23:00")
    assert exported["observed_data"]["row"].dtype.kind == "M"


@pytest.mark.filterwarnings("ignore::pysmooth.PysmoothWarning")
@pytest.mark.parametrize("rows", [4, 7, 12, 18])
def test_a_few_distinct_rows_many_times_are_refused_by_name(rows):
    copies = pd.concat([DATA[:rows]] * 100)
    with pytest.raises(ps.InputError, match=f"only {rows} distinct rows"):
        ps.fit("y ~ s(x) + s(w)", copies)
    readings = copies.assign(y=copies["y"] + np.random.default_rng(0).normal(0, 0.5, len(copies)))
    for fit in (
        ps.fit("y ~ s(x) + s(w)", readings),
        ps.Model("y ~ s(x) + s(w)", copies).fit("laplace", 1, 50),
    ):
        assert np.abs(fit.predict(DATA[:rows]).median()).max() < 4


def test_one_heavy_row_among_a_few_is_refused_and_among_more_is_warned_of():
    def table(rows):
        x, rng = np.linspace(0, 1, rows), np.random.default_rng(rows)
        return {"x": x, "y": rng.normal(3 * x, 0.3), "n": np.where(np.arange(rows) == 4, 30, 1)}

    with pytest.raises(ps.InputError, match="only 12 distinct rows"):
        ps.fit("y ~ s(x)", table(12), weights="n")
    with pytest.warns(ps.PysmoothWarning) as seen:
        ps.fit("y ~ s(x)", table(24), weights="n")
    assert any("24 distinct rows count as 53" in str(each.message) for each in seen)


@pytest.mark.filterwarnings("ignore::pysmooth.PysmoothWarning")
def test_means_with_weights_are_told_of_precision_and_auto_still_takes_them():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 15)
    means = pd.DataFrame({"x": x, "y": rng.normal(3 * x, 0.2), "n": rng.integers(5, 30, 15)})
    with pytest.raises(ps.InputError, match="as precision="):
        ps.fit("y ~ s(x)", means, weights="n")
    fits = (
        ps.fit("y ~ s(x)", means, precision="n"),
        ps.auto("y ~ s(x)", means, weights="n", n_jobs=1, progress=False),
    )
    for fit in fits:
        assert fit.predict({"x": [0.5], "n": 10}).median() == pytest.approx(1.5, abs=0.4)


@pytest.mark.filterwarnings("ignore::pysmooth.PysmoothWarning")
def test_an_infinite_step_on_rows_with_no_noise_is_no_crash():
    x = np.linspace(0, 1, 6)
    rows = pd.DataFrame({"x": x, "y": 3 * x + np.random.default_rng(0).normal(0, 0.2, 6)})
    model = ps.Model("y ~ s(x)", pd.concat([rows] * 3), "hsc", scale="~ s(x, k=6)")
    # The margin still follows the six values, to within the share of one.
    assert model.margin.cdf(rows["y"].sort_values()) == pytest.approx(
        (np.arange(6) + 0.5) / 6, abs=1 / 6
    )

import io
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pysmooth as ps

FORMULA = "y ~ s(x, k=7) + g"
KINDS = {
    "stan": (FORMULA, {"copula": ps.PSC(order=2), "margin": stats.lognorm(0.5, scale=1.2)}),
    "surface": ("y ~ s(x, w, k=6) + s(day, period=7)", {"copula": "hsc", "margin": stats.gamma}),
    "bvsc": ("y ~ 0 + s(day, k=6) + w", {"copula": ps.BVSC(g=100), "bounds": (0, None)}),
    "scale": (FORMULA, {"scale": "~ s(w, k=4, spacing='quantile')", "calibrate": True}),
    "counts": ("count ~ x", {"margin": "discrete"}),
}


def readings(fit, new):
    dist = fit.predict(new)
    return np.array([dist.mean(), dist.std(), dist.ppf(0.1), dist.logpdf(2.0)]).tolist()


@pytest.fixture(scope="module")
def data(table):
    day = pd.Timestamp("2024-03-01", tz="Europe/Paris") + pd.to_timedelta(table["x"] * 90, "D")
    return table.assign(day=day, count=(3 * table["y"]).round())


@pytest.fixture(scope="module")
def fit(quick, data):
    return quick(ps.Model(FORMULA, data))


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_or_unpickled_fit_is_the_same_fit(quick, data, tmp_path, kind):
    formula, options = KINDS[kind]
    fit = quick(ps.Model(formula, data, **options), "stanli" if kind == "stan" else "gibbs")
    expected = readings(fit, data)
    fit.save(tmp_path / "fit")
    for copy in ps.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit)):
        assert readings(copy, data) == expected and repr(copy) == repr(fit)
        pd.testing.assert_frame_equal(copy.summary(), fit.summary())
        pd.testing.assert_frame_equal(copy.model.data, fit.model.data)
        assert np.array_equal(quick(copy.model).draws["beta"], quick(fit.model).draws["beta"])
    assert [path.name for path in tmp_path.iterdir()] == ["fit"]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"é{i}" for i in range(120)], name="id"),
        pd.MultiIndex.from_product([["a", "b"], range(60)], names=["g", None]),
        pd.date_range("2020", periods=120, tz="Asia/Tokyo"),
        pd.period_range("2020-01", periods=120, freq="M"),
        pd.CategoricalIndex([1, 2] * 60),
    ],
)
def test_the_index_is_kept(quick, table, tmp_path, index):
    quick(ps.Model(FORMULA, table.set_axis(index))).save(tmp_path / "fit")
    found = ps.load(tmp_path / "fit").regression().index
    assert found.equals(index) and found.names == index.names


def rewritten(source, change):
    out = io.BytesIO()
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(out, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return out.getvalue()


def test_bad_files_get_a_clear_error(fit, tmp_path):
    path, objects, other = tmp_path / "fit", io.BytesIO(), io.BytesIO()
    fit.save(path)
    good = path.read_bytes()
    np.save(objects, np.array([print], dtype=object))
    np.savez(other, a=[1])
    middle = good.index(fit.draws["beta"].tobytes()[:16])
    cases = [
        (b"", "not a saved pysmooth fit"),
        (pickle.dumps(fit), "not a saved pysmooth fit"),
        (other.getvalue(), "not a saved pysmooth fit"),
        (good[: len(good) // 2], "truncated or damaged"),
        (good[:middle] + bytes(8) + good[middle + 8 :], "truncated or damaged"),
        (rewritten(path, lambda _, b: b.replace(b'"version": 4', b'"version": 5')), "Upgrade"),
        (rewritten(path, lambda _, b: b.replace(b'"design"', b'"os.system"')), "damaged"),
        (
            rewritten(path, lambda name, b: objects.getvalue() if "npy" in name else b),
            "allow_pickle",
        ),
    ]
    for content, message in cases:
        path.write_bytes(content)
        with pytest.raises(ps.InputError, match=message):
            ps.load(path)


def test_an_interrupted_save_leaves_the_old_file(fit, tmp_path, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    (tmp_path / "fit").write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fit.save(tmp_path / "fit")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_what_cannot_be_saved_is_refused(quick, table, fit, tmp_path):
    margin = stats.rv_histogram(([1.0, 1.0], [0.0, 2.0, 20.0]), density=False)()
    with pytest.raises(ps.InputError, match="named distributions"):
        quick(ps.Model(FORMULA, table, margin=margin)).save(tmp_path / "fit")
    with pytest.raises(ps.InputError, match="folder does not exist"):
        fit.save(tmp_path / "no" / "fit")
    assert not list(tmp_path.iterdir())


def test_a_class_that_the_schema_does_not_know_is_refused(quick, table, tmp_path):
    """It has its parent's name, and must not come back as its parent."""

    class Own(ps.PSC):
        pass

    with pytest.raises(ps.InputError, match="no record for the class Own.*nothing was saved"):
        quick(ps.Model(FORMULA, table, Own())).save(tmp_path / "fit")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 4', '"version": 0', "no format version 0"),
        ('"version": 4', '"version": 1', "no record 'conventions'"),
        ('"warmup": 60', '"burn": 60', "draws needs the fields"),
        ('"warmup": 60', '"warmup": "60"', "warmup of draws cannot be this str"),
        ('"prior.psc"', '"prior.hsc"', "settings of prior.hsc cannot be this settings.psc"),
    ],
)
def test_a_file_must_follow_the_schema_of_its_version(fit, tmp_path, old, new, message):
    fit.save(path := tmp_path / "fit")
    path.write_bytes(rewritten(path, lambda _, b: b.replace(old.encode(), new.encode())))
    with pytest.raises(ps.InputError, match=f"damaged.*{message}"):
        ps.load(path)

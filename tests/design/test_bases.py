import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline
from scipy.spatial.distance import cdist

import pysmooth as ps
from pysmooth._api.model import structure_of
from pysmooth._design import matrix


def design(formula, data, copula="hsc"):
    return ps.Model(f"y ~ {formula}", data, copula).design_matrix()


@pytest.fixture
def x(table):
    return ((table["x"] - table["x"].min()) / np.ptp(table["x"])).to_numpy()[:, None]


def test_bsplines(table, x):
    expected = BSpline.design_matrix(x[:, 0], np.arange(-3, 23) / 19, 3).toarray()
    np.testing.assert_allclose(design("0 + s(x)", table), expected, atol=1e-14)


def test_fourier(table, x):
    B, angles = design("0 + s(x, basis='fourier')", table), np.pi * x * np.arange(1, 11)
    np.testing.assert_allclose(
        [B[:, ::2], B[:, 1::2]], [np.sin(angles), np.cos(angles)], atol=1e-13
    )


def test_truncated_cubics(table, x):
    knots = np.quantile(x, np.linspace(0, 1, 27)[1:-1])
    expected = np.hstack([x ** [1, 2, 3], np.maximum(x - knots, 0) ** 3])
    np.testing.assert_allclose(design("0 + s(x)", table, "bvsc"), expected, atol=1e-14)


def test_tied_knots_are_dropped(table):
    assert design("0 + s(x)", table.assign(x=np.arange(120) % 3), "bvsc").shape[1] == 4


@pytest.mark.parametrize("basis", ["thinplate", "gaussian"])
def test_radial_columns_are_centred_on_distinct_rows(table, basis):
    points = table[["x", "w"]].apply(lambda c: (c - c.min()) / np.ptp(c))
    r = cdist(points, points)
    every = r**2 * np.log(r + (r == 0)) if basis == "thinplate" else np.exp(-(r**2) / 2 * 8**2)
    B = design(f"0 + s(x, w, basis='{basis}')", table)
    distance = cdist(B.T, every)
    assert len(set(distance.argmin(axis=1))) == 100 and distance.min(axis=1).max() < 1e-12


@pytest.mark.parametrize("copula", ["psc", "hsc", "bvsc"])
def test_a_cyclic_smooth_repeats(quick, copula):
    rng = np.random.default_rng(0)
    hour = rng.uniform(2, 22, 300)
    data = {"hour": hour, "y": np.cos(2 * np.pi * hour / 24) + 0.3 * rng.normal(size=300)}
    fit = quick(ps.Model("y ~ s(hour, period=24, k=8)", data, copula))
    mean = fit.predict({"hour": [0, 24 - 1e-9, 48, 5, -19, 12]}).mean()
    np.testing.assert_allclose(mean[[1, 2, 4]], mean[[0, 0, 3]], atol=1e-7)
    np.testing.assert_allclose(mean[[0, 5]], [1, -1], atol=0.3)


def test_the_level_centres_all_but_bsplines(table, x):
    B = design("s(w, k=5) + x + g", table)
    raw = np.hstack([x, pd.get_dummies(table["g"])])
    np.testing.assert_allclose(B[:, :6], np.c_[np.ones(120), design("0 + s(w, k=5)", table)])
    np.testing.assert_allclose(B[:, 6:], raw - raw.mean(axis=0), atol=1e-14)
    np.testing.assert_allclose(design("0 + x + g", table), raw, atol=1e-14)


def test_quantile_spacing_evens_out_the_rows(table):
    skewed = table.assign(x=np.exp(6 * table["x"]))
    even, by_quantile = (
        design(f"0 + s(x, spacing='{s}')", skewed).sum(0) for s in ("even", "quantile")
    )
    assert by_quantile.max() < even.max() / 2


def test_sparse_products_equal_dense_ones(table, monkeypatch):
    monkeypatch.setattr(matrix, "_ALWAYS_DENSE", 0)
    B = structure_of(ps.Model("y ~ s(x) + s(w, period=3) + g + w", table)).design_matrix()
    dense, rng = B.toarray(), np.random.default_rng(0)
    beta, t, weights = rng.normal(size=(3, B.shape[1])), rng.normal(size=(3, 120)), rng.random(120)
    assert B._dense is None and B.values.shape == (120, 11)
    for found, expected in [
        (B.dot(beta), beta @ dense.T),
        (B.tdot(t), t @ dense),
        (B.gram(weights), dense.T * weights @ dense),
        (B.squared().toarray(), dense**2),
        (B.triangle().T @ B.triangle(), dense.T @ dense),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize("term", ["s(x, w, basis='thinplate')", "s(x, basis='fourier')"])
def test_the_psc_refuses_columns_with_no_order(table, term):
    with pytest.raises(ps.InputError, match="'process' only.*copula='hsc' or copula='bvsc'"):
        design(term, table, "psc")

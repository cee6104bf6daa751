"""Products of terms. tests/engines/test_exactness.py checks their posteriors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pysmooth as ps


def columns(terms, data):
    return ps.Model(f"y ~ 0 + {terms}", data, margin="kde").design_matrix()


def same_span(A, B):
    rank = np.linalg.matrix_rank
    return rank(A) == rank(B) == rank(np.hstack([A, B]))


def test_products_span_what_they_do_in_r(table):
    x, w, g = table[["x"]].to_numpy(), table[["w"]].to_numpy(), pd.get_dummies(table["g"]).values
    for terms, expected in ("x:w", [x * w]), ("x*w", [x, w, x * w]), ("w*g", [g, w * g]):
        B, level = ps.Model(f"y ~ {terms}", table).design_matrix(), np.ones((120, 1))
        assert same_span(B, np.hstack([level, *expected]))


def test_a_tensor_is_the_row_wise_kronecker_product(table):
    a, b = columns("s(x, k=4)", table), columns("s(w, k=5)", table)
    expected = [np.kron(*pair) for pair in zip(a, b, strict=True)]
    assert_allclose(columns("te(x, w, k=(4, 5))", table), expected, atol=1e-12)


def test_a_cyclic_tensor_wraps_around(table):
    fit = ps.Model("y ~ te(x, w, period=0.5)", table).fit("laplace", draws=20)
    first, second = fit.predict({"x": [0.1, 0.6], "w": [0.3, 0.3]}).mean()
    assert first == pytest.approx(second)


def test_a_varying_coefficient_is_recovered():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(800), "w": rng.normal(size=800)})
    data["y"] = np.cos(4 * data["x"]) * data["w"] + rng.normal(0, 0.2, 800)
    fit, x = ps.Model("y ~ s(x, by=w)", data).fit("laplace"), np.linspace(0.1, 0.9, 9)
    up, down = (fit.predict({"x": x, "w": np.full(9, w)}).median() for w in (1.0, -1.0))
    assert_allclose((up - down) / 2, np.cos(4 * x), atol=4 * 0.2 / np.sqrt(800 / 10))


def test_slopes_by_group_match_the_mixed_model_with_known_variances():
    rng, (subject, day) = np.random.default_rng(0), np.divmod(np.arange(480), 8)
    Z = np.eye(60)[subject]
    Z = np.hstack([2 * Z, 0.5 * Z * (day - 3.5)[:, None]])
    y = Z @ rng.normal(size=120) + rng.normal(size=480)
    best = Z @ np.linalg.solve(Z.T @ Z + np.eye(120), Z.T @ y)
    data = pd.DataFrame({"y": y, "day": day, "subject": subject})
    fit = ps.Model("y ~ (day | subject)", data, margin="joint").fit("laplace")
    assert np.std(fit.predict(data).median() - best) < 0.1  # separate lines are further off

    with pytest.warns(ps.NewLevelWarning):
        new = fit.predict({"day": [0, 3.5], "subject": [99, 99]})
    spread = np.diff(new.ppf(stats.norm.cdf([[-1], [1]])), axis=0)[0] / 2
    assert_allclose(spread, np.sqrt([5 + 0.25 * 3.5**2, 5]), rtol=3 / np.sqrt(2 * 60))


@pytest.mark.parametrize(
    ("terms", "options", "named"),
    [
        ("te(x, w)", {}, r"te\(x, w\)"),
        ("s(x, by=g)", {}, r"s\(x, by=g\)"),
        ("x", {"scale": "~ te(x, w)"}, r"te\(x, w\)"),
        ("x", {"noise": "student"}, "noise='student'"),
    ],
)
def test_stan_refuses_by_name_what_it_does_not_take(table, terms, options, named):
    model = ps.Model(f"y ~ {terms}", table, **options)
    for call in model.stan_data, lambda: model.fit("stanli"):
        with pytest.raises(ps.InputError, match=f"do not take {named}"):
            call()

"""Smooths follow the data, unless they are told not to."""

import numpy as np
import pytest
from scipy import integrate
from scipy.interpolate import CubicSpline

import pysmooth as ps
from pysmooth._design.bases import NaturalSplines

RNG = np.random.default_rng(0)
U, E = RNG.random(600), RNG.normal(size=600)
SKEWED = np.exp(14 * U)


def error(x, curve, grid):
    fit = ps.Model("y ~ s(x)", {"x": x, "y": curve(x) + 0.2 * E}).fit("laplace", 1, 200)
    return np.sqrt(np.mean((fit.predict({"x": grid}).mean() - curve(grid)) ** 2))


@pytest.mark.parametrize("far", [[5], [1e8], [-40, 30, 900], np.linspace(500, 501, 20)])
def test_far_values_leave_the_rest_resolved(far):
    x = np.r_[far, U[len(far) :]]
    # All 22 columns on the bulk, with no shrinkage, would be off by 0.2 √(22 / 600) = 0.038.
    assert error(x, lambda x: np.cos(9 * x.clip(0, 1)), np.linspace(0.03, 0.97, 60)) < 0.05


@pytest.mark.parametrize("sign", [1, -1])
def test_a_skewed_covariate(sign):
    grid = sign * np.exp(np.linspace(0.5, 13.5, 60))
    assert error(sign * SKEWED, lambda x: np.sin(np.log(sign * x) / 2), grid) < 0.06


@pytest.mark.parametrize(
    ("doses", "curve"),
    [
        ([0, 1], lambda x: 4 * x),
        ([0, 5, 10], lambda x: x),
        ([0, 1, 2, 5, 10], lambda x: 2 * x),
        ([0, 10, 25, 50, 100, 150], lambda x: 4 * x / (x + 40)),
        ([1, 10, 100, 1000, 10_000], np.log10),
        (range(12), lambda x: np.sin(x / 2)),
    ],
)
def test_the_curve_runs_smoothly_between_a_few_values(doses, curve):
    doses = np.array(doses, float)
    assert error(np.resize(doses, 600), curve, (doses[1:] + doses[:-1]) / 2) < 0.06


def test_natural_splines_are_scaled_by_their_roughness():
    knots, fine = np.array([0, 0.1, 0.2, 0.5, 1]), np.linspace(0, 1, 2001)
    basis = NaturalSplines.learn(np.repeat(knots, 3)[:, None], 7)
    columns = basis.evaluate(knots[:, None])[0]
    curvature = CubicSpline(knots, columns, bc_type="natural")(fine, 2)
    penalty = integrate.trapezoid(curvature[:, :, None] * curvature[:, None], fine, axis=0)
    assert basis.k == 4 and np.linalg.matrix_rank(np.c_[np.ones(5), columns]) == 5
    np.testing.assert_allclose(penalty / penalty[1, 1], np.diag([0, 1, 1, 1]), atol=1e-3)


@pytest.mark.parametrize("x", [SKEWED, np.resize([0.0, 1, 2, 5, 10], 600)])
def test_what_is_asked_for_keeps_its_meaning(x):
    def design(formula, x):
        return ps.Model(formula, {"x": x, "y": E}, margin="kde").design_matrix()

    papers = design("y ~ 0 + s(x)", x)
    # Even knots reproduce a line with evenly spaced coefficients.
    np.testing.assert_allclose(
        papers @ np.arange(-1, 21) / 19, (x - x.min()) / np.ptp(x), atol=1e-12
    )
    np.testing.assert_array_equal(design("y ~ s(x, spacing='even')", x)[:, 1:], papers)
    assert design("y ~ s(x, k=15)", x).shape[1] == 16
    np.testing.assert_array_equal(design("y ~ s(x)", U)[:, 1:], design("y ~ 0 + s(x)", U))

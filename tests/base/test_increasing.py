"""Increasing splines, against SciPy's B-splines and quadrature."""

import numpy as np
import pytest
from scipy import integrate, interpolate

from pysmooth._base.increasing import SplineBasis

X = np.linspace(-4, 9, 53)


@pytest.mark.parametrize("knots", [[-2, -1.5, 0.2, 0.3, 4], [1, 2.5], [-3, -2, -1]])
def test_values_slopes_and_inverse(knots):
    basis, rng = SplineBasis(np.array(knots, float)), np.random.default_rng(0)
    slopes = np.exp(1.5 * rng.normal(size=(3, basis.size)))
    splines = basis.with_slopes(slopes)
    for which, own in enumerate(slopes):
        curve = interpolate.BSpline(np.pad(basis.knots, 2, "edge"), own, 2)

        def slope(x, curve=curve):
            return curve(np.clip(x, knots[0], knots[-1]))

        expected = [integrate.quad(slope, 0, x, points=knots)[0] for x in X], slope(X)
        value, first, second = (each @ own for each in basis.at(X))
        np.testing.assert_allclose([value, first], expected, atol=1e-8)
        np.testing.assert_allclose(second, (slope(X + 1e-7) - slope(X)) / 1e-7, atol=1e-3)
        np.testing.assert_allclose(splines(X, np.array(which)), expected, atol=1e-8)
        np.testing.assert_allclose(splines.inverse(value, np.array(which)), X, atol=1e-8)

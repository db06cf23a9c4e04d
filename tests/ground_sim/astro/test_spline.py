import numpy as np
from scipy.interpolate import CubicSpline

from ground_sim.astro.spline import Spline


def test_it_is_scipys_spline_from_end_to_end():
    random = np.random.default_rng(1)
    knots, values = np.arange(40) + random.uniform(0, 0.01, 40), random.normal(size=(40, 3))
    places = np.append(knots, random.uniform(knots[0], knots[-1], 500))
    expected = CubicSpline(knots, values)(places).T
    np.testing.assert_allclose(Spline(knots, values)(places), expected, rtol=0, atol=1e-13)

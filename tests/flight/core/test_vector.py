"""The operators of vectors and motions against numpy's, however they are run."""

import numba
import numpy as np
import pytest

from flight.compiler.jit import kernel
from flight.core.math.vector import Motion, Vector

A, B = Vector(1.0, -2.0, 3.5), Vector(0.25, 7.0, -4.0)


def every_operator(a, b, factor):
    total = a + b
    total += b
    total -= a / 3
    total *= factor
    total /= 7.0
    return total + factor * (a - b) + -b * 2


@pytest.mark.parametrize("compiled", [lambda function: function, kernel, numba.njit])
@pytest.mark.parametrize(("a", "b"), [(A, B), (Motion(A, B), Motion(B, -A))])
def test_the_operators_are_numpys(compiled, a, b):
    found = compiled(every_operator)(a, b, np.float64(1.5))
    assert type(found) is type(a)
    np.testing.assert_allclose(found, every_operator(np.array(a), np.array(b), 1.5), 1e-14)

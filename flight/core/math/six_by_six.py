"""Matrices that act on an orbit's six states.

Each is an array of six rows, which are padded with zeros to `PADDED_ORBIT` numbers so that the
processor can take them four at a time. A vector is a `Motion`.
"""

import math

from flight.compiler.arrays import Floats
from flight.compiler.intrinsics import add_to_row, clear_row, dot_rows
from flight.compiler.jit import inlined, kernel, outlined
from flight.compiler.lanes import LANES, load_lanes, store_lanes
from flight.core.constants import AXES, ORBIT_STATES, VELOCITY
from flight.core.math.packed import place_of
from flight.core.math.vector import Motion, Vector, dot, motion_of, set_motion

PADDED_ORBIT = 2 * LANES
_SINGULAR = 1e-14  # A pivot with no more than this share of its variance left is rounding.
_JACOBI_SWEEPS = 4  # The method converges quadratically.


@kernel
def inner(a: Motion, b: Motion) -> float:
    """a' b."""
    return dot(a.position, b.position) + dot(a.velocity, b.velocity)


@kernel
def matrix_times(matrix: Floats, a: Motion) -> Motion:
    """M a."""
    return Motion(_three_rows_times(matrix, a), _three_rows_times(matrix[VELOCITY:], a))


@kernel
def _three_rows_times(rows: Floats, a: Motion) -> Vector:
    x, y, z = motion_of(rows[0]), motion_of(rows[1]), motion_of(rows[2])
    return Vector(inner(x, a), inner(y, a), inner(z, a))


@kernel
def times_matrix(a: Motion, matrix: Floats) -> Motion:
    """a' M."""
    return _times_three_rows(a.position, matrix) + _times_three_rows(a.velocity, matrix[VELOCITY:])


@kernel
def _times_three_rows(a: Vector, rows: Floats) -> Motion:
    return a.x * motion_of(rows[0]) + a.y * motion_of(rows[1]) + a.z * motion_of(rows[2])


@kernel
def multiply(product: Floats, left: Floats, right: Floats) -> None:
    """product = left right. The product may take the place of `right`, but not that of `left`."""
    for k in range(0, PADDED_ORBIT, LANES):
        x, y, z = load_lanes(right[0], k), load_lanes(right[1], k), load_lanes(right[2], k)
        u, v, w = load_lanes(right[3], k), load_lanes(right[4], k), load_lanes(right[5], k)
        for i in range(ORBIT_STATES):
            m = left[i]
            row = m[0] * x + m[1] * y + m[2] * z + m[3] * u + m[4] * v + m[5] * w
            store_lanes(product[i], k, row)


@kernel
def add_matrix(target: Floats, factor: float, source: Floats) -> None:
    """target += factor source."""
    for i in range(ORBIT_STATES):
        add_to_row(target[i], factor, source[i], ORBIT_STATES)


@kernel
def subtract_outer(target: Floats, a: Motion, b: Motion) -> None:
    """target -= a b'."""
    for axis in range(AXES):
        upper, lower = target[axis], target[VELOCITY + axis]
        set_motion(upper, motion_of(upper) - a.position[axis] * b)
        set_motion(lower, motion_of(lower) - a.velocity[axis] * b)


@kernel
def add_square(packed: Floats, root: Floats) -> None:
    """Add root root' to a covariance that is packed as its lower triangle."""
    for i in range(ORBIT_STATES):
        for j in range(i + 1):
            packed[place_of(i, j)] += dot_rows(root[i], root[j], ORBIT_STATES)


@kernel
def invert_transition(inverse: Floats, transition: Floats) -> None:
    """Under gravity the matrix is symplectic, so [A B; C D] has the inverse [D' -B'; -C' A']."""
    inverse.fill(0.0)
    for i in range(AXES):
        for j in range(AXES):
            inverse[i, j] = transition[VELOCITY + j, VELOCITY + i]
            inverse[i, VELOCITY + j] = -transition[j, VELOCITY + i]
            inverse[VELOCITY + i, j] = -transition[VELOCITY + j, i]
            inverse[VELOCITY + i, VELOCITY + j] = transition[j, i]


@kernel
def factor(packed: Floats, root: Floats, inverse: Floats) -> float:
    """Fill in Cholesky's factor of a packed covariance and its inverse. Returns the determinant.

    If the covariance is singular, the factor has a column of zeros for each state that follows from
    those before it, and the inverse has a row of zeros.
    """
    determinant = 1.0
    for i in range(ORBIT_STATES):
        clear_row(root[i], ORBIT_STATES)
        clear_row(inverse[i], ORBIT_STATES)
        variance = packed[place_of(i, i)]
        for j in range(i):
            rest = packed[place_of(i, j)]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = rest * inverse[j, j]
            variance -= root[i, j] ** 2
        if variance > _SINGULAR * packed[place_of(i, i)]:
            root[i, i] = math.sqrt(variance)
            inverse[i, i] = 1.0 / root[i, i]
            for j in range(i):
                total = 0.0
                for k in range(j, i):
                    total += root[i, k] * inverse[k, j]
                inverse[i, j] = -total * inverse[i, i]
        determinant *= root[i, i] ** 2
    return determinant


@inlined
def _rotate(rows: Floats, i: int, j: int, cos: float, sin: float) -> None:
    a, b = motion_of(rows[i]), motion_of(rows[j])
    set_motion(rows[i], cos * a - sin * b)
    set_motion(rows[j], sin * a + cos * b)


@outlined
def find_principal_axes(root: Floats, axes: Floats) -> None:
    """Find the eigenvectors of root root', by Jacobi's one-sided method.

    They become the rows of `axes`. The root is left as `axes` times itself, so the squared length
    of each of its rows is then an eigenvalue.
    """
    axes.fill(0.0)
    for i in range(ORBIT_STATES):
        axes[i, i] = 1.0
    for _ in range(_JACOBI_SWEEPS):
        for i in range(ORBIT_STATES):
            for j in range(i):
                a, b = motion_of(root[i]), motion_of(root[j])
                overlap = inner(a, b)
                if overlap != 0.0:
                    ratio = (inner(b, b) - inner(a, a)) / (2.0 * overlap)
                    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1.0 + ratio**2))
                    cos = 1.0 / math.sqrt(1.0 + tangent**2)
                    _rotate(root, i, j, cos, cos * tangent)
                    _rotate(axes, i, j, cos, cos * tangent)

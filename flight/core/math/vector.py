"""Three-vectors as tuples, which the compiler keeps in registers."""

import math

from flight.compiler.arrays import Floats, Vector
from flight.compiler.jit import kernel

Matrix = tuple[Vector, Vector, Vector]
Motion = tuple[Vector, Vector]  # Position in m and velocity in m/s.


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def scaled(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@kernel
def unit(a: Vector) -> Vector:
    return scaled(1.0 / norm(a), a)


@kernel
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor * b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@kernel
def times(matrix: Matrix, a: Vector) -> Vector:
    return dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a)


@kernel
def transposed_times(matrix: Matrix, a: Vector) -> Vector:
    return plus(plus(scaled(a[0], matrix[0]), a[1], matrix[1]), a[2], matrix[2])


@kernel
def position(state: Floats) -> Vector:
    return state[0], state[1], state[2]


@kernel
def velocity(state: Floats) -> Vector:
    return state[3], state[4], state[5]


@kernel
def store(state: Floats, position_m: Vector, velocity_m_s: Vector) -> None:
    state[0], state[1], state[2] = position_m
    state[3], state[4], state[5] = velocity_m_s


@kernel
def motion_of(state: Floats) -> Motion:
    return position(state), velocity(state)


@kernel
def combined(a: Motion, factor: float, b: Motion) -> Motion:
    """a + factor * b."""
    return plus(a[0], factor, b[0]), plus(a[1], factor, b[1])


@kernel
def set_motion(state: Floats, motion: Motion) -> None:
    store(state, motion[0], motion[1])

"""Three-vectors, and pairs of a position and a velocity, with the usual operators.

Both are named tuples, so the compiler keeps them in registers and nothing is allocated. Their
operators replace a tuple's own, which would join or repeat it.
"""

import math
from typing import NamedTuple

from flight.compiler.arrays import Floats
from flight.compiler.jit import kernel
from flight.compiler.operators import with_operators


@with_operators
class Vector(NamedTuple):
    x: float
    y: float
    z: float

    def __add__(self, other: "Vector") -> "Vector":  # type: ignore[override]
        return Vector(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.x - other.x, self.y - other.y, self.z - other.z)

    def __neg__(self) -> "Vector":
        return Vector(-self.x, -self.y, -self.z)

    def __mul__(self, factor: float) -> "Vector":  # type: ignore[override]
        return Vector(factor * self.x, factor * self.y, factor * self.z)

    def __rmul__(self, factor: float) -> "Vector":  # type: ignore[override]
        return self * factor

    def __truediv__(self, divisor: float) -> "Vector":
        return self * (1.0 / divisor)  # One division is quicker than three.


@with_operators
class Motion(NamedTuple):
    """A position in m and a velocity in m/s, or a change in both, or the partials by both."""

    position: Vector
    velocity: Vector

    def __add__(self, other: "Motion") -> "Motion":  # type: ignore[override]
        return Motion(self.position + other.position, self.velocity + other.velocity)

    def __sub__(self, other: "Motion") -> "Motion":
        return Motion(self.position - other.position, self.velocity - other.velocity)

    def __neg__(self) -> "Motion":
        return Motion(-self.position, -self.velocity)

    def __mul__(self, factor: float) -> "Motion":  # type: ignore[override]
        return Motion(self.position * factor, self.velocity * factor)

    def __rmul__(self, factor: float) -> "Motion":  # type: ignore[override]
        return self * factor

    def __truediv__(self, divisor: float) -> "Motion":
        return self * (1.0 / divisor)


Matrix = tuple[Vector, Vector, Vector]  # By rows.

ZERO = Vector(0.0, 0.0, 0.0)
IDENTITY = Vector(1.0, 0.0, 0.0), Vector(0.0, 1.0, 0.0), Vector(0.0, 0.0, 1.0)


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a.x * b.x + a.y * b.y + a.z * b.z


@kernel
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return Vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@kernel
def unit(a: Vector) -> Vector:
    return a / norm(a)


@kernel
def times(matrix: Matrix, a: Vector) -> Vector:
    return Vector(dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a))


@kernel
def transposed_times(matrix: Matrix, a: Vector) -> Vector:
    return a.x * matrix[0] + a.y * matrix[1] + a.z * matrix[2]


@kernel
def orbital_axes(motion: Motion) -> Matrix:
    """The radial, transverse and normal directions of an orbit."""
    radial, normal = unit(motion.position), unit(cross(motion.position, motion.velocity))
    return radial, cross(normal, radial), normal


@kernel
def vector_of(row: Floats) -> Vector:
    """The first three numbers of a row. Those of an orbit's state are its position."""
    return Vector(row[0], row[1], row[2])


@kernel
def set_vector(row: Floats, vector: Vector) -> None:
    row[0], row[1], row[2] = vector


@kernel
def motion_of(state: Floats) -> Motion:
    """The first six numbers of a state."""
    return Motion(Vector(state[0], state[1], state[2]), Vector(state[3], state[4], state[5]))


@kernel
def set_motion(state: Floats, motion: Motion) -> None:
    state[0], state[1], state[2] = motion.position
    state[3], state[4], state[5] = motion.velocity

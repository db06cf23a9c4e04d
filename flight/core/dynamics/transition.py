"""The state transition matrix of one step (Montenbruck and Gill, Satellite Orbits, chapter 7).

Its six rows are the position and the velocity at the step's end. Its columns are the partials by
those at the start, and then by the two numbers of the spacecraft's `Surface`.
"""

from typing import NamedTuple

from flight.compiler.arrays import Floats
from flight.compiler.jit import inlined, outlined
from flight.core.dynamics.forces import drag, gravity_gradient, radiation
from flight.core.dynamics.model import Model, locate_bodies
from flight.core.dynamics.orbit import SLOW_ARC_RAD, arc_rad
from flight.core.math.vector import IDENTITY, ZERO, Matrix, Motion, Vector, times

BY_RADIATION, BY_DRAG, _COLUMNS = 6, 7, 8


class _Linearised(NamedTuple):
    """The partials of the acceleration at one point of an orbit."""

    gradient: Matrix  # By the position.
    radiation: Vector  # By Cr times the area over the mass.
    drag: Vector  # By Cd times the area over the mass.


@inlined
def _linearise(model: Model, time_s: float, motion: Motion) -> _Linearised:
    locate_bodies(model, time_s)
    r, v = motion
    return _Linearised(gravity_gradient(model, r), radiation(model, r), drag(model, r, v))


@inlined
def _fill_from_middle(matrix: Floats, step_s: float, middle: _Linearised) -> None:
    """Sum the matrix's Taylor series, with the gradient held at its value in mid-step.

    A slow orbit's gradient is steady enough for this to be right to a part in 1e8.
    """
    square_s2 = step_s * step_s
    for i, row in enumerate(middle.gradient):
        for j, entry in enumerate(row):
            one = 1.0 if i == j else 0.0
            matrix[i, j] = matrix[i + 3, j + 3] = one + entry * square_s2 / 2.0
            matrix[i, j + 3] = step_s * (one + entry * square_s2 / 6.0)
            matrix[i + 3, j] = step_s * entry
    for column, pressure in enumerate((middle.radiation, middle.drag), BY_RADIATION):
        for i, entry in enumerate(pressure):
            matrix[i, column], matrix[i + 3, column] = entry * square_s2 / 2.0, entry * step_s


@inlined
def _varied_acceleration(at: _Linearised, moved_m: Vector, column: int) -> Vector:
    """How the acceleration changes with the quantity of a column, which has moved the position."""
    of_gravity = times(at.gradient, moved_m)
    if column == BY_RADIATION:
        return of_gravity + at.radiation
    if column == BY_DRAG:
        return of_gravity + at.drag
    return of_gravity


@outlined
def _fill_by_rk4(
    matrix: Floats, step_s: float, start: _Linearised, middle: _Linearised, end: _Linearised
) -> None:
    """Integrate the variational equations, column by column, by Nystrom's fourth-order method."""
    for column in range(_COLUMNS):
        r = IDENTITY[column] if column < 3 else ZERO
        v = IDENTITY[column - 3] if 3 <= column < 6 else ZERO
        k1 = _varied_acceleration(start, r, column)
        k2 = _varied_acceleration(middle, r + step_s / 2 * v + step_s**2 / 8 * k1, column)
        k3 = _varied_acceleration(end, r + step_s * v + step_s**2 / 2 * k2, column)
        r = r + step_s * v + step_s**2 / 6 * (k1 + 2.0 * k2)
        v = v + step_s / 6 * (k1 + 4.0 * k2 + k3)
        for axis in range(3):
            matrix[axis, column], matrix[axis + 3, column] = r[axis], v[axis]


@outlined
def fill_transition(model: Model, time_s: float, step_s: float, start: Motion, end: Motion) -> None:
    """Leave d(end)/d(start, surface) in `model.transition`."""
    # The position halfway is taken from the cubic through both ends.
    halfway = Motion(
        0.5 * (start.position + end.position) + step_s / 8 * (start.velocity - end.velocity),
        0.5 * (start.velocity + end.velocity),
    )
    middle = _linearise(model, time_s + 0.5 * step_s, halfway)
    if arc_rad(model, time_s, step_s, start.position) < SLOW_ARC_RAD:
        _fill_from_middle(model.transition, step_s, middle)
    else:
        first = _linearise(model, time_s, start)
        last = _linearise(model, time_s + step_s, end)
        _fill_by_rk4(model.transition, step_s, first, middle, last)

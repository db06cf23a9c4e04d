"""The transition matrix of one step."""

from flight.compiler.arrays import Floats, Record, Vector
from flight.compiler.jit import inlined, outlined
from flight.core.dynamics.forces import drag, gravity_gradient, radiation
from flight.core.dynamics.model import locate_bodies
from flight.core.dynamics.orbit import SLOW_ARC_RAD, arc_rad
from flight.core.math.vector import Matrix, Motion, minus, plus, scaled, times

# The gravity gradient, and the pressures of radiation and of drag.
_Linearised = tuple[Matrix, tuple[Vector, Vector]]


@inlined
def _linearise(model: Record, sky: Floats, time_s: float, motion: Motion) -> _Linearised:
    locate_bodies(model, sky, time_s)
    r, v = motion
    return gravity_gradient(model, r), (radiation(model, r), drag(model, r, v))


@inlined
def _fill_from_middle(matrix: Floats, step_s: float, middle: _Linearised) -> None:
    """The series for a steady gradient, which a slow orbit has to a part in 1e8."""
    gradient, pressures = middle
    square_s2 = step_s * step_s
    for i, row in enumerate(gradient):
        for j, entry in enumerate(row):
            one = 1.0 if i == j else 0.0
            matrix[i, j] = matrix[i + 3, j + 3] = one + entry * square_s2 / 2.0
            matrix[i, j + 3] = step_s * (one + entry * square_s2 / 6.0)
            matrix[i + 3, j] = step_s * entry
    for force, pressure in enumerate(pressures):
        for i, entry in enumerate(pressure):
            matrix[i, 6 + force], matrix[i + 3, 6 + force] = entry * square_s2 / 2.0, entry * step_s


@outlined
def _fill_by_rk4(
    matrix: Floats, step_s: float, start: _Linearised, middle: _Linearised, end: _Linearised
) -> None:
    """Nystrom's RK4 on the variational equations."""
    for column in range(8):
        r = (1.0 * (column == 0), 1.0 * (column == 1), 1.0 * (column == 2))
        v = (1.0 * (column == 3), 1.0 * (column == 4), 1.0 * (column == 5))
        forced, force = 1.0 * (column >= 6), column & 1
        k1 = plus(times(start[0], r), forced, start[1][force])
        halfway = plus(plus(r, 0.5 * step_s, v), step_s**2 / 8.0, k1)
        k2 = plus(times(middle[0], halfway), forced, middle[1][force])
        coasted = plus(r, step_s, v)
        k3 = plus(times(end[0], plus(coasted, step_s**2 / 2.0, k2)), forced, end[1][force])
        r = plus(coasted, step_s**2 / 6.0, plus(k1, 2.0, k2))
        v = plus(v, step_s / 6.0, plus(plus(k1, 4.0, k2), 1.0, k3))
        for axis in range(3):
            matrix[axis, column], matrix[axis + 3, column] = r[axis], v[axis]


@outlined
def fill_transition(
    model: Record, sky: Floats, time_s: float, step_s: float, start: Motion, end: Motion
) -> None:
    """Leave d(end)/d(start, surface) in `model.transition`."""
    halfway = (  # On the cubic through both ends.
        plus(scaled(0.5, plus(start[0], 1.0, end[0])), step_s / 8.0, minus(start[1], end[1])),
        scaled(0.5, plus(start[1], 1.0, end[1])),
    )
    middle = _linearise(model, sky, time_s + 0.5 * step_s, halfway)
    if arc_rad(model, sky, time_s, step_s, start[0]) < SLOW_ARC_RAD:
        _fill_from_middle(model.transition, step_s, middle)
    else:
        first = _linearise(model, sky, time_s, start)
        last = _linearise(model, sky, time_s + step_s, end)
        _fill_by_rk4(model.transition, step_s, first, middle, last)

"""Orbit integration and the transition matrix of one step."""

import math

import numpy as np

from flight.arrays import Floats, Record, Vector
from flight.kernels.forces import Surface, acceleration, drag, gravity_gradient, radiation
from flight.kernels.jit import kernel
from flight.kernels.model import MAX_STAGES, locate_bodies, moon_position_m
from flight.kernels.vector import Matrix, minus, norm, plus, position, scaled, times, velocity

# Position in m and velocity in m/s.
Motion = tuple[Vector, Vector]


def _tableaux(*methods: list[list[float]]) -> Floats:
    """Each method's rows of stage weights, the last row being the weights of the result."""
    padded = np.zeros((len(methods), MAX_STAGES + 1, MAX_STAGES))
    for method, rows in enumerate(methods):
        for stage, row in enumerate(rows, start=1):
            padded[method, stage, : len(row)] = row
    return padded


_S = math.sqrt(21.0)
# fmt: off
_WEIGHTS = _tableaux(
    [[1/2], [0, 1/2], [0, 0, 1], [1/6, 1/3, 1/3, 1/6]],
    # Cooper and Verner's eighth order. Its final weights are all positive, which suits the
    # short-period forcing of a high-degree field.
    [
        [1/2],
        [1/4, 1/4],
        [1/7, (-7-3*_S)/98, (21+5*_S)/49],
        [(11+_S)/84, 0, (18+4*_S)/63, (21-_S)/252],
        [(5+_S)/48, 0, (9+_S)/36, (-231+14*_S)/360, (63-7*_S)/80],
        [(10-_S)/42, 0, (-432+92*_S)/315, (633-145*_S)/90, (-504+115*_S)/70, (63-13*_S)/35],
        [1/14, 0, 0, 0, (14-3*_S)/126, (13-3*_S)/63, 1/9],
        [1/32, 0, 0, 0, (91-21*_S)/576, 11/72, (-385-75*_S)/1152, (63+13*_S)/128],
        [1/14, 0, 0, 0, 1/9, (-733-147*_S)/2205, (515+111*_S)/504, (-51-11*_S)/56, (132+28*_S)/245],
        [0, 0, 0, 0, (-42+7*_S)/18, (-18+28*_S)/45, (-273-53*_S)/72, (301+53*_S)/72,
         (28-28*_S)/45, (49-7*_S)/18],
        [1/20, 0, 0, 0, 0, 0, 0, 49/180, 16/45, 49/180, 1/20],
    ],
)
# fmt: on
_NODES = _WEIGHTS.sum(axis=2)
_STAGES = np.array([4, 11])
_RK4, _RK8 = np.int64(0), np.int64(1)

# Longest steps, in radians of the local orbital motion: 520 s in a DRO, and 63 s in LEO.
_RK4_ARC_RAD = 0.002
_RK8_ARC_RAD = 0.07
_MAX_SUBSTEPS = 64  # Bounds the time that a senseless state can take.
_SHADOW_SUBSTEPS = 6


@kernel
def _runge_kutta(
    model: Record,
    sky: Floats,
    method: np.int64,
    time_s: float,
    step_s: float,
    start: Motion,
    surface: Surface,
) -> tuple[Motion, bool]:
    """One step, and whether the lighting changed during it."""
    slopes, stages = model.slopes, _STAGES[method]
    darkest, brightest = 1.0, 0.0
    r, v = start
    for stage in range(stages):
        if stage == 0 or _NODES[method, stage] != _NODES[method, stage - 1]:
            locate_bodies(model, sky, time_s + _NODES[method, stage] * step_s)
        slope = slopes[stage]
        slope[0], slope[1], slope[2] = v
        slope[3], slope[4], slope[5] = acceleration(model, r, v, surface)
        darkest, brightest = min(darkest, model.lighting), max(brightest, model.lighting)
        dr = dv = (0.0, 0.0, 0.0)
        for earlier in range(stage + 1):
            weight = _WEIGHTS[method, stage + 1, earlier]
            dr = plus(dr, weight, position(slopes[earlier]))
            dv = plus(dv, weight, velocity(slopes[earlier]))
        r, v = plus(start[0], step_s, dr), plus(start[1], step_s, dv)
    return (r, v), darkest < brightest


@kernel
def arc_rad(model: Record, sky: Floats, time_s: float, step_s: float, position_m: Vector) -> float:
    """How far a circular orbit here, about the Earth or the Moon, turns in a step."""
    locate_bodies(model, sky, time_s)
    about_earth = model.earth.gm_m3_s2 / norm(position_m) ** 3
    about_moon = model.moon_gm_m3_s2 / norm(minus(position_m, moon_position_m(model))) ** 3
    return abs(step_s) * math.sqrt(max(about_earth, about_moon))


@kernel
def advance_finely(
    model: Record,
    sky: Floats,
    time_s: float,
    step_s: float,
    motion: Motion,
    surface: Surface,
    substeps: float,
) -> Motion:
    """Eighth-order integration, in shorter steps still across the edge of a shadow."""
    count = max(math.ceil(substeps), 1) if substeps < _MAX_SUBSTEPS else _MAX_SUBSTEPS
    whole_s = step_s / count
    part_s = whole_s / _SHADOW_SUBSTEPS
    for index in range(count):
        now_s = time_s + index * whole_s
        end, crossed_edge = _runge_kutta(model, sky, _RK8, now_s, whole_s, motion, surface)
        if crossed_edge:
            end = motion
            for part in range(_SHADOW_SUBSTEPS):
                end, _ = _runge_kutta(model, sky, _RK8, now_s + part * part_s, part_s, end, surface)
        motion = end
    return motion


@kernel
def advance(
    model: Record, sky: Floats, time_s: float, step_s: float, motion: Motion, surface: Surface
) -> Motion:
    """The filters' integrator: one RK4 step where that is exact enough, else eighth order."""
    arc = arc_rad(model, sky, time_s, step_s, motion[0])
    if arc < _RK4_ARC_RAD:
        return _runge_kutta(model, sky, _RK4, time_s, step_s, motion, surface)[0]
    return advance_finely(model, sky, time_s, step_s, motion, surface, arc / _RK8_ARC_RAD)


@kernel
def _linearise(
    model: Record, sky: Floats, time_s: float, motion: Motion
) -> tuple[Matrix, tuple[Vector, Vector]]:
    locate_bodies(model, sky, time_s)
    r, v = motion
    return gravity_gradient(model, r), (radiation(model, r), drag(model, r, v))


@kernel
def fill_transition(
    model: Record, sky: Floats, time_s: float, step_s: float, start: Motion, end: Motion
) -> None:
    """Leave d(end)/d(start, surface) in `model.transition`, by RK4 on the variational equations."""
    half_s = 0.5 * step_s
    middle = (  # The cubic through both ends.
        plus(scaled(0.5, plus(start[0], 1.0, end[0])), step_s / 8.0, minus(start[1], end[1])),
        scaled(0.5, plus(start[1], 1.0, end[1])),
    )
    g_start, pressures_start = _linearise(model, sky, time_s, start)
    g_middle, pressures_middle = _linearise(model, sky, time_s + half_s, middle)
    g_end, pressures_end = _linearise(model, sky, time_s + step_s, end)
    for column in range(8):
        r = (1.0 * (column == 0), 1.0 * (column == 1), 1.0 * (column == 2))
        v = (1.0 * (column == 3), 1.0 * (column == 4), 1.0 * (column == 5))
        forced, force = 1.0 * (column >= 6), column & 1
        k1 = plus(times(g_start, r), forced, pressures_start[force])
        halfway = plus(plus(r, half_s, v), step_s**2 / 8.0, k1)
        k2 = plus(times(g_middle, halfway), forced, pressures_middle[force])
        coasted = plus(r, step_s, v)
        k3 = plus(times(g_end, plus(coasted, step_s**2 / 2.0, k2)), forced, pressures_end[force])
        r = plus(coasted, step_s**2 / 6.0, plus(k1, 2.0, k2))
        v = plus(v, step_s / 6.0, plus(plus(k1, 4.0, k2), 1.0, k3))
        for axis in range(3):
            model.transition[axis, column] = r[axis]
            model.transition[axis + 3, column] = v[axis]

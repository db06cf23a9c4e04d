"""Integrates an orbit, by a method that suits how fast it turns.

A slow orbit, such as a DRO, takes one fourth-order Runge-Kutta step. A fast one, such as the LEO's
or an NRHO's at perilune, takes eighth-order steps of Gauss collocation.
"""

import math

from flight.compiler.intrinsics import copy_row
from flight.compiler.jit import inlined, kernel, outlined
from flight.core.dynamics.collocation import fit, motion_on
from flight.core.dynamics.forces import Surface, point_masses, small_forces
from flight.core.dynamics.model import (
    STEP_END,
    STEP_MIDDLE,
    STEP_START,
    Model,
    evaluate_sky,
    locate_bodies,
)
from flight.core.math.vector import Motion, Vector, norm, vector_of
from flight.core.table import MOON, SUN

# Longest steps, in radians of the local orbital motion: 150 s in a DRO, and 63 s in LEO.
SLOW_ARC_RAD = 0.0006
_FAST_ARC_RAD = 0.07
_MAX_SUBSTEPS = 64  # Bounds the time that a senseless state can take.


@kernel
def _locate_step(model: Model, time_s: float, step_s: float) -> None:
    """Find the Moon and the Sun at the start, the middle and the end of a step.

    Every orbit takes the same step, so this is worked out once for them all.
    """
    if time_s != model.step_start_s or step_s != model.step_s:
        bodies = model.step_bodies
        start, middle, end = bodies[STEP_START], bodies[STEP_MIDDLE], bodies[STEP_END]
        if time_s == model.step_start_s + model.step_s:
            copy_row(start, end, len(end))
        else:
            evaluate_sky(model, time_s, start)
        locate_bodies(model, time_s + 0.5 * step_s)
        copy_row(middle, model.bodies, len(middle))
        evaluate_sky(model, time_s + step_s, end)
        model.step_start_s, model.step_s = time_s, step_s


@inlined
def arc_rad(model: Model, time_s: float, step_s: float, position_m: Vector) -> float:
    """How far a circular orbit here, about the Earth or the Moon, turns in a step."""
    _locate_step(model, time_s, step_s)
    from_moon_m = position_m - vector_of(model.step_bodies[STEP_START, MOON:])
    about_earth = model.earth.gm_m3_s2 / norm(position_m) ** 3
    about_moon = model.moon_gm_m3_s2 / norm(from_moon_m) ** 3
    return abs(step_s) * math.sqrt(max(about_earth, about_moon))


@inlined
def _pull(model: Model, node: int, position_m: Vector) -> Vector:
    """The point masses' pull at a node of the step: its start, its middle or its end."""
    bodies = model.step_bodies[node]
    return point_masses(model, vector_of(bodies[MOON:]), vector_of(bodies[SUN:]), position_m)


@inlined
def _rk4(model: Model, time_s: float, step_s: float, start: Motion, surface: Surface) -> Motion:
    """One classical Runge-Kutta step. `arc_rad` must have located the bodies for it.

    The small forces are taken once, at the middle. Far from both bodies they are under a thousandth
    of the pull, and change only over days.
    """
    r, v = start
    half_s = 0.5 * step_s
    k1 = _pull(model, STEP_START, r)
    k2 = _pull(model, STEP_MIDDLE, r + half_s * v)
    middle_m = r + half_s * v + half_s**2 * k1
    k3 = _pull(model, STEP_MIDDLE, middle_m)
    k4 = _pull(model, STEP_END, r + step_s * v + step_s**2 / 2 * k2)
    locate_bodies(model, time_s + half_s)
    small = small_forces(model, middle_m, v + half_s * k1, surface)
    return Motion(
        r + step_s * v + step_s**2 / 6 * (k1 + k2 + k3 + 3.0 * small),
        v + step_s / 6 * (k1 + 2.0 * (k2 + k3) + k4 + 6.0 * small),
    )


@outlined
def advance_finely(
    model: Model,
    time_s: float,
    step_s: float,
    motion: Motion,
    surface: Surface,
    substeps: float,
) -> Motion:
    """Integrate by collocation, in at least this many equal substeps, up to a limit."""
    count = max(math.ceil(substeps), 1) if substeps < _MAX_SUBSTEPS else _MAX_SUBSTEPS
    curve, span_s = model.curve, step_s / count
    for index in range(count if step_s else 0):
        curve.time_s, curve.first_s, curve.span_s = time_s + index * span_s, 0.0, span_s
        curve.motion = motion
        fit(model, curve, surface, True)
        motion = motion_on(curve, span_s)
    return motion


@outlined
def advance(model: Model, time_s: float, step_s: float, motion: Motion, surface: Surface) -> Motion:
    """Carry a motion over one step, as the filters do."""
    arc = arc_rad(model, time_s, step_s, motion.position)
    if arc < SLOW_ARC_RAD:
        return _rk4(model, time_s, step_s, motion, surface)
    return advance_finely(model, time_s, step_s, motion, surface, arc / _FAST_ARC_RAD)


@outlined
def coast(model: Model, time_s: float, span_s: float, motion: Motion, surface: Surface) -> Motion:
    """Move forwards or backwards over any span, a minute or less at a time."""
    steps = math.ceil(abs(span_s) / 60.0)
    for step in range(steps):
        step_s = span_s / steps
        motion = advance(model, time_s + step * step_s, step_s, motion, surface)
    return motion


@kernel
def accelerated(motion: Motion, acceleration_m_s2: Vector, span_s: float) -> Motion:
    """After a step, add what a small and steady force has done during it."""
    r, v = motion
    return Motion(r + span_s**2 / 2 * acceleration_m_s2, v + span_s * acceleration_m_s2)


@kernel
def drifted(motion: Motion, span_s: float) -> Motion:
    """Where a motion, or a small change in one, has got to after a span with no force."""
    r, v = motion
    return Motion(r + span_s * v, v)

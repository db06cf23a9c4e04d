"""Compiled loops of the truth generator.

They stay in one file because the kernel cache watches this file and `flight/core` alone.
"""

import math

from flight.compiler.arrays import Floats
from flight.compiler.jit import kernel
from flight.interface import EARTH_RADIUS_M, MOON_RADIUS_M
from flight.interface.kernels import (
    Model,
    Motion,
    Surface,
    acceleration,
    advance_finely,
    arc_rad,
    coast,
    drag,
    fill_transition,
    locate_bodies,
    moon_position_m,
    motion_of,
    norm,
    radiation,
    set_motion,
    set_vector,
    vector_of,
)

# Under half the filters' longest step: 30 s in LEO.
_ARC_RAD = 0.034
_LONGEST_STEP_S = 60.0
_NO_SURFACE = Surface(0.0, 0.0)


@kernel
def _kicked(
    motion: Motion, perturbations_m_s2: Floats, row: int, share: float, span_s: float
) -> Motion:
    """After a span of the perturbation that acts `share` of the way from the last row to this."""
    earlier, later = vector_of(perturbations_m_s2[row - 1]), vector_of(perturbations_m_s2[row])
    acceleration_m_s2 = (1.0 - share) * earlier + share * later
    return Motion(motion.position, motion.velocity + span_s * acceleration_m_s2)


@kernel
def integrate(
    model: Model,
    times_s: Floats,
    surfaces: Floats,
    perturbations_m_s2: Floats,
    states: Floats,
) -> int:
    """Fill `states` from its first row on. Returns how many rows are above ground.

    `surfaces[k]` holds from `times_s[k]` to the next time. `perturbations_m_s2` are further
    accelerations at each time, small and smooth enough to act as a half kick on either side of
    a step.
    """
    motion = motion_of(states[0])
    for row in range(len(times_s)):
        if row > 0:
            surface = Surface(surfaces[row - 1, 0], surfaces[row - 1, 1])
            span_s = times_s[row] - times_s[row - 1]
            steps = max(math.ceil(abs(span_s) / _LONGEST_STEP_S - 1e-6), 1)
            step_s = span_s / steps
            for step in range(steps):
                time_s = times_s[row - 1] + step * step_s
                substeps = arc_rad(model, time_s, step_s, motion.position) / _ARC_RAD
                motion = _kicked(motion, perturbations_m_s2, row, step / steps, 0.5 * step_s)
                motion = advance_finely(model, time_s, step_s, motion, surface, substeps)
                motion = _kicked(motion, perturbations_m_s2, row, (step + 1) / steps, 0.5 * step_s)
                from_moon_m = motion.position - moon_position_m(model)
                if not (
                    norm(motion.position) > EARTH_RADIUS_M and norm(from_moon_m) > MOON_RADIUS_M
                ):
                    return row
        set_motion(states[row], motion)
    return len(times_s)


@kernel
def look_ahead(
    model: Model,
    times_s: Floats,
    surfaces: Floats,
    states: Floats,
    bodies: Floats,
    pressures: Floats,
) -> None:
    """Fill `states` roughly from its first row on, with the sky, the light and the drag there."""
    motion = motion_of(states[0])
    for row in range(len(times_s)):
        if row > 0:
            surface = Surface(surfaces[row - 1, 0], surfaces[row - 1, 1])
            span_s = times_s[row] - times_s[row - 1]
            ahead = coast(model, times_s[row - 1], span_s, motion, surface)
            if norm(ahead.position) > EARTH_RADIUS_M:  # A crash is for `integrate` to report.
                motion = ahead
        set_motion(states[row], motion)
        locate_bodies(model, times_s[row])
        for channel in range(bodies.shape[1]):
            bodies[row, channel] = model.bodies[channel]
        set_vector(pressures[row], radiation(model, motion.position))
        set_vector(pressures[row, 3:], drag(model, motion.position, motion.velocity))


@kernel
def pull(model: Model, times_s: Floats, states: Floats, pulls: Floats) -> None:
    """Fill `pulls` with the acceleration of gravity at each state."""
    for row in range(len(times_s)):
        locate_bodies(model, times_s[row])
        r, v = motion_of(states[row])
        set_vector(pulls[row], acceleration(model, r, v, _NO_SURFACE))


@kernel
def chain_transitions(model: Model, times_s: Floats, states: Floats, matrices: Floats) -> None:
    """Fill the zeroed `matrices` after the first with the product of each step's and the last."""
    for row in range(1, len(times_s)):
        start, end = motion_of(states[row - 1]), motion_of(states[row])
        fill_transition(model, times_s[row - 1], times_s[row] - times_s[row - 1], start, end)
        for i in range(6):
            for k in range(6):
                for j in range(6):
                    matrices[row, i, j] += model.transition[i, k] * matrices[row - 1, k, j]


@kernel
def hop(model: Model, times_s: Floats, states: Floats, ends: Floats) -> None:
    for row in range(len(times_s) - 1):
        span_s, start = times_s[row + 1] - times_s[row], motion_of(states[row])
        set_motion(ends[row], coast(model, times_s[row], span_s, start, _NO_SURFACE))

"""How DRO-A's error enters the differential filter's, for an orbit that passes near the Moon.

The two satellites feel different gravity gradients, so an error in DRO-A's orbit drives their
relative motion, and for days on end. Six sources of unit variance make up that error. Row j of
`memory.chief_root` is what source j does to DRO-A's state, and row j of `memory.coupling` what it
does to the relative one. The filter's own covariance is then that of all its other errors.
"""

import math

from flight.compiler.arrays import Floats, Record
from flight.compiler.intrinsics import dot_rows, stack_floats
from flight.compiler.jit import inlined, kernel, outlined
from flight.core.dynamics.model import locate_bodies, moon_position_m
from flight.core.layout import ORBIT_STATES
from flight.core.math.square_root import factor_covariance, innovation_variance, new_column
from flight.core.math.vector import (
    Motion,
    Vector,
    cross,
    dot,
    motion_of,
    norm,
    set_motion,
    vector_of,
)

# About the Moon's Hill radius. A 2:1 DRO stays outside, where a close pair's coupling is far under
# the process noise, and a wide pair's is left to the rules of thumb in `differential`.
NEAR_MOON_M = 60e6
_SOURCES = ORBIT_STATES
_PACKED_FLOATS, _MATRIX_FLOATS = 21, _SOURCES * ORBIT_STATES
_SWEEPS = 4  # Jacobi's method converges quadratically.


@inlined
def is_near_moon(model: Record, memory: Record) -> bool:
    return norm(vector_of(memory.chief[:]) - moon_position_m(model)) < NEAR_MOON_M


@kernel
def start(model: Record, sky: Floats, memory: Record) -> None:
    """Begin coupled if DRO-A is bound to come near, for its errors are largest at the start.

    That is if it is slower than a circular orbit of the Moon, in the frame that turns with the
    Moon. Far out, a halo or an NRHO has under 0.75 of that speed, and a DRO 1.5 or more.
    """
    memory.coupling.fill(0.0)
    memory.chief_root.fill(0.0)
    locate_bodies(model, sky, memory.time_s - 1.0)
    second_ago_m = moon_position_m(model)
    locate_bodies(model, sky, memory.time_s)
    moon_m, (r, v) = moon_position_m(model), motion_of(memory.chief[:])
    moon_m_s, from_moon_m = moon_m - second_ago_m, r - moon_m
    spin_rad_s = cross(moon_m, moon_m_s) / dot(moon_m, moon_m)
    own_m_s = v - moon_m_s - cross(spin_rad_s, from_moon_m)
    memory.is_coupled = dot(own_m_s, own_m_s) * norm(from_moon_m) < model.moon_gm_m3_s2


@inlined
def _inner(a: Motion, b: Motion) -> float:
    return dot(a.position, b.position) + dot(a.velocity, b.velocity)


@inlined
def _add(target: Floats, change: Motion) -> None:
    set_motion(target, motion_of(target) + change)


@outlined
def _transform(rows: Floats, transition: Floats) -> None:
    for source in range(_SOURCES):
        before = motion_of(rows[source])
        for state in range(ORBIT_STATES):
            rows[source, state] = _inner(motion_of(transition[state]), before)


@kernel
def carry_with_deputy(memory: Record, transition: Floats) -> None:
    """Map the errors through DRO-B's transition matrix, as the first half of a step.

    This leaves in `coupling` the errors of DRO-B's own state, and not of the relative one.
    """
    for source in range(_SOURCES):
        _add(memory.coupling[source], motion_of(memory.chief_root[source]))
    _transform(memory.coupling[:], transition)


@kernel
def carry_with_chief(memory: Record, transition: Floats) -> None:
    """Map DRO-A's errors through its own matrix, and make `coupling` relative again."""
    _transform(memory.chief_root[:], transition)
    for source in range(_SOURCES):
        _add(memory.coupling[source], -motion_of(memory.chief_root[source]))


@outlined
def _whiten(root: Floats, vector: Floats) -> None:
    """Solve L x = vector in place, for a packed lower triangle L that may be singular."""
    for i in range(ORBIT_STATES):
        row = root[i * (i + 1) // 2 :]
        for j in range(i):
            vector[i] -= row[j] * vector[j]
        vector[i] = vector[i] / row[i] if row[i] > 0.0 else 0.0


@inlined
def _rotate(rows: Floats, i: int, j: int, cos: float, sin: float) -> None:
    a, b = motion_of(rows[i]), motion_of(rows[j])
    set_motion(rows[i], cos * a - sin * b)
    set_motion(rows[j], sin * a + cos * b)


@outlined
def _orthogonalise(rows: Floats, others: Floats) -> None:
    """Rotate the sources, in both arrays, until `rows` are orthogonal (one-sided Jacobi)."""
    for _ in range(_SWEEPS):
        for i in range(_SOURCES):
            for j in range(i):
                a, b = motion_of(rows[i]), motion_of(rows[j])
                overlap = _inner(a, b)
                if overlap != 0.0:
                    ratio = (_inner(b, b) - _inner(a, a)) / (2.0 * overlap)
                    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1.0 + ratio**2))
                    cos = 1.0 / math.sqrt(1.0 + tangent**2)
                    _rotate(rows, i, j, cos, cos * tangent)
                    _rotate(others, i, j, cos, cos * tangent)


@outlined
def follow_correction(memory: Record, predicted: Motion, has_jumped: bool) -> None:
    """Take up the sources of the nav state just adopted, in place of those of the `predicted`.

    Where DRO-A's covariance has shrunk it has learned of its old error, and the relative estimate
    is corrected with it. Where it has grown, by noise, a burn or a restart, part of the old error
    can no longer be told from the new, and joins the filter's own. After a jump all of it does.
    """
    estimate, old, coupling = memory.estimate, memory.chief_root[:], memory.coupling[:]
    root, correction = stack_floats(_PACKED_FLOATS), stack_floats(ORBIT_STATES)
    factor_covariance(memory.chief_covariance[:], ORBIT_STATES, root)
    set_motion(correction, motion_of(memory.chief[:]) - predicted)
    _whiten(root, correction)
    if has_jumped:
        old.fill(0.0)
    for source in range(_SOURCES):
        _whiten(root, old[source])
    _orthogonalise(old, coupling)
    renewed = stack_floats(_MATRIX_FLOATS)
    renewed.fill(0.0)
    for source in range(_SOURCES):
        effect = motion_of(coupling[source])
        shrinkage = _inner(motion_of(old[source]), motion_of(old[source]))  # Of the variance.
        for new in range(_SOURCES):
            _add(renewed[ORBIT_STATES * new :], old[source, new] / max(shrinkage, 1.0) * effect)
        if shrinkage < 1.0:
            column, share = new_column(estimate), math.sqrt(1.0 - shrinkage)
            for state in range(ORBIT_STATES):
                estimate.root[state, column] = share * coupling[source, state]
    for source in range(_SOURCES):
        effect = motion_of(renewed[ORBIT_STATES * source :])
        set_motion(coupling[source], effect)
        _add(estimate.state[:], correction[source] * effect)
        for state in range(ORBIT_STATES):
            is_lower = state >= source
            old[source, state] = root[state * (state + 1) // 2 + source] if is_lower else 0.0
    memory.is_coupled = True


@kernel
def project(
    memory: Record, line_of_sight: Vector, parallax: Vector, offset_s: float, shares_m: Floats
) -> float:
    """Fill in what each source adds to a difference of ranges, and return their variance."""
    variance_m2 = 0.0
    for source in range(_SOURCES):
        r, v = motion_of(memory.coupling[source])
        chief_m = vector_of(memory.chief_root[source])
        shares_m[source] = dot(line_of_sight, r + offset_s * v) + dot(parallax, chief_m)
        variance_m2 += shares_m[source] ** 2
    return variance_m2


@kernel
def fill_gain(estimate: Record, noise_m2: float, gain: Floats) -> None:
    """Fill in the Kalman gain of the measurement in hand, before it is fused."""
    variance_m2 = innovation_variance(estimate, noise_m2)
    for state in range(ORBIT_STATES):
        gain[state] = dot_rows(estimate.root[state], estimate.projection, estimate.columns)
        gain[state] /= variance_m2


@kernel
def absorb(memory: Record, gain: Floats, shares_m: Floats) -> None:
    """Pass each source's share of a fused measurement into the estimate, through the gain."""
    for source in range(_SOURCES):
        _add(memory.coupling[source], -shares_m[source] * motion_of(gain))


@outlined
def add_covariance(memory: Record, of_chief: float, packed: Floats) -> None:
    """Add the sources' covariance of the relative state plus `of_chief` times DRO-A's."""
    effect = stack_floats(ORBIT_STATES)
    for source in range(_SOURCES):
        set_motion(effect, motion_of(memory.coupling[source]))
        _add(effect, of_chief * motion_of(memory.chief_root[source]))
        for i in range(ORBIT_STATES):
            for j in range(i + 1):
                packed[i * (i + 1) // 2 + j] += effect[i] * effect[j]

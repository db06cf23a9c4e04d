"""How DRO-A's error enters the differential filter's, for an orbit that passes near the Moon.

The two satellites feel different gravity gradients, so an error in DRO-A's orbit drives their
relative motion, and for days on end. Six sources of unit variance make up that error. Row j of
`chief.root` is what source j does to DRO-A's state, and row j of `chief.coupling` what it
does to the relative one. The filter's own covariance is then that of all its other errors.
"""

import math

from flight.compiler.arrays import Floats
from flight.compiler.intrinsics import dot_rows, stack_floats
from flight.compiler.jit import inlined, kernel, outlined
from flight.core.constants import (
    ORBIT_COVARIANCE_TERMS,
    ORBIT_STATES,
)
from flight.core.dynamics.model import Model, locate_bodies, moon_position_m
from flight.core.math.packed import factor_covariance, place_of
from flight.core.math.square_root import Estimate, innovation_variance, new_column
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
from flight.core.state.memory import GivenChief

# About the Moon's Hill radius. A 2:1 DRO stays outside, where a close pair's coupling is far under
# the process noise, and a wide pair's is left to the rules of thumb in `differential`.
NEAR_MOON_M = 60e6
_SOURCES = ORBIT_STATES
_MATRIX_FLOATS = _SOURCES * ORBIT_STATES
_SWEEPS = 4  # Jacobi's method converges quadratically.


@inlined
def is_near_moon(model: Model, chief: GivenChief) -> bool:
    return norm(chief.motion.position - moon_position_m(model)) < NEAR_MOON_M


@kernel
def start(model: Model, chief: GivenChief, time_s: float) -> None:
    """Begin coupled if DRO-A is bound to come near, for its errors are largest at the start.

    That is if it is slower than a circular orbit of the Moon, in the frame that turns with the
    Moon. Far out, a halo or an NRHO has under 0.75 of that speed, and a DRO 1.5 or more.
    """
    chief.coupling.fill(0.0)
    chief.root.fill(0.0)
    locate_bodies(model, time_s - 1.0)
    second_ago_m = moon_position_m(model)
    locate_bodies(model, time_s)
    moon_m, (r, v) = moon_position_m(model), chief.motion
    moon_m_s, from_moon_m = moon_m - second_ago_m, r - moon_m
    spin_rad_s = cross(moon_m, moon_m_s) / dot(moon_m, moon_m)
    own_m_s = v - moon_m_s - cross(spin_rad_s, from_moon_m)
    chief.is_coupled = dot(own_m_s, own_m_s) * norm(from_moon_m) < model.moon_gm_m3_s2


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
def carry_with_deputy(chief: GivenChief, transition: Floats) -> None:
    """Map the errors through DRO-B's transition matrix, as the first half of a step.

    This leaves in `coupling` the errors of DRO-B's own state, and not of the relative one.
    """
    for source in range(_SOURCES):
        _add(chief.coupling[source], motion_of(chief.root[source]))
    _transform(chief.coupling, transition)


@kernel
def carry_with_chief(chief: GivenChief, transition: Floats) -> None:
    """Map DRO-A's errors through its own matrix, and make `coupling` relative again."""
    _transform(chief.root, transition)
    for source in range(_SOURCES):
        _add(chief.coupling[source], -motion_of(chief.root[source]))


@outlined
def _whiten(root: Floats, vector: Floats) -> None:
    """Solve L x = vector in place, for a packed lower triangle L that may be singular."""
    for i in range(ORBIT_STATES):
        row = root[place_of(i, 0) :]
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
def follow_correction(
    estimate: Estimate, chief: GivenChief, predicted: Motion, has_jumped: bool
) -> None:
    """Take up the sources of the nav state just adopted, in place of those of the `predicted`.

    Where DRO-A's covariance has shrunk it has learned of its old error, and the relative estimate
    is corrected with it. Where it has grown, by noise, a burn or a restart, part of the old error
    can no longer be told from the new, and joins the filter's own. After a jump all of it does.
    """
    old, coupling = chief.root, chief.coupling
    root, correction = stack_floats(ORBIT_COVARIANCE_TERMS), stack_floats(ORBIT_STATES)
    factor_covariance(chief.covariance, ORBIT_STATES, root)
    set_motion(correction, chief.motion - predicted)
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
        _add(estimate.state, correction[source] * effect)
        for state in range(ORBIT_STATES):
            is_lower = state >= source
            old[source, state] = root[place_of(state, source)] if is_lower else 0.0
    chief.is_coupled = True


@kernel
def project(chief: GivenChief, by_relative: Motion, parallax: Vector, shares_m: Floats) -> float:
    """Fill in what each source adds to a difference of ranges, and return their variance."""
    variance_m2 = 0.0
    for source in range(_SOURCES):
        of_relative_m = _inner(by_relative, motion_of(chief.coupling[source]))
        shares_m[source] = of_relative_m + dot(parallax, vector_of(chief.root[source]))
        variance_m2 += shares_m[source] ** 2
    return variance_m2


@kernel
def fill_gain(estimate: Estimate, noise_m2: float, gain: Floats) -> None:
    """Fill in the Kalman gain of the measurement in hand, before it is fused."""
    variance_m2 = innovation_variance(estimate, noise_m2)
    for state in range(ORBIT_STATES):
        gain[state] = dot_rows(estimate.root[state], estimate.projection, estimate.columns)
        gain[state] /= variance_m2


@kernel
def absorb(chief: GivenChief, gain: Floats, shares_m: Floats) -> None:
    """Pass each source's share of a fused measurement into the estimate, through the gain."""
    for source in range(_SOURCES):
        _add(chief.coupling[source], -shares_m[source] * motion_of(gain))


@outlined
def add_covariance(chief: GivenChief, of_chief: float, packed: Floats) -> None:
    """Add the sources' covariance of the relative state plus `of_chief` times DRO-A's."""
    effect = stack_floats(ORBIT_STATES)
    for source in range(_SOURCES):
        set_motion(effect, motion_of(chief.coupling[source]))
        _add(effect, of_chief * motion_of(chief.root[source]))
        for i in range(ORBIT_STATES):
            for j in range(i + 1):
                packed[place_of(i, j)] += effect[i] * effect[j]

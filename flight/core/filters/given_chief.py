"""DRO-A's orbit, for the filters that take it as given: follow its nav states, or coast."""

import math

from flight.compiler.arrays import Floats, Record
from flight.compiler.intrinsics import stack_floats
from flight.compiler.jit import inlined, kernel
from flight.core.dynamics.orbit import drifted
from flight.core.dynamics.transition import fill_transition
from flight.core.estimation.craft import nominal_surface, step_orbit
from flight.core.faults.editing import note
from flight.core.layout import DOUBTED, JUMP, SATELLITE_A, USED
from flight.core.math.vector import motion_of, norm, set_motion, vector_of

# A correction is a jump if it is beyond both of these. The sigmas are DRO-A's own, in 3D.
_JUMP_SIGMA = 6.0
_JUMP_FLOOR_M = 30.0
# A jump is believed once this many nav states in a row have shown one.
_JUMP_WITNESSES = 3


@kernel
def position_variance_m2(packed: Floats) -> float:
    """The sum of the three position variances of a packed covariance."""
    return float(packed[0] + packed[2] + packed[5])


@kernel
def adopt_chief(inputs: Record, memory: Record) -> None:
    """Take DRO-A's orbit and covariance from this cycle's nav state."""
    set_motion(memory.chief[:], motion_of(inputs.nav_state[:]))
    for index in range(len(memory.chief_covariance)):
        memory.chief_covariance[index] = inputs.nav_covariance[index]
    memory.suspect_nav_states = 0


@inlined
def advance_chief(model: Record, sky: Floats, context: Record, memory: Record) -> None:
    """Carry DRO-A's previous estimate over one step."""
    chief, surface = memory.chief[:], nominal_surface(context.settings, SATELLITE_A)
    set_motion(chief, step_orbit(model, sky, context, memory.time_s, motion_of(chief), surface))


@kernel
def age_chief_covariance(model: Record, sky: Floats, context: Record, memory: Record) -> None:
    """Carry DRO-A's last covariance over a step for which no nav state was taken.

    This is P = F P F' + Q, on a packed lower triangle. `half` holds F P.
    """
    chief, step_s, packed = motion_of(memory.chief[:]), context.step_s, memory.chief_covariance
    before = drifted(chief, -step_s)  # This is near enough for the gravity gradient.
    fill_transition(model, sky, memory.time_s - step_s, step_s, before, chief)
    kick_m_s = context.settings.dro_acceleration_sigma_m_s2[0] * step_s
    transition, half = model.transition, stack_floats(36)
    for i in range(6):
        for j in range(6):
            half[6 * i + j] = 0.0
            for k in range(6):
                high, low = max(j, k), min(j, k)
                half[6 * i + j] += transition[i, k] * packed[high * (high + 1) // 2 + low]
    for i in range(6):
        for j in range(i + 1):
            total = kick_m_s**2 if i == j and i >= 3 else 0.0
            for k in range(6):
                total += half[6 * i + k] * transition[j, k]
            packed[i * (i + 1) // 2 + j] = total


@kernel
def follow_chief(inputs: Record, memory: Record) -> tuple[int, float]:
    """Take a new nav state, unless it is a lone wild one. Returns the verdict and any jump in m."""
    moved_m = norm(vector_of(inputs.nav_state[:]) - vector_of(memory.chief[:]))
    variance_m2 = position_variance_m2(memory.chief_covariance[:])
    jump_m = 0.0
    if moved_m > max(_JUMP_SIGMA * math.sqrt(variance_m2), _JUMP_FLOOR_M):
        memory.suspect_nav_states += 1
        if memory.suspect_nav_states < _JUMP_WITNESSES:
            return DOUBTED, 0.0
        note(memory, JUMP)
        jump_m = moved_m
    adopt_chief(inputs, memory)
    return USED, jump_m

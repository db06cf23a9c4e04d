"""DRO-A's orbit, for the filters that take it as given: follow its nav states, or coast."""

import math

from flight.compiler.intrinsics import stack_floats
from flight.compiler.jit import inlined, kernel
from flight.core.codes import Craft, Verdict
from flight.core.constants import AXES, ORBIT_COVARIANCE_TERMS, ORBIT_STATES, VELOCITY
from flight.core.dynamics.model import Model
from flight.core.dynamics.orbit import drifted
from flight.core.dynamics.transition import fill_transition
from flight.core.estimation.craft import nominal_surface, step_orbit
from flight.core.math.packed import place_of, trace_of
from flight.core.math.vector import motion_of, norm, vector_of
from flight.core.state.context import Context
from flight.core.state.inputs import Inputs
from flight.core.state.memory import GivenChief

# A correction is a jump if it is beyond both of these. The sigmas are DRO-A's own, in 3D.
_JUMP_SIGMA = 6.0
_JUMP_FLOOR_M = 30.0
# A jump is believed once this many nav states in a row have shown one.
_JUMP_WITNESSES = 3
_MATRIX_FLOATS = ORBIT_STATES**2


@kernel
def adopt_chief(inputs: Inputs, chief: GivenChief) -> None:
    """Take DRO-A's orbit and covariance from this cycle's nav state."""
    chief.motion, chief.suspect_nav_states = motion_of(inputs.nav_state), 0
    for index in range(ORBIT_COVARIANCE_TERMS):
        chief.covariance[index] = inputs.nav_covariance[index]


@inlined
def advance_chief(model: Model, context: Context, chief: GivenChief, from_s: float) -> None:
    """Carry DRO-A's previous estimate over one step."""
    surface = nominal_surface(context.settings, Craft.DRO_A)
    chief.motion = step_orbit(model, context, from_s, chief.motion, surface)


@kernel
def age_chief_covariance(model: Model, context: Context, chief: GivenChief, time_s: float) -> None:
    """Carry DRO-A's last covariance over the step to `time_s`, in which no nav state was taken.

    This is P = F P F' + Q. `half` holds F P, row by row.
    """
    step_s, packed = context.step_s, chief.covariance
    before = drifted(chief.motion, -step_s)  # This is near enough for the gravity gradient.
    fill_transition(model, time_s - step_s, step_s, before, chief.motion)
    kick_m_s = context.settings.dro_acceleration_sigma_m_s2[0] * step_s
    transition, half = model.transition, stack_floats(_MATRIX_FLOATS)
    for i in range(ORBIT_STATES):
        for j in range(ORBIT_STATES):
            total = 0.0
            for k in range(ORBIT_STATES):
                total += transition[i, k] * packed[place_of(max(j, k), min(j, k))]
            half[ORBIT_STATES * i + j] = total
    for i in range(ORBIT_STATES):
        for j in range(i + 1):
            total = kick_m_s**2 if i == j and i >= VELOCITY else 0.0
            for k in range(ORBIT_STATES):
                total += half[ORBIT_STATES * i + k] * transition[j, k]
            packed[place_of(i, j)] = total


@kernel
def follow_chief(inputs: Inputs, chief: GivenChief) -> tuple[Verdict, bool]:
    """Take a new nav state, unless it is a lone wild one.

    Returns the verdict on it, and whether a jump has just been believed.
    """
    moved_m = norm(vector_of(inputs.nav_state) - chief.motion.position)
    sigma_m = math.sqrt(trace_of(chief.covariance, 0, AXES))
    has_jumped = moved_m > max(_JUMP_SIGMA * sigma_m, _JUMP_FLOOR_M)
    if has_jumped:
        chief.suspect_nav_states += 1
        if chief.suspect_nav_states < _JUMP_WITNESSES:
            return Verdict.DOUBTED, False
    adopt_chief(inputs, chief)
    return Verdict.USED, has_jumped

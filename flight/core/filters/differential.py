"""The paper's filter, whose six states are DRO-B's orbit less DRO-A's.

DRO-A's orbit is taken from its nav states. `differences` has the measurement update.
"""

import math

from flight.compiler.jit import inlined, kernel
from flight.core.codes import Craft
from flight.core.constants import AXES, ORBIT_STATES
from flight.core.dynamics.model import Model
from flight.core.dynamics.transition import fill_transition
from flight.core.estimation.craft import (
    add_process_noise,
    apply_burns,
    nominal_surface,
    step_orbit,
    widen_orbit,
)
from flight.core.filters import coupling
from flight.core.filters.differences import RELATIVE_ORBIT
from flight.core.filters.given_chief import advance_chief
from flight.core.math.packed import place_of, trace_of
from flight.core.math.square_root import clear, pack_covariance, transform, variance_of, widen
from flight.core.math.vector import Motion, motion_of, norm, set_motion, vector_of
from flight.core.state.context import Context
from flight.core.state.inputs import Sigmas
from flight.core.state.memory import Memory

# In a wide pair, part of DRO-A's error does not cancel in the difference of the ranges. The sigma
# that this leaves in the estimate falls by a factor of e in this time.
UNCANCELLED_FADING_S = 8 * 86_400.0
# The most that is remembered, over the filter's own variance. Beyond it the ranges have no weight.
LARGEST_UNCANCELLED_RATIO = 25.0


@kernel
def start(memory: Memory, relative: Motion, sigmas: Sigmas) -> None:
    clear(memory.estimate, ORBIT_STATES)
    set_motion(memory.estimate.state, relative)
    widen_orbit(memory.estimate, RELATIVE_ORBIT, sigmas)
    memory.chief.uncancelled_variances.fill(0.0)


@kernel
def predict(model: Model, context: Context, memory: Memory, time_s: float) -> None:
    """Integrate both orbits from DRO-A's previous estimate, and subtract.

    A correction to DRO-A that arrives with this cycle is thus not taken for relative motion. With
    DRO-A given, the transition matrix is DRO-B's own.
    """
    estimate, chief, step_s = memory.estimate, memory.chief, context.step_s
    _remember_uncancelled(memory, step_s)
    chief_start = chief.motion
    start = chief_start + motion_of(estimate.state)
    surface = nominal_surface(context.settings, Craft.DRO_B)
    end = step_orbit(model, context, memory.time_s, start, surface)
    advance_chief(model, context, chief, memory.time_s)
    set_motion(estimate.state, end - chief.motion)
    fill_transition(model, memory.time_s, step_s, start, end)
    transform(estimate, RELATIVE_ORBIT, model.transition)
    if chief.is_coupled:
        coupling.carry_with_deputy(chief, model.transition)
        fill_transition(model, memory.time_s, step_s, chief_start, chief.motion)
        coupling.carry_with_chief(chief, model.transition)
    add_process_noise(estimate, RELATIVE_ORBIT, end, context.plan.blocks[0].noise, step_s)
    if context.burn_count:
        apply_burns(context, memory, Craft.DRO_A, RELATIVE_ORBIT, -1.0, time_s)
        apply_burns(context, memory, Craft.DRO_B, RELATIVE_ORBIT, 1.0, time_s)


@kernel
def _parallax_rad(memory: Memory) -> float:
    """The pair's separation as an angle, seen from the Earth."""
    return norm(vector_of(memory.estimate.state)) / norm(memory.chief.motion.position)


@inlined
def _uncancelled_variance(memory: Memory, part: int) -> float:
    """The variance of DRO-A's position (0) or velocity (1) that does not cancel in a wide pair."""
    return _parallax_rad(memory) ** 2 * trace_of(memory.chief.covariance, AXES * part, AXES)


@kernel
def _remember_uncancelled(memory: Memory, step_s: float) -> None:
    """An error that has entered the estimate stays long after DRO-A's solution has improved."""
    fading = math.exp(-2.0 * step_s / UNCANCELLED_FADING_S)
    remembered = memory.chief.uncancelled_variances
    for part in range(2):
        own = variance_of(memory.estimate, RELATIVE_ORBIT + AXES * part, AXES)
        present = min(_uncancelled_variance(memory, part), LARGEST_UNCANCELLED_RATIO * own)
        remembered[part] = fading * max(remembered[part], present)


@kernel
def allow_for_jump(memory: Memory, jump_m: float) -> None:
    """Inflate the relative position after DRO-A's solution has jumped.

    The ranges that were fused against its old orbit were out by up to the jump times the parallax.
    """
    widen(memory.estimate, RELATIVE_ORBIT, AXES, jump_m * _parallax_rad(memory))


@kernel
def publish(memory: Memory) -> None:
    """Fill in the states and covariances that the solution carries.

    Unless the filter is coupled, DRO-A's error is taken as independent. The share of that error
    which does not cancel lasts for days, so the filter cannot average it away as it does noise, and
    it is added to the relative covariance here.
    """
    estimate, states, chief = memory.estimate, memory.states, memory.chief
    relative, packed = motion_of(estimate.state), states.relative_covariance
    set_motion(states.relative, relative)
    set_motion(states.absolute, chief.motion + relative)
    pack_covariance(estimate.root, ORBIT_STATES, estimate.columns, packed)
    for index in range(len(packed)):
        states.absolute_covariance[index] = packed[index]
        if not chief.is_coupled:
            states.absolute_covariance[index] += chief.covariance[index]
    if chief.is_coupled:
        coupling.add_covariance(chief, 1.0, states.absolute_covariance)
        coupling.add_covariance(chief, 0.0, packed)
    for part in range(2):
        variance = max(_uncancelled_variance(memory, part), chief.uncancelled_variances[part])
        for row in range(AXES * part, AXES * (part + 1)):
            packed[place_of(row, row)] += variance / AXES

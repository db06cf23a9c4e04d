"""Filters that estimate whole orbits.

With one DRO's blocks this is LiAISON (Hill and Born, 2007), which serves as DRO-A's own filter and
as DRO-B's half of the subtraction baseline. With both DROs' blocks it is the joint filter. A
parameter that is known has no variance, which the square-root form allows.
"""

import math

from flight.compiler.intrinsics import add_to_row, copy_row
from flight.compiler.jit import kernel
from flight.core.codes import Craft, Verdict
from flight.core.constants import NONE, ORBIT_STATES, SPEED_OF_LIGHT_M_S
from flight.core.dynamics.model import Model, locate_bodies
from flight.core.estimation.covariance_matching import (
    add_corrections,
    begin_corrections,
    match_covariances,
)
from flight.core.estimation.craft import widen_orbit
from flight.core.estimation.first_estimate import start_blocks
from flight.core.filters.biases import find_phase
from flight.core.filters.measurement_update import update_with_path
from flight.core.filters.normal_points import set_verdicts
from flight.core.math.square_root import Estimate, pack_covariance, variance_of
from flight.core.math.vector import Motion, motion_of, set_motion
from flight.core.observations.clock_rate import clock_rate_m_s
from flight.core.observations.measurements import BY_NAME
from flight.core.state.context import Context
from flight.core.state.inputs import Inputs, Sigmas, observations_on
from flight.core.state.memory import Memory
from flight.core.state.outputs import ClockReading
from flight.core.state.plan import Plan

_RELAYED = BY_NAME["range_a"].code  # A nav state may bring a range of this measurement.


@kernel
def start(
    model: Model,
    context: Context,
    inputs: Inputs,
    memory: Memory,
    relative: Motion,
    sigmas: Sigmas,
) -> None:
    """Begin from a nav state. DRO-B inherits DRO-A's errors, and adds those of its first guess."""
    estimate, plan = memory.estimate, context.plan
    start_blocks(plan, inputs, estimate)
    for participant in context.participants:
        participant.arc.is_seeded = False
    first = plan.orbit_rows[Craft.DRO_B]
    if first == NONE:
        return
    chief = motion_of(estimate.state[first:])
    deputy = chief + relative
    set_motion(estimate.state[first:], deputy)
    widen_orbit(estimate, first, sigmas)
    if context.settings.relativistic_clocks:
        locate_bodies(model, memory.time_s)
        faster_m_s = clock_rate_m_s(model, model.bodies, deputy)
        faster_m_s -= clock_rate_m_s(model, model.bodies, chief)
        estimate.state[plan.drift_rows[Craft.DRO_B]] += faster_m_s


@kernel
def update(
    model: Model, context: Context, inputs: Inputs, memory: Memory, has_just_started: bool
) -> Verdict:
    """Fuse the fixes, and then each other path.

    Returns the verdict on the range that a nav state relays, or USED if there was none.
    """
    plan, of_relayed, was_measured = context.plan, Verdict.USED, False
    # DRO-B starts from a nav state, in which DRO-A has already fused what it measured this cycle.
    is_in_first_state = has_just_started and plan.subject == Craft.DRO_B
    leo = motion_of(memory.estimate.state[plan.orbit_rows[Craft.LEO] :])
    find_phase(context.leo_phase, leo, context.participants[Craft.LEO].sun_m)
    begin_corrections(plan, memory.estimate, memory.matching)
    for is_turn_of_fixes in (True, False):
        for path in plan.paths:
            has_data = path.is_taken and inputs.counts[path.index] > 0
            if path.is_fix != is_turn_of_fixes or not has_data:
                continue
            if is_in_first_state and not path.involves[Craft.DRO_B]:
                set_verdicts(observations_on(path, inputs), Verdict.USED)
                continue
            verdict = update_with_path(model, context, inputs, memory, path)
            if path.measurement == _RELAYED:
                of_relayed = verdict
            if verdict == Verdict.USED and not path.is_fix:
                was_measured = True
                if path.involves[plan.subject]:
                    memory.last_used_s = memory.time_s
                    if path.clock_share <= 0.0:  # The subject's clock cannot pass for its distance.
                        memory.last_return_s = memory.time_s
    add_corrections(plan, memory.estimate, memory.matching)
    match_covariances(plan, context.step_s, memory, was_measured)
    return of_relayed


@kernel
def _read_clock(plan: Plan, estimate: Estimate, clock: ClockReading) -> None:
    offset, drift = plan.clock_rows[plan.subject], plan.drift_rows[plan.subject]
    clock.offset_s = estimate.state[offset] / SPEED_OF_LIGHT_M_S
    clock.sigma_s = math.sqrt(variance_of(estimate, offset, 1)) / SPEED_OF_LIGHT_M_S
    clock.drift = estimate.state[drift] / SPEED_OF_LIGHT_M_S
    clock.drift_sigma = math.sqrt(variance_of(estimate, drift, 1)) / SPEED_OF_LIGHT_M_S


@kernel
def publish(context: Context, memory: Memory) -> None:
    """Fill in the states, covariances and clock that the solution carries.

    If the filter estimates DRO-A too, the relative errors are the differences of the two orbits'
    errors. If DRO-A is given, its error is taken as independent, and the covariances add.
    """
    estimate, plan, states = memory.estimate, context.plan, memory.states
    own_row, chief_row = plan.orbit_rows[plan.subject], plan.orbit_rows[Craft.DRO_A]
    own, columns = motion_of(estimate.state[own_row:]), estimate.columns
    pack_covariance(estimate.root[own_row:], ORBIT_STATES, columns, states.absolute_covariance)
    if chief_row != NONE and chief_row != own_row:
        chief, root = motion_of(estimate.state[chief_row:]), context.relative_root
        for row in range(ORBIT_STATES):
            copy_row(root[row], estimate.root[own_row + row], columns)
            add_to_row(root[row], -1.0, estimate.root[chief_row + row], columns)
        pack_covariance(root, ORBIT_STATES, columns, states.relative_covariance)
    else:
        chief = memory.chief.motion
        for index, of_chief in enumerate(memory.chief.covariance):
            states.relative_covariance[index] = states.absolute_covariance[index] + of_chief
    set_motion(states.relative, own - chief)
    set_motion(states.absolute, own)
    _read_clock(plan, estimate, memory.clock)

"""Filters over whole orbits, from undifferenced ranges.

With one DRO's blocks this is LiAISON: DRO-A's own filter, and DRO-B's half of the subtraction
baseline. With both it is the joint filter. A parameter that is known has no variance, which the
square-root form takes in its stride.
"""

import math

from flight.compiler.arrays import Floats, Record
from flight.compiler.intrinsics import add_to_row, copy_row, stack_floats
from flight.compiler.jit import kernel
from flight.core.dynamics.model import locate_bodies
from flight.core.estimation.covariance_matching import after_updates, before_updates
from flight.core.estimation.craft import widen_orbit
from flight.core.estimation.time_update import start_blocks
from flight.core.faults.clock_steps import clock_step_m
from flight.core.filters.measurement_update import update_with_fix, update_with_ranges
from flight.core.layout import (
    CRAFTS,
    LEO_CRAFT,
    ORBIT_STATES,
    PATHS,
    SATELLITE_A,
    SATELLITE_B,
    TO_A,
    USED,
)
from flight.core.math.square_root import (
    copy_error,
    new_column,
    pack_covariance,
    variance_of,
    widen,
)
from flight.core.math.vector import Motion, combined, motion_of, set_motion
from flight.core.observations.clock_rate import clock_rate_m_s
from flight.core.observations.light_time import SPEED_OF_LIGHT_M_S

_SHARED_STEP = 0.02


@kernel
def start(
    model: Record,
    sky: Floats,
    context: Record,
    inputs: Record,
    memory: Record,
    relative: Motion,
    sigmas: tuple[float, float],
) -> None:
    """Begin from a nav state. DRO-B inherits DRO-A's errors, and adds those of its first guess."""
    estimate, plan = memory.estimate, context.plan
    start_blocks(plan, inputs, estimate)
    for craft in range(CRAFTS):
        context.arcs[craft].is_seeded = False
    first = plan.orbit_rows[SATELLITE_B]
    if first < 0:
        return
    chief = motion_of(estimate.state[first:])
    deputy = combined(chief, 1.0, relative)
    set_motion(estimate.state[first:], deputy)
    widen_orbit(estimate, first, sigmas)
    if context.settings.relativistic_clocks:
        locate_bodies(model, sky, memory.time_s)
        faster_m_s = clock_rate_m_s(model, model.bodies[:], deputy)
        faster_m_s -= clock_rate_m_s(model, model.bodies[:], chief)
        estimate.state[plan.clock_rows[SATELLITE_B] + 1] += faster_m_s


@kernel
def update(
    model: Record, sky: Floats, context: Record, inputs: Record, memory: Record, fresh: bool
) -> int:
    """Fuse the fix and each path's ranges. Returns the verdict on range A, or else USED."""
    plan, of_range_a, was_measured = context.plan, USED, False
    # DRO-A's nav state already holds its cycle's fix and ranges: they must not count twice.
    is_held = fresh and plan.subject != SATELLITE_A
    before_updates(context, memory)
    if inputs.has_fix and not is_held:
        update_with_fix(model, sky, context, inputs, memory)
    for index in range(PATHS):
        path, count = plan.paths[index], inputs.range_counts[index]
        if not count or plan.orbit_rows[path.craft] < 0:
            continue
        if is_held and path.craft == SATELLITE_A:
            for row in range(count):
                inputs.ranges[index, row].verdict = USED
            continue
        verdict = update_with_ranges(model, sky, context, inputs, memory, index)
        of_range_a = verdict if index == TO_A else of_range_a
        was_measured |= verdict == USED
        if verdict == USED and path.craft == plan.subject:
            memory.last_used_s = memory.time_s
            if path.is_return:
                memory.last_return_s = memory.time_s
    after_updates(context, memory, was_measured)
    return of_range_a


@kernel
def inflate_clocks(context: Record, memory: Record, measurement: int) -> bool:
    """If an alarm's measurement has stepped, widen each clock that shows one, and return True."""
    plan, estimate = context.plan, memory.estimate
    steps_m, is_alarmed = stack_floats(CRAFTS), False
    steps_m.fill(0.0)
    for index in range(PATHS):
        path = plan.paths[index]
        size_m = clock_step_m(memory.monitors[:], path)
        if size_m:
            steps_m[path.craft] = size_m
            is_alarmed |= path.measurement == measurement
    if not is_alarmed:
        return False
    a_m, b_m = steps_m[SATELLITE_A], steps_m[SATELLITE_B]
    # A step that both DROs see is the LEO's, and leaves their clocks as close as they were.
    is_shared = abs(a_m - b_m) < _SHARED_STEP * abs(a_m)
    column = new_column(estimate)
    for craft in (SATELLITE_A, SATELLITE_B):
        if steps_m[craft] and is_shared:
            estimate.root[plan.clock_rows[craft], column] = 2.0 * abs(a_m)
        elif steps_m[craft]:
            widen(estimate, plan.clock_rows[craft], 1, 2.0 * abs(steps_m[craft]))
    return True


@kernel
def inflate_orbits(
    context: Record, memory: Record, measurement: int, sigmas: tuple[float, float], is_relapse: bool
) -> None:
    """Widen the orbit that a measurement points to; on a relapse, every orbit and clock."""
    estimate, plan, suspect = memory.estimate, context.plan, LEO_CRAFT
    for index in range(PATHS):
        if plan.paths[index].measurement == measurement:
            suspect = plan.paths[index].craft
    for craft in range(len(plan.orbit_rows)):
        if plan.orbit_rows[craft] >= 0 and (is_relapse or craft == suspect):
            widen_orbit(estimate, plan.orbit_rows[craft], sigmas)
            if is_relapse and craft != LEO_CRAFT:
                widen(estimate, plan.clock_rows[craft], 1, sigmas[0])


@kernel
def forget_relative_errors(context: Record, memory: Record) -> None:
    """Leave DRO-B's orbit with DRO-A's errors, or with none if the filter lacks that orbit."""
    chief, deputy = context.plan.orbit_rows[SATELLITE_A], context.plan.orbit_rows[SATELLITE_B]
    for row in range(ORBIT_STATES):
        copy_error(memory.estimate, deputy + row, max(chief, 0) + row, 1.0 * (chief >= 0))


@kernel
def publish(context: Record, memory: Record) -> None:
    """Where DRO-A is given, its error is taken as independent."""
    estimate, plan, states = memory.estimate, context.plan, memory.states
    first, other = plan.orbit_rows[plan.subject], plan.orbit_rows[SATELLITE_A]
    own, columns = motion_of(estimate.state[first:]), estimate.columns
    pack_covariance(estimate.root[first:], ORBIT_STATES, columns, states.absolute_covariance[:])
    if 0 <= other != first:
        chief, root = motion_of(estimate.state[other:]), context.relative_root[:]
        for row in range(ORBIT_STATES):
            copy_row(root[row], estimate.root[first + row], columns)
            add_to_row(root[row], -1.0, estimate.root[other + row], columns)
        pack_covariance(root, ORBIT_STATES, columns, states.relative_covariance[:])
    else:
        chief = motion_of(memory.chief[:])
        for index in range(len(states.relative_covariance)):
            variance = states.absolute_covariance[index] + memory.chief_covariance[index]
            states.relative_covariance[index] = variance
    set_motion(states.relative[:], combined(own, -1.0, chief))
    set_motion(states.absolute[:], own)
    clock, row, per_m = memory.clock, plan.clock_rows[plan.subject], 1.0 / SPEED_OF_LIGHT_M_S
    clock.offset_s, clock.drift = per_m * estimate.state[row], per_m * estimate.state[row + 1]
    clock.sigma_s = per_m * math.sqrt(variance_of(estimate, row, 1))
    clock.drift_sigma = per_m * math.sqrt(variance_of(estimate, row + 1, 1))

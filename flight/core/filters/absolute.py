"""Filters that estimate whole orbits, from undifferenced ranges.

With one DRO's blocks this is LiAISON (Hill and Born, 2007), which serves as DRO-A's own filter and
as DRO-B's half of the subtraction baseline. With both DROs' blocks it is the joint filter. A
parameter that is known has no variance, which the square-root form allows.
"""

import math

from flight.compiler.arrays import Floats, Record
from flight.compiler.intrinsics import add_to_row, copy_row
from flight.compiler.jit import kernel
from flight.core.dynamics.model import locate_bodies
from flight.core.estimation.covariance_matching import after_updates, before_updates
from flight.core.estimation.craft import widen_orbit
from flight.core.estimation.time_update import start_blocks
from flight.core.filters.measurement_update import update_with_fix, update_with_ranges
from flight.core.layout import CRAFTS, ORBIT_STATES, PATHS, SATELLITE_A, SATELLITE_B, TO_A, USED
from flight.core.math.square_root import pack_covariance, variance_of
from flight.core.math.vector import Motion, motion_of, set_motion
from flight.core.observations.clock_rate import clock_rate_m_s
from flight.core.observations.light_time import SPEED_OF_LIGHT_M_S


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
    deputy = chief + relative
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
        was_measured = was_measured or verdict == USED
        if verdict == USED and path.craft == plan.subject:
            memory.last_used_s = memory.time_s
            if path.is_return:
                memory.last_return_s = memory.time_s
    after_updates(context, memory, was_measured)
    return of_range_a


@kernel
def publish(context: Record, memory: Record) -> None:
    """Fill in the states, covariances and clock that the solution carries.

    If the filter estimates DRO-A too, the relative errors are the differences of the two orbits'
    errors. If DRO-A is given, its error is taken as independent, and the covariances add.
    """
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
    set_motion(states.relative[:], own - chief)
    set_motion(states.absolute[:], own)
    clock, row, per_m = memory.clock, plan.clock_rows[plan.subject], 1.0 / SPEED_OF_LIGHT_M_S
    clock.offset_s, clock.drift = per_m * estimate.state[row], per_m * estimate.state[row + 1]
    clock.sigma_s = per_m * math.sqrt(variance_of(estimate, row, 1))
    clock.drift_sigma = per_m * math.sqrt(variance_of(estimate, row + 1, 1))

"""The measurements of the absolute filters, and what the differential one shares of them.

Every measurement takes the same three steps: work out its residual, give its partials with
`add_partial`, and hand both to `edit_and_fuse`.
"""

import math

from flight.compiler.arrays import Floats, Record, Records
from flight.compiler.jit import inlined, kernel
from flight.core.dynamics.arc import add_impulse, gravity_partials, motion_at, open_arc, place_arc
from flight.core.estimation.time_update import surface_of
from flight.core.faults.editing import edit_and_fuse
from flight.core.layout import ACCEPT, AXES, FIX_X, GATED, LEO_CRAFT, PATHS, VELOCITY
from flight.core.math.square_root import add_partial, begin_measurement, variance_of
from flight.core.math.vector import IDENTITY, Motion, motion_of, vector_of
from flight.core.observations.light_time import SPEED_OF_LIGHT_M_S
from flight.core.observations.normal_points import (
    average,
    burn_noise_m2,
    orbit_partials,
    trace_signal,
    weigh,
)

CURVATURE_WEIGHT = 5.0
_FASTEST_TURN_RAD_S = 3e-5  # Of the line of sight: the LEO's speed over the DRO's distance.
_LONGEST_LIGHT_TIME_S = 4.0  # A return range saw its DRO up to this long before its tag.


@inlined
def open_arcs(context: Record, inputs: Record, time_s: float) -> None:
    """Open each craft's arc over the tags of a cycle's measurements, with any burns there."""
    first_s = last_s = inputs.fix_offset_s if inputs.has_fix else 0.0
    tags = 0
    for path in range(PATHS):
        count = inputs.range_counts[path]
        if count:
            tags = max(tags, count)
            first_s = min(first_s, inputs.ranges[path, 0].offset_s)
            last_s = max(last_s, inputs.ranges[path, count - 1].offset_s)
    first_s, last_s = min(first_s, 0.0), max(last_s, 0.0)
    for craft in range(len(context.arcs)):
        open_arc(context.arcs[craft], time_s, first_s, last_s, tags)
    for index in range(context.burn_count):
        burn = context.burns[index]
        offset_s, arc = burn.time_s - time_s, context.arcs[burn.satellite]
        if first_s - _LONGEST_LIGHT_TIME_S <= offset_s <= last_s:
            add_impulse(arc, offset_s, vector_of(burn.delta_v_m_s[:]), burn.sigma_m_s)


@inlined
def curvature_noise_m2(estimate: Record, first: int, range_m: float) -> float:
    """What a range's second-order term adds to its noise: nil until errors reach kilometres.

    Without it a filter that is far out would believe its first ranges, and never recover. The
    term is the same from one range to the next, so it is weighted well above its own size.
    """
    return (CURVATURE_WEIGHT * variance_of(estimate, first, AXES) / range_m) ** 2


@kernel
def slope_variance_m2_s2(estimate: Record, first: int) -> float:
    """A bound on how fast an orbit's errors can change a residual."""
    turning = _FASTEST_TURN_RAD_S**2 * variance_of(estimate, first, AXES)
    return variance_of(estimate, first + VELOCITY, AXES) + turning


@kernel
def burn_variance_m2_s2(arc: Record) -> float:
    """What the errors of the burns among a cycle's ranges add to that bound."""
    variance_m2_s2 = 0.0
    for index in range(arc.impulse_count):
        variance_m2_s2 += arc.impulses[index].sigma_m_s ** 2
    return variance_m2_s2


@kernel
def scatter_limit_m(context: Record, gate: int, noise_m2: float, slope_m2_s2: float) -> float:
    """How far a range may lie from the middle one of its normal point."""
    if gate != ACCEPT:
        return math.inf
    span_s = context.arcs[LEO_CRAFT].last_s - context.arcs[LEO_CRAFT].first_s
    return float(context.settings.gate_sigma * math.sqrt(2.0 * noise_m2 + slope_m2_s2 * span_s**2))


@inlined
def add_orbit_partials(estimate: Record, first: int, partials: Motion) -> None:
    """Give the measurement in hand its partials by one orbit's position and velocity."""
    by_position, by_velocity = partials
    for axis in range(3):
        add_partial(estimate, first + axis, by_position[axis])
        add_partial(estimate, first + VELOCITY + axis, by_velocity[axis])


@inlined
def record_verdicts(
    ranges: Records, modelled_ranges: Records, verdict: int, of_the_rest: int
) -> None:
    """Leave its residual and verdict on each range. One with no weight gets `of_the_rest`."""
    for index in range(len(modelled_ranges)):
        ranges[index].verdict = verdict if modelled_ranges[index].weight else of_the_rest
        ranges[index].residual_m = modelled_ranges[index].residual_m


@kernel
def _place(context: Record, estimate: Record, craft: int) -> None:
    """Give a craft's arc the estimate as the measurements so far have left it."""
    motion = motion_of(estimate.state[context.plan.orbit_rows[craft] :])
    place_arc(context.arcs[craft], motion, surface_of(context, estimate, craft))


@kernel
def _bias(plan: Record, estimate: Record, measurement: int) -> tuple[float, float]:
    """What the blocks add to a measurement at the cycle's epoch, and how fast that changes."""
    bias_m = rate_m_s = 0.0
    for row in range(plan.size):
        bias_m += plan.weights[measurement, row] * estimate.state[row]
        rate_m_s += plan.weights_per_s[measurement, row] * estimate.state[row]
    return bias_m, rate_m_s


@kernel
def _add_bias_partials(plan: Record, estimate: Record, measurement: int, offset_s: float) -> None:
    for row in range(plan.size):
        partial = plan.weights[measurement, row] + offset_s * plan.weights_per_s[measurement, row]
        if partial:
            add_partial(estimate, row, partial)


@kernel
def update_with_ranges(
    model: Record, sky: Floats, context: Record, inputs: Record, memory: Record, index: int
) -> int:
    """Fuse the normal point of one path, and return its verdict."""
    estimate, plan, settings = memory.estimate, context.plan, context.settings
    path, count = plan.paths[index], inputs.range_counts[index]
    dro, leo = plan.orbit_rows[path.craft], plan.orbit_rows[LEO_CRAFT]
    _place(context, estimate, path.craft)
    _place(context, estimate, LEO_CRAFT)
    leo_arc, dro_arc = context.arcs[LEO_CRAFT], context.arcs[path.craft]
    bias_m, rate_m_s = _bias(plan, estimate, path.measurement)
    ahead_s = estimate.state[path.tag_row] / SPEED_OF_LIGHT_M_S if path.tag_row >= 0 else 0.0

    # Each range is modelled at its own tag, which gives its residual, observed less computed.
    is_return, has_shapiro_delay = bool(path.is_return), bool(settings.shapiro_delay)
    ranges, modelled_ranges = inputs.ranges[index], context.modelled_ranges[0, :count]
    for row in range(count):
        each, offset_s = modelled_ranges[row], ranges[row].offset_s
        receive_s = offset_s - ahead_s  # The tag is by the receiver's clock.
        length_m = trace_signal(
            model, sky, leo_arc, dro_arc, is_return, receive_s, has_shapiro_delay, each
        )
        computed_m = length_m + bias_m + rate_m_s * each.dro_offset_s
        each.offset_s, each.residual_m = offset_s, ranges[row].range_m - computed_m
        context.residuals_m[row] = each.residual_m

    # Ranges that scatter more than noise and the state's errors allow are left out of the mean.
    slope_m2_s2 = 0.0
    if count > 1:
        slope_m2_s2 = slope_variance_m2_s2(estimate, dro) + slope_variance_m2_s2(estimate, leo)
        slope_m2_s2 += variance_of(estimate, plan.clock_rows[path.craft] + 1, 1)
        slope_m2_s2 += burn_variance_m2_s2(dro_arc)
    limit_m = scatter_limit_m(context, inputs.gate, settings.range_sigma_m**2, slope_m2_s2)
    weigh(context.residuals_m[:count], limit_m, context.weights[:])
    for row in range(count):
        modelled_ranges[row].weight = context.weights[row]
    point = context.points[0]
    average(modelled_ranges, point)

    # The mean is then fused as one measurement.
    begin_measurement(estimate)
    add_orbit_partials(estimate, dro, orbit_partials(model, sky, dro_arc, modelled_ranges, False))
    add_orbit_partials(estimate, leo, orbit_partials(model, sky, leo_arc, modelled_ranges, True))
    _add_bias_partials(plan, estimate, path.measurement, point.dro_offset_s)
    if path.tag_row >= 0:  # A clock that is further ahead heard the signal sooner.
        add_partial(estimate, path.tag_row, -point.rate_m_s / SPEED_OF_LIGHT_M_S)
    noise_m2 = settings.range_sigma_m**2 * point.weight
    noise_m2 += curvature_noise_m2(estimate, dro, point.path_m)
    noise_m2 += burn_noise_m2(dro_arc, modelled_ranges)
    verdict = edit_and_fuse(
        settings, inputs.gate, memory, path.measurement, point.offset_s, point.residual_m, noise_m2
    )
    record_verdicts(ranges, modelled_ranges, verdict, GATED)
    return verdict


@kernel
def update_with_fix(
    model: Record, sky: Floats, context: Record, inputs: Record, memory: Record
) -> None:
    """Fuse a GNSS fix of the LEO's position, as three scalar measurements."""
    estimate, plan, offset_s = memory.estimate, context.plan, inputs.fix_offset_s
    leo, arc = plan.orbit_rows[LEO_CRAFT], context.arcs[LEO_CRAFT]
    _place(context, estimate, LEO_CRAFT)
    before = motion_of(estimate.state[leo:])
    at_tag_m = motion_at(model, sky, arc, offset_s).position
    noise_m2 = inputs.fix_sigma_m**2
    for axis in range(3):
        measurement, along = FIX_X + axis, IDENTITY[axis]
        # The earlier axes have already corrected the state.
        moved = motion_of(estimate.state[leo:]) - before
        position_m = at_tag_m + moved.position + offset_s * moved.velocity
        bias_m, _ = _bias(plan, estimate, measurement)
        residual_m = inputs.fix_m[axis] - (position_m[axis] + bias_m)
        begin_measurement(estimate)
        of_gravity = gravity_partials(model, sky, arc, along, offset_s**2 / 2.0, offset_s**3 / 6.0)
        add_orbit_partials(estimate, leo, Motion(along, offset_s * along) + of_gravity)
        _add_bias_partials(plan, estimate, measurement, offset_s)
        edit_and_fuse(
            context.settings, inputs.gate, memory, measurement, offset_s, residual_m, noise_m2
        )

"""The paper's filter: six relative states, from the difference of the two ranges."""

import math

from flight.compiler.arrays import Floats, Record, Records
from flight.compiler.intrinsics import stack_floats
from flight.compiler.jit import inlined, kernel
from flight.core.dynamics.arc import place_arc
from flight.core.dynamics.transition import fill_transition
from flight.core.estimation.craft import (
    add_process_noise,
    apply_burns,
    nominal_surface,
    step_orbit,
    widen_orbit,
)
from flight.core.faults.editing import edit_and_fuse
from flight.core.filters import coupling
from flight.core.filters.given_chief import advance_chief
from flight.core.filters.measurement_update import (
    add_orbit_partials,
    burn_variance_m2_s2,
    curvature_noise_m2,
    record_verdicts,
    scatter_limit_m,
    slope_variance_m2_s2,
)
from flight.core.layout import (
    AXES,
    DIFFERENCE,
    GATED,
    LEO,
    LEO_CRAFT,
    ORBIT_STATES,
    SATELLITE_A,
    SATELLITE_B,
    TO_A,
    TO_B,
    UNPAIRED,
    USED,
)
from flight.core.math.square_root import (
    begin_measurement,
    clear,
    pack_covariance,
    transform,
    variance_of,
    widen,
)
from flight.core.math.vector import Motion, Vector, motion_of, norm, set_motion, vector_of
from flight.core.observations.normal_points import (
    average,
    burn_noise_m2,
    orbit_partials,
    trace_signal,
    weigh,
)

_ORBIT = 0  # The first row of the relative orbit.
_DIAGONALS = (0, 2, 5), (9, 14, 20)  # Of the position and the velocity, in a packed covariance.
# In a wide pair, part of DRO-A's error does not cancel in the difference of the ranges. The sigma
# that this leaves in the estimate falls by a factor of e in this time.
UNCANCELLED_FADING_S = 8 * 86_400.0
# The most that is remembered, over the filter's own variance. Beyond it the ranges have no weight.
LARGEST_UNCANCELLED_RATIO = 25.0


@kernel
def start(memory: Record, relative: Motion, sigmas: tuple[float, float]) -> None:
    clear(memory.estimate, ORBIT_STATES)
    set_motion(memory.estimate.state[:], relative)
    widen_orbit(memory.estimate, _ORBIT, sigmas)
    memory.uncancelled_variances[0] = memory.uncancelled_variances[1] = 0.0


@kernel
def predict(model: Record, sky: Floats, context: Record, memory: Record, time_s: float) -> None:
    """Integrate both orbits from DRO-A's previous estimate, and subtract.

    A correction to DRO-A that arrives with this cycle is thus not taken for relative motion. With
    DRO-A given, the transition matrix is DRO-B's own.
    """
    estimate, step_s = memory.estimate, context.step_s
    _remember_uncancelled(memory, step_s)
    chief = motion_of(memory.chief[:])
    start = chief + motion_of(estimate.state[:])
    surface = nominal_surface(context.settings, SATELLITE_B)
    end = step_orbit(model, sky, context, memory.time_s, start, surface)
    advance_chief(model, sky, context, memory)
    set_motion(estimate.state[:], end - motion_of(memory.chief[:]))
    fill_transition(model, sky, memory.time_s, step_s, start, end)
    transform(estimate, _ORBIT, model.transition)
    if memory.is_coupled:
        coupling.carry_with_deputy(memory, model.transition[:])
        fill_transition(model, sky, memory.time_s, step_s, chief, motion_of(memory.chief[:]))
        coupling.carry_with_chief(memory, model.transition[:])
    add_process_noise(estimate, _ORBIT, end, context.plan.blocks[0].noise[:], step_s)
    if context.burn_count:
        apply_burns(context, memory, SATELLITE_A, _ORBIT, -1.0, time_s)
        apply_burns(context, memory, SATELLITE_B, _ORBIT, 1.0, time_s)


@inlined
def _reference_variance_m2(packed: Floats, parallax: Vector) -> float:
    """The variance that the errors of DRO-A and the LEO leave in the difference of the ranges.

    It is p' C p, where p is the difference of the two lines of sight, and C is the covariance of
    DRO-A's position less the LEO's. It vanishes for a close pair.
    """
    total = 0.0
    for i in range(3):
        leo_row = (LEO + i) * (LEO + i + 1) // 2
        for j in range(3):
            total -= 2.0 * parallax[i] * parallax[j] * packed[leo_row + j]
        for j in range(i + 1):
            both = packed[i * (i + 1) // 2 + j] + packed[leo_row + LEO + j]
            total += (1.0 if i == j else 2.0) * parallax[i] * parallax[j] * both
    return max(total, 0.0)


@inlined
def _model_both_paths(
    model: Record, sky: Floats, context: Record, inputs: Record, memory: Record
) -> None:
    """Work out the residual and the geometry of every range to DRO-A and to DRO-B."""
    settings, arcs, chief = context.settings, context.arcs, motion_of(memory.chief[:])
    deputy = chief + motion_of(memory.estimate.state[:])
    for craft, motion in enumerate((chief, deputy, motion_of(inputs.nav_state[LEO:]))):
        place_arc(arcs[craft], motion, nominal_surface(settings, craft))
    # This filter takes only the ranges that the LEO sends. Their Shapiro delays nearly cancel.
    is_return = has_shapiro_delay = False
    for path in (TO_A, TO_B):
        leo_arc, dro_arc = arcs[LEO_CRAFT], arcs[context.plan.paths[path].craft]
        for row in range(inputs.range_counts[path]):
            each, heard = context.modelled_ranges[path, row], inputs.ranges[path, row]
            path_m = trace_signal(
                model, sky, leo_arc, dro_arc, is_return, heard.offset_s, has_shapiro_delay, each
            )
            each.offset_s, each.residual_m = heard.offset_s, heard.range_m - path_m
            each.weight = 1.0


@kernel
def _weigh_pairs(context: Record, gate: int, slope_m2_s2: float, a: Records, b: Records) -> None:
    """Pair each range of the denser path with the nearest of the other, and screen the pairs.

    What the two ranges share can be larger than an outlier, so only differences can be screened.
    """
    dense, sparse, sign = (b, a, 1.0) if len(b) >= len(a) else (a, b, -1.0)
    partner = 0
    for row in range(len(dense)):
        while partner + 1 < len(sparse):
            halfway_s = 0.5 * (sparse[partner].offset_s + sparse[partner + 1].offset_s)
            if dense[row].offset_s <= halfway_s:
                break
            partner += 1
        context.partners[row] = partner
        context.residuals_m[row] = sign * (dense[row].residual_m - sparse[partner].residual_m)
    limit_m = scatter_limit_m(context, gate, 2.0 * context.settings.range_sigma_m**2, slope_m2_s2)
    weigh(context.residuals_m[: len(dense)], limit_m, context.weights[:])
    for row in range(len(sparse)):
        sparse[row].weight = 0.0
    for row in range(len(dense)):
        dense[row].weight = context.weights[row]
        sparse[context.partners[row]].weight += context.weights[row]


@kernel
def update(
    model: Record, sky: Floats, context: Record, inputs: Record, memory: Record, has_chief: bool
) -> None:
    """Fuse range B less range A, if both came, and a nav state that can be believed."""
    estimate, settings, counts = memory.estimate, context.settings, inputs.range_counts
    if not (has_chief and counts[TO_A] and counts[TO_B]):
        for path in (TO_A, TO_B):
            for row in range(counts[path]):
                inputs.ranges[path, row].verdict = UNPAIRED
        return
    _model_both_paths(model, sky, context, inputs, memory)
    of_a = context.modelled_ranges[TO_A, : counts[TO_A]]
    of_b = context.modelled_ranges[TO_B, : counts[TO_B]]
    chief_arc, deputy_arc = context.arcs[SATELLITE_A], context.arcs[SATELLITE_B]
    if len(of_a) + len(of_b) > 2:
        slope_m2_s2 = slope_variance_m2_s2(estimate, _ORBIT)
        slope_m2_s2 += burn_variance_m2_s2(chief_arc) + burn_variance_m2_s2(deputy_arc)
        _weigh_pairs(context, inputs.gate, slope_m2_s2, of_a, of_b)
    a, b = context.points[TO_A], context.points[TO_B]
    average(of_a, a)
    average(of_b, b)
    begin_measurement(estimate)
    add_orbit_partials(estimate, _ORBIT, orbit_partials(model, sky, deputy_arc, of_b, False))
    noise_m2 = settings.range_sigma_m**2 * (a.weight + b.weight)
    noise_m2 += curvature_noise_m2(estimate, _ORBIT, b.path_m)
    noise_m2 += burn_noise_m2(chief_arc, of_a) + burn_noise_m2(deputy_arc, of_b)
    line_of_sight = vector_of(b.line_of_sight[:])
    parallax = line_of_sight - vector_of(a.line_of_sight[:])
    noise_m2 += _reference_variance_m2(inputs.nav_covariance[:], parallax)
    shares_m, gain = stack_floats(ORBIT_STATES), stack_floats(ORBIT_STATES)
    if memory.is_coupled:
        noise_m2 += coupling.project(memory, line_of_sight, parallax, b.offset_s, shares_m)
        coupling.fill_gain(estimate, noise_m2, gain)
    innovation_m = b.residual_m - a.residual_m
    verdict = edit_and_fuse(
        settings, inputs.gate, memory, DIFFERENCE, b.offset_s, innovation_m, noise_m2
    )
    record_verdicts(inputs.ranges[TO_A], of_a, verdict, GATED)
    record_verdicts(inputs.ranges[TO_B], of_b, verdict, GATED)
    if verdict == USED:
        memory.last_used_s = memory.time_s
        if memory.is_coupled:
            coupling.absorb(memory, gain, shares_m)


@kernel
def _parallax_rad(memory: Record) -> float:
    """The pair's separation as an angle, seen from the Earth."""
    return norm(vector_of(memory.estimate.state[:])) / norm(vector_of(memory.chief[:]))


@inlined
def _uncancelled_variance(memory: Record, part: int) -> float:
    """The variance of DRO-A's position (0) or velocity (1) that does not cancel in a wide pair."""
    x, y, z = _DIAGONALS[part]
    chief = memory.chief_covariance
    return float(_parallax_rad(memory) ** 2 * (chief[x] + chief[y] + chief[z]))


@kernel
def _remember_uncancelled(memory: Record, step_s: float) -> None:
    """An error that has entered the estimate stays long after DRO-A's solution has improved."""
    fading = math.exp(-2.0 * step_s / UNCANCELLED_FADING_S)
    remembered = memory.uncancelled_variances
    for part in range(2):
        own = variance_of(memory.estimate, _ORBIT + AXES * part, AXES)
        present = min(_uncancelled_variance(memory, part), LARGEST_UNCANCELLED_RATIO * own)
        remembered[part] = fading * max(remembered[part], present)


@kernel
def allow_for_jump(memory: Record, jump_m: float) -> None:
    """Inflate the relative position after DRO-A's solution has jumped.

    The ranges that were fused against its old orbit were out by up to the jump times the parallax.
    """
    widen(memory.estimate, _ORBIT, AXES, jump_m * _parallax_rad(memory))


@kernel
def publish(memory: Record) -> None:
    """Fill in the states and covariances that the solution carries.

    Unless the filter is coupled, DRO-A's error is taken as independent. The share of that error
    which does not cancel lasts for days, so the filter cannot average it away as it does noise, and
    it is added to the relative covariance here.
    """
    estimate, states, chief = memory.estimate, memory.states, memory.chief_covariance
    relative, packed = motion_of(estimate.state[:]), states.relative_covariance[:]
    set_motion(states.relative[:], relative)
    set_motion(states.absolute[:], motion_of(memory.chief[:]) + relative)
    pack_covariance(estimate.root[:], ORBIT_STATES, estimate.columns, packed)
    for index in range(len(packed)):
        states.absolute_covariance[index] = packed[index]
        if not memory.is_coupled:
            states.absolute_covariance[index] += chief[index]
    if memory.is_coupled:
        coupling.add_covariance(memory, 1.0, states.absolute_covariance[:])
        coupling.add_covariance(memory, 0.0, packed)
    for part in range(2):
        variance = max(_uncancelled_variance(memory, part), memory.uncancelled_variances[part])
        for index in _DIAGONALS[part]:
            packed[index] += variance / AXES

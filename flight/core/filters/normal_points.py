"""Reduces a cycle's observations on one path to one measurement, which is called a normal point.

Each observation is computed at its own tag, and the residuals are averaged. To a linear filter the
mean is worth all of them, but for their slope across the cycle, and it costs only one update.
Observations that lie far from the others are first edited out.
"""

import math

from flight.compiler.arrays import Floats
from flight.compiler.jit import inlined, kernel, outlined
from flight.compiler.records import Records
from flight.core.codes import Craft, Gate, Verdict
from flight.core.constants import AXES, VELOCITY
from flight.core.dynamics.arc import add_impulse, cover_tag, gravity_partials, open_arc
from flight.core.dynamics.model import Model, locate_bodies, sun_position_m
from flight.core.faults.editing import NormalPoint
from flight.core.math.packed import trace_of
from flight.core.math.square_root import Estimate, add_partial, variance_of
from flight.core.math.vector import Motion, norm
from flight.core.observations.models import compute_observation
from flight.core.observations.participant import Participant
from flight.core.state.context import Context
from flight.core.state.inputs import Inputs, Observation, observations_on
from flight.core.state.plan import Path

CURVATURE_WEIGHT = 5.0
# The line of sight turns no faster than the LEO's speed over the DRO's distance.
_FASTEST_TURN_RAD_S = 3e-5
_LONGEST_LIGHT_TIME_S = 4.0  # A signal may have left a craft this long before its tag.
# The error of a burn is in the state's error too, so as noise it counts for more than its size.
_BURN_NOISE_MARGIN = 3.0
_LEAST_CHIEF_NOISE_M2 = 1e-4  # A nav state may claim to have no error at all.


@inlined
def open_arcs(context: Context, inputs: Inputs, time_s: float) -> None:
    """Open each craft's arc over the tags of a cycle's observations, with any burns there."""
    first_s = last_s = 0.0
    most_tags = 0
    for path in context.plan.paths:
        observations = observations_on(path, inputs)
        if len(observations):
            most_tags = max(most_tags, len(observations))
            first_s = min(first_s, observations[0].offset_s)
            last_s = max(last_s, observations[-1].offset_s)
    for participant in context.participants:
        open_arc(participant.arc, time_s, first_s, last_s, most_tags)
    for burn in context.burns[: context.burn_count]:
        offset_s = burn.time_s - time_s
        if first_s - _LONGEST_LIGHT_TIME_S <= offset_s <= last_s + _LONGEST_LIGHT_TIME_S:
            arc = context.participants[burn.satellite].arc
            add_impulse(arc, offset_s, burn.delta_v_m_s, burn.sigma_m_s)


@inlined
def locate_sun(model: Model, context: Context, time_s: float) -> None:
    """Tell the participants where the Sun is, because a DRO's attitude follows it."""
    locate_bodies(model, time_s)
    for participant in context.participants:
        participant.sun_m = sun_position_m(model)


@outlined
def weigh_equally(path: Path, context: Context, inputs: Inputs) -> None:
    count = inputs.counts[path.index]
    context.weights[path.first : path.first + count].fill(1.0 / count)


@kernel
def _noise_m2(context: Context, inputs: Inputs, path: Path) -> float:
    """The variance of the white noise in one of a path's observations."""
    if not path.is_fix:
        return path.noise_ratio * context.settings.range_sigma_m**2
    if path.craft == Craft.LEO:
        return inputs.fix_sigma_m**2
    return max(trace_of(inputs.nav_covariance, 0, AXES) / AXES, _LEAST_CHIEF_NOISE_M2)


@outlined
def linearise(
    model: Model, context: Context, inputs: Inputs, path: Path, bias_m: float, sign: float
) -> NormalPoint:
    """Compute each of a path's observations, leave its residual on it, and return their mean.

    The mean's partials, times `sign`, are added to the participants'.
    """
    participants, weights = context.participants, context.weights[path.first :]
    offset_s = residual_m = squared_weights = 0.0
    for index, each in enumerate(observations_on(path, inputs)):
        weight = weights[index]
        if each.offset_s or not path.is_fix:  # A fix at the epoch needs no curve.
            for craft, participant in enumerate(participants):
                if path.involves[craft]:
                    cover_tag(model, participant.arc, each.offset_s)
        computed_m = bias_m + compute_observation(
            context.conventions, participants, path.geometry, each.offset_s, sign * weight
        )
        each.residual_m = each.value_m - computed_m
        offset_s += weight * each.offset_s
        residual_m += weight * each.residual_m
        squared_weights += weight**2
    return NormalPoint(offset_s, residual_m, _noise_m2(context, inputs, path) * squared_weights)


@kernel
def _median_m(residuals_m: Floats) -> float:
    """Of two middle values this takes the one nearer to zero, and not their mean."""
    count, median_m = len(residuals_m), math.inf
    for candidate_m in residuals_m:
        below = above = 0
        for other_m in residuals_m:
            if other_m < candidate_m:
                below += 1
            elif other_m > candidate_m:
                above += 1
        if 2 * max(below, above) <= count and abs(candidate_m) < abs(median_m):
            median_m = candidate_m
    return median_m


@outlined
def edit_by_scatter(residuals_m: Floats, limit_m: float, weights: Floats) -> bool:
    """Take the weight from residuals that are far from the median, and return whether any was.

    The weights are equal at first, and sum to one before and after.
    """
    lowest_m = highest_m = residuals_m[0]
    for residual_m in residuals_m:
        lowest_m, highest_m = min(lowest_m, residual_m), max(highest_m, residual_m)
    if not highest_m - lowest_m > limit_m:
        return False
    median_m, kept = _median_m(residuals_m), 0.0
    for index, residual_m in enumerate(residuals_m):
        weights[index] = 0.0 if abs(residual_m - median_m) > limit_m else 1.0
        kept += weights[index]
    for index in range(len(residuals_m)):
        weights[index] /= kept
    return kept < len(residuals_m)


@kernel
def scatter_limit_m(context: Context, gate: Gate, noise_m2: float, slope_m2_s2: float) -> float:
    """How far a residual may lie from the median, given its noise and the variance of its slope."""
    if gate != Gate.ACCEPT:
        return math.inf
    arc = context.participants[Craft.LEO].arc  # Every arc spans the same tags.
    span_s = arc.last_s - arc.first_s
    return context.settings.gate_sigma * math.sqrt(2.0 * noise_m2 + slope_m2_s2 * span_s**2)


@outlined
def slope_variance_m2_s2(estimate: Estimate, first: int) -> float:
    """A bound on how fast the errors of the orbit at row `first` can change a residual."""
    turning = _FASTEST_TURN_RAD_S**2 * variance_of(estimate, first, AXES)
    return variance_of(estimate, first + VELOCITY, AXES) + turning


@kernel
def burn_variance_m2_s2(participant: Participant) -> float:
    """What the errors of the burns among a cycle's tags add to that bound."""
    arc, variance_m2_s2 = participant.arc, 0.0
    for impulse in arc.impulses[: arc.impulse_count]:
        variance_m2_s2 += impulse.sigma_m_s**2
    return variance_m2_s2


@kernel
def burn_noise_m2(participant: Participant) -> float:
    """What the errors of burns between the tags and the cycle's epoch add to a normal point.

    The partials take the state's error straight to each tag, as if no burn lay between them.
    """
    arc, noise_m2 = participant.arc, 0.0
    for impulse in arc.impulses[: arc.impulse_count]:
        noise_m2 += (_BURN_NOISE_MARGIN * impulse.sigma_m_s * impulse.lever_s) ** 2
    return noise_m2


@outlined
def curvature_noise_m2(context: Context, estimate: Estimate, path: Path) -> float:
    """What a range's second-order term adds to its noise, which is nil until errors are kilometres.

    Without it a filter that is far out would believe its first ranges, and never recover. The
    term is the same from one range to the next, so it is weighted well above its own size.
    """
    own, far = context.participants[path.craft], context.participants[path.partner]
    range_m = norm(own.arc.motion.position - far.arc.motion.position)
    variance_m2 = variance_of(estimate, context.plan.orbit_rows[path.craft], AXES)
    return (CURVATURE_WEIGHT * variance_m2 / range_m) ** 2


@kernel
def orbit_partials(model: Model, participant: Participant) -> Motion:
    """The partials of the measurement in hand by a participant's orbit, at the cycle's epoch."""
    partials = participant.partials
    half_square_s2 = partials.half_square_s2 / partials.weight
    sixth_cube_s3 = partials.sixth_cube_s3 / partials.weight
    direction = partials.by_motion.position
    of_gravity = gravity_partials(model, participant.arc, direction, half_square_s2, sixth_cube_s3)
    return partials.by_motion + of_gravity


@outlined
def add_orbit_partials(estimate: Estimate, first: int, partials: Motion) -> None:
    """Give the measurement in hand its partials by the orbit at row `first`."""
    for axis in range(AXES):
        add_partial(estimate, first + axis, partials.position[axis])
        add_partial(estimate, first + VELOCITY + axis, partials.velocity[axis])


@kernel
def set_verdicts(observations: Records[Observation], verdict: Verdict) -> None:
    for each in observations:
        each.verdict = verdict


@outlined
def record_verdicts(path: Path, context: Context, inputs: Inputs, verdict: Verdict) -> None:
    """Leave a normal point's verdict on its observations. One that was edited out is gated."""
    weights = context.weights[path.first :]
    for index, each in enumerate(observations_on(path, inputs)):
        each.verdict = verdict if weights[index] else Verdict.GATED

"""The measurement update of the differential filter: DRO-B's range less DRO-A's.

A difference may have been measured as such, or be formed here from each DRO's own ranges. Either
way, the errors that the two ranges share cancel, such as those of the LEO's orbit and its clock.
"""

from flight.compiler.jit import kernel, outlined
from flight.core.codes import Craft, NavPlace, Verdict
from flight.core.constants import NONE
from flight.core.dynamics.arc import place_arc
from flight.core.dynamics.model import Model
from flight.core.estimation.craft import nominal_surface
from flight.core.estimation.link_table import FORMED_DIFFERENCE
from flight.core.faults.editing import NormalPoint, edit_and_fuse
from flight.core.filters import consider
from flight.core.filters.normal_points import (
    add_orbit_partials,
    burn_noise_m2,
    burn_variance_m2_s2,
    curvature_noise_m2,
    edit_by_scatter,
    linearise,
    orbit_partials,
    record_verdicts,
    scatter_limit_m,
    set_verdicts,
    slope_variance_m2_s2,
    weigh_equally,
)
from flight.core.math.square_root import Estimate, begin_measurement
from flight.core.math.vector import motion_of
from flight.core.observations.participant import clear_partials
from flight.core.state.context import Context
from flight.core.state.inputs import Inputs, observations_on
from flight.core.state.memory import Memory
from flight.core.state.plan import Path, Plan

RELATIVE_ORBIT = 0  # This is the first row of the filter's one block.
_FORMED = FORMED_DIFFERENCE.code


@kernel
def _has_ranges(path: Path, inputs: Inputs, own: Craft, other: Craft) -> bool:
    """Whether a path has ranges of one DRO alone in this cycle."""
    is_alone = path.involves[own] > 0 and not path.involves[other]
    return is_alone and path.is_taken and inputs.counts[path.index] > 0


@kernel
def _find_pair(plan: Plan, inputs: Inputs) -> tuple[int, int]:
    """A path of DRO-B's and one of DRO-A's from which to form a difference, or else NONE twice.

    The LEO's clock cancels only between ranges that hold the clocks alike. Others are paired only
    if the link table has no like ones, and the filter then never says that it is tracking.
    """
    for b in plan.paths:
        if _has_ranges(b, inputs, Craft.DRO_B, Craft.DRO_A):
            for a in plan.paths:
                is_alike = a.clock_share == b.clock_share or plan.lacks_clocks
                if is_alike and _has_ranges(a, inputs, Craft.DRO_A, Craft.DRO_B):
                    return b.index, a.index
    return NONE, NONE


@outlined
def _linearise_about(
    model: Model, context: Context, inputs: Inputs, memory: Memory, path: Path, reference: int
) -> NormalPoint:
    """Compute a path's normal point, less that of the `reference` path if there is one."""
    chief = memory.chief.motion
    deputy = chief + motion_of(memory.estimate.state)
    leo = motion_of(inputs.nav_state[NavPlace.LEO_ORBIT :])
    for craft, motion in enumerate((chief, deputy, leo)):
        participant = context.participants[craft]
        place_arc(participant.arc, motion, nominal_surface(context.settings, craft))
        clear_partials(participant)
    own = linearise(model, context, inputs, path, 0.0, 1.0)
    if reference == NONE:
        return own
    other = linearise(model, context, inputs, context.plan.paths[reference], 0.0, -1.0)
    residual_m, noise_m2 = own.residual_m - other.residual_m, own.noise_m2 + other.noise_m2
    return NormalPoint(own.offset_s, residual_m, noise_m2)


@kernel
def _edit_pairs(context: Context, inputs: Inputs, a: Path, b: Path, limit_m: float) -> None:
    """Pair each range of the denser path with the nearest of the other, and edit the pairs.

    What the two ranges share can be larger than an outlier, so only differences can be edited.
    """
    is_b_denser = inputs.counts[b.index] >= inputs.counts[a.index]
    dense_path, sparse_path = (b, a) if is_b_denser else (a, b)
    dense, sparse = observations_on(dense_path, inputs), observations_on(sparse_path, inputs)
    partner = 0
    for index, each in enumerate(dense):
        while partner + 1 < len(sparse):
            halfway_s = 0.5 * (sparse[partner].offset_s + sparse[partner + 1].offset_s)
            if each.offset_s <= halfway_s:
                break
            partner += 1
        context.partners[index] = partner
        context.residuals_m[index] = each.residual_m - sparse[partner].residual_m
    weights = context.weights[dense_path.first :]
    edit_by_scatter(context.residuals_m[: len(dense)], limit_m, weights)
    partners_weights = context.weights[sparse_path.first : sparse_path.first + len(sparse)]
    partners_weights.fill(0.0)
    for index in range(len(dense)):
        partners_weights[context.partners[index]] += weights[index]


@kernel
def _edit_outliers(
    context: Context, inputs: Inputs, estimate: Estimate, path: Path, reference: int
) -> None:
    """Edit out the differences that scatter more than noise and the state's errors allow."""
    slope_m2_s2 = slope_variance_m2_s2(estimate, RELATIVE_ORBIT)
    for participant in context.participants:
        slope_m2_s2 += burn_variance_m2_s2(participant)
    noise_m2 = 2.0 * context.settings.range_sigma_m**2
    limit_m = scatter_limit_m(context, inputs.gate, noise_m2, slope_m2_s2)
    if reference != NONE:
        _edit_pairs(context, inputs, context.plan.paths[reference], path, limit_m)
        return
    observations = observations_on(path, inputs)
    for index, each in enumerate(observations):
        context.residuals_m[index] = each.residual_m
    weights = context.weights[path.first :]
    edit_by_scatter(context.residuals_m[: len(observations)], limit_m, weights)


@outlined
def _update_with(
    model: Model, context: Context, inputs: Inputs, memory: Memory, path: Path, reference: int
) -> None:
    """Fuse a path of differences, or else DRO-B's path less the `reference` path of DRO-A."""
    estimate, plan, chief = memory.estimate, context.plan, memory.chief
    weigh_equally(path, context, inputs)
    is_lone = inputs.counts[path.index] == 1
    if reference != NONE:
        weigh_equally(plan.paths[reference], context, inputs)
        is_lone = is_lone and inputs.counts[reference] == 1
    point = _linearise_about(model, context, inputs, memory, path, reference)
    if not is_lone:
        _edit_outliers(context, inputs, estimate, path, reference)
        point = _linearise_about(model, context, inputs, memory, path, reference)

    a, b = context.participants[Craft.DRO_A], context.participants[Craft.DRO_B]
    by_relative = orbit_partials(model, b)
    begin_measurement(estimate)
    add_orbit_partials(estimate, RELATIVE_ORBIT, by_relative)
    # With the relative state held, DRO-A's orbit moves DRO-B's too. The partials by that orbit and
    # by the LEO's are thus the difference of the two lines of sight, small for a close pair.
    by_chief = b.partials.by_motion + a.partials.by_motion
    by_leo = context.participants[Craft.LEO].partials.by_motion
    considered = consider.project(
        context.consider, chief, inputs.nav_covariance, by_relative, by_chief, by_leo
    )
    noise_m2 = point.noise_m2 + curvature_noise_m2(context, estimate, path)
    noise_m2 += burn_noise_m2(a) + burn_noise_m2(b) + considered.variance_m2
    gain = consider.kalman_gain(estimate, noise_m2)

    monitored = path if reference == NONE else plan.paths[plan.path_of[_FORMED]]
    point = NormalPoint(point.offset_s, point.residual_m, noise_m2)
    verdict = edit_and_fuse(context.settings, inputs.gate, memory, monitored, point)
    record_verdicts(path, context, inputs, verdict)
    if reference != NONE:
        record_verdicts(plan.paths[reference], context, inputs, verdict)
    if verdict == Verdict.USED:
        memory.last_used_s = memory.time_s
        consider.update(chief, gain, considered)


@kernel
def update_with_differences(
    model: Model, context: Context, inputs: Inputs, memory: Memory, has_chief: bool
) -> None:
    """Fuse each measured difference, and one that is formed. All need a believable nav state."""
    plan = context.plan
    for path in plan.paths:
        if path.is_taken:
            set_verdicts(observations_on(path, inputs), Verdict.UNPAIRED)
    if not has_chief:
        return
    of_b, of_a = _find_pair(plan, inputs)
    if of_b != NONE:
        _update_with(model, context, inputs, memory, plan.paths[of_b], of_a)
    for path in plan.paths:
        if path.involves[Craft.DRO_A] and path.involves[Craft.DRO_B] and inputs.counts[path.index]:
            _update_with(model, context, inputs, memory, path, NONE)

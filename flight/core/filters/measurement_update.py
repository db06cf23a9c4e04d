"""The measurement update of the absolute filters, for a path of any type.

The path's model gives the residuals and the partials. Their mean is then fused as one scalar
measurement (Tapley, Schutz and Born, section 4.7), about the estimate as the last one left it.
"""

import math

from flight.compiler.jit import kernel, outlined
from flight.core.codes import Gate, Verdict
from flight.core.constants import NONE
from flight.core.dynamics.arc import place_arc
from flight.core.dynamics.model import Model
from flight.core.estimation.time_update import surface_of
from flight.core.estimation.white_noise import follow_white_noise
from flight.core.faults.editing import NormalPoint, edit_and_fuse
from flight.core.faults.manoeuvres import watch_innovation
from flight.core.filters.biases import add_bias_partials, total_bias_m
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
    slope_variance_m2_s2,
    weigh_equally,
)
from flight.core.math.square_root import (
    Estimate,
    add_partial,
    begin_measurement,
    innovation_variance,
    variance_of,
)
from flight.core.math.vector import motion_of, vector_of
from flight.core.observations.participant import clear_partials
from flight.core.state.context import Context
from flight.core.state.inputs import Inputs, observations_on
from flight.core.state.memory import Memory
from flight.core.state.plan import Path


@kernel
def _state_or_zero(estimate: Estimate, row: int) -> float:
    return 0.0 if row == NONE else float(estimate.state[row])


@outlined
def _linearise_about(
    model: Model, context: Context, inputs: Inputs, estimate: Estimate, path: Path
) -> NormalPoint:
    """Give the path's participants their estimated orbits and clocks, and compute it."""
    plan = context.plan
    for craft, participant in enumerate(context.participants):
        if path.involves[craft]:
            motion = motion_of(estimate.state[plan.orbit_rows[craft] :])
            place_arc(participant.arc, motion, surface_of(context, estimate, craft))
            participant.clock_m = _state_or_zero(estimate, plan.clock_rows[craft])
            participant.drift_m_s = _state_or_zero(estimate, plan.drift_rows[craft])
            if plan.antenna_rows[craft] != NONE:
                correction_m = vector_of(estimate.state[plan.antenna_rows[craft] :])
                participant.antenna_m = vector_of(plan.antennas_m[craft]) + correction_m
            clear_partials(participant)
    bias_m = total_bias_m(context.leo_phase, path, estimate)
    return linearise(model, context, inputs, path, bias_m, 1.0)


@kernel
def _edit_outliers(
    context: Context, inputs: Inputs, estimate: Estimate, path: Path, noise_scale: float
) -> bool:
    """Edit out what scatters more than noise and the state's errors allow. Returns if any did."""
    plan, observations = context.plan, observations_on(path, inputs)
    slope_m2_s2 = 0.0
    for craft, participant in enumerate(context.participants):
        if path.involves[craft]:
            slope_m2_s2 += slope_variance_m2_s2(estimate, plan.orbit_rows[craft])
            slope_m2_s2 += burn_variance_m2_s2(participant)
            if plan.drift_rows[craft] != NONE:
                slope_m2_s2 += variance_of(estimate, plan.drift_rows[craft], 1)
    noise_m2 = path.noise_ratio * (noise_scale * context.settings.range_sigma_m) ** 2
    limit_m = scatter_limit_m(context, inputs.gate, noise_m2, slope_m2_s2)
    residuals_m = context.residuals_m[: len(observations)]
    for index, each in enumerate(observations):
        residuals_m[index] = each.residual_m
    return edit_by_scatter(residuals_m, limit_m, context.weights[path.first :])


@kernel
def _give_partials(model: Model, context: Context, estimate: Estimate, path: Path) -> None:
    """Make the participants' partials, and the path's biases, the H of the measurement in hand."""
    plan = context.plan
    begin_measurement(estimate)
    for craft, participant in enumerate(context.participants):
        if path.involves[craft]:
            add_orbit_partials(estimate, plan.orbit_rows[craft], orbit_partials(model, participant))
            if plan.clock_rows[craft] != NONE:
                add_partial(estimate, plan.clock_rows[craft], participant.partials.by_clock)
            if plan.drift_rows[craft] != NONE:
                add_partial(estimate, plan.drift_rows[craft], participant.partials.by_drift_s)
            if plan.antenna_rows[craft] != NONE:
                for axis, partial in enumerate(participant.partials.by_antenna):
                    add_partial(estimate, plan.antenna_rows[craft] + axis, partial)
    add_bias_partials(context.leo_phase, path, estimate)


@kernel
def _learn_from(
    context: Context, memory: Memory, path: Path, point: NormalPoint, white_m2: float
) -> None:
    """Show an innovation to what follows its path's noise, and to what watches for burns."""
    variance_m2 = innovation_variance(memory.estimate, point.noise_m2)
    sigma_m = math.sqrt(variance_m2)
    normalised = point.residual_m / sigma_m
    follow_white_noise(memory.monitors[path.index].noise, normalised, white_m2 / variance_m2)
    if path.is_fix or not abs(normalised) <= context.settings.gate_sigma:
        return
    for craft, watch in enumerate(memory.watches):
        if path.involves[craft]:
            partials = context.participants[craft].partials.by_motion.position
            watch_innovation(watch, partials, normalised, sigma_m)


@outlined
def update_with_path(
    model: Model, context: Context, inputs: Inputs, memory: Memory, path: Path
) -> Verdict:
    """Fuse the normal point of one path's observations, and return its verdict."""
    estimate, monitor = memory.estimate, memory.monitors[path.index]
    noise_scale = math.exp(monitor.noise.log_scale)
    weigh_equally(path, context, inputs)
    point = _linearise_about(model, context, inputs, estimate, path)
    is_lone = inputs.counts[path.index] == 1
    if not is_lone and _edit_outliers(context, inputs, estimate, path, noise_scale):
        point = _linearise_about(model, context, inputs, estimate, path)
    _give_partials(model, context, estimate, path)

    noise_m2 = white_m2 = noise_scale**2 * point.noise_m2
    if not path.is_fix:
        noise_m2 += curvature_noise_m2(context, estimate, path)
    for craft, participant in enumerate(context.participants):
        if path.involves[craft]:
            noise_m2 += burn_noise_m2(participant)
    point = NormalPoint(point.offset_s, point.residual_m, noise_m2)
    if context.settings.learning and inputs.gate == Gate.ACCEPT:
        _learn_from(context, memory, path, point, white_m2)
    verdict = edit_and_fuse(context.settings, inputs.gate, memory, path, point)
    record_verdicts(path, context, inputs, verdict)
    return verdict

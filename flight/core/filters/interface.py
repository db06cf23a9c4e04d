"""The one interface to the filters: start, predict, update and publish.

This module chooses between the two families, `differential` and `absolute`. The absolute
filters differ from each other in nothing but their lists of blocks.
"""

from flight.compiler.arrays import Floats, Record
from flight.compiler.jit import kernel
from flight.core.dynamics.model import locate_bodies
from flight.core.dynamics.orbit import coast
from flight.core.estimation.craft import burn_effect, nominal_surface
from flight.core.estimation.time_update import predict_blocks
from flight.core.faults.editing import note
from flight.core.filters import absolute, coupling, differential
from flight.core.filters.given_chief import (
    adopt_chief,
    advance_chief,
    age_chief_covariance,
    follow_chief,
)
from flight.core.filters.measurement_update import open_arcs
from flight.core.layout import BURN_APPLIED, SATELLITE_A, SATELLITE_B, USED
from flight.core.math.square_root import compress, copy_estimate
from flight.core.math.vector import Motion, motion_of, set_motion


@kernel
def _takes_chief_as_given(context: Record) -> bool:
    return bool(context.plan.orbit_rows[SATELLITE_A] < 0)


@kernel
def _guess_now(
    model: Record, sky: Floats, context: Record, memory: Record
) -> tuple[Motion, tuple[float, float]]:
    """Bring the first guess to this cycle: take DRO-A back to its epoch, then both forwards."""
    settings, guess = context.settings, memory.guess
    span_s = memory.time_s - guess.time_s
    chief = motion_of(memory.chief[:])
    then = coast(model, sky, memory.time_s, -span_s, chief, nominal_surface(settings, SATELLITE_A))
    deputy = then + motion_of(guess.state[:])
    deputy = coast(model, sky, guess.time_s, span_s, deputy, nominal_surface(settings, SATELLITE_B))
    relative = deputy - chief
    for index in range(context.burn_count):
        burn = context.burns[index]
        if guess.time_s < burn.time_s <= memory.time_s:
            sign = 1.0 if burn.satellite == SATELLITE_B else -1.0
            relative = relative + sign * burn_effect(burn, memory.time_s)
    position_sigma_m = guess.position_sigma_m + abs(span_s) * guess.velocity_sigma_m_s
    return relative, (position_sigma_m, guess.velocity_sigma_m_s)


@kernel
def start(model: Record, sky: Floats, context: Record, inputs: Record, memory: Record) -> None:
    """Begin from this cycle's nav state and the guess in memory."""
    adopt_chief(inputs, memory)
    relative, sigmas = _guess_now(model, sky, context, memory)
    if context.plan.is_relative:
        differential.start(memory, relative, sigmas)
        coupling.start(model, sky, memory)
    else:
        absolute.start(model, sky, context, inputs, memory, relative, sigmas)
    compress(memory.estimate)


@kernel
def predict(model: Record, sky: Floats, context: Record, memory: Record, time_s: float) -> None:
    """Carry the filter over one step, to `time_s`, with the announced burns inside it."""
    if context.plan.is_relative:
        differential.predict(model, sky, context, memory, time_s)
    else:
        predict_blocks(model, sky, context, memory, time_s)
        if _takes_chief_as_given(context):
            advance_chief(model, sky, context, memory)
    for index in range(context.burn_count):
        burn = context.burns[index]
        if memory.time_s < burn.time_s <= time_s:
            note(memory, BURN_APPLIED)
            if burn.satellite == SATELLITE_A and _takes_chief_as_given(context):
                chief = memory.chief[:]
                set_motion(chief, motion_of(chief) + burn_effect(burn, time_s))
    if context.keeps_prediction:
        copy_estimate(context.prediction, memory.estimate)
    compress(memory.estimate)
    memory.time_s = time_s


@kernel
def update(
    model: Record, sky: Floats, context: Record, inputs: Record, memory: Record, fresh: bool
) -> int:
    """Fuse the cycle's measurements, and leave a verdict on each range.

    Returns the verdict on the nav state. `fresh` says that the filter started from that nav state,
    in this cycle.
    """
    verdict, jump_m = USED, 0.0
    # The light time needs only the Earth's axis, so the sky at the step's middle is near enough.
    locate_bodies(model, sky, memory.time_s - 0.5 * context.step_s)
    open_arcs(context, inputs, memory.time_s)
    if not _takes_chief_as_given(context):
        return absolute.update(model, sky, context, inputs, memory, fresh)
    predicted = motion_of(memory.chief[:])
    if inputs.has_nav_state:
        verdict, jump_m = follow_chief(inputs, memory)
    has_chief = bool(inputs.has_nav_state) and verdict == USED
    if not has_chief:
        age_chief_covariance(model, sky, context, memory)
    if context.plan.is_relative:
        if has_chief and (memory.is_coupled or coupling.is_near_moon(model, memory)):
            coupling.follow_correction(memory, predicted, jump_m > 0.0)
        if jump_m > 0.0:
            differential.allow_for_jump(memory, jump_m)
        if context.keeps_prediction:
            copy_estimate(context.prior, memory.estimate)
        differential.update(model, sky, context, inputs, memory, has_chief)
    else:
        absolute.update(model, sky, context, inputs, memory, fresh)
    return verdict


@kernel
def publish(context: Record, memory: Record) -> None:
    """Fill `memory.states`, and `memory.clock` if the filter has one."""
    if context.plan.is_relative:
        differential.publish(memory)
    else:
        absolute.publish(context, memory)

"""The one interface to the filters: start, predict, update and publish.

This module chooses between the two families, `differential` and `absolute`. The absolute
filters differ from each other in nothing but their lists of blocks.
"""

from flight.compiler.jit import kernel
from flight.core.codes import Craft, Incident, Verdict
from flight.core.constants import NONE
from flight.core.dynamics.model import Model
from flight.core.dynamics.orbit import coast
from flight.core.estimation.craft import burn_effect, nominal_surface
from flight.core.estimation.time_update import predict_blocks
from flight.core.filters import absolute, consider, differential
from flight.core.filters.differences import update_with_differences
from flight.core.filters.given_chief import (
    adopt_chief,
    advance_chief,
    age_chief_covariance,
    follow_chief,
)
from flight.core.filters.normal_points import locate_sun, open_arcs
from flight.core.math.square_root import compress
from flight.core.math.vector import Motion
from flight.core.state.context import Context
from flight.core.state.inputs import Guess, Inputs, Sigmas
from flight.core.state.memory import Memory
from flight.core.state.plan import Plan


@kernel
def _takes_chief_as_given(plan: Plan) -> bool:
    return bool(plan.orbit_rows[Craft.DRO_A] == NONE)


@kernel
def _guess_at(model: Model, context: Context, guess: Guess, chief: Motion, time_s: float) -> Motion:
    """Bring a guess to `time_s`: take DRO-A back to the guess's epoch, and then both forwards."""
    settings, span_s = context.settings, time_s - guess.time_s
    chief_then = coast(model, time_s, -span_s, chief, nominal_surface(settings, Craft.DRO_A))
    deputy_then = chief_then + guess.relative
    deputy = coast(model, guess.time_s, span_s, deputy_then, nominal_surface(settings, Craft.DRO_B))
    relative = deputy - chief
    for burn in context.burns[: context.burn_count]:
        if guess.time_s < burn.time_s <= time_s:
            sign = 1.0 if burn.satellite == Craft.DRO_B else -1.0
            relative = relative + sign * burn_effect(burn, time_s)
    return relative


@kernel
def start(model: Model, context: Context, inputs: Inputs, memory: Memory) -> None:
    """Begin from this cycle's nav state and the guess in memory."""
    guess, chief = memory.guess, memory.chief
    adopt_chief(inputs, chief)
    relative = _guess_at(model, context, guess, chief.motion, memory.time_s)
    position_m, velocity_m_s = guess.sigmas
    sigmas = Sigmas(position_m + abs(memory.time_s - guess.time_s) * velocity_m_s, velocity_m_s)
    if context.plan.is_relative:
        differential.start(context, memory, relative, sigmas)
    else:
        absolute.start(model, context, inputs, memory, relative, sigmas)
    compress(memory.estimate)


@kernel
def predict(model: Model, context: Context, memory: Memory, time_s: float) -> None:
    """Carry the filter over one step, to `time_s`, with the announced burns inside it."""
    plan, chief = context.plan, memory.chief
    if plan.is_relative:
        differential.predict(model, context, memory, time_s)
    else:
        predict_blocks(model, context, memory, time_s)
        if _takes_chief_as_given(plan):
            advance_chief(model, context, chief, memory.time_s)
    for burn in context.burns[: context.burn_count]:
        if memory.time_s < burn.time_s <= time_s:
            memory.counts.incidents[Incident.BURN_APPLIED] += 1
            if burn.satellite == Craft.DRO_A and _takes_chief_as_given(plan):
                chief.motion = chief.motion + burn_effect(burn, time_s)
    if context.keeps_prediction:
        context.prediction = memory.estimate
        context.predicted_chief = chief
    compress(memory.estimate)
    memory.time_s = time_s


@kernel
def _update_given_chief(model: Model, context: Context, inputs: Inputs, memory: Memory) -> Verdict:
    """Take this cycle's nav state, and return the verdict on it, which is UNUSED if none came."""
    chief, predicted = memory.chief, memory.chief.motion
    verdict, has_jumped = Verdict.UNUSED, False
    if inputs.has_nav_state:
        verdict, has_jumped = follow_chief(inputs, chief)
    if has_jumped:
        memory.counts.incidents[Incident.NAV_STATE_JUMP] += 1
    if verdict != Verdict.USED:
        age_chief_covariance(model, context, chief, memory.time_s)
    elif context.plan.is_relative:
        context.has_followed_correction = consider.follow_nav_state(
            model, context, memory, chief.motion - predicted, has_jumped
        )
    return verdict


@kernel
def update(
    model: Model, context: Context, inputs: Inputs, memory: Memory, has_just_started: bool
) -> Verdict:
    """Fuse the cycle's observations, leave a verdict on each, and return that on the nav state.

    A filter that estimates DRO-A takes only the range that a nav state relays, and so that range's
    verdict is the nav state's.
    """
    plan, verdict = context.plan, Verdict.USED
    open_arcs(context, inputs, memory.time_s)
    locate_sun(model, context, memory.time_s)
    if _takes_chief_as_given(plan):
        verdict = _update_given_chief(model, context, inputs, memory)
    if plan.is_relative:
        context.has_taken_nav_state = verdict == Verdict.USED
        context.measured_columns = memory.estimate.columns
        update_with_differences(model, context, inputs, memory, context.has_taken_nav_state)
        return verdict
    of_relayed = absolute.update(model, context, inputs, memory, has_just_started)
    return verdict if _takes_chief_as_given(plan) else of_relayed


@kernel
def publish(context: Context, memory: Memory) -> None:
    """Fill in `memory.states`, and `memory.clock` if the filter has a clock."""
    if context.plan.is_relative:
        differential.publish(context, memory)
    else:
        absolute.publish(context, memory)

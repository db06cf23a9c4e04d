"""Carries out the commands that change a flying filter. Their arguments have been checked."""

from flight.compiler.jit import kernel
from flight.core.codes import Craft, Order, Refusal
from flight.core.constants import MAX_BURNS, NONE
from flight.core.executive.block import (
    Core,
    Schedule,
    inputs_of,
    mark_late,
    memory_of,
    oldest_open_cycle,
)
from flight.core.math.vector import Motion, Vector
from flight.core.state.context import Burn
from flight.core.state.inputs import Sigmas

_SAME_EPOCH_S = 1e-3  # An operator types an epoch to the millisecond.


@kernel
def give_order(core: Core, order: Order, sigmas: Sigmas, relative: Motion) -> Refusal:
    """Have the next cycle reset or restart the filter. A guess is for that cycle's epoch."""
    inputs = inputs_of(core, core.cycle)
    if inputs.order != Order.NOTHING:
        return Refusal.ORDER_IS_WAITING
    inputs.order, guess = order, inputs.guess
    guess.time_s, guess.relative, guess.sigmas = core.cycle * core.context.step_s, relative, sigmas
    return Refusal.NOT_REFUSED


@kernel
def oldest_time_s(core: Core) -> float:
    """The earliest time from which the filter may yet integrate."""
    memory = memory_of(core, oldest_open_cycle(core) - 1)
    return memory.time_s if memory.is_running else memory.guess.time_s


@kernel
def _cycle_of_burn(schedule: Schedule, since_first_ns: int) -> int:
    """The cycle that applies a burn is the first that is not before it."""
    return -(-since_first_ns // schedule.step_ns)


@kernel
def _is_open_to_burns(core: Core, cycle: int) -> bool:
    return cycle >= max(oldest_open_cycle(core), 1)


@kernel
def _rewind_for_burn(core: Core, cycle: int) -> None:
    """The cycle before the one that applies a burn can hold ranges from after it."""
    mark_late(core, max(cycle - 1, oldest_open_cycle(core)))


@kernel
def _outlives(burn: Burn, forgotten_s: float, satellite: Craft, time_s: float) -> bool:
    """Whether a burn is still needed once another is announced, which may be its correction."""
    is_corrected = burn.satellite == satellite and burn.time_s == time_s
    return burn.time_s > forgotten_s and not is_corrected


@kernel
def announce_burn(
    core: Core, satellite: Craft, epoch_ns: int, delta_v_m_s: Vector, sigma_m_s: float
) -> Refusal:
    """Announcing the same burn again corrects it, so a repeated command does no harm."""
    context, schedule = core.context, core.schedule
    burns, since_first_ns = context.burns[: context.burn_count], epoch_ns - schedule.first_epoch_ns
    time_s, cycle = since_first_ns / 1e9, _cycle_of_burn(schedule, since_first_ns)
    forgotten_s = oldest_time_s(core) - schedule.tag_window_ns / 1e9
    kept = 0
    for burn in burns:
        if _outlives(burn, forgotten_s, satellite, time_s):
            kept += 1
    if kept == MAX_BURNS:
        return Refusal.TOO_MANY_BURNS
    if not _is_open_to_burns(core, cycle):
        return Refusal.BURN_IS_TOO_OLD

    kept = 0
    for burn in burns:
        if _outlives(burn, forgotten_s, satellite, time_s):
            burns[kept] = burn
            kept += 1
    new, context.burn_count = context.burns[kept], kept + 1
    new.time_s, new.satellite = time_s, satellite
    new.delta_v_m_s, new.sigma_m_s = delta_v_m_s, sigma_m_s
    _rewind_for_burn(core, cycle)
    return Refusal.NOT_REFUSED


@kernel
def cancel_burn(core: Core, satellite: Craft, epoch_ns: int) -> Refusal:
    """A burn that has been applied, and is still within the horizon, is undone."""
    context, schedule = core.context, core.schedule
    burns, time_s = context.burns[: context.burn_count], (epoch_ns - schedule.first_epoch_ns) / 1e9
    nearest, least_s = NONE, _SAME_EPOCH_S
    for index, burn in enumerate(burns):
        if burn.satellite == satellite and abs(burn.time_s - time_s) <= least_s:
            nearest, least_s = index, abs(burn.time_s - time_s)
    if nearest == NONE:
        return Refusal.NO_SUCH_BURN
    cycle = _cycle_of_burn(schedule, round(burns[nearest].time_s * 1e9))
    if not _is_open_to_burns(core, cycle):
        return Refusal.BURN_IS_TOO_OLD
    for index in range(nearest + 1, len(burns)):
        burns[index - 1] = burns[index]
    context.burn_count -= 1
    _rewind_for_burn(core, cycle)
    return Refusal.NOT_REFUSED

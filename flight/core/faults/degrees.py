"""Recovery by degrees, for a filter that learns: name the likeliest cause, and inflate only that.

A reset throws away days of information, so it comes last. These are tried first:

1. Innovations that scatter, with no bias, are more noise. `white_noise` is already following it.
2. A step in one direction of a link alone is a slipped code, and only that leg's delay is inflated.
3. Any other step is a clock's, unless both directions have stepped the same way.
4. If the two directions move apart in any other way, the clock has changed its rate.
5. Anything else is a burn. The DRO's orbit is inflated as by an impulse a little while ago. Ranges
   in one direction alone cannot tell that from a change of the clock's rate, so both are inflated.
6. A burn that is soon found again is larger than was thought, or is a steady push. So the orbit is
   inflated further, and the empirical acceleration too.

Surprises that keep coming mean that none of these is the cause. `recovery` then takes over.
"""

import math

from flight.compiler.jit import kernel
from flight.core.codes import Craft, Force, Incident
from flight.core.constants import AXES, NONE
from flight.core.estimation.craft import add_kick
from flight.core.estimation.white_noise import is_scattering
from flight.core.faults.clock_steps import clock_step_m, step_m
from flight.core.faults.editing import forget_innovations
from flight.core.faults.integrity import note_trouble
from flight.core.faults.manoeuvres import (
    CHI_SQUARED_LIMIT,
    MEMORIES_S,
    chi_squared,
    clear_watch,
    fade,
)
from flight.core.math.square_root import Estimate, widen
from flight.core.math.vector import IDENTITY, dot, vector_of
from flight.core.state.memory import Health, Memory, Monitor
from flight.core.state.plan import Path, PlacedBlock, Plan

_LEAST_BURN_M_S = 1e-3  # This is the size of a wheel's unloading.
_GROWTH = 2.0  # Each time that a burn is found again, it is taken to be this much larger.
_FOUND_AGAIN_S = 6 * 3600.0
_PUSH_WATCH_S = 2 * 86_400.0  # For this long after a burn is found, it may prove to be a push.
_ALARM_DELAY_S = 600.0  # An error has grown for about this long when the alarm is raised.
_MARGIN = 3.0  # A range shows only the part of an error that lies along the line of sight.
_LARGEST_BURN_M_S = 30.0
# The count of surprises fades over this time. Beyond the limit, they are no longer explained away.
_SURPRISES_FADE_S, _MOST_SURPRISES = 86_400.0, 8.0
_LARGEST_RATE_CHANGE_M_S = 1.0  # This is 3e-9, a very large jump for an oscillator.
_NO_AGREEMENT = 0.25
# A small step is this many gated innovations in a row, just after one within this many sigma.
_SMALL_STEP_RUN, _BEFORE_STEP_SIGMA = 6, 2.0
_CLOCK_RETRY_S = 1800.0  # If a clock was blamed this recently, it was not the cause.
_UNBIASED = 1.1  # A running mean of normalised innovations within this shows no bias.


@kernel
def _count_surprise(health: Health, time_s: float) -> bool:
    """Returns whether they are still few enough."""
    health.surprises *= math.exp((health.surprised_s - time_s) / _SURPRISES_FADE_S)
    health.surprises, health.surprised_s = health.surprises + 1.0, time_s
    return health.surprises < _MOST_SURPRISES


@kernel
def _empirical_acceleration_m_s2(estimate: Estimate, block: PlacedBlock) -> float:
    acceleration = vector_of(estimate.state[block.first :])
    return math.sqrt(dot(acceleration, acceleration))


@kernel
def _follow_pushes(plan: Plan, memory: Memory) -> None:
    """After a burn is found, the empirical acceleration may change by its own size.

    Covariance matching would take days to raise the noise for a leak, and as long to lower it.
    """
    for block in plan.blocks:
        if block.force != Force.ALONG_GCRF or block.craft == Craft.LEO:
            continue
        watch, sums = memory.watches[block.craft], memory.matching[block.sums]
        if watch.burn_m_s > 0.0 and memory.time_s - watch.found_s < _PUSH_WATCH_S:
            scale = _empirical_acceleration_m_s2(memory.estimate, block) / block.noise[0]
            least_scale = math.exp(min(sums.log_scale, 0.0))
            sums.log_scale = min(math.log(max(scale, least_scale)), block.most_log_scale)


@kernel
def _allow_for_burn(
    plan: Plan, memory: Memory, craft: int, least_m_s: float, since_s: float
) -> None:
    """Inflate a DRO's orbit as by an unknown impulse, at a time within the last `since_s`."""
    watch, estimate, first = memory.watches[craft], memory.estimate, plan.orbit_rows[craft]
    elapsed_s = memory.time_s - watch.found_s
    size_m_s, push_m_s2 = _LEAST_BURN_M_S, 0.0
    if watch.burn_m_s > 0.0 and elapsed_s < _FOUND_AGAIN_S:
        size_m_s = _GROWTH * watch.burn_m_s
        push_m_s2 = size_m_s / max(elapsed_s, 3600.0)
    size_m_s = min(max(size_m_s, least_m_s), _LARGEST_BURN_M_S)
    for direction in IDENTITY:
        add_kick(estimate, first, size_m_s * direction, 0.5 * since_s)
    widen(estimate, first, AXES, size_m_s * since_s / math.sqrt(12.0))
    for block in plan.blocks:
        if block.craft == craft and block.force == Force.ALONG_GCRF:
            # The surprise may also be the end of a push that has been estimated.
            estimated_m_s2 = _empirical_acceleration_m_s2(estimate, block)
            widen(estimate, block.first, AXES, max(push_m_s2, estimated_m_s2))
    if plan.has_free_clocks and memory.time_s - memory.last_return_s > since_s:
        rate_m_s = min(size_m_s, _LARGEST_RATE_CHANGE_M_S)
        widen(estimate, plan.clock_rows[craft], 1, rate_m_s * since_s)
        widen(estimate, plan.drift_rows[craft], 1, rate_m_s)
    watch.burn_m_s, watch.found_s = size_m_s, memory.time_s
    memory.counts.incidents[Incident.BURN_FOUND] += 1
    forget_innovations(memory)


@kernel
def _look_for_burns(plan: Plan, memory: Memory) -> None:
    """Allow for a burn of the DRO whose shift is plainest, if any is."""
    largest, suspect, since_s = CHI_SQUARED_LIMIT, NONE, 0.0
    for craft, watch in enumerate(memory.watches):
        for index in range(len(MEMORIES_S)):
            statistic = chi_squared(watch, index)
            if statistic > largest:
                largest, suspect, since_s = statistic, craft, 2.0 * MEMORIES_S[index]
    if suspect == NONE:
        return
    for path in plan.paths:
        # The test holds only while the noise is right. A real shift will show again once it is.
        monitor = memory.monitors[path.index]
        is_current = memory.time_s - monitor.tested_s < _ALARM_DELAY_S
        if path.involves[suspect] and is_current and is_scattering(monitor.noise):
            clear_watch(memory.watches[suspect])
            return
    if _count_surprise(memory.health, memory.time_s):
        _allow_for_burn(plan, memory, suspect, 0.0, since_s)
    else:
        note_trouble(memory.health, memory.time_s)
        clear_watch(memory.watches[suspect])


@kernel
def _inflate_clock(plan: Plan, estimate: Estimate, craft: int, size_m: float) -> None:
    widen(estimate, plan.clock_rows[craft], 1, _MARGIN * size_m)
    widen(estimate, plan.drift_rows[craft], 1, size_m / _ALARM_DELAY_S)


@kernel
def _has_stepped(monitor: Monitor) -> bool:
    """Whether a path has made a large step, or a small one that cannot be the top of a ramp."""
    is_level = abs(monitor.latest_m - monitor.run_first_m) < 0.5 * abs(monitor.run_first_m)
    gap_s = monitor.run_began_s - monitor.used_s
    is_sudden = gap_s < _ALARM_DELAY_S and abs(monitor.previous) < _BEFORE_STEP_SIGMA
    is_small_step = monitor.run_length >= _SMALL_STEP_RUN and is_level and is_sudden
    return is_small_step or step_m(monitor) != 0.0


@kernel
def _explain_bias(plan: Plan, memory: Memory, path: Path) -> bool:
    """Inflate what has most likely biased a path. Returns False to leave that to `recovery`."""
    estimate, incidents = memory.estimate, memory.counts.incidents
    watch = memory.watches[path.craft]
    monitor = reverse = memory.monitors[path.index]
    if path.reverse != NONE:
        reverse = memory.monitors[path.reverse]
    is_dual = path.reverse != NONE and memory.time_s - reverse.tested_s < _ALARM_DELAY_S
    # This is near 1 if the DRO has moved, near -1 if its clock has, and near 0 if neither has.
    agreement = reverse.latest_m / monitor.latest_m if is_dual else 0.0
    is_alone = is_dual and abs(agreement) < _NO_AGREEMENT

    if is_alone and _has_stepped(monitor) and path.delay_row != NONE:
        widen(estimate, path.delay_row, 1, 2.0 * monitor.size_m)
        incidents[Incident.CODE_SLIP] += 1
        forget_innovations(memory)
    elif clock_step_m(memory.monitors, path):
        return False
    elif agreement < -_NO_AGREEMENT and memory.time_s - watch.clock_found_s > _CLOCK_RETRY_S:
        _inflate_clock(plan, estimate, path.craft, monitor.size_m)
        watch.clock_found_s = memory.time_s
        incidents[Incident.CLOCK_DRIFT] += 1
        forget_innovations(memory)
    else:
        if is_dual:  # While one direction was gated, the other may have led the clock astray.
            _inflate_clock(plan, estimate, path.craft, monitor.size_m)
        since_s = max(memory.time_s - monitor.used_s, _ALARM_DELAY_S)
        _allow_for_burn(plan, memory, path.craft, _MARGIN * monitor.size_m / since_s, 2.0 * since_s)
    return True


@kernel
def recover_by_degrees(plan: Plan, step_s: float, memory: Memory, alarmed: int) -> bool:
    """Answer a cycle's evidence, and any alarm. Returns False to leave an alarm to `recovery`."""
    for watch in memory.watches:
        fade(watch, step_s)
    _follow_pushes(plan, memory)
    if alarmed == NONE:
        _look_for_burns(plan, memory)
        return True
    path, monitor = plan.paths[alarmed], memory.monitors[alarmed]
    if abs(monitor.mean) < _UNBIASED and is_scattering(monitor.noise):
        monitor.energy = 1.0
        return True
    if path.is_fix or not _count_surprise(memory.health, memory.time_s):
        return False
    return _explain_bias(plan, memory, path)

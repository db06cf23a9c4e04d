"""What a filter does about an alarm from `editing`, or an operator's order to reset.

A filter that is too sure of a wrong state rejects the very measurements that would correct it.
The cure is covariance inflation: the estimate is kept, and its uncertainty is widened until the
measurements pass the gate again (NASA's Navigation Filter Best Practices, chapter 10).

The answer to an alarm grows with the evidence:

1. If the innovations show that a clock has stepped, only that clock is inflated.
2. Otherwise the orbit that the alarmed measurement observes is inflated.
3. On a relapse, which is another alarm within a day, every orbit and DRO clock is inflated.
4. On a second relapse the filter stops, and starts again from DRO-A's next nav state.

The differential filter has one orbit and no clock, so it only ever takes the second step.
"""

from flight.compiler.arrays import Record
from flight.compiler.intrinsics import stack_floats
from flight.compiler.jit import kernel
from flight.core.estimation.covariance_matching import clear_matching_sums
from flight.core.estimation.craft import widen_orbit
from flight.core.faults.clock_steps import clock_step_m, step_m
from flight.core.faults.editing import clear_monitors, note
from flight.core.faults.integrity import note_trouble
from flight.core.layout import (
    ALARM,
    CLOCK_STEP,
    CRAFTS,
    LEO_CRAFT,
    ORBIT_STATES,
    PATHS,
    SATELLITE_A,
    SATELLITE_B,
)
from flight.core.math.square_root import copy_error, new_column, widen
from flight.core.math.vector import motion_of, set_motion

_RELAPSE_S = 86_400.0  # A second alarm this soon means that the first cure was not enough.
_ALARM_DELAY_S = 600.0  # An error has grown for about this long when the alarm is raised.
# Inflating the covariance beyond these sigmas would only let the estimate drift away.
_LARGEST_ERROR_M, _LARGEST_BURN_M_S = 3e6, 30.0
# Steps of the two DROs' clocks that differ by less than this share are one step of the LEO's.
_SHARED_STEP = 0.02


@kernel
def stop_filter(memory: Record, sigmas: tuple[float, float]) -> None:
    """Stop, and keep the last published relative state as the guess to start from again."""
    guess = memory.guess
    if memory.running:
        guess.time_s = memory.time_s
        set_motion(guess.state[:], motion_of(memory.states.relative[:]))
    guess.position_sigma_m, guess.velocity_sigma_m_s = sigmas
    memory.running = False


@kernel
def reset_covariance(context: Record, memory: Record, sigmas: tuple[float, float]) -> None:
    """Keep the estimate, and give the relative position and velocity these uncorrelated errors."""
    chief, deputy = context.plan.orbit_rows[SATELLITE_A], context.plan.orbit_rows[SATELLITE_B]
    # DRO-B's orbit first takes DRO-A's errors, or none if the filter lacks that orbit. Either way
    # the relative state is then left with no error of its own.
    share = 1.0 if chief >= 0 else 0.0
    for row in range(ORBIT_STATES):
        copy_error(memory.estimate, deputy + row, max(chief, 0) + row, share)
    memory.coupling.fill(0.0)
    widen_orbit(memory.estimate, deputy, sigmas)
    clear_monitors(memory)


@kernel
def _inflation_sigmas(settings: Record, monitor: Record) -> tuple[float, float]:
    """Position and velocity sigmas that are wide enough for whatever raised this alarm.

    A range shows only the part of an error that lies along the line of sight, hence the margins.
    """
    position_m = min(10.0 * monitor.size_m, _LARGEST_ERROR_M)
    velocity_m_s = min(3.0 * monitor.size_m / _ALARM_DELAY_S, _LARGEST_BURN_M_S)
    return (
        max(settings.position_sigma_m, position_m),
        max(settings.velocity_sigma_m_s, velocity_m_s),
    )


@kernel
def _inflate_stepped_clocks(plan: Record, memory: Record, measurement: int) -> bool:
    """If the alarmed measurement has stepped, inflate each clock that shows a step.

    Returns whether it had.
    """
    estimate, steps_m, has_stepped = memory.estimate, stack_floats(CRAFTS), False
    steps_m.fill(0.0)
    for index in range(PATHS):
        path = plan.paths[index]
        size_m = clock_step_m(memory.monitors[:], path)
        if size_m:
            steps_m[path.craft] = size_m
            if path.measurement == measurement:
                has_stepped = True
    if not has_stepped:
        return False
    a_m, b_m = steps_m[SATELLITE_A], steps_m[SATELLITE_B]
    # A step that both DROs see is the LEO's, and leaves their clocks as close as they were. They
    # then share one new source of error, which is one column of the covariance's root.
    is_shared = abs(a_m - b_m) < _SHARED_STEP * abs(a_m)
    column = new_column(estimate)
    for craft in (SATELLITE_A, SATELLITE_B):
        if steps_m[craft] and is_shared:
            estimate.root[plan.clock_rows[craft], column] = 2.0 * abs(a_m)
        elif steps_m[craft]:
            widen(estimate, plan.clock_rows[craft], 1, 2.0 * abs(steps_m[craft]))
    return True


@kernel
def _inflate_orbits(
    plan: Record, estimate: Record, measurement: int, sigmas: tuple[float, float], is_relapse: bool
) -> None:
    """Inflate the orbit that a measurement observes, or on a relapse every orbit and DRO clock."""
    suspect = LEO_CRAFT  # A measurement that is not a range is a fix of the LEO.
    for index in range(PATHS):
        if plan.paths[index].measurement == measurement:
            suspect = plan.paths[index].craft
    for craft in range(CRAFTS):
        if plan.orbit_rows[craft] >= 0 and (is_relapse or craft == suspect):
            widen_orbit(estimate, plan.orbit_rows[craft], sigmas)
            if is_relapse and craft != LEO_CRAFT:
                widen(estimate, plan.clock_rows[craft], 1, sigmas[0])


@kernel
def _count_relapse(memory: Record) -> None:
    is_relapse = memory.time_s - memory.last_alarm_s < _RELAPSE_S
    memory.relapses = memory.relapses + 1 if is_relapse else 0
    memory.last_alarm_s = memory.time_s


@kernel
def answer_alarm(context: Record, memory: Record, measurement: int) -> None:
    """Recover from an alarm on one kind of measurement, by the steps that are listed above."""
    plan, monitor = context.plan, memory.monitors[measurement]
    sigmas = _inflation_sigmas(context.settings, monitor)
    note(memory, ALARM)
    note_trouble(memory)
    if plan.is_relative:
        if step_m(monitor) != 0.0:  # With no state for the clock, this can only be reported.
            memory.has_lost_clock = True
            note(memory, CLOCK_STEP)
        _count_relapse(memory)
        widen_orbit(memory.estimate, plan.orbit_rows[SATELLITE_B], sigmas)
    elif _inflate_stepped_clocks(plan, memory, measurement):
        note(memory, CLOCK_STEP)
    else:
        _count_relapse(memory)
        _inflate_orbits(plan, memory.estimate, measurement, sigmas, memory.relapses > 0)
        # DRO-A's own filter never stops, because no other could give it a state to start from.
        if memory.relapses > 1 and plan.subject != SATELLITE_A:
            stop_filter(memory, sigmas)
    clear_monitors(memory)
    clear_matching_sums(memory)

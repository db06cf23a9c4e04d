"""What a filter does about an alarm from `editing`, or an operator's order to reset.

A filter that is too sure of a wrong state rejects the very measurements that would correct it.
The cure is covariance inflation: the estimate is kept, and its uncertainty is widened until the
measurements pass the gate again (NASA's Navigation Filter Best Practices, chapter 10).

The answer to an alarm grows with the evidence:

1. If the innovations show that a clock has stepped, only that clock is inflated.
2. Otherwise the orbit that the alarmed path observes is inflated.
3. On a relapse, which is another alarm within a day, every orbit and DRO clock is inflated.
4. On a second relapse the filter stops, and starts again from DRO-A's next nav state.

The differential filter has one orbit and no clock, so it only ever takes the second step.
"""

from flight.compiler.intrinsics import stack_floats
from flight.compiler.jit import kernel
from flight.compiler.records import Records
from flight.core.codes import Craft, Incident
from flight.core.constants import NONE, ORBIT_STATES
from flight.core.estimation.covariance_matching import clear_matching_sums
from flight.core.estimation.craft import widen_orbit
from flight.core.faults.clock_steps import clock_step_m, step_m
from flight.core.faults.editing import forget_innovations
from flight.core.faults.integrity import note_trouble
from flight.core.math.square_root import Estimate, copy_error, new_column, widen
from flight.core.math.vector import motion_of
from flight.core.state.inputs import Sigmas
from flight.core.state.memory import Health, Memory, Monitor
from flight.core.state.plan import Path, Plan, Settings

_CRAFTS = len(Craft)
_RELAPSE_S = 86_400.0  # A second alarm this soon means that the first cure was not enough.
_ALARM_DELAY_S = 600.0  # An error has grown for about this long when the alarm is raised.
# Inflating the covariance beyond these sigmas would only let the estimate drift away.
_LARGEST_ERROR_M, _LARGEST_BURN_M_S = 3e6, 30.0
# A range shows only the part of an error that lies along the line of sight, hence these margins.
_POSITION_MARGIN, _VELOCITY_MARGIN = 10.0, 3.0
_CLOCK_MARGIN = 2.0  # A clock that has stepped is inflated by this multiple of its step.
# Steps of the two DROs' clocks that differ by less than this share are one step of the LEO's.
_SHARED_STEP = 0.02


@kernel
def stop_filter(memory: Memory, sigmas: Sigmas) -> None:
    """Stop, and keep the last published relative state as the guess to start from again."""
    guess = memory.guess
    if memory.is_running:
        guess.time_s, guess.relative = memory.time_s, motion_of(memory.states.relative)
    guess.sigmas, memory.is_running = sigmas, False


@kernel
def reset_covariance(plan: Plan, memory: Memory, sigmas: Sigmas) -> None:
    """Keep the estimate, and give the relative position and velocity these uncorrelated errors."""
    chief, deputy = plan.orbit_rows[Craft.DRO_A], plan.orbit_rows[Craft.DRO_B]
    # DRO-B's orbit first takes DRO-A's errors, or none if the filter lacks that orbit. Either way
    # the relative state is then left with no error of its own.
    for row in range(ORBIT_STATES):
        if chief == NONE:
            copy_error(memory.estimate, deputy + row, deputy + row, 0.0)
        else:
            copy_error(memory.estimate, deputy + row, chief + row, 1.0)
    memory.chief.sensitivity.fill(0.0)
    widen_orbit(memory.estimate, deputy, sigmas)
    forget_innovations(memory)


@kernel
def _inflation_sigmas(settings: Settings, monitor: Monitor) -> Sigmas:
    """Position and velocity sigmas that are wide enough for whatever raised this alarm."""
    position_m = min(_POSITION_MARGIN * monitor.size_m, _LARGEST_ERROR_M)
    velocity_m_s = min(_VELOCITY_MARGIN * monitor.size_m / _ALARM_DELAY_S, _LARGEST_BURN_M_S)
    return Sigmas(
        max(settings.position_sigma_m, position_m), max(settings.velocity_sigma_m_s, velocity_m_s)
    )


@kernel
def _inflate_stepped_clocks(plan: Plan, monitors: Records[Monitor], estimate: Estimate) -> None:
    """Inflate each DRO's clock that some path shows to have stepped."""
    steps_m = stack_floats(_CRAFTS)
    steps_m.fill(0.0)
    for path in plan.paths:
        size_m = clock_step_m(monitors, path)
        if size_m:
            steps_m[path.craft] = size_m
    a_m, b_m = steps_m[Craft.DRO_A], steps_m[Craft.DRO_B]
    # A step that both DROs see is the LEO's, and leaves their clocks as close as they were. They
    # then share one new source of error, which is one column of the covariance's root.
    is_shared = abs(a_m - b_m) < _SHARED_STEP * abs(a_m)
    column = new_column(estimate)
    for craft in (Craft.DRO_A, Craft.DRO_B):
        if steps_m[craft] and is_shared:
            estimate.root[plan.clock_rows[craft], column] = _CLOCK_MARGIN * abs(a_m)
        elif steps_m[craft]:
            widen(estimate, plan.clock_rows[craft], 1, _CLOCK_MARGIN * abs(steps_m[craft]))


@kernel
def _inflate_everything(plan: Plan, estimate: Estimate, sigmas: Sigmas) -> None:
    """Inflate every orbit, and each DRO's clock."""
    for craft in range(_CRAFTS):
        if plan.orbit_rows[craft] != NONE:
            widen_orbit(estimate, plan.orbit_rows[craft], sigmas)
            if craft != Craft.LEO:
                widen(estimate, plan.clock_rows[craft], 1, sigmas.position_m)


@kernel
def _count_relapse(health: Health, time_s: float) -> None:
    is_relapse = time_s - health.last_alarm_s < _RELAPSE_S
    health.relapses = health.relapses + 1 if is_relapse else 0
    health.last_alarm_s = time_s


@kernel
def answer_alarm(settings: Settings, plan: Plan, memory: Memory, path: Path) -> None:
    """Recover from an alarm on one path, by the steps that are listed above."""
    estimate, health, incidents = memory.estimate, memory.health, memory.counts.incidents
    monitor = memory.monitors[path.index]
    sigmas = _inflation_sigmas(settings, monitor)
    incidents[Incident.INNOVATION_ALARM] += 1
    note_trouble(health, memory.time_s)
    if plan.is_relative:
        if path.clock_share and step_m(monitor):  # With no state for it, this is only reported.
            health.has_lost_clock = True
            incidents[Incident.CLOCK_STEP] += 1
        _count_relapse(health, memory.time_s)
        widen_orbit(estimate, plan.orbit_rows[Craft.DRO_B], sigmas)
    elif clock_step_m(memory.monitors, path):
        _inflate_stepped_clocks(plan, memory.monitors, estimate)
        incidents[Incident.CLOCK_STEP] += 1
    else:
        _count_relapse(health, memory.time_s)
        if health.relapses:
            _inflate_everything(plan, estimate, sigmas)
        else:
            widen_orbit(estimate, plan.orbit_rows[path.craft], sigmas)
        # DRO-A's own filter never stops, because no other could give it a state to start from.
        if health.relapses > 1 and plan.subject != Craft.DRO_A:
            stop_filter(memory, sigmas)
    forget_innovations(memory)
    clear_matching_sums(memory.matching)

"""One cycle of any filter: predict, update, check, recover, and state the mode.

A step reads the previous cycle's memory and writes this cycle's. So running it again with more
inputs is all that late data takes, and a bad result is undone by starting from that memory again.
"""

import math

from flight.compiler.intrinsics import dot_rows
from flight.compiler.jit import kernel, outlined
from flight.compiler.records import copy_record
from flight.compiler.stopwatch import monotonic_ns
from flight.core.codes import Incident, Integrity, Mode, Order, Verdict
from flight.core.constants import AXES, NONE, ORBIT_STATES
from flight.core.dynamics.model import Model, covers
from flight.core.estimation.covariance_matching import clear_matching_sums
from flight.core.faults.degrees import recover_by_degrees
from flight.core.faults.editing import alarmed_path, forget_innovations
from flight.core.faults.integrity import integrity_of, note_trouble
from flight.core.faults.recovery import answer_alarm, reset_covariance, stop_filter
from flight.core.filters import interface
from flight.core.limits import STATE
from flight.core.math.packed import place_of, trace_of
from flight.core.state.context import Context
from flight.core.state.inputs import Inputs, Sigmas, observations_on
from flight.core.state.memory import Counts, Memory
from flight.core.state.plan import Plan, Settings

_SENSELESS = STATE.high
_CONVERGED_HYSTERESIS = 1.5  # A converged filter stays so until its sigma is this much too large.


@kernel
def _obey_order(plan: Plan, inputs: Inputs, memory: Memory) -> None:
    """Carry out an operator's order to reset the covariance or to restart, if there is one."""
    if inputs.order == Order.RESET_COVARIANCE:
        if memory.is_running:
            reset_covariance(plan, memory, inputs.guess.sigmas)
    elif inputs.order != Order.NOTHING:
        stop_filter(memory, inputs.guess.sigmas)
        memory.health.has_lost_clock = False  # The operator has seen to it.
        if inputs.order == Order.RESTART_FROM_GUESS:
            memory.guess = inputs.guess


@outlined
def _begin(plan: Plan, inputs: Inputs, before: Memory, memory: Memory, verdict: Verdict) -> None:
    """Start the cycle, or start it over, with this verdict on each observation until it has one."""
    copy_record(memory, before)
    memory.mode, memory.has_states, memory.innovation_count = Mode.WAITING, False, 0
    memory.estimate.variance_removed.fill(0.0)
    _obey_order(plan, inputs, memory)
    for path in plan.paths:
        for each in observations_on(path, inputs):
            each.verdict, each.residual_m = verdict, 0.0


@kernel
def _bring_to(
    model: Model, context: Context, inputs: Inputs, memory: Memory, time_s: float
) -> None:
    """Start the filter at `time_s`, or predict to it.

    That is one step as a rule, but more after a spell in which the table did not cover the time.
    """
    if memory.is_running:
        step_s = context.step_s
        for steps_left in range(round((time_s - memory.time_s) / step_s) - 1, -1, -1):
            interface.predict(model, context, memory, time_s - steps_left * step_s)
    else:
        memory.time_s = memory.started_s = memory.last_used_s = time_s
        memory.health.last_alarm_s = memory.last_return_s = -math.inf
        memory.is_running, memory.has_converged = True, False
        interface.start(model, context, inputs, memory)
        forget_innovations(memory)
        clear_matching_sums(memory.matching)
        memory.counts.incidents[Incident.STARTED] += 1


@kernel
def _measure(
    model: Model, context: Context, inputs: Inputs, memory: Memory, has_just_started: bool
) -> Verdict:
    """Fuse the cycle's observations, and return the verdict on its nav state.

    An alarm is answered at once, and sets the mode to fault.
    """
    verdict = interface.update(model, context, inputs, memory, has_just_started)
    alarmed = alarmed_path(memory.monitors)
    if context.settings.learning and recover_by_degrees(
        context.plan, context.step_s, memory, alarmed
    ):
        return verdict
    if alarmed != NONE:
        interface.publish(context, memory)  # A filter that must start again does so from this.
        answer_alarm(context.settings, context.plan, memory, context.plan.paths[alarmed])
        memory.mode = Mode.FAULT
    return verdict


@kernel
def _is_sound(memory: Memory) -> bool:
    """Check the published states, and the estimate behind them. A NaN fails the check."""
    estimate, states, total = memory.estimate, memory.states, 0.0
    for row in range(estimate.size):
        total += estimate.state[row] ** 2
        total += dot_rows(estimate.root[row], estimate.root[row], estimate.columns)
    for row in range(ORBIT_STATES):
        total += states.relative[row] ** 2 + states.absolute[row] ** 2
        total += states.absolute_covariance[place_of(row, row)]
        if not states.relative_covariance[place_of(row, row)] > 0.0:
            return False
    return total < _SENSELESS**2


@kernel
def _set_mode(settings: Settings, memory: Memory) -> None:
    """Give the mode to a filter that has a sound estimate and has raised no alarm in this cycle."""
    sigma_m = math.sqrt(trace_of(memory.states.relative_covariance, 0, AXES))
    margin = _CONVERGED_HYSTERESIS if memory.has_converged else 1.0
    memory.has_converged = sigma_m < margin * settings.tracking_sigma_m
    if memory.time_s - memory.last_used_s > settings.coasting_after_s:
        memory.mode = Mode.COASTING
    elif memory.has_converged and memory.health.integrity == Integrity.SOUND:
        memory.mode = Mode.TRACKING
    else:
        memory.mode = Mode.CONVERGING


@kernel
def _count_verdicts(plan: Plan, inputs: Inputs, counts: Counts, of_nav_state: Verdict) -> None:
    if inputs.has_nav_state:
        counts.frames[of_nav_state] += 1
    for path in plan.paths:
        if not path.is_fix:
            for each in observations_on(path, inputs):
                counts.ranges[each.verdict] += 1
                if each.stands_for_frame:
                    counts.frames[each.verdict] += 1


@kernel
def step(
    model: Model, context: Context, inputs: Inputs, before: Memory, memory: Memory, time_s: float
) -> None:
    """Work out `memory`, which is that of the cycle at `time_s`, from the one `before` it."""
    settings, plan, times = context.settings, context.plan, context.stage_times
    began_ns = predicted_ns = monotonic_ns(times.timespec)
    of_nav_state = Verdict.UNUSED
    _begin(plan, inputs, before, memory, Verdict.UNUSED)
    since_s = memory.time_s if memory.is_running else memory.guess.time_s
    if not (covers(model, since_s) and covers(model, time_s)):
        memory.mode = Mode.FAULT
    elif memory.is_running or inputs.has_nav_state:
        is_starting = not memory.is_running
        # An unsound result is rolled back, and the cycle is tried without its observations.
        for takes_observations in (True, False):
            _bring_to(model, context, inputs, memory, time_s)
            predicted_ns = monotonic_ns(times.timespec)
            if takes_observations:
                of_nav_state = _measure(model, context, inputs, memory, is_starting)
            interface.publish(context, memory)
            memory.has_states = _is_sound(memory)
            if memory.has_states:
                break
            _begin(plan, inputs, before, memory, Verdict.ROLLED_BACK)
            memory.counts.incidents[Incident.ROLLBACK] += 1
            note_trouble(memory.health, memory.time_s)
            memory.mode, of_nav_state = Mode.FAULT, Verdict.ROLLED_BACK
        memory.health.integrity = integrity_of(plan, settings.learning, inputs.gate, memory)
        memory.counts.cycles[memory.health.integrity] += 1
        if not memory.has_states:  # Even the prediction is unsound, so the filter starts afresh.
            stop_filter(memory, Sigmas(settings.position_sigma_m, settings.velocity_sigma_m_s))
            if is_starting:  # A guess that fails must not be flown further and further each cycle.
                memory.guess.time_s = time_s
        elif memory.mode != Mode.FAULT:
            _set_mode(settings, memory)
    _count_verdicts(plan, inputs, memory.counts, of_nav_state)
    times.propagate_ns = predicted_ns - began_ns
    times.update_ns = monotonic_ns(times.timespec) - predicted_ns

"""One cycle of any filter: predict, update, check, recover, and state the mode.

A step reads the previous cycle's memory and writes this cycle's, so running it again with more
inputs is all that late data takes, and a bad result is undone by copying.
"""

import math

import numpy as np

from flight.compiler.arrays import Floats, Record, Records
from flight.compiler.intrinsics import dot_rows
from flight.compiler.jit import inlined, kernel
from flight.compiler.stopwatch import monotonic_ns
from flight.core.dynamics.model import covers
from flight.core.estimation.covariance_matching import clear_matching_sums
from flight.core.faults.editing import alarmed, clear_monitors, note
from flight.core.faults.integrity import integrity_of, note_trouble
from flight.core.faults.recovery import answer_alarm, reset_covariance, stop_filter
from flight.core.filters import interface
from flight.core.filters.given_chief import position_variance_m2
from flight.core.layout import (
    COASTING,
    CONVERGING,
    FAULT,
    MEMORY,
    PATHS,
    RESET_COVARIANCE,
    RESTART_FROM_ESTIMATE,
    RESTART_FROM_GUESS,
    ROLLBACK,
    ROLLED_BACK,
    SOUND,
    STARTED,
    TRACKING,
    UNUSED,
    WAITING,
)
from flight.core.math.square_root import ESTIMATE, clear, copy_estimate
from flight.core.math.vector import motion_of, set_motion

_MEMORY_WORDS = MEMORY.itemsize // 8
_HEAD_WORDS = _MEMORY_WORDS - ESTIMATE.itemsize // 8  # The estimate comes last.

# No state or sigma of a spacecraft between the Earth and the Moon comes near this, in SI units.
_SENSELESS = 1e11


@kernel
def _copy(memories: Records, target: int, source: int) -> None:
    """Copy one slot's memory to another. Of the estimate, only the part in use is copied."""
    words = memories.view(np.int64)
    to, origin = words[target * _MEMORY_WORDS :], words[source * _MEMORY_WORDS :]
    for index in range(_HEAD_WORDS):
        to[index] = origin[index]
    copy_estimate(memories[target].estimate, memories[source].estimate)


@kernel
def _is_sound(context: Record, memory: Record) -> bool:
    """Publish the states, and check them and everything behind them. A NaN fails the test."""
    estimate = memory.estimate
    total = 0.0
    for row in range(estimate.size):
        total += estimate.state[row] * estimate.state[row]
        total += dot_rows(estimate.root[row], estimate.root[row], estimate.columns)
    interface.publish(context, memory)
    for row in range(6):
        total += memory.states.relative[row] ** 2 + memory.states.absolute[row] ** 2
        total += memory.states.absolute_covariance[row * (row + 3) // 2]
        if not memory.states.relative_covariance[row * (row + 3) // 2] > 0.0:
            return False
    return bool(total < _SENSELESS**2)


@kernel
def _obey(context: Record, inputs: Record, memory: Record) -> None:
    """Carry out an operator's order to reset the covariance or to restart, if there is one."""
    sigmas = inputs.guess.position_sigma_m, inputs.guess.velocity_sigma_m_s
    if inputs.order == RESET_COVARIANCE and memory.running:
        reset_covariance(context, memory, sigmas)
    elif inputs.order in (RESTART_FROM_ESTIMATE, RESTART_FROM_GUESS):
        stop_filter(memory, sigmas)
        memory.has_lost_clock = False  # The operator has seen to it.
        if inputs.order == RESTART_FROM_GUESS:
            memory.guess.time_s = inputs.guess.time_s
            set_motion(memory.guess.state[:], motion_of(inputs.guess.state[:]))


@kernel
def _mode(settings: Record, memory: Record) -> int:
    """The mode of a filter that has a sound estimate and has raised no alarm in this cycle."""
    sigma_m = math.sqrt(position_variance_m2(memory.states.relative_covariance[:]))
    hysteresis = 1.5 if memory.converged else 1.0
    memory.converged = sigma_m < hysteresis * settings.tracking_sigma_m
    if memory.time_s - memory.last_used_s > settings.coasting_after_s:
        return COASTING
    return TRACKING if memory.converged and memory.integrity == SOUND else CONVERGING


@kernel
def _bring_to(
    model: Record, sky: Floats, context: Record, inputs: Record, memory: Record, time_s: float
) -> None:
    """Start the filter at `time_s`, or predict to it.

    That is one step as a rule, but more after a spell in which the table did not cover the time.
    """
    if memory.running:
        step_s = context.step_s
        for steps_left in range(round((time_s - memory.time_s) / step_s) - 1, -1, -1):
            interface.predict(model, sky, context, memory, time_s - steps_left * step_s)
    else:
        memory.time_s = memory.started_s = memory.last_used_s = time_s
        memory.last_alarm_s = memory.last_return_s = -math.inf
        memory.running, memory.converged = True, False
        interface.start(model, sky, context, inputs, memory)
        clear_monitors(memory)
        clear_matching_sums(memory)
        note(memory, STARTED)


@kernel
def _measure(
    model: Record, sky: Floats, context: Record, inputs: Record, memory: Record, fresh: bool
) -> int:
    """Fuse the cycle's measurements. An alarm is answered at once, and sets the mode to fault."""
    verdict = interface.update(model, sky, context, inputs, memory, fresh)
    measurement = alarmed(memory)
    if measurement >= 0:
        interface.publish(context, memory)
        answer_alarm(context, memory, measurement)
        memory.mode = FAULT
    return verdict


@inlined
def _set_verdicts(inputs: Record, verdict: int) -> None:
    for path in range(PATHS):
        for row in range(inputs.range_counts[path]):
            each = inputs.ranges[path, row]
            each.verdict, each.residual_m = verdict, 0.0


@inlined
def _count_verdicts(inputs: Record, memory: Record, of_nav_state: int) -> None:
    if inputs.has_nav_state:
        memory.verdicts[of_nav_state] += 1
    for path in range(PATHS):
        for row in range(inputs.range_counts[path]):
            each = inputs.ranges[path, row]
            memory.verdicts[each.verdict] += each.frames
            memory.range_verdicts[each.verdict] += 1


@kernel
def _begin(context: Record, inputs: Record, memories: Records, slot: int) -> None:
    """Start the cycle, or start it over, from the memory of the one before."""
    _copy(memories, slot, (slot if slot else len(memories)) - 1)
    memory = memories[slot]
    memory.mode, memory.has_states, memory.innovation_count = WAITING, False, 0
    _obey(context, inputs, memory)


@kernel
def step(
    models: Records,
    sky: Floats,
    contexts: Records,
    input_ring: Records,
    memories: Records,
    cycle: int,
) -> int:
    """Run a cycle, in its slot of each ring, and return its mode."""
    slot = cycle % len(memories)
    model, context, memory = models[0], contexts[0], memories[slot]
    inputs = input_ring[cycle % len(input_ring)]
    settings, time_s, of_nav_state = context.settings, cycle * context.step_s, UNUSED
    began_ns = predicted_ns = monotonic_ns(context.timespec)
    _begin(context, inputs, memories, slot)
    _set_verdicts(inputs, UNUSED)
    since_s = memory.time_s if memory.running else memory.guess.time_s
    if not (covers(model, sky, since_s) and covers(model, sky, time_s)):
        memory.mode = FAULT
    elif memory.running or inputs.has_nav_state:
        fresh = not memory.running
        # If the result is unsound, try without the measurements; if that is too, start afresh.
        for with_measurements in (True, False):
            _bring_to(model, sky, context, inputs, memory, time_s)
            predicted_ns = monotonic_ns(context.timespec)
            if with_measurements:
                of_nav_state = _measure(model, sky, context, inputs, memory, fresh)
            memory.has_states = _is_sound(context, memory)
            if memory.has_states:
                break
            clear(memory.estimate, 1)  # A NaN may have spread beyond what a copy replaces.
            _begin(context, inputs, memories, slot)
            note(memory, ROLLBACK)
            note_trouble(memory)
            _set_verdicts(inputs, ROLLED_BACK)
            memory.mode, of_nav_state = FAULT, ROLLED_BACK
        memory.integrity = integrity_of(context.plan, inputs.gate, memory)
        memory.integrity_cycles[memory.integrity] += 1
        if not memory.has_states:
            stop_filter(memory, (settings.position_sigma_m, settings.velocity_sigma_m_s))
            if fresh:  # A guess that fails must not be flown further and further each cycle.
                memory.guess.time_s = time_s
        elif memory.mode != FAULT:
            memory.mode = _mode(settings, memory)
    _count_verdicts(inputs, memory, of_nav_state)
    context.propagate_ns = predicted_ns - began_ns
    context.update_ns = monotonic_ns(context.timespec) - predicted_ns
    return int(memory.mode)

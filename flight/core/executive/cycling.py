"""Runs the next cycle, and first goes back for any data that has come late.

Inputs are filed under the cycle of their epoch. When some come late, the filter goes back to the
memory before that cycle and steps forward again, so the estimate does not depend on the order of
arrival.
"""

from flight.compiler.jit import kernel
from flight.core.codes import EventCode
from flight.core.executive.block import (
    Core,
    Solution,
    epoch_of_ns,
    inputs_of,
    memory_of,
    report,
)
from flight.core.executive.peers import note_silent_peers
from flight.core.state.inputs import clear_inputs
from flight.core.state.memory import Memory
from flight.core.step import step


@kernel
def _add_innovations(solution: Solution, memory: Memory, age_s: float) -> None:
    """Add those of a cycle that is `age_s` before the solution's."""
    for innovation in memory.innovations[: memory.innovation_count]:
        solution.innovations[solution.innovation_count] = innovation
        solution.innovations[solution.innovation_count].offset_s -= age_s
        solution.innovation_count += 1


@kernel
def _report_changes(core: Core, memory: Memory) -> None:
    """Report how a new memory differs from what the events so far have told."""
    queue, epoch_ns = core.queue, epoch_of_ns(core.schedule, core.cycle)
    for incident, count in enumerate(memory.counts.incidents):
        if count > core.incidents[incident]:  # Going back can also lower a count.
            report(queue, epoch_ns, EventCode.FIRST_INCIDENT + incident, count)
        core.incidents[incident] = count
    has_expired = epoch_ns > core.schedule.table_stop_ns
    if has_expired and not core.has_table_expired:
        report(queue, epoch_ns, EventCode.TABLE_EXPIRED, 0)
    core.has_table_expired = has_expired
    if memory.mode != core.solution.mode:
        report(queue, epoch_ns, EventCode.MODE, memory.mode)


@kernel
def run_cycle(core: Core) -> None:
    """Run the next cycle with whatever has come, and leave its result in `core.solution`."""
    solution, step_s = core.solution, core.context.step_s
    solution.innovation_count = 0
    inputs_of(core, core.cycle).gate = core.gate
    for cycle in range(core.rewind_cycle, core.cycle + 1):
        inputs, memory = inputs_of(core, cycle), memory_of(core, cycle)
        step(core.model, core.context, inputs, memory_of(core, cycle - 1), memory, cycle * step_s)
        if inputs.is_late or cycle == core.cycle:
            _add_innovations(solution, memory, (core.cycle - cycle) * step_s)
        inputs.is_late = False

    latest = memory_of(core, core.cycle)
    _report_changes(core, latest)
    note_silent_peers(core)
    solution.mode, solution.has_states = latest.mode, latest.has_states
    solution.states, solution.clock = latest.states, latest.clock
    core.cycle = core.rewind_cycle = core.cycle + 1
    clear_inputs(inputs_of(core, core.cycle + core.schedule.horizon_cycles))

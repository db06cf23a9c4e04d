"""The core's whole state, which is one block of memory with no pointers."""

from flight.compiler.arrays import Ints
from flight.compiler.fields import field
from flight.compiler.jit import kernel
from flight.compiler.records import Record, Records
from flight.core.codes import PEERS, Fate, Gate, Incident, Mode
from flight.core.dynamics.model import Model
from flight.core.intake.message import Message
from flight.core.state.context import Context
from flight.core.state.inputs import Inputs
from flight.core.state.memory import Memory
from flight.core.state.outputs import ClockReading, Innovation, States

_EVENT_ROOM = 64


class Schedule(Record):
    """The grid of cycles, and how far from it the data may stray."""

    first_epoch_ns: int
    step_ns: int
    horizon_cycles: int  # A message may be this late, or this early.
    tag_window_ns: int  # A tag may be this far from the epoch of its message's cycle.
    peer_timeout_cycles: int
    table_stop_ns: int


class Peer(Record):
    """What is known of the node at the far end of a data link."""

    alive: bool
    heard_cycle: int  # It was last heard while this cycle was the next to run.
    newest_cycle: int  # Its link has brought all that it will for this cycle and those before.
    sequence: int  # This is the number of its newest message.
    strikes: int  # This many messages in a row have come from beyond the horizon.
    early_cycle: int  # The last of those was for this cycle.
    messages: int
    bytes: int


class Traffic(Record):
    """All that has come over the data links."""

    peers: Records[Peer] = field(len(PEERS))
    fates: Ints = field(len(Fate))
    surplus_ranges: int


class Event(Record):
    epoch_ns: int
    code: int  # This is an `EventCode`, which says what the value is.
    value: int


class EventQueue(Record):
    """A ring of `count` events, from the `oldest` on. If it fills, the oldest are lost."""

    oldest: int
    count: int
    events: Records[Event] = field(_EVENT_ROOM)


class Solution(Record):
    """What the last cycle published."""

    mode: Mode
    has_states: bool
    states: States
    clock: ClockReading
    innovation_count: int
    # The innovations of any earlier cycles that late data has revised come first.
    innovations: Records[Innovation] = field("revised_innovations")


class Core(Record):
    schedule: Schedule
    cycle: int  # This is the next to run.
    rewind_cycle: int  # This is the oldest whose inputs have changed, or else the next.
    catch_up_cycle: int  # Both peers were last found to have reached this one, ahead of us.
    gate: Gate
    traffic: Traffic
    message: Message  # This is the one in hand.

    solution: Solution
    queue: EventQueue
    # The events so far have told of these.
    incidents: Ints = field(len(Incident))
    has_table_expired: bool

    context: Context
    # Inputs reach a horizon to either side of the next cycle. Memories reach back as far, to the
    # one from which the oldest cycle starts. A cycle's number gives its slot in each ring.
    inputs: Records[Inputs] = field("input_slots")
    memories: Records[Memory] = field("memory_slots")
    model: Model


@kernel
def inputs_of(core: Core, cycle: int) -> Inputs:
    return core.inputs[cycle % len(core.inputs)]


@kernel
def memory_of(core: Core, cycle: int) -> Memory:
    return core.memories[cycle % len(core.memories)]


@kernel
def epoch_of_ns(schedule: Schedule, cycle: int) -> int:
    return schedule.first_epoch_ns + cycle * schedule.step_ns


@kernel
def oldest_open_cycle(core: Core) -> int:
    """The oldest cycle that can still be run again."""
    return max(core.cycle - core.schedule.horizon_cycles, 0)


@kernel
def mark_late(core: Core, cycle: int) -> None:
    """If a cycle has been run, have it run again, along with all that follow it."""
    if cycle < core.cycle:
        inputs_of(core, cycle).is_late = True
        core.rewind_cycle = min(core.rewind_cycle, cycle)


@kernel
def report(queue: EventQueue, epoch_ns: int, code: int, value: int) -> None:
    event = queue.events[(queue.oldest + queue.count) % _EVENT_ROOM]
    event.epoch_ns, event.code, event.value = epoch_ns, code, value
    if queue.count < _EVENT_ROOM:
        queue.count += 1
    else:
        queue.oldest = (queue.oldest + 1) % _EVENT_ROOM

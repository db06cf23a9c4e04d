"""Takes a frame in: reads it, finds its cycle, screens its numbers, files it, and counts it."""

from flight.compiler.jit import kernel
from flight.core.codes import Fate, Source
from flight.core.executive.block import (
    Core,
    epoch_of_ns,
    inputs_of,
    mark_late,
    oldest_open_cycle,
)
from flight.core.executive.peers import hear, hear_too_early
from flight.core.intake.filing import file_message
from flight.core.intake.screening import ACCEPTABLE, screen
from flight.core.intake.wire import read_plain

NOT_PLAIN = -1  # This is returned in place of a fate. The caller must then count the frame.
OWN = Source.DRO_B  # In place of a link, this marks a message of the craft's own, which is trusted.


@kernel
def _file(core: Core, cycle: int, screened: Fate) -> Fate:
    """File the message in hand if it is sound and within the horizon, and return its fate."""
    if screened != ACCEPTABLE and screened != Fate.MARK:
        return screened
    if cycle > core.cycle + core.schedule.horizon_cycles:
        return Fate.TOO_EARLY
    if screened == Fate.MARK:
        return Fate.MARK
    if cycle < oldest_open_cycle(core):
        return Fate.TOO_OLD
    cycle_ns = epoch_of_ns(core.schedule, cycle)
    fate, surplus = file_message(core.context.plan, inputs_of(core, cycle), core.message, cycle_ns)
    core.traffic.surplus_ranges += surplus
    if fate == Fate.FILED:
        mark_late(core, cycle)
    return fate


@kernel
def receive(core: Core, link: int, frame: bytes, crc: int, size: int) -> int:
    """Take a frame from a link, and return its fate, or NOT_PLAIN. `read_plain` explains `crc`.

    The link is counted as having brought `size` bytes, since a frame may have been made plain.
    """
    message, schedule = core.message, core.schedule
    if not read_plain(frame, crc, message):
        return NOT_PLAIN
    since_first_ns = message.epoch_ns - schedule.first_epoch_ns
    cycle = (since_first_ns + schedule.step_ns // 2) // schedule.step_ns  # This is the nearest.
    if link == OWN:
        return _file(core, cycle, ACCEPTABLE)

    fate = Fate.UNEXPECTED
    if message.source == link and message.formats[message.kind].is_carried_by[link]:
        cycle_ns = epoch_of_ns(schedule, cycle)
        fate = _file(
            core, cycle, screen(core.context.plan, message, cycle_ns, schedule.tag_window_ns)
        )
        if cycle <= core.cycle + schedule.horizon_cycles:
            hear(core, link, message, cycle)
        elif fate == Fate.TOO_EARLY and cycle_ns <= schedule.table_stop_ns:
            hear_too_early(core, link, cycle)
    peer = core.traffic.peers[link]
    peer.messages += 1
    peer.bytes += size
    core.traffic.fates[fate] += 1
    return fate

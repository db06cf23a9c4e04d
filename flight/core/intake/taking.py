"""Takes a frame in: reads it, finds its cycle, checks its numbers and files it."""

import numpy as np

from flight.compiler.arrays import Records
from flight.compiler.jit import kernel
from flight.core.intake.fates import MARKED, SOUND, TOO_EARLY, TOO_OLD, UNREAD
from flight.core.intake.filing import file_message
from flight.core.intake.sanity import flaw_of
from flight.core.intake.wire import MESSAGE, NAV_STATE, RANGE, read_plain

OWN = 2  # In place of a link, which is 0 or 1, for a message that is trusted.
_FOREIGN = NAV_STATE, RANGE  # By link, the kind that only the other carries.

INTAKE = np.dtype(
    [
        ("first_epoch_ns", "i8"),
        ("step_ns", "i8"),
        ("horizon_cycles", "i8"),
        ("tag_window_ns", "i8"),
        ("ranges_per_cycle", "i8"),
        ("surplus_ranges", "i8"),  # So far.
        ("message", MESSAGE),  # The one in hand.
    ]
)


@kernel
def take_frame(
    intakes: Records, ring: Records, frame: bytes, crc: int, link: int, next_cycle: int
) -> tuple[int, int, bool, int, bool]:
    """Returns its fate and cycle, and what it says of its sender: more to come, sequence, alive."""
    intake = intakes[0]
    message, step_ns = intake.message, intake.step_ns
    if not read_plain(frame, crc, message) or (
        link != OWN and (message.source != link or message.kind == _FOREIGN[link])
    ):
        return UNREAD, 0, False, 0, False
    cycle = (message.epoch_ns - intake.first_epoch_ns + step_ns // 2) // step_ns
    cycle_ns = intake.first_epoch_ns + cycle * step_ns
    fate = SOUND
    if link != OWN:
        fate = flaw_of(message, message.epoch_ns - cycle_ns, intake.tag_window_ns)
    if cycle > next_cycle + intake.horizon_cycles:
        fate = TOO_EARLY if fate in (SOUND, MARKED) else fate
    elif fate == SOUND and cycle < max(next_cycle - intake.horizon_cycles, 0):
        fate = TOO_OLD
    elif fate == SOUND:
        fate = file_message(intake, ring[cycle % len(ring)], cycle_ns)
    return fate, cycle, bool(message.has_more), message.sequence, bool(message.is_alive)

"""Puts a message into a cycle's inputs, so that the order of arrival leaves no trace."""

from flight.compiler.arrays import Record
from flight.compiler.jit import kernel, outlined
from flight.core.intake.fates import DUPLICATE, FILED, SURPLUS
from flight.core.intake.sanity import TAGGED_BYTES
from flight.core.intake.wire import NAV_STATE, RANGE
from flight.core.layout import TO_A, TO_B
from flight.core.names import MEASUREMENT_NAMES, RANGE_PATHS

_PATHS = tuple(  # By measurement.
    list(RANGE_PATHS).index(name) if name in RANGE_PATHS else -1 for name in MEASUREMENT_NAMES
)


@outlined
def _file_range(
    intake: Record, inputs: Record, path: int, offset_s: float, range_m: float, frames: int
) -> int:
    """Keep a path's ranges in order of tag, with no tag twice, and no more than it may have."""
    ranges, count = inputs.ranges[path], inputs.range_counts[path]
    place = count
    while place and ranges[place - 1].offset_s >= offset_s:
        place -= 1
    if place < count and ranges[place].offset_s == offset_s:
        return DUPLICATE
    if count >= intake.ranges_per_cycle:
        intake.surplus_ranges += 1
        return SURPLUS
    for row in range(count, place, -1):
        ranges[row] = ranges[row - 1]
    ranges[place].offset_s, ranges[place].range_m, ranges[place].frames = offset_s, range_m, frames
    inputs.range_counts[path] = count + 1
    return FILED


@kernel
def _file_batch(intake: Record, inputs: Record, cycle_ns: int) -> int:
    """File each range of a frame. The frame's fate is the best of its ranges' fates."""
    tagged, fate = intake.message.ranges[: intake.message.ranges_bytes // TAGGED_BYTES], DUPLICATE
    for row in range(len(tagged)):
        each = tagged[row]
        path, offset_s = _PATHS[each.measurement], (each.epoch_ns - cycle_ns) / 1e9
        frames = 0 if fate == FILED else 1  # The first range that is filed stands for the frame.
        of_each = _file_range(intake, inputs, path, offset_s, each.range_m, frames)
        fate = of_each if fate != FILED and of_each != DUPLICATE else fate
    return fate


@kernel
def _file_fix(inputs: Record, message: Record, offset_s: float) -> None:
    """A cycle takes one fix: the LEO's own copy before DRO-A's, and then the nearest."""
    if_relayed = 1e4 if message.source else 0.0
    if_later = 1e-10 if offset_s > 0.0 else 0.0  # Of two that are as near, the earlier stands.
    rank = if_relayed + abs(offset_s) + if_later
    if message.fix_bytes and (not inputs.has_fix or rank < inputs.fix_rank):
        inputs.has_fix, inputs.fix_rank, inputs.fix_offset_s = True, rank, offset_s
        for axis in range(len(inputs.fix_m)):
            inputs.fix_m[axis] = message.fix[axis]
        inputs.fix_sigma_m = message.fix[len(inputs.fix_m)]


@kernel
def file_message(intake: Record, inputs: Record, cycle_ns: int) -> int:
    """Returns its fate. A cycle takes one nav state, with the range and fix that it relays."""
    message = intake.message
    offset_s = (message.range_epoch_ns - cycle_ns) / 1e9
    if message.kind == NAV_STATE:
        if inputs.has_nav_state:
            return DUPLICATE
        inputs.has_nav_state, fate = True, FILED
        for index in range(len(message.state)):
            inputs.nav_state[index] = message.state[index]
        for index in range(len(message.covariance)):
            inputs.nav_covariance[index] = message.covariance[index]
        if not message.has_range:
            return FILED
        _file_range(intake, inputs, TO_A, offset_s, message.range_m, 0)
    elif message.kind == RANGE:
        fate = _file_range(intake, inputs, TO_B, offset_s, message.range_m, 1)
    else:
        fate = _file_batch(intake, inputs, cycle_ns)
    if fate == FILED:
        _file_fix(inputs, message, offset_s)
    return fate

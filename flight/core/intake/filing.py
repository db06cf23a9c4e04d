"""Puts a message into a cycle's inputs, so that the order of arrival leaves no trace."""

from flight.compiler.arrays import Floats
from flight.compiler.jit import kernel
from flight.core.codes import Fate, MessageKind, Source
from flight.core.constants import AXES, NAV_COVARIANCE_TERMS, NAV_STATES, NONE
from flight.core.intake.message import TAGGED_BYTES, Message
from flight.core.intake.screening import path_of
from flight.core.observations.measurements import BY_NAME
from flight.core.state.inputs import Inputs
from flight.core.state.plan import Path, Plan

_FIX_X = BY_NAME["fix_x"].code  # The other two axes follow it.
_CHIEF_FIX_X = BY_NAME["chief_fix_x"].code
# A fix's rank is its distance in time from the cycle's epoch, with these added.
_RANK_IF_RELAYED_S, _RANK_IF_LATER_S = 1e4, 1e-10


@kernel
def _file_observation(
    path: Path, inputs: Inputs, offset_s: float, value_m: float, stands_for_frame: bool
) -> Fate:
    """Keep a path's observations in order of tag, with no tag twice, while there is room."""
    filed, count = inputs.observations[path.first :], inputs.counts[path.index]
    place = count
    while place and filed[place - 1].offset_s >= offset_s:
        place -= 1
    if place < count and filed[place].offset_s == offset_s:
        return Fate.DUPLICATE
    if count >= path.room:
        return Fate.SURPLUS
    for later in range(count, place, -1):
        filed[later] = filed[later - 1]
    new = filed[place]
    new.offset_s, new.value_m, new.stands_for_frame = offset_s, value_m, stands_for_frame
    inputs.counts[path.index] = count + 1
    return Fate.FILED


@kernel
def _file_position(plan: Plan, inputs: Inputs, first: int, offset_s: float, fix_m: Floats) -> None:
    """File the three axes of a fix, on the paths from `first` on."""
    for axis, path in enumerate(plan.paths[first : first + AXES]):
        fix = inputs.observations[path.first]
        fix.offset_s, fix.value_m, fix.stands_for_frame = offset_s, fix_m[axis], False
        inputs.counts[path.index] = 1


@kernel
def _file_fix(plan: Plan, inputs: Inputs, message: Message, offset_s: float) -> None:
    """A cycle takes one fix. It prefers the LEO's own copy, then the nearest, then the earlier."""
    rank = _RANK_IF_RELAYED_S if message.source != Source.LEO else 0.0
    rank += abs(offset_s)
    if offset_s > 0.0:
        rank += _RANK_IF_LATER_S
    first = plan.path_of[_FIX_X]
    if inputs.counts[first] and rank >= inputs.fix_rank:
        return
    inputs.fix_rank, inputs.fix_sigma_m = rank, message.fix[AXES]
    _file_position(plan, inputs, first, offset_s, message.fix)


@kernel
def _file_nav_state(plan: Plan, inputs: Inputs, message: Message) -> None:
    inputs.has_nav_state = True
    for index in range(NAV_STATES):
        inputs.nav_state[index] = message.state[index]
    for index in range(NAV_COVARIANCE_TERMS):
        inputs.nav_covariance[index] = message.covariance[index]
    if plan.path_of[_CHIEF_FIX_X] != NONE:
        _file_position(plan, inputs, plan.path_of[_CHIEF_FIX_X], 0.0, message.state)


@kernel
def file_message(plan: Plan, inputs: Inputs, message: Message, cycle_ns: int) -> tuple[Fate, int]:
    """Return the frame's fate, which is the best of its parts', and how many ranges were surplus.

    A cycle takes one nav state. A frame is later counted by the verdict on its nav state, or else
    on the first of its ranges that was filed.
    """
    fate, surplus = Fate.DUPLICATE, 0
    if message.kind == MessageKind.NAV_STATE:
        if inputs.has_nav_state:
            return fate, surplus
        _file_nav_state(plan, inputs, message)
        fate = Fate.FILED
    for each in message.ranges[: message.ranges_bytes // TAGGED_BYTES]:
        index, of_range = path_of(plan, each.measurement), Fate.SURPLUS
        if index != NONE:
            offset_s, is_first = (each.epoch_ns - cycle_ns) / 1e9, fate != Fate.FILED
            of_range = _file_observation(
                plan.paths[index], inputs, offset_s, each.range_m, is_first
            )
        if of_range == Fate.SURPLUS:
            surplus += 1
        if fate != Fate.FILED and of_range != Fate.DUPLICATE:
            fate = of_range
    if fate == Fate.FILED and message.fix_bytes:
        _file_fix(plan, inputs, message, (message.range_epoch_ns - cycle_ns) / 1e9)
    return fate, surplus

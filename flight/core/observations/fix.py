"""One axis of a GNSS fix: the receiver's position in GCRF, tagged in TT."""

from flight.compiler.jit import kernel
from flight.core.dynamics.arc import motion_at
from flight.core.math.vector import IDENTITY
from flight.core.observations.participant import Participant, add_position_partial


@kernel
def fix_m(receiver: Participant, axis: int, tag_s: float, weight: float) -> float:
    add_position_partial(receiver, tag_s, IDENTITY[axis], weight)
    return motion_at(receiver.arc, tag_s).position[axis]

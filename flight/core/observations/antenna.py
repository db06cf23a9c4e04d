"""A range runs between two antennas, and an orbit is that of the centre of mass.

An antenna's offset is fixed in its craft's body axes. The LEO's are radial, transverse and normal.
A DRO's z faces the Earth, with x toward the Sun. To first order, which is good to a micrometre, the
offset lengthens a signal by its part along the signal's direction.
"""

from flight.compiler.jit import inlined, outlined
from flight.core.dynamics.arc import motion_at
from flight.core.dynamics.forces import earth_pointing_axes
from flight.core.math.vector import Vector, dot, orbital_axes, times
from flight.core.observations.light_time import Signal
from flight.core.observations.participant import Participant


@outlined
def _offset_along_m(
    participant: Participant, offset_s: float, direction: Vector, weight: float
) -> float:
    """How far the antenna lies from the centre of mass along a direction. Adds the partials too."""
    motion = motion_at(participant.arc, offset_s)
    if participant.faces_earth:
        axes = earth_pointing_axes(motion.position, participant.sun_m)
    else:
        axes = orbital_axes(motion)
    in_body = times(axes, direction)
    participant.partials.by_antenna = participant.partials.by_antenna + weight * in_body
    return dot(in_body, participant.antenna_m)


@inlined
def antennas_m(
    transmitter: Participant, receiver: Participant, signal: Signal, weight: float
) -> float:
    """What the two antennas' offsets add to a signal's length."""
    length_m = 0.0
    if receiver.has_antenna:
        length_m += _offset_along_m(receiver, signal.received_s, signal.direction, weight)
    if transmitter.has_antenna:
        length_m += _offset_along_m(transmitter, signal.sent_s, -signal.direction, weight)
    return length_m

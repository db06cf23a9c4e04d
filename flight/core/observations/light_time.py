"""The light time of one signal, from a transmitter to a receiver.

It is the tau that solves c tau = |receiver(t) - transmitter(t - tau)|, in GCRF (Tapley, Schutz and
Born, chapter 3). The Earth's gravity then delays the signal a little more.
"""

import math
from typing import NamedTuple

from flight.compiler.jit import inlined, kernel, outlined
from flight.core.constants import SPEED_OF_LIGHT_M_S
from flight.core.dynamics.arc import Arc, motion_at
from flight.core.math.vector import Vector, dot, norm
from flight.core.observations.participant import Conventions, Participant, add_position_partial


class Signal(NamedTuple):
    sent_s: float
    received_s: float
    length_m: float  # This is the time of flight, times c.
    direction: Vector  # This is the unit vector from the transmitter to the receiver.
    rate_m_s: float  # This is how fast the length changes.


@kernel
def shapiro_delay_m(gm_m3_s2: float, start_m: Vector, end_m: Vector) -> float:
    """The delay from the Earth's gravity, times c (IERS Conventions 2010, section 11.2).

    To a DRO it is 4 to 9 cm. The Moon's is under 1 mm, and is left out.
    """
    ends_m, path_m = norm(start_m) + norm(end_m), norm(end_m - start_m)
    scale_m = 2.0 * gm_m3_s2 / SPEED_OF_LIGHT_M_S**2
    # A path through the Earth's very centre cannot be real, but must not give a NaN.
    return scale_m * math.log((ends_m + path_m) / max(ends_m - path_m, 1.0))


@outlined
def trace_signal(
    conventions: Conventions, transmitter: Arc, receiver: Arc, time_s: float, is_time_sent: bool
) -> Signal:
    """Follow a signal forwards from the time when it was sent, or back from when it was received.

    The first guess is the distance at that instant, which is right to v/c. One step of Newton's
    method then leaves under a micrometre.
    """
    near, far = (transmitter, receiver) if is_time_sent else (receiver, transmitter)
    sense = 1.0 if is_time_sent else -1.0
    seconds_per_m = sense / SPEED_OF_LIGHT_M_S
    here = motion_at(near, time_s)
    guess_m = norm(motion_at(far, time_s).position - here.position)
    there = motion_at(far, time_s + seconds_per_m * guess_m)
    distance_m = norm(there.position - here.position)
    outward = (there.position - here.position) / distance_m
    slope = 1.0 - seconds_per_m * dot(outward, there.velocity)
    length_m = guess_m + (distance_m - guess_m) / slope

    far_s = time_s + seconds_per_m * length_m
    if conventions.shapiro_gm_m3_s2:
        length_m += shapiro_delay_m(conventions.shapiro_gm_m3_s2, here.position, there.position)
    rate_m_s = dot(outward, there.velocity - here.velocity)
    return Signal(min(time_s, far_s), max(time_s, far_s), length_m, sense * outward, rate_m_s)


@inlined
def add_signal_partials(
    transmitter: Participant, receiver: Participant, signal: Signal, weight: float
) -> None:
    """The partials of a signal's length. They leave out terms of v/c, which is 3e-5 at most."""
    add_position_partial(receiver, signal.received_s, signal.direction, weight)
    add_position_partial(transmitter, signal.sent_s, -signal.direction, weight)

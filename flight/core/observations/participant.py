"""A spacecraft as the models see it, and the partials that they leave on it.

A model returns its value, and adds its partials to each participant, times a weight. So the
partials of a mean of observations, or of a difference of two, need no more work than the sum.
"""

from flight.compiler.jit import inlined, kernel
from flight.compiler.records import Record
from flight.core.constants import SPEED_OF_LIGHT_M_S
from flight.core.dynamics.arc import Arc, impulse_sign
from flight.core.math.vector import ZERO, Motion, Vector


class Conventions(Record):
    """What the models are to allow for."""

    has_own_tags: bool  # Whether a tag is read from the clock of the craft that makes it, or is TT.
    shapiro_gm_m3_s2: float  # This is the Earth's, or zero to leave the Shapiro delay out.


class Partials(Record):
    """The partials of the measurement in hand, by one participant's states at the cycle's epoch."""

    by_motion: Motion  # These take the motion as straight. `gravity_partials` gives the rest.
    by_clock: float
    by_drift_s: float
    by_antenna: Vector
    # These are the sums of the weights, and of t^2/2 and t^3/6 times each, over the offsets t at
    # which the participant's position was measured.
    weight: float
    half_square_s2: float
    sixth_cube_s3: float


class Participant(Record):
    clock_m: float  # This is its clock less TT at the cycle's epoch, times c.
    drift_m_s: float
    has_antenna: bool  # Whether its antenna's offset from its centre of mass is modelled.
    antenna_m: Vector  # This is in its body axes.
    faces_earth: bool  # Whether those axes are a DRO's, and not radial, transverse and normal.
    sun_m: Vector
    partials: Partials
    arc: Arc


@kernel
def clear_partials(participant: Participant) -> None:
    partials, arc = participant.partials, participant.arc
    partials.by_motion, partials.by_antenna = Motion(ZERO, ZERO), ZERO
    partials.by_clock = partials.by_drift_s = 0.0
    partials.weight = partials.half_square_s2 = partials.sixth_cube_s3 = 0.0
    for impulse in arc.impulses[: arc.impulse_count]:
        impulse.lever_s = 0.0


@inlined
def add_position_partial(
    participant: Participant, offset_s: float, gradient: Vector, weight: float
) -> None:
    """The value changes by `gradient` with the participant's position at an offset."""
    partials, arc = participant.partials, participant.arc
    partials.by_motion = partials.by_motion + weight * Motion(gradient, offset_s * gradient)
    partials.weight += abs(weight)
    partials.half_square_s2 += abs(weight) * offset_s**2 / 2.0
    partials.sixth_cube_s3 += abs(weight) * offset_s**3 / 6.0
    for impulse in arc.impulses[: arc.impulse_count]:
        since_s = offset_s - impulse.offset_s
        impulse.lever_s += abs(weight) * impulse_sign(impulse, offset_s) * since_s


@inlined
def add_clock_partial(participant: Participant, offset_s: float, partial: float) -> None:
    """The value changes by `partial` with the participant's clock at an offset."""
    participant.partials.by_clock += partial
    participant.partials.by_drift_s += partial * offset_s


@inlined
def clock_at_m(participant: Participant, offset_s: float) -> float:
    return participant.clock_m + participant.drift_m_s * offset_s


@inlined
def time_of_tag_s(conventions: Conventions, tagger: Participant, tag_s: float) -> float:
    """The offset in TT at which a tag was made. A clock that is ahead made it sooner."""
    if conventions.has_own_tags:
        return tag_s - clock_at_m(tagger, tag_s) / SPEED_OF_LIGHT_M_S
    return tag_s


@inlined
def add_tag_partial(
    conventions: Conventions, tagger: Participant, tag_s: float, rate_m_s: float
) -> None:
    """Through its tag, a value that changes at this rate depends on the tagger's clock."""
    if conventions.has_own_tags:
        add_clock_partial(tagger, tag_s, -rate_m_s / SPEED_OF_LIGHT_M_S)

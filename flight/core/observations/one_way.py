"""A one-way range: the receiver's clock at reception less the transmitter's at sending, times c.

So it is the light time, lengthened by a receiver's clock that is ahead, and shortened by a
transmitter's that is ahead.
"""

from flight.compiler.jit import kernel
from flight.core.observations.antenna import antennas_m
from flight.core.observations.light_time import add_signal_partials, trace_signal
from flight.core.observations.participant import (
    Conventions,
    Participant,
    add_clock_partial,
    add_tag_partial,
    clock_at_m,
    time_of_tag_s,
)


@kernel
def one_way_range_m(
    conventions: Conventions,
    transmitter: Participant,
    receiver: Participant,
    tag_s: float,
    is_tagged_at_start: bool,
    weight: float,
) -> float:
    tagger = transmitter if is_tagged_at_start else receiver
    time_s = time_of_tag_s(conventions, tagger, tag_s)
    signal = trace_signal(conventions, transmitter.arc, receiver.arc, time_s, is_tagged_at_start)
    clocks_m = clock_at_m(receiver, signal.received_s) - clock_at_m(transmitter, signal.sent_s)

    add_signal_partials(transmitter, receiver, signal, weight)
    add_clock_partial(receiver, signal.received_s, weight)
    add_clock_partial(transmitter, signal.sent_s, -weight)
    add_tag_partial(conventions, tagger, tag_s, weight * signal.rate_m_s)
    return signal.length_m + antennas_m(transmitter, receiver, signal, weight) + clocks_m

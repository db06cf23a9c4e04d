"""A two-way range: half of the round trip from a station to a transponder and back, times c.

The station's clock times both ends, so its offset cancels, and only its drift enters the value.
"""

from flight.compiler.jit import kernel
from flight.core.observations.antenna import antennas_m
from flight.core.observations.light_time import add_signal_partials, trace_signal
from flight.core.observations.participant import (
    Conventions,
    Participant,
    add_clock_partial,
    add_tag_partial,
    time_of_tag_s,
)


@kernel
def two_way_range_m(
    conventions: Conventions,
    station: Participant,
    transponder: Participant,
    tag_s: float,
    is_tagged_at_start: bool,
    weight: float,
) -> float:
    time_s = time_of_tag_s(conventions, station, tag_s)
    if is_tagged_at_start:
        out = trace_signal(conventions, station.arc, transponder.arc, time_s, True)
        back = trace_signal(conventions, transponder.arc, station.arc, out.received_s, True)
    else:
        back = trace_signal(conventions, transponder.arc, station.arc, time_s, False)
        out = trace_signal(conventions, station.arc, transponder.arc, back.sent_s, False)
    clock_gain_m = station.drift_m_s * (back.received_s - out.sent_s)

    half = 0.5 * weight
    add_signal_partials(station, transponder, out, half)
    add_signal_partials(transponder, station, back, half)
    add_clock_partial(station, back.received_s, half)
    add_clock_partial(station, out.sent_s, -half)
    add_tag_partial(conventions, station, tag_s, half * (out.rate_m_s + back.rate_m_s))
    out_m = out.length_m + antennas_m(station, transponder, out, half)
    back_m = back.length_m + antennas_m(transponder, station, back, half)
    return 0.5 * (out_m + back_m + clock_gain_m)

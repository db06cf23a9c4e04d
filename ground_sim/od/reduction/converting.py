"""Puts a TDM's ranges into the terms of the flight's measurements.

A TDM gives the whole length of a route, from electronics to electronics. A measurement is from
antenna to antenna, and a two-way one is half of the round trip.
"""

from dataclasses import replace

from flight.interface import Measurement
from ground_sim.astro.timescales import SECOND_NS
from ground_sim.formats.ccsds.observables import Observable, SignalRoute, light_time_ns
from ground_sim.formats.ccsds.tdm import RangeSeries
from ground_sim.od.case import Case
from ground_sim.od.prefit.modelling import whole_lengths_m
from ground_sim.od.reduction.matching import listed_measurement


def between_antennas(case: Case, key: Observable, ranges: RangeSeries) -> RangeSeries:
    """The ranges with no delays, and for one leg. A value is NaN if it needs a missing orbit."""
    if not any(any(route.delays_s) for route in key.routes):
        return RangeSeries(ranges.epochs_ns, ranges.ranges_m / key.legs)
    # A signal that the transponder holds is most like one that it turns round at half time.
    sending_s, *holding_s, hearing_s = key.routes[-1].delays_s
    half_hold_s = sum(holding_s) / 2.0
    shift_s = sending_s + half_hold_s if key.is_tagged_at_start else -(hearing_s + half_hold_s)
    tags_ns = ranges.epochs_ns + round(shift_s * SECOND_NS)
    # What the delays add depends on the LEO's motion, and hardly on which DRO is at the far end.
    # So DRO-A's given orbit serves for DRO-B's too.
    orbits = {"leo": case.leo.states_at, "dro_a": case.chief.states_at}
    orbits["dro_b"] = orbits["dro_a"]
    prompt = tuple(SignalRoute(route.stops, (0.0,) * len(route.stops)) for route in key.routes)
    added_m = whole_lengths_m(key, ranges.epochs_ns, orbits)
    added_m -= whole_lengths_m(replace(key, routes=prompt), tags_ns, orbits)
    return RangeSeries(tags_ns, (ranges.ranges_m - added_m) / key.legs)


def as_listed(key: Observable, ranges: RangeSeries) -> tuple[Measurement, RangeSeries]:
    """Tag whole ranges at their reception, unless the flight takes their kind as it is tagged."""
    listed = listed_measurement(key)
    if listed.is_tagged_at_start == key.is_tagged_at_start:
        return listed, ranges
    received_ns = ranges.epochs_ns + light_time_ns(key.legs * ranges.ranges_m)
    return listed, RangeSeries(received_ns, ranges.ranges_m)

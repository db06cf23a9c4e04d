"""Puts a TDM's ranges into the terms of the flight's measurements.

A TDM gives the whole length of a route, from electronics to electronics. A measurement is from
antenna to antenna, and a two-way one is half of the round trip.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.interface import BY_NAME, SPEED_OF_LIGHT_M_S, Measurement
from ground_sim.astro.observing import compute
from ground_sim.astro.timescales import SECOND_NS
from ground_sim.formats.ccsds.observables import Observable, SignalRoute, light_time_ns
from ground_sim.formats.ccsds.tdm import RangeSeries
from ground_sim.od.case import Case
from ground_sim.od.reduction.matching import listed_measurement, measurement_of


def between_antennas(case: Case, key: Observable, ranges: RangeSeries) -> RangeSeries:
    """The tags and values of `measurement_of(key)`. A value is NaN if it needs a missing orbit."""
    if not any(any(route.delays_s) for route in key.routes):
        return RangeSeries(ranges.epochs_ns, ranges.ranges_m / key.legs)
    # A signal that the transponder holds is most like one that it turns round at half time.
    sending_s, *holding_s, hearing_s = key.routes[-1].delays_s
    half_hold_s = sum(holding_s) / 2.0
    shift_s = sending_s + half_hold_s if key.is_tagged_at_start else -(hearing_s + half_hold_s)
    tags_ns = ranges.epochs_ns + round(shift_s * SECOND_NS)
    lengths_m = ranges.ranges_m
    for route, sign in zip(key.routes[::-1], (1.0, -1.0), strict=False):
        # What the delays add depends on the LEO's motion, and hardly on which DRO is at the far
        # end. So DRO-A's given orbit serves for DRO-B's route too.
        stops = tuple("dro_a" if stop == "dro_b" else stop for stop in route.stops)
        delayed, prompt = (
            SignalRoute(stops, route.delays_s),
            SignalRoute(stops, (0.0,) * len(stops)),
        )
        added_m = _length_m(case, delayed, ranges.epochs_ns, key.is_tagged_at_start)
        added_m -= _length_m(case, prompt, tags_ns, key.is_tagged_at_start)
        lengths_m = lengths_m - sign * added_m
    return RangeSeries(tags_ns, lengths_m / key.legs)


def as_listed(key: Observable, ranges: RangeSeries) -> tuple[Measurement, RangeSeries]:
    """Tag whole ranges at their reception, unless the flight takes their kind as it is tagged."""
    listed = listed_measurement(key)
    if listed.is_tagged_at_start == measurement_of(key).is_tagged_at_start:
        return listed, ranges
    received_ns = ranges.epochs_ns + light_time_ns(key.legs * ranges.ranges_m)
    return listed, RangeSeries(received_ns, ranges.ranges_m)


def _length_m(case: Case, route: SignalRoute, tags_ns: Ints, is_tagged_at_start: bool) -> Floats:
    """The length of a route with its delays, found leg by leg from the end that is tagged."""
    orbits = {"leo": case.leo.states_at, "dro_a": case.chief.states_at}
    way = 1 if is_tagged_at_start else -1
    lengths_m = np.zeros(len(tags_ns))
    for leg, delay_s in zip(
        list(pairwise(route.stops))[::way], route.delays_s[::way], strict=False
    ):
        lengths_m += delay_s * SPEED_OF_LIGHT_M_S
        epochs_ns = tags_ns + way * light_time_ns(np.nan_to_num(lengths_m))
        one_way = replace(BY_NAME["range_a"], route=leg, is_tagged_at_start=is_tagged_at_start)
        lengths_m += compute(one_way, epochs_ns, orbits).values_m
    return lengths_m + route.delays_s[::way][-1] * SPEED_OF_LIGHT_M_S

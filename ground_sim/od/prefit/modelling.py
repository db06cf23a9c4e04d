"""Computes what a TDM's ranges should be, with its delays, its modulus and its conventions."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.interface import SPEED_OF_LIGHT_M_S, Measurement, ObservationType
from ground_sim.astro.observing import Ephemeris, compute
from ground_sim.astro.timescales import SECOND_NS
from ground_sim.formats.ccsds.observables import Observable, SignalRoute, light_time_ns

EARTH_GM_M3_S2 = 3.986004415e14  # For the Shapiro delay (IERS Conventions 2010, in TT).
_FEWEST_CHANGES = 4


class Reading(NamedTuple):
    """Computed values in the convention of the observed ones."""

    computed_m: Floats
    is_round_trip: bool


def measurement_of(observable: Observable) -> Measurement:
    *reference, route = (each.stops for each in observable.routes)
    kind = ObservationType.RANGE if observable.legs == 1 else ObservationType.TWO_WAY_RANGE
    return Measurement(
        observable.describe(),
        ObservationType.DIFFERENCE if reference else kind,
        route,
        reference[0] if reference else (),
        observable.is_tagged_at_start,
    )


def whole_lengths_m(
    observable: Observable, tags_ns: Ints, orbits: Mapping[str, Ephemeris]
) -> Floats:
    """From electronics to electronics, and for a two-way range over the whole round trip."""
    if not any(any(route.delays_s) for route in observable.routes):
        return observable.legs * _computed_m(measurement_of(observable), tags_ns, orbits)
    *reference_m, route_m = (
        _delayed_length_m(route, tags_ns, observable.is_tagged_at_start, orbits)
        for route in observable.routes
    )
    return route_m - sum(reference_m)


def _computed_m(measurement: Measurement, tags_ns: Ints, orbits: Mapping[str, Ephemeris]) -> Floats:
    return compute(measurement, tags_ns, orbits, shapiro_gm_m3_s2=EARTH_GM_M3_S2).values_m


def _delayed_length_m(
    route: SignalRoute, tags_ns: Ints, is_tagged_at_start: bool, orbits: Mapping[str, Ephemeris]
) -> Floats:
    """The craft move while a signal is delayed, so each leg is a one-way range at its own time."""
    direction = 1 if is_tagged_at_start else -1
    legs, delays_s = list(pairwise(route.stops))[::direction], route.delays_s[::direction]
    length_m = np.full(len(tags_ns), sum(delays_s) * SPEED_OF_LIGHT_M_S)
    epochs_ns = tags_ns
    for stops, delay_s in zip(legs, delays_s, strict=False):
        epochs_ns = epochs_ns + direction * round(delay_s * SECOND_NS)
        leg = Measurement("leg", ObservationType.RANGE, stops, (), is_tagged_at_start)
        leg_m = _computed_m(leg, epochs_ns, orbits)
        length_m += leg_m
        epochs_ns = epochs_ns + direction * light_time_ns(np.nan_to_num(leg_m))
    return length_m


def as_observed(observable: Observable, observed_m: Floats, lengths_m: Floats) -> Reading:
    """Take a two-way range as the round trip or as half of it, whichever fits, and wrap it."""
    is_known, modulus_m = np.isfinite(lengths_m), observable.modulus_m
    if not is_known.any():
        return Reading(lengths_m, False)
    is_round_trip = False
    if observable.legs == 2:
        whole_m, half_m = (
            _misfit_m((observed_m - share * lengths_m)[is_known], modulus_m) for share in (1.0, 0.5)
        )
        is_round_trip = whole_m < half_m
        lengths_m = lengths_m if is_round_trip else lengths_m / 2.0
    if modulus_m:
        # Wrapping about their mean on the circle keeps together residuals that have a large bias.
        turns = np.exp(2j * np.pi * (observed_m - lengths_m)[is_known] / modulus_m)
        centre_m = np.angle(turns.mean()) / (2.0 * np.pi) * modulus_m
        lengths_m = lengths_m + modulus_m * np.rint((observed_m - lengths_m - centre_m) / modulus_m)
    return Reading(lengths_m, is_round_trip)


def _misfit_m(residuals_m: Floats, modulus_m: float) -> float:
    """An orbit's error may exceed a modulus, but it changes little from one range to the next."""
    if modulus_m:
        if len(residuals_m) > _FEWEST_CHANGES:
            residuals_m = np.diff(residuals_m)
        residuals_m = residuals_m - modulus_m * np.rint(residuals_m / modulus_m)
    return float(np.median(np.abs(residuals_m)))

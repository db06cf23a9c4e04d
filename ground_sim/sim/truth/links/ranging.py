"""The K-band links: what the beam covers, and the range that is measured along any route."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flight.compiler.arrays import Bools, Floats
from ground_sim.sim.truth.links import radio
from ground_sim.sim.truth.links.routes import Route
from ground_sim.sim.truth.links.signals import Signals, Tracer
from ground_sim.sim.truth.spacecraft import orbit_angles_rad

DROS = ("dro_a", "dro_b")


@dataclass(frozen=True)
class Visibility:
    """One DRO's view of the LEO at each step."""

    paths_m: Floats  # From the LEO at transmission to the DRO.
    behind_earth: Bools
    behind_moon: Bools
    off_beam: Bools
    is_outlier: Bools  # Whether any of this DRO's ranges is one.
    ranges_m: Floats  # As measured on the first of this DRO's routes; NaN where there is none.


@dataclass(frozen=True)
class _Ranges:
    """One route's ranges, at each possible tag."""

    values_m: Floats  # NaN where none is taken.
    is_outlier: Bools


def beam_needed_deg(paths_a_m: Floats, paths_b_m: Floats) -> Floats:
    """The angle between the two receivers, seen from the LEO."""
    across = np.linalg.norm(np.cross(paths_a_m, paths_b_m), axis=1)
    return np.asarray(np.degrees(np.arctan2(across, (paths_a_m * paths_b_m).sum(axis=1))))


class Ranging:
    """Measures each route once, so that a difference shares the errors of the ranges in it."""

    def __init__(self, tracer: Tracer) -> None:
        self.tracer = tracer
        self._beam = {route: tracer.trace(route) for route in (Route(("leo", dro)) for dro in DROS)}
        self._measured: dict[Route, _Ranges] = {}
        self._needed_deg = beam_needed_deg(*(each.legs[0].paths_m for each in self._beam.values()))

    def ranges_m(self, route: Route) -> Floats:
        """The range as it is measured at each possible tag, or NaN where none is."""
        if route not in self._measured:
            signals = self._beam.get(route) or self.tracer.trace(route)
            self._measured[route] = self._measure(route, signals)
        return self._measured[route].values_m

    def beam_needed_deg(self) -> Floats:
        """The width of beam that would hold both DROs, at each step."""
        return self._needed_deg[self.tracer.tags.at_steps]

    def visibility(self, dro: str) -> Visibility:
        """Ask for this once every route has been measured."""
        route, steps = Route(("leo", dro)), self.tracer.tags.at_steps
        (leg,) = self._beam[route].legs
        own = [ranges for each, ranges in self._measured.items() if dro in each.stops]
        return Visibility(
            paths_m=leg.paths_m[steps],
            behind_earth=leg.behind_earth[steps],
            behind_moon=leg.behind_moon[steps],
            off_beam=self._is_off_beam(route)[steps],
            is_outlier=np.logical_or.reduce([each.is_outlier[steps] for each in own]),
            ranges_m=own[0].values_m[steps],
        )

    def _is_off_beam(self, route: Route) -> Bools:
        """The LEO's beam points midway between the pair, or at DRO-A when it cannot hold both."""
        if {"leo", "dro_b"} <= set(route.stops):
            return self._needed_deg > self.tracer.scenario.link.beam_width_deg
        return np.zeros(len(self._needed_deg), bool)

    @cached_property
    def _leo_angles_rad(self) -> Floats:
        """How far round its orbit the LEO has come since noon, at each tag."""
        tracer, steps_s = self.tracer, self.tracer.tags.step_times_s
        states = tracer.antennas["leo"].orbit.states(steps_s)
        at_steps_rad = np.unwrap(orbit_angles_rad(states, tracer.sun.positions_m(steps_s)))
        return np.asarray(np.interp(tracer.tags.times_s, steps_s, at_steps_rad))

    def _delays_m(self, leg: Route) -> Floats:
        scenario = self.tracer.scenario
        delays_m = radio.delays_m(scenario, self.tracer.tags, leg)
        if scenario.radio.leo_thermal_delay_m:
            delays_m += radio.thermal_delays_m(scenario, leg, self._leo_angles_rad)
        return delays_m

    def _measure(self, route: Route, signals: Signals) -> _Ranges:
        scenario, tags = self.tracer.scenario, self.tracer.tags
        is_taken = tags.is_due & ~self._is_off_beam(route)
        for leg in signals.legs:
            is_taken &= ~(leg.behind_earth | leg.behind_moon)

        values_m = signals.ranges_m + np.mean([self._delays_m(leg) for leg in route.legs], axis=0)
        values_m += radio.noise_m(scenario, tags, route)
        is_outlier, outliers_m = radio.outliers_m(scenario, tags, route)
        values_m += outliers_m
        values_m[~is_taken] = np.nan
        return _Ranges(values_m, is_outlier & is_taken)

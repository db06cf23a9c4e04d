"""The two orbits of a pair, in the ephemeris model. DRO-B follows DRO-A along its orbit."""

import math

import numpy as np

from flight.compiler.arrays import Floats
from flight.interface import MOON_RADIUS_M
from ground_sim.astro.legs import Route
from ground_sim.astro.timescales import DAY_S, SECOND_NS
from ground_sim.common.errors import InputError
from ground_sim.design.shooting import Chain, NoOrbitError, joined
from ground_sim.design.three_body import TIME_UNIT_S, PeriodicOrbit, in_gcrf

_LEG_S = 2.0 * DAY_S
_SPEED_M_S = 350.0  # Roughly that of each orbit, for the first try of a lag.
_SEPARATION_TOLERANCE, _MOST_TRIES = 0.01, 6
# DRO-B is in another orbit if it passes this low, or goes this much farther out than DRO-A.
_LOWEST_M, _FARTHEST_SHARE = MOON_RADIUS_M + 500e3, 1.25


class PairOrbits:
    """DRO-A's orbit, from revolutions of a periodic one laid end to end, and those beside it."""

    def __init__(
        self, orbit: PeriodicOrbit, start_ns: int, span_s: float, surface_m2_kg: float
    ) -> None:
        self._orbit, self._period_s = orbit, orbit.period * TIME_UNIT_S
        # An odd number leaves the orbit's fast half-way point, such as a perilune, inside a leg.
        per_period = 2 * math.floor(self._period_s / _LEG_S / 2) + 1
        leg_s = round(self._period_s / per_period)
        indices = np.arange(math.ceil(span_s / leg_s) + 1)
        self._phases = indices / per_period
        self.route = Route(start_ns + indices * leg_s * SECOND_NS)
        try:
            self.chief = joined(self.route, self._periodic(0.0), surface_m2_kg)
        except NoOrbitError:
            raise InputError("no such orbit was found at this epoch; try fewer days") from None

    def deputy(self, separation_m: float, surface_m2_kg: float) -> Chain:
        """DRO-B's orbit, which trails DRO-A's by the time that gives this mean separation."""
        chief, lag_s = self.chief, separation_m / _SPEED_M_S
        farthest_m = chief.moon_distances_m.max()
        corrections = chief.waypoints - self._periodic(0.0)
        for _ in range(_MOST_TRIES):
            if lag_s > self._period_s / 4:
                break
            try:
                deputy = joined(self.route, self._periodic(lag_s) + corrections, surface_m2_kg)
            except NoOrbitError:
                break
            distances_m = deputy.moon_distances_m
            if distances_m.min() < _LOWEST_M or distances_m.max() > _FARTHEST_SHARE * farthest_m:
                break
            mean_m = np.linalg.norm(deputy.positions_m - chief.positions_m, axis=1).mean()
            if abs(mean_m / separation_m - 1.0) < _SEPARATION_TOLERANCE:
                return deputy
            lag_s *= float(separation_m / mean_m)
        raise InputError(
            f"no pair {separation_m / 1e3:,g} km apart was found in this orbit, which stays within "
            f"{farthest_m / 1e3:,.0f} km of the Moon; choose another separation"
        )

    def _periodic(self, lag_s: float) -> Floats:
        """The waypoints of a satellite that flies the periodic orbit this much late."""
        phases = (self._phases - lag_s / self._period_s) % 1.0
        return in_gcrf(self._orbit.states(phases * self._orbit.period), self.route.epochs_ns)

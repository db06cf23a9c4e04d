"""Station keeping: a simulated ground steers a satellite along the scenario's waypoints.

At each waypoint it finds the satellite's state, with a drawn error, and orders the burn of a
linear-quadratic regulator. The filters are told the order, and never what the thrusters made of it.
"""

from functools import lru_cache

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.astro.legs import Route, gaps
from ground_sim.astro.propagator import Propagator
from ground_sim.astro.timescales import DAY_S, SECOND_NS, format_epoch
from ground_sim.common.errors import InputError
from ground_sim.common.randomness import stream
from ground_sim.sim.scenario.onboard import OrderedBurn
from ground_sim.sim.scenario.schema import Scenario

# A burn costs as much as the distance that it makes in this time.
_BURN_COST_S = DAY_S
# Other radiation pressure opens gaps of some kilometres; another epoch, far wider ones.
_WIDEST_GAP_M = 50e3


class Keeper:
    """One satellite's. Without waypoints it has no `rows`, and never burns."""

    def __init__(self, scenario: Scenario, key: str, name: str, propagator: Propagator) -> None:
        self._scenario, self._key, self._name, self._propagator = scenario, key, name, propagator
        self._waypoints = np.reshape(getattr(scenario.station_keeping, key, []), (-1, 7))
        self._random = stream(scenario.seed, f"{key} station keeping")
        self.ordered: list[OrderedBurn] = []
        # The step nearest to each waypoint within the flight, and that waypoint's index.
        ages_s = self._waypoints[:, 0].tolist()
        nearest = [scenario.warmup_cycles + scenario.cycle_of_age(age_s) for age_s in ages_s]
        last = scenario.warmup_cycles + scenario.cycles - 1
        self.rows = {row: index for index, row in enumerate(nearest) if row < last}

    def burn(self, row: int, state: Floats) -> Floats | None:
        """The change of velocity as flown, if a burn is ordered at this step."""
        if row not in self.rows:
            return None
        scenario, keeping, index = self._scenario, self._scenario.station_keeping, self.rows[row]
        satellite = getattr(scenario, self._key)
        surface_m2_kg = satellite.cr * satellite.area_to_mass_m2_kg
        gains = _gains(self._key, scenario.start_ns, self._waypoints.tobytes(), surface_m2_kg)
        deviation = self._deviation(row, state, self._waypoints[index])
        knowledge, execution = np.split(self._random.standard_normal(9), [6])
        deviation += (
            np.repeat([keeping.position_sigma_m, keeping.velocity_sigma_m_s], 3) * knowledge
        )
        order_m_s = -gains[index] @ deviation
        size_m_s = float(np.linalg.norm(order_m_s))
        if row == 0 or size_m_s <= keeping.min_burn_m_s:  # No filter is running yet at row 0.
            return None
        sigma_m_s = keeping.execution_sigma_fraction * size_m_s
        self.ordered.append(
            (self._key, row - scenario.warmup_cycles, order_m_s.tolist(), sigma_m_s)
        )
        return np.asarray(order_m_s + sigma_m_s * execution)

    def _deviation(self, row: int, state: Floats, waypoint: Floats) -> Floats:
        """At the waypoint's own time, which is up to half a step from the row's."""
        scenario = self._scenario
        now_ns = scenario.epoch_ns(row - scenario.warmup_cycles)
        epochs_ns = np.array([now_ns, scenario.start_ns + round(waypoint[0] * SECOND_NS)])
        there = self._propagator.orbit(self._name, state, epochs_ns, np.zeros(2))[-1]
        deviation, tolerance_m = there - waypoint[1:], scenario.station_keeping.tolerance_m
        if (miss_m := np.linalg.norm(deviation[:3])) > tolerance_m:
            raise InputError(
                f"{self._name} has left its orbit: at {format_epoch(now_ns)} UTC it is "
                f"{miss_m / 1e3:,.1f} km from its waypoint, and station_keeping.tolerance_m is "
                f"{tolerance_m:g}. Its start, the forces or a burn are too far from those for "
                "which it was designed"
            )
        return np.asarray(deviation)


@lru_cache(maxsize=4)  # The runs of a campaign share them.
def _gains(key: str, start_ns: int, packed_waypoints: bytes, surface_m2_kg: float) -> Floats:
    """For each leg, the burn that a unit of deviation calls for, by Riccati's recursion.

    They minimise the squares of all later misses and burns. They look beyond the flight's end, so
    a shorter flight is the beginning of a longer one.
    """
    waypoints = np.frombuffer(packed_waypoints).reshape(-1, 7)
    route = Route(start_ns + np.rint(waypoints[:, 0] * SECOND_NS).astype(np.int64))
    legs = route.legs(waypoints[:, 1:], surface_m2_kg)
    gap_m = np.linalg.norm(gaps(legs, waypoints[:, 1:])[:, :3], axis=1).max()
    if not gap_m < _WIDEST_GAP_M:
        raise InputError(
            f"station_keeping.{key}: these waypoints are no orbit for this epoch and spacecraft, "
            f"for one is {gap_m / 1e3:,.0f} km from where the one before leads; make a new "
            "scenario with `dronav design`"
        )
    miss_cost = np.diag([1.0, 1.0, 1.0, 0.0, 0.0, 0.0])
    cost, gains = miss_cost, np.empty((len(legs), 3, 6))
    for index in reversed(range(len(legs))):
        transition = legs[index].transition
        effect = transition[:, 3:]
        stiffness = _BURN_COST_S**2 * np.eye(3) + effect.T @ cost @ effect
        gain = gains[index] = np.linalg.solve(stiffness, effect.T @ cost @ transition)
        steered = transition - effect @ gain
        cost = miss_cost + steered.T @ cost @ steered + _BURN_COST_S**2 * gain.T @ gain
    return gains

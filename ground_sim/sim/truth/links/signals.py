"""Where each signal runs, what hides it, and the range that the clocks at its ends would give it.

Nothing here is shared with the flight's models, so that a mistake in one shows against the other.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flight.compiler.arrays import Bools, Floats
from flight.interface import EARTH_RADIUS_M, MOON_RADIUS_M, SPEED_OF_LIGHT_M_S
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.gravitation import lengths, shapiro_m
from ground_sim.sim.truth.links.antennas import Antenna
from ground_sim.sim.truth.links.clocks import TrueClock
from ground_sim.sim.truth.links.dense import DenseOrbit, StepTrack
from ground_sim.sim.truth.links.plasma import plasma_delays_m
from ground_sim.sim.truth.links.routes import Route
from ground_sim.sim.truth.links.tags import Tags

_PIECE_TAGS = 4096  # Keeps the working arrays in the processor's cache.
_SECONDS_PER_M = 1.0 / SPEED_OF_LIGHT_M_S


@dataclass(frozen=True)
class Leg:
    """The signals from one craft to the next, with a row for each possible tag."""

    sent_s: Floats
    heard_s: Floats
    paths_m: Floats  # From the sender's antenna at transmission to the receiver's.
    lengths_m: Floats  # The time of flight, times c.
    behind_earth: Bools
    behind_moon: Bools


@dataclass(frozen=True)
class Signals:
    """The signals along one route, with a row for each possible tag."""

    legs: list[Leg]
    ranges_m: Floats  # With no noise, and no delay of the link's own.


def passes_within(radius_m: float, centre_m: Floats, ends_m: Floats, paths_m: Floats) -> Bools:
    """Whether each straight path, ending at `ends_m`, comes within a sphere."""
    from_centre_m = ends_m - centre_m
    back = np.clip((from_centre_m * paths_m).sum(axis=1) / (paths_m**2).sum(axis=1), 0.0, 1.0)
    nearest_m = from_centre_m - back[:, None] * paths_m
    return np.asarray(np.linalg.norm(nearest_m, axis=1) < radius_m)


def signal_paths_m(
    far_end: Antenna | DenseOrbit,
    times_s: Floats,
    near_states: Floats,
    *,
    is_far_end_sending: bool = True,
) -> Floats:
    """The vectors from a sender at transmission to a receiver at reception.

    One of the two has `near_states` at `times_s`, and the time at the other is solved for by plain
    iteration. Each pass gains a factor of c/v, which is at least 40,000. The first and last passes
    take the far end's motion as straight, since they move it by little or need not be exact.
    """
    sense = -1.0 if is_far_end_sending else 1.0
    states = far_end.states(times_s)
    paths_m = sense * (states[:, :3] - near_states[:, :3])
    paths_m += lengths(paths_m) / SPEED_OF_LIGHT_M_S * states[:, 3:]
    flight_s = lengths(paths_m) / SPEED_OF_LIGHT_M_S
    states = far_end.states(times_s + sense * flight_s[:, 0])
    paths_m = sense * (states[:, :3] - near_states[:, :3])
    return paths_m + (lengths(paths_m) / SPEED_OF_LIGHT_M_S - flight_s) * states[:, 3:]


@dataclass(frozen=True)
class Tracer:
    """Times are seconds since the start of the warm-up."""

    scenario: Scenario
    earth_gm_m3_s2: float
    tags: Tags
    antennas: dict[str, Antenna]
    clocks: dict[str, TrueClock]
    moon: StepTrack
    sun: StepTrack

    def trace(self, route: Route) -> Signals:
        """A range is the last clock's reading less the first's, times c, over the count of legs.

        So a two-way range is half of the round trip. A transponder turns a signal round at once.
        """
        first, last = route.stops[0], route.stops[-1]
        legs: list[Leg] = []
        if route.is_tagged_at_start:
            times_s = self._times_of_tags_s(first)
            for sender, receiver in pairwise(route.stops):
                legs.append(self._leg(sender, receiver, times_s, are_times_sent=True))
                times_s = legs[-1].heard_s
        else:
            times_s = self._times_of_tags_s(last)
            for receiver, sender in pairwise(reversed(route.stops)):
                legs.insert(0, self._leg(sender, receiver, times_s, are_times_sent=False))
                times_s = legs[0].sent_s
        ranges_m = np.sum([leg.lengths_m for leg in legs], axis=0)
        ranges_m -= self.clocks[first].ahead_m(legs[0].sent_s)
        ranges_m += self.clocks[last].ahead_m(legs[-1].heard_s)
        return Signals(legs, ranges_m / len(legs))

    def _times_of_tags_s(self, craft: str) -> Floats:
        if self.scenario.link.receiver_tags:
            return self.clocks[craft].times_of_tags_s()
        return self.tags.times_s

    def _leg(self, sender: str, receiver: str, times_s: Floats, *, are_times_sent: bool) -> Leg:
        link, radio, count = self.scenario.link, self.scenario.radio, len(times_s)
        near, far = (sender, receiver) if are_times_sent else (receiver, sender)
        air_m = EARTH_RADIUS_M + link.grazing_height_m
        paths_m, delays_m = np.empty((count, 3), order="F"), np.zeros(count)
        behind_earth, behind_moon = np.zeros((2, count), bool)
        for first in range(0, count, _PIECE_TAGS):
            rows = slice(first, first + _PIECE_TAGS)
            states = self.antennas[near].states(times_s[rows])
            paths_m[rows] = signal_paths_m(
                self.antennas[far], times_s[rows], states, is_far_end_sending=not are_times_sent
            )
            ends_m = states[:, :3] + paths_m[rows] if are_times_sent else states[:, :3]
            if link.occultation:
                moon_m = self.moon.positions_m(times_s[rows])
                behind_earth[rows] = passes_within(air_m, np.zeros(3), ends_m, paths_m[rows])
                behind_moon[rows] = passes_within(MOON_RADIUS_M, moon_m, ends_m, paths_m[rows])
            if link.shapiro:
                delays_m[rows] += shapiro_m(self.earth_gm_m3_s2, ends_m, paths_m[rows])
            if radio.plasma_peak_per_m3:
                sun_m = self.sun.positions_m(times_s[rows])
                delays_m[rows] += plasma_delays_m(radio, ends_m, paths_m[rows], sun_m)
        lengths_m = np.linalg.norm(paths_m, axis=1) + delays_m
        if are_times_sent:
            sent_s, heard_s = times_s, times_s + _SECONDS_PER_M * lengths_m
        else:
            sent_s, heard_s = times_s - _SECONDS_PER_M * lengths_m, times_s
        return Leg(sent_s, heard_s, paths_m, lengths_m, behind_earth, behind_moon)

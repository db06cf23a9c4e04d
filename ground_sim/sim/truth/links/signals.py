"""Where each signal runs, what hides it, and the range that its two clocks would give it."""

from dataclasses import dataclass

import numpy as np

from flight.compiler.arrays import Bools, Floats
from flight.interface import EARTH_RADIUS_M, MOON_RADIUS_M, SPEED_OF_LIGHT_M_S
from ground_sim.astro.propagator import Propagator
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.gravitation import lengths, shapiro_m
from ground_sim.sim.truth.links.dense import DenseOrbit
from ground_sim.sim.truth.links.tags import Tags

_PIECE_TAGS = 4096  # Keeps the working arrays in the processor's cache.


@dataclass(frozen=True)
class Signals:
    """One link at each possible tag."""

    paths_m: Floats  # From the sender at transmission to the receiver.
    behind_earth: Bools
    behind_moon: Bools
    ranges_m: Floats  # With no noise, and no delay of the link's own.


def passes_within(radius_m: float, centre_m: Floats, ends_m: Floats, paths_m: Floats) -> Bools:
    """Whether each straight path, ending at `ends_m`, comes within a sphere."""
    from_centre_m = ends_m - centre_m
    back = np.clip((from_centre_m * paths_m).sum(axis=1) / (paths_m**2).sum(axis=1), 0.0, 1.0)
    nearest_m = from_centre_m - back[:, None] * paths_m
    return np.asarray(np.linalg.norm(nearest_m, axis=1) < radius_m)


def signal_paths_m(sender: DenseOrbit, heard_s: Floats, ends: Floats) -> Floats:
    """The vectors from a sender at transmission to a receiver that has these states at reception.

    This solves the light time by plain iteration, and shares no code with the flight's solver.
    Each pass gains a factor of c/v, which is at least 40,000. The first and last passes take
    the sender's motion as straight, since they move it by little or need not be exact.
    """
    states = sender.states(heard_s)
    paths_m = ends[:, :3] - states[:, :3]
    paths_m += lengths(paths_m) / SPEED_OF_LIGHT_M_S * states[:, 3:]
    flight_s = lengths(paths_m) / SPEED_OF_LIGHT_M_S
    states = sender.states(heard_s - flight_s[:, 0])
    paths_m = ends[:, :3] - states[:, :3]
    return paths_m + (lengths(paths_m) / SPEED_OF_LIGHT_M_S - flight_s) * states[:, 3:]


@dataclass(frozen=True)
class Tracer:
    """Times are seconds since the start of the warm-up."""

    scenario: Scenario
    propagator: Propagator
    tags: Tags
    orbits: dict[str, DenseOrbit]
    clocks_m: dict[str, Floats]  # At each tag.
    moon_m: Floats  # At each step.

    def trace(self, sender: str, receiver: str) -> Signals:
        link, count = self.scenario.link, len(self.tags.times_s)
        air_m, gm_m3_s2 = (
            EARTH_RADIUS_M + link.grazing_height_m,
            self.propagator.table.earth.gm_m3_s2,
        )
        # Without `receiver_tags` a tag is TT, and both clocks are read at it.
        seconds_per_m = link.receiver_tags / SPEED_OF_LIGHT_M_S
        heard_s = self.tags.times_s - seconds_per_m * self.clocks_m[receiver]
        paths_m, gravity_m = np.empty((count, 3), order="F"), np.zeros(count)
        behind_earth, behind_moon = np.zeros((2, count), bool)
        steps_s, moon_axes_m = self.tags.step_times_s, self.moon_m.T.copy()
        for first in range(0, count, _PIECE_TAGS):
            rows = slice(first, first + _PIECE_TAGS)
            ends = self.orbits[receiver].states(heard_s[rows])
            ends_m, paths_m[rows] = (
                ends[:, :3],
                signal_paths_m(self.orbits[sender], heard_s[rows], ends),
            )
            if link.occultation:
                moon_m = np.array([np.interp(heard_s[rows], steps_s, x) for x in moon_axes_m]).T
                behind_earth[rows] = passes_within(air_m, np.zeros(3), ends_m, paths_m[rows])
                behind_moon[rows] = passes_within(MOON_RADIUS_M, moon_m, ends_m, paths_m[rows])
            if link.shapiro:
                gravity_m[rows] = shapiro_m(gm_m3_s2, ends_m, paths_m[rows])
        ranges_m = np.linalg.norm(paths_m, axis=1) + gravity_m
        sent_s = heard_s - seconds_per_m * ranges_m
        ranges_m -= np.interp(sent_s, self.tags.times_s, self.clocks_m[sender])
        ranges_m += np.interp(heard_s, self.tags.times_s, self.clocks_m[receiver])
        return Signals(paths_m, behind_earth, behind_moon, ranges_m)

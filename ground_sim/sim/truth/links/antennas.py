"""Where a craft's antenna is. Its offset from the centre of mass turns with the body."""

from dataclasses import dataclass

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.formats.trajectory import rtn_axes
from ground_sim.sim.truth.gravitation import lengths
from ground_sim.sim.truth.links.dense import DenseOrbit, StepTrack
from ground_sim.sim.truth.spacecraft import body_axes


@dataclass(frozen=True)
class Antenna:
    craft: str
    offset_m: list[float]  # Along the body's axes.
    orbit: DenseOrbit
    sun: StepTrack

    def states(self, times_s: Floats) -> Floats:
        """The antenna's positions, with the velocities of the centre of mass."""
        states = self.orbit.states(times_s)
        if any(self.offset_m):
            states[:, :3] += np.array(self.offset_m) @ self._axes(times_s, states)
        return states

    def _axes(self, times_s: Floats, states: Floats) -> Floats:
        if self.craft == "leo":
            return rtn_axes(states)
        to_sun_m = self.sun.positions_m(times_s) - states[:, :3]
        return body_axes(states[:, :3], to_sun_m / lengths(to_sun_m))

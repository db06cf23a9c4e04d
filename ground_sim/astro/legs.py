"""An orbit as a chain of legs, each flown from its own waypoint.

An unstable orbit cannot be flown whole from one state, but a leg of a few days can.
"""

import math
from dataclasses import dataclass

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.interface.kernels import ONBOARD_NEGLIGIBLE_M_S2
from ground_sim.astro.propagator import Propagator
from ground_sim.astro.table_fit import build_table
from ground_sim.astro.timescales import SECOND_NS

_STEP_NS = 60 * SECOND_NS
_STEPS_PER_SAMPLE = 10


@dataclass(frozen=True)
class Leg:
    """Its states, and the Moon, are samples about ten minutes apart, with both ends."""

    states: Floats
    moon_m: Floats
    transition: Floats  # From its start to its end.


class Route:
    """The epochs of a chain's waypoints, under the shipped gravity fields and radiation."""

    def __init__(self, epochs_ns: Ints) -> None:
        self.epochs_ns = epochs_ns
        table = build_table(int(epochs_ns[0]), int(epochs_ns[-1]))
        self._propagator = Propagator(table, ONBOARD_NEGLIGIBLE_M_S2)

    def legs(self, waypoints: Floats, surface_m2_kg: float) -> list[Leg]:
        """From each waypoint but the last, for a sphere with this Cr times area over mass."""
        return [self._leg(k, start, surface_m2_kg) for k, start in enumerate(waypoints[:-1])]

    def _leg(self, index: int, start: Floats, surface_m2_kg: float) -> Leg:
        first_ns, last_ns = self.epochs_ns[index : index + 2]
        steps = _STEPS_PER_SAMPLE * math.ceil((last_ns - first_ns) / _STEP_NS / _STEPS_PER_SAMPLE)
        epochs_ns = first_ns + np.linspace(0, last_ns - first_ns, steps + 1).astype(np.int64)
        surfaces = np.tile([surface_m2_kg, 0.0], (steps + 1, 1))
        survey = self._propagator.survey(start, epochs_ns, surfaces)
        transition = self._propagator.transitions(epochs_ns, survey.states)[-1].copy()
        states, moon_m = (
            each[::_STEPS_PER_SAMPLE].copy() for each in (survey.states, survey.moon_m)
        )
        return Leg(states, moon_m, transition)


def gaps(legs: list[Leg], waypoints: Floats) -> Floats:
    """Where each leg ends, less the next waypoint."""
    return np.asarray([leg.states[-1] for leg in legs] - waypoints[1:])

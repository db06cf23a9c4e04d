"""Multiple shooting: moves waypoints as little as it can, until their legs join up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from flight.compiler.arrays import Floats
from ground_sim.astro.legs import Leg, Route, gaps
from ground_sim.astro.timescales import DAY_S

# Makes a state all metres: a velocity counts as the distance that it covers in a day.
_TO_M = np.repeat([1.0, DAY_S], 3)
_JOINED_M = 0.1
_LONGEST_STEP_M = 5e6  # Of a waypoint in one iteration, which is as far as the linear model holds.
_MOST_ITERATIONS = 25


class NoOrbitError(ArithmeticError):
    """The legs would not join."""


@dataclass(frozen=True)
class Chain:
    """Waypoints and their legs. The samples of all legs follow each other in one array."""

    waypoints: Floats
    legs: list[Leg]

    @cached_property
    def positions_m(self) -> Floats:
        return np.vstack([leg.states[:, :3] for leg in self.legs])

    @cached_property
    def moon_distances_m(self) -> Floats:
        moon_m = np.vstack([leg.moon_m for leg in self.legs])
        return np.asarray(np.linalg.norm(self.positions_m - moon_m, axis=1))

    def gap_partials(self) -> Floats:
        """The partials of the gaps with respect to the waypoints, both scaled to metres."""
        own = block_diag(*(_TO_M[:, None] * leg.transition / _TO_M for leg in self.legs))
        return np.asarray(np.pad(own, ((0, 0), (0, 6))) - np.eye(len(own), len(own) + 6, 6))


def joined(route: Route, guess: Floats, surface_m2_kg: float) -> Chain:
    """The joined chain that is nearest to a guess, by the Gauss-Newton method.

    Making each step the shortest would not do: an NRHO's perilunes then stray by 1,000 km.
    """
    moved_m = np.zeros(guess.size)
    for _ in range(_MOST_ITERATIONS):
        waypoints = guess + moved_m.reshape(-1, 6) / _TO_M
        chain = Chain(waypoints, route.legs(waypoints, surface_m2_kg))
        gaps_m = (_TO_M * gaps(chain.legs, waypoints)).ravel()
        if np.abs(gaps_m).max() < _JOINED_M:
            return chain
        if not np.isfinite(gaps_m).all():
            break
        partials = chain.gap_partials()
        step_m = np.linalg.lstsq(partials, partials @ moved_m - gaps_m)[0] - moved_m
        moved_m += min(1.0, _LONGEST_STEP_M / np.abs(step_m).max()) * step_m
    raise NoOrbitError

"""A true orbit, the Moon and the Sun, between their steps."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.sim.truth.orbits import Orbit

# A quintic's last three terms, from what its first three miss of the next step's position,
# velocity and acceleration.
_HERMITE = np.array([[10.0, -4.0, 0.5], [-15.0, 7.0, -1.0], [6.0, -3.0, 0.5]])
_ROUNDING_S = 1e-6  # Steps that differ by less are equal, but for the rounding of their times.


class StepTrack:
    """A body's positions, along straight lines from step to step. That serves the Moon and Sun."""

    def __init__(self, times_s: Floats, positions_m: Floats) -> None:
        self._times_s, self._axes_m = times_s, positions_m.T.copy()

    def positions_m(self, times_s: Floats) -> Floats:
        return np.array([np.interp(times_s, self._times_s, axis_m) for axis_m in self._axes_m]).T


class DenseOrbit:
    """A quintic for each step, which returns the steps themselves exactly and respects burns.

    Signals reach a second or two beyond the ends, and there it is a parabola.
    """

    def __init__(self, times_s: Floats, orbit: Orbit, gravity: Callable[[Floats], Floats]) -> None:
        """`gravity` gives the accelerations at the states, should any time fall between them."""
        self._times_s, self._orbit, self._gravity = times_s, orbit, gravity

    @cached_property
    def _terms(self) -> Floats:
        """By power, axis and step, since numpy is quickest along a long last dimension."""
        states = self._orbit.states
        terms = np.zeros((6, 3, len(states)))
        terms[:3] = states[:, :3].T, states[:, 3:].T, self._gravity(states).T / 2
        r, v, half_a = terms[:3]
        changes_m_s = np.diff(v)
        for row, change_m_s in self._orbit.burns.items():
            if row:
                changes_m_s[:, row - 1] -= change_m_s
        for first, last in self._even_stretches():
            step_s, steps = self._times_s[first + 1] - self._times_s[first], slice(first, last)
            misses_m = [
                np.diff(r)[:, steps] - step_s * (v + step_s * half_a)[:, steps],
                step_s * (changes_m_s[:, steps] - 2 * step_s * half_a[:, steps]),
                2 * step_s**2 * np.diff(half_a)[:, steps],
            ]
            weights = _HERMITE / step_s ** np.arange(3, 6)[:, None]
            terms[3:, :, steps] = np.tensordot(weights, misses_m, axes=1)
        return terms

    def _even_stretches(self) -> Iterator[tuple[int, int]]:
        """The first and last row of each run of equal steps, such as a warm-up's and a flight's."""
        changes = np.flatnonzero(np.abs(np.diff(self._times_s, 2)) > _ROUNDING_S) + 1
        return pairwise([0, *changes.tolist(), len(self._times_s) - 1])

    def states(self, times_s: Floats) -> Floats:
        """A row for each time, with each column contiguous."""
        rows = np.maximum(np.searchsorted(self._times_s, times_s, side="right") - 1, 0)
        since_s = times_s - self._times_s[rows]
        if not since_s.any():
            return np.asfortranarray(self._orbit.states[rows])
        terms, states = self._terms.take(rows, axis=2), np.zeros((6, len(rows)))
        terms[3:, :, since_s < 0] = 0.0
        positions_m, velocities_m_s = states[:3], states[3:]
        for term in terms[::-1]:
            velocities_m_s *= since_s
            velocities_m_s += positions_m
            positions_m *= since_s
            positions_m += term
        return states.T

"""A true orbit between its steps."""

import numpy as np

from flight.common.arrays import Floats
from ground_sim.truth.orbits import Orbit

# A quintic's last three terms, from what its first three miss of the next step's position,
# velocity and acceleration.
_HERMITE = np.array([[10.0, -4.0, 0.5], [-15.0, 7.0, -1.0], [6.0, -3.0, 0.5]])


class DenseOrbit:
    """A quintic for each step, which returns the steps themselves exactly and respects burns.

    Signals reach a second or two beyond the ends, and there it is a parabola.
    """

    def __init__(self, times_s: Floats, orbit: Orbit, accelerations_m_s2: Floats) -> None:
        r, v, a = orbit.states[:, :3], orbit.states[:, 3:], accelerations_m_s2
        step_s, arriving = times_s[1] - times_s[0], v.copy()
        for row, change_m_s in orbit.burns.items():
            arriving[row] -= change_m_s
        misses_m = [
            r[1:] - r[:-1] - step_s * (v[:-1] + step_s / 2 * a[:-1]),
            step_s * (arriving[1:] - v[:-1] - step_s * a[:-1]),
            step_s**2 * (a[1:] - a[:-1]),
        ]
        self._times_s = times_s
        self._terms = np.zeros((6, len(times_s), 3))
        self._terms[:3] = r, v, a / 2
        weights = _HERMITE / step_s ** np.arange(3, 6)[:, None]
        self._terms[3:, :-1] = np.einsum("ij,jnk->ink", weights, misses_m)

    def states(self, times_s: Floats) -> Floats:
        rows = np.maximum(np.searchsorted(self._times_s, times_s, side="right") - 1, 0)
        since_s, terms = (times_s - self._times_s[rows])[:, None], self._terms.take(rows, axis=1)
        terms[3:, times_s < self._times_s[0]] = 0.0
        positions_m, velocities_m_s = terms[5], np.zeros_like(terms[5])
        for term in terms[4::-1]:
            velocities_m_s = velocities_m_s * since_s + positions_m
            positions_m = positions_m * since_s + term
        return np.hstack([positions_m, velocities_m_s])

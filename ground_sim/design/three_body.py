"""Periodic orbits of the circular restricted three-body problem, and their place in the real sky.

The frame turns with the Moon about the barycentre: x to the Moon, and z along its orbit's normal.
The unit of length is the Moon's distance, and that of time a sidereal month over 2 pi.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import root

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.ephemeris import moon_states
from ground_sim.astro.timescales import DAY_S
from ground_sim.common.errors import RunError

MU = 0.01215058560962404  # The Moon's share of the mass.
TIME_UNIT_S = 27.321661 * DAY_S / math.tau
_EARTH, _MOON = np.array([-MU, 0.0, 0.0]), np.array([1.0 - MU, 0.0, 0.0])
_TOLERANCE = 1e-12


@dataclass(frozen=True)
class PeriodicOrbit:
    """An orbit that crosses the xz plane at right angles, at its start and half a period later."""

    x: float
    z: float
    vy: float
    period: float

    def states(self, times: Floats) -> Floats:
        """The states at times within the first period."""
        start = [self.x, 0.0, self.z, 0.0, self.vy, 0.0]
        accuracy = {"rtol": _TOLERANCE, "atol": _TOLERANCE, "dense_output": True}
        flown = solve_ivp(_derivative, (0.0, times.max()), start, "DOP853", **accuracy)
        return np.asarray(flown.sol(times).T)

    def corrected(self) -> "PeriodicOrbit":
        """The nearby orbit of this period that closes on itself."""

        def asymmetry(start: Floats) -> Floats:
            x, z, vy = start
            halfway = PeriodicOrbit(x, z, vy, self.period).states(np.array([self.period / 2]))
            return halfway[0, 1::2]  # y, vx and vz.

        found = root(asymmetry, [self.x, self.z, self.vy], tol=_TOLERANCE)
        if np.abs(found.fun).max() > 1e3 * _TOLERANCE:
            raise RunError(f"no periodic orbit lies near {self}")
        x, z, vy = found.x.tolist()
        return PeriodicOrbit(x, z, vy, self.period)


# Each starts where it is slow. The DRO's start is only a guess, which `corrected` closes.
ORBITS = {
    "dro": PeriodicOrbit(1.175, 0.0, -0.494, math.pi),
    "nrho": PeriodicOrbit(1.0218727062, -0.1819940303, -0.1029319761, 1.5091497965),
    "halo": PeriodicOrbit(1.1783550469, -0.049, -0.1683668926, 3.3956809046),
}
TITLES = {"dro": "a 2:1 DRO", "nrho": "a 9:2 southern NRHO", "halo": "an L2 halo orbit"}


def _derivative(_: float, state: Floats) -> Floats:
    (x, y, _), (vx, vy, _) = position, velocity = state[:3], state[3:]
    acceleration = np.array([x + 2.0 * vy, y - 2.0 * vx, 0.0])
    for mass, centre in ((1.0 - MU, _EARTH), (MU, _MOON)):
        acceleration -= mass * (position - centre) / math.dist(position, centre) ** 3
    return np.concatenate([velocity, acceleration])


def in_gcrf(states: Floats, epochs_ns: Ints) -> Floats:
    """Each state in the frame that turns and stretches with the real Moon at its epoch."""
    moon_m, moon_m_s = np.hsplit(moon_states(epochs_ns), 2)
    distance_m = np.linalg.norm(moon_m, axis=1, keepdims=True)
    spin_rad_s = np.cross(moon_m, moon_m_s) / distance_m**2
    stretch_per_s = (moon_m * moon_m_s).sum(axis=1, keepdims=True) / distance_m**2
    z_m = distance_m * spin_rad_s / np.linalg.norm(spin_rad_s, axis=1, keepdims=True)
    axes_m = np.stack([moon_m, np.cross(z_m, moon_m) / distance_m, z_m], axis=2)
    position_m = np.einsum("nij,nj->ni", axes_m, states[:, :3] - _EARTH)
    own_m_s = np.einsum("nij,nj->ni", axes_m, states[:, 3:]) / TIME_UNIT_S
    frame_m_s = np.cross(spin_rad_s, position_m) + stretch_per_s * position_m
    return np.hstack([position_m, own_m_s + frame_m_s])

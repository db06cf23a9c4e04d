"""The axes that ride with an orbit, in which covariances and manoeuvres may be given."""

import re

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.astro.ephemeris import (
    centre_states,
    earth_gm_m3_s2,
    moon_gm_m3_s2,
    sun_gm_m3_s2,
)
from ground_sim.astro.frames import frame_named
from ground_sim.astro.timescales import SECOND_NS

# In terms of Radial, Normal to the orbit and along the Velocity; an axis left blank completes them.
_ORBIT_AXES = {
    **dict.fromkeys(("RTN", "RIC", "QSW", "RSW", "UVW"), ("R", "", "N")),
    **dict.fromkeys(("VNC", "VNB"), ("V", "N", "")),
    "TNW": ("V", "", "N"),
    "NTW": ("", "V", "N"),
    **dict.fromkeys(("LVLH", "VVLH"), ("", "-N", "-R")),
}
ORBIT_FRAMES = tuple(_ORBIT_AXES)


def axes_named(text: str) -> str | None:
    """One of FRAMES or ORBIT_FRAMES."""
    name = re.sub(r"[\W_]|INERTIAL|(NON[\W_]?)?ROTATING", "", text.upper())
    return name if name in _ORBIT_AXES else frame_named(text)


def says_rotating(text: str) -> bool:
    """Whether velocities are as seen from the turning axes. A bare RTN only resolves them."""
    return "ROTATING" in text.upper() and not text.upper().count("NON")


def orbit_rotation(axes: str, centre: str, epoch_ns: int, state: Floats) -> Floats:
    """To GCRF, from the axes of a geocentric state's orbit about a centre."""
    radial, along = _about(centre, epoch_ns, state)
    normal = np.cross(radial, along)
    known = {"R": radial, "-R": -radial, "V": along, "N": normal, "-N": -normal, "": along}
    rows, blank = np.array([known[a] for a in _ORBIT_AXES[axes]]), _ORBIT_AXES[axes].index("")
    rows[blank] = np.cross(rows[blank - 2], rows[blank - 1])
    return np.asarray(rows.T / np.linalg.norm(rows, axis=1))


def orbit_spin_rad_s(axes: str, centre: str, epoch_ns: int, state: Floats) -> Floats:
    """How those axes turn about the orbit's normal: with the radius, or with the velocity."""
    position_m, velocity_m_s = _about(centre, epoch_ns, state)
    momentum_m2_s = np.cross(position_m, velocity_m_s)
    if "V" not in _ORBIT_AXES[axes]:
        return np.asarray(momentum_m2_s / (position_m @ position_m))
    normal = momentum_m2_s / np.linalg.norm(momentum_m2_s)
    turn_m2_s3 = np.cross(velocity_m_s, _acceleration_m_s2(centre, epoch_ns, state[:3]))
    return np.asarray(normal * (normal @ turn_m2_s3) / (velocity_m_s @ velocity_m_s))


def _about(centre: str, epoch_ns: int, state: Floats) -> Floats:
    return np.asarray(state - centre_states(centre, np.array([epoch_ns]))[0]).reshape(2, 3)


def _acceleration_m_s2(centre: str, epoch_ns: int, position_m: Floats) -> Floats:
    """Relative to the centre, with the Earth, the Moon and the Sun as point masses."""

    def inverse_square(towards_m: Floats) -> Floats:
        return np.asarray(towards_m / np.linalg.norm(towards_m) ** 3)

    geocentric_m_s2 = earth_gm_m3_s2() * inverse_square(-position_m)
    for body, gm_m3_s2 in (("MOON", moon_gm_m3_s2()), ("SUN", sun_gm_m3_s2())):
        body_m = centre_states(body, np.array([epoch_ns]))[0, :3]
        geocentric_m_s2 += gm_m3_s2 * (inverse_square(body_m - position_m) - inverse_square(body_m))
    before, after = centre_states(centre, np.array([epoch_ns - SECOND_NS, epoch_ns + SECOND_NS]))
    return np.asarray(geocentric_m_s2 - (after[3:] - before[3:]) / 2)

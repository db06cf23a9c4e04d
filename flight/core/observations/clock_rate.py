"""How fast a spacecraft's clock runs."""

from flight.compiler.arrays import Floats
from flight.compiler.jit import kernel
from flight.core.constants import SPEED_OF_LIGHT_M_S
from flight.core.dynamics.model import Model
from flight.core.math.vector import Motion, Vector, dot, norm, vector_of
from flight.core.table import MOON, SUN

_L_G = 6.969290134e-10  # How much slower TT runs than geocentric coordinate time.


@kernel
def _tidal_potential(gm_m3_s2: float, body_m: Vector, position_m: Vector) -> float:
    """A body's potential, less the parts that the Earth's own fall takes out."""
    per_m = 1.0 / norm(body_m)
    shared = per_m + dot(position_m, body_m) * per_m**3
    return gm_m3_s2 * (1.0 / norm(position_m - body_m) - shared)


@kernel
def clock_rate_m_s(model: Model, bodies: Floats, motion: Motion) -> float:
    """What an ideal clock gains on TT, times c (IERS Conventions 2010, section 10.2).

    `bodies` holds the Moon and the Sun, as the table's channels do.
    """
    r, v = motion
    potential = model.earth.gm_m3_s2 / norm(r)
    potential += _tidal_potential(model.moon_gm_m3_s2, vector_of(bodies[MOON:]), r)
    potential += _tidal_potential(model.sun_gm_m3_s2, vector_of(bodies[SUN:]), r)
    return _L_G * SPEED_OF_LIGHT_M_S - (potential + 0.5 * dot(v, v)) / SPEED_OF_LIGHT_M_S

"""One-way ranges between the LEO and a DRO, tagged at reception.

The range is c tau, where c tau = |receiver(t) - transmitter(t - tau)|. A receiver's clock that is
ahead, a transmitter's that is behind, and every hardware delay make the measured range longer.
"""

import math

from flight.compiler.arrays import Record
from flight.compiler.jit import inlined
from flight.core.dynamics.forces import oblate_earth
from flight.core.math.vector import Motion, Vector, dot, norm

SPEED_OF_LIGHT_M_S = 299_792_458.0


@inlined
def signal_path_m(model: Record, leo: Motion, receiver_m: Vector) -> Vector:
    """From the LEO at transmission to the receiver, given both at the time of reception.

    The LEO is taken back over the light time by a cubic under the point mass and J2, which is
    good to 0.2 mm at the distance of the Moon.
    """
    r, v = leo
    gm_m3_s2: float = model.earth.gm_m3_s2
    a = oblate_earth(model, r)
    jerk = -gm_m3_s2 / norm(r) ** 3 * (v - 3.0 * dot(r, v) / dot(r, r) * r)
    instant_m = path_m = receiver_m - r
    for _ in range(3):  # Each pass gains a factor of c/v, about 40,000.
        tau_s = norm(path_m) * (1.0 / SPEED_OF_LIGHT_M_S)
        # A Taylor series takes the transmitter back to the time of transmission.
        path_m = instant_m + tau_s * v - tau_s**2 / 2 * a + tau_s**3 / 6 * jerk
    return path_m


@inlined
def shapiro_delay_m(model: Record, leo_m: Vector, dro_m: Vector) -> float:
    """The delay from the Earth's gravity, times c (IERS Conventions 2010, section 11.2).

    It is 4 to 9 cm. The Moon's is under 1 mm, and is left out.
    """
    ends_m, path_m = norm(leo_m) + norm(dro_m), norm(dro_m - leo_m)
    scale_m = 2.0 * model.earth.gm_m3_s2 / SPEED_OF_LIGHT_M_S**2
    # A path through the Earth's very centre cannot be real, but must not give a NaN.
    return float(scale_m * math.log((ends_m + path_m) / max(ends_m - path_m, 1.0)))

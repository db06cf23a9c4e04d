"""The one-way range from the LEO, tagged at reception.

The range is c tau, where c tau = |receiver(t) - leo(t - tau)|. A receiver's clock that is ahead,
a LEO clock that is behind, and every hardware delay make the measured range longer.
"""

from flight.arrays import Record, Vector
from flight.kernels.forces import point_mass
from flight.kernels.jit import inlined
from flight.kernels.model import to_earth_fixed
from flight.kernels.orbit import Motion
from flight.kernels.vector import dot, minus, norm, plus, scaled, unit

SPEED_OF_LIGHT_M_S = 299_792_458.0


@inlined
def _oblateness(model: Record, position_m: Vector) -> Vector:
    pole, radial = to_earth_fixed(model)[2], unit(position_m)
    sine = dot(pole, radial)
    size_m_s2 = 1.5 * model.earth.quadrupole_m5_s2[2, 2] / dot(position_m, position_m) ** 2
    return plus(scaled(size_m_s2 * (1.0 - 5.0 * sine**2), radial), 2.0 * size_m_s2 * sine, pole)


@inlined
def signal_path_m(model: Record, leo: Motion, receiver_m: Vector) -> Vector:
    """From the LEO at transmission to the receiver, given both at the time of reception.

    The LEO is taken back over the light time by a cubic under the point mass and J2, which is
    good to 0.2 mm at the distance of the Moon.
    """
    r, v = leo
    gm_m3_s2 = model.earth.gm_m3_s2
    a = plus(point_mass(gm_m3_s2, r), 1.0, _oblateness(model, r))
    jerk = scaled(-gm_m3_s2 / norm(r) ** 3, plus(v, -3.0 * dot(r, v) / dot(r, r), r))
    instant_m = path_m = minus(receiver_m, r)
    for _ in range(3):  # Each pass gains a factor of c/v, about 40,000.
        tau_s = norm(path_m) * (1.0 / SPEED_OF_LIGHT_M_S)
        path_m = plus(instant_m, tau_s, plus(v, -tau_s / 2.0, plus(a, tau_s * (-1.0 / 3.0), jerk)))
    return path_m

"""Small effects of gravity, in Earth-centred GCRF. Arrays have a row for each epoch."""

import math

import numpy as np

from flight.compiler.arrays import Floats
from flight.interface import SPEED_OF_LIGHT_M_S, GravityField

Body = tuple[float, Floats]  # GM in m3/s2, and positions in m.

# From the IERS 2010 conventions: the rate of a clock at rest at infinity against TT, the Earth's
# Love number, the permanent tide's part of the normalised C20, and what the core's resonance takes
# from the K1 tide's part of C21 and S21.
_L_G = 6.969290134e-10
_LOVE_K2 = 0.30
_PERMANENT_C20 = 4.4228e-8 * -0.31460 * _LOVE_K2
_K1_RESONANCE = 470.9e-12


def lengths(vectors: Floats) -> Floats:
    """As a column, which broadcasts against the vectors."""
    return np.sqrt(dots(vectors, vectors))


def dots(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("...i,...i", a, b)[..., None])


def third_bodies_m_s2(bodies: list[Body], positions_m: Floats) -> Floats:
    """Their pull on the spacecraft, less their pull on the Earth."""
    total = np.zeros_like(positions_m)
    for gm_m3_s2, body_m in bodies:
        to_body_m = body_m - positions_m
        total += gm_m3_s2 * (to_body_m / lengths(to_body_m) ** 3 - body_m / lengths(body_m) ** 3)
    return total


def schwarzschild_m_s2(gm_m3_s2: float, states: Floats) -> Floats:
    """The Earth's relativistic correction."""
    r, v = states[:, :3], states[:, 3:]
    bracket = (4.0 * gm_m3_s2 / lengths(r) - dots(v, v)) * r + 4.0 * dots(r, v) * v
    return gm_m3_s2 / (SPEED_OF_LIGHT_M_S**2 * lengths(r) ** 3) * bracket


def solid_tides_m_s2(
    earth: GravityField, poles: Floats, bodies: list[Body], positions_m: Floats
) -> Floats:
    """The bulges of degree 2, less the permanent part, which a zero-tide field already holds."""
    scale_m5_s2 = earth.gm_m3_s2 * earth.radius_m**2
    total = -math.sqrt(5.0) * _PERMANENT_C20 * scale_m5_s2 * _bulge_per_m4(poles, positions_m)
    # K1 stands still among the stars. Its shape, yz, is a third of the difference of two bulges.
    for sign in (1.0, -1.0):
        bulge_per_m4 = _bulge_per_m4((poles + sign * np.eye(3)[1]) / math.sqrt(2.0), positions_m)
        total -= sign * math.sqrt(15.0) / 3.0 * _K1_RESONANCE * scale_m5_s2 * bulge_per_m4
    for gm_m3_s2, body_m in bodies:
        size_m5_s2 = _LOVE_K2 * gm_m3_s2 * earth.radius_m**5 / lengths(body_m) ** 3
        total += size_m5_s2 * _bulge_per_m4(body_m / lengths(body_m), positions_m)
    return total


def _bulge_per_m4(axes: Floats, positions_m: Floats) -> Floats:
    """The gradient of P2(cosine) / r^3, with the angle taken from an axis."""
    radials = positions_m / lengths(positions_m)
    cosines = dots(axes, radials)
    return (3.0 * cosines * axes + (1.5 - 7.5 * cosines**2) * radials) / lengths(positions_m) ** 4


def clock_rates(earth_gm_m3_s2: float, bodies: list[Body], states: Floats) -> Floats:
    """How much faster than TT a perfect clock runs. Other bodies act through their tides alone."""
    r, v = states[:, :3], states[:, 3:]
    energy_m2_s2 = earth_gm_m3_s2 / lengths(r) + dots(v, v) / 2.0
    for gm_m3_s2, body_m in bodies:
        at_earth_per_m = 1.0 / lengths(body_m) + dots(r, body_m) / lengths(body_m) ** 3
        energy_m2_s2 += gm_m3_s2 * (1.0 / lengths(body_m - r) - at_earth_per_m)
    return _L_G - energy_m2_s2[:, 0] / SPEED_OF_LIGHT_M_S**2


def shapiro_m(gm_m3_s2: float, ends_m: Floats, paths_m: Floats) -> Floats:
    """What the Earth's gravity adds to straight paths that end at `ends_m`."""
    around_m, straight_m = lengths(ends_m) + lengths(ends_m - paths_m), lengths(paths_m)
    # A path through the Earth's very centre, which needs occultation off, must stay finite.
    ratios = (around_m + straight_m) / np.maximum(around_m - straight_m, 1.0)
    return np.asarray(2.0 * gm_m3_s2 / SPEED_OF_LIGHT_M_S**2 * np.log(ratios[:, 0]))

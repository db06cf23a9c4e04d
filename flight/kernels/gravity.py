"""Spherical-harmonic gravity, by Cunningham's recursion in normalised form.

Each component of the acceleration is itself a series of solid harmonics, one degree higher than
the potential's. `fill_field` works out those three series once, so that the kernel's inner loop
is a plain sweep over order, which vectorises and has no singularity at the poles.
"""

import numpy as np

from flight.arrays import Record, Vector
from flight.kernels.jit import kernel
from flight.kernels.vector import norm, scaled
from flight.table import MAX_DEGREE, GravityField

_ROWS = MAX_DEGREE + 2
_ORDERS = _ROWS + 2
_STEP_1, _STEP_2, _X_COS, _X_SIN, _Y_COS, _Y_SIN, _Z_COS, _Z_SIN = range(8)

FIELD = np.dtype(
    [
        ("gm_m3_s2", "f8"),
        ("radius_m", "f8"),
        ("reach_m", "f8", _ROWS),  # Beyond reach_m[n], degree n and all above it are negligible.
        ("quadrupole_m5_s2", "f8", (3, 3)),  # Q of the degree-2 potential r'Qr / |r|^5.
        ("sectoral_step", "f8", _ROWS),
        ("terms", "f8", (_ROWS, 8, _ORDERS)),
        ("legendre", "f8", (_ROWS, _ORDERS)),
        ("cos_order", "f8", _ORDERS),
        ("sin_order", "f8", _ORDERS),
    ]
)


def fill_field(field: Record, source: GravityField, negligible_m_s2: float) -> None:
    """Prepare a zeroed FIELD. A degree is left out wherever it pulls less than `negligible`."""
    field["gm_m3_s2"], field["radius_m"] = source.gm_m3_s2, source.radius_m
    surface_m_s2 = source.gm_m3_s2 / source.radius_m**2
    for n in range(1, source.degree + 2):
        m = np.arange(n)
        field["sectoral_step"][n] = np.sqrt(3.0 if n == 1 else (2 * n + 1) / (2 * n))
        field["terms"][n, _STEP_1, :n] = np.sqrt((4 * n * n - 1) / (n * n - m * m))
        field["terms"][n, _STEP_2, :n] = np.sqrt(
            (2 * n + 1) * ((n - 1) ** 2 - m * m) / (abs(2 * n - 3) * (n * n - m * m))
        )
    for n in range(source.degree, 1, -1):
        _fill_gradient_series(field, source, n)
        power = np.sqrt((2 * n + 1) * (source.cosine[n] ** 2 + source.sine[n] ** 2).sum())
        ratio = surface_m_s2 * (n + 1) * power / negligible_m_s2
        field["reach_m"][n] = max(source.radius_m * ratio ** (1 / (n + 2)), field["reach_m"][n + 1])
    if source.degree >= 2:
        c20 = np.sqrt(5.0) * source.cosine[2, 0]
        (c21, c22), (s21, s22) = np.sqrt(3.75) * np.array([source.cosine, source.sine])[:, 2, 1:3]
        shape = [[c22 - c20 / 2, s22, c21], [s22, -c22 - c20 / 2, s21], [c21, s21, c20]]
        field["quadrupole_m5_s2"] = source.gm_m3_s2 * source.radius_m**2 * np.array(shape)


def _fill_gradient_series(field: Record, source: GravityField, n: int) -> None:
    """Montenbruck and Gill, Satellite Orbits, eq. 3.33, gathered by harmonic and normalised."""
    m = np.arange(n + 1)
    cosine, sine = source.cosine[n, : n + 1], np.where(m > 0, source.sine[n, : n + 1], 0.0)
    common = (2 * n + 1) / (2 * n + 3)
    up = np.sqrt(common * (n + m + 1) * (n + m + 2) * np.where(m == 0, 2, 1)) / 2
    down = np.sqrt(common * (n - m + 1) * (n - m + 2) * np.where(m == 1, 2, 1)) / 2
    level = np.sqrt(common * (n - m + 1) * (n + m + 1))
    row = field["terms"][n + 1]
    horizontal = slice(_X_COS, _Y_SIN + 1)
    row[horizontal, 1 : n + 2] += up * np.array([-cosine, -sine, sine, -cosine])
    row[horizontal, :n] += (down * np.array([cosine, sine, sine, -cosine]))[:, 1:]
    row[_Z_COS : _Z_SIN + 1, : n + 1] = -level * np.array([cosine, sine])


@kernel
def harmonics(field: Record, position_m: Vector) -> Vector:
    """Acceleration from degree 2 upwards, in the body-fixed frame."""
    distance_m = norm(position_m)
    top = 2
    while distance_m < field.reach_m[top]:
        top += 1
    x, y, z = scaled(1.0 / distance_m, position_m)
    ratio = field.radius_m / distance_m
    terms, legendre, cos, sin = field.terms, field.legendre, field.cos_order, field.sin_order

    cos[0], sin[0] = 1.0, 0.0
    for m in range(top):
        cos[m + 1], sin[m + 1] = x * cos[m] - y * sin[m], x * sin[m] + y * cos[m]
    legendre[0, 0] = ratio
    legendre[1, 0] = terms[1, _STEP_1, 0] * z * ratio * ratio
    legendre[1, 1] = field.sectoral_step[1] * ratio * ratio

    one_back, two_back = z * ratio, ratio * ratio
    ax = ay = az = 0.0
    for below in range(top - 1):
        n = below + 2
        # The sweep runs on to a multiple of four, over zero terms, to leave no scalar remainder.
        for m in range((n + 3) & ~3):
            value = (
                terms[n, _STEP_1, m] * one_back * legendre[below + 1, m]
                - terms[n, _STEP_2, m] * two_back * legendre[below, m]
            )
            legendre[n, m] = value
            real, imaginary = value * cos[m], value * sin[m]
            ax += terms[n, _X_COS, m] * real + terms[n, _X_SIN, m] * imaginary
            ay += terms[n, _Y_COS, m] * real + terms[n, _Y_SIN, m] * imaginary
            az += terms[n, _Z_COS, m] * real + terms[n, _Z_SIN, m] * imaginary
        value = field.sectoral_step[n] * ratio * legendre[n - 1, n - 1]
        legendre[n, n] = value
        ax += value * (terms[n, _X_COS, n] * cos[n] + terms[n, _X_SIN, n] * sin[n])
        ay += value * (terms[n, _Y_COS, n] * cos[n] + terms[n, _Y_SIN, n] * sin[n])
    return scaled(field.gm_m3_s2 / field.radius_m**2, (ax, ay, az))

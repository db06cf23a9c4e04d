"""Spherical-harmonic gravity, by Cunningham's (1970) recursion in normalised form.

Each component of the acceleration is itself a series of solid harmonics, one degree higher than the
potential's (Montenbruck and Gill, Satellite Orbits, section 3.2). `fill_field` works out those
three series once, so that the kernel's inner loop is a plain sweep over order, which vectorises and
has no singularity at the poles.
"""

import numpy as np

from flight.compiler.arrays import Floats
from flight.compiler.fields import field
from flight.compiler.intrinsics import stack_floats
from flight.compiler.jit import kernel
from flight.compiler.records import Record
from flight.core.math.vector import Vector, norm
from flight.core.table import MAX_DEGREE, GravityField

# A sweep takes two degrees, 2p + 1 and 2p + 2. Its terms are padded to whole vectors and follow
# the last sweep's with no gap, so the processor streams them and is left no scalar remainder.
_PAIRS, _VECTOR = MAX_DEGREE // 2 + 1, 4
_WIDTHS = (2 * np.arange(_PAIRS) + 2 + _VECTOR) & -_VECTOR
_STARTS = np.cumsum(_WIDTHS) - _WIDTHS
_ORDERS = int(_WIDTHS[-1])
_STEP_1, _STEP_2, _X_COS, _X_SIN, _Y_COS, _Y_SIN, _Z_COS, _Z_SIN = range(8)


class Field(Record):
    """A body's gravity field, in the form that `harmonics` sums."""

    # For an odd and an even degree, these are the recursion's two factors and the six series.
    terms: Floats = field(2, 8, int(_WIDTHS.sum()), is_aligned=True)
    reach_m: Floats = field(_ORDERS)  # Beyond reach_m[n], degree n and all above it are negligible.
    quadrupole_m5_s2: Floats = field(3, 3)  # This is Q of the degree-2 potential, r'Qr / |r|^5.
    gm_m3_s2: float
    radius_m: float


def fill_field(body: Field, source: GravityField, negligible_m_s2: float) -> None:
    """Prepare a new `Field`. A degree is left out wherever it pulls less than is negligible."""
    body.gm_m3_s2, body.radius_m = source.gm_m3_s2, source.radius_m
    for n in range(3, source.degree + 3):
        pair, half = divmod(n - 1, 2)
        if pair < _PAIRS:
            row = body.terms[half, :, _STARTS[pair] : _STARTS[pair] + _WIDTHS[pair]]
            _fill_recursion(row, n)
            if n - 1 <= source.degree:
                row[_X_COS:, : n + 1] = gradient_series(source, n - 1)
    surface_m_s2 = source.gm_m3_s2 / source.radius_m**2
    for n in range(source.degree, 1, -1):
        power = np.sqrt((2 * n + 1) * (source.cosine[n] ** 2 + source.sine[n] ** 2).sum())
        ratio = surface_m_s2 * (n + 1) * power / negligible_m_s2
        body.reach_m[n] = max(source.radius_m * ratio ** (1 / (n + 2)), body.reach_m[n + 1])
    if source.degree >= 2:
        c20 = np.sqrt(5.0) * source.cosine[2, 0]
        (c21, c22), (s21, s22) = np.sqrt(3.75) * np.array([source.cosine, source.sine])[:, 2, 1:3]
        shape = [[c22 - c20 / 2, s22, c21], [s22, -c22 - c20 / 2, s21], [c21, s21, c20]]
        body.quadrupole_m5_s2 = source.gm_m3_s2 * source.radius_m**2 * np.array(shape)


def _fill_recursion(row: Floats, n: int) -> None:
    """Each order's Legendre function is carried as a multiple of its sectoral one.

    So it is one until the degree passes the order, and the sectoral needs no case of its own.
    """
    m = np.arange(n)
    row[_STEP_1, :n] = np.sqrt((4 * n * n - 1) / (n * n - m * m))
    row[_STEP_2, :n] = -np.sqrt(
        (2 * n + 1) * ((n - 1) ** 2 - m * m) / (abs(2 * n - 3) * (n * n - m * m))
    )
    row[_STEP_2, n:] = 1.0


def gradient_series(source: GravityField, n: int) -> Floats:
    """Montenbruck and Gill, Satellite Orbits, eq. 3.33, gathered by harmonic and normalised.

    Returns, for each order of degree n + 1, the cosine's and the sine's terms of x, y and z.
    """
    m = np.arange(n + 1)
    cosine, sine = source.cosine[n, : n + 1], np.where(m > 0, source.sine[n, : n + 1], 0.0)
    common = (2 * n + 1) / (2 * n + 3)
    up = np.sqrt(common * (n + m + 1) * (n + m + 2) * np.where(m == 0, 2, 1)) / 2
    down = np.sqrt(common * (n - m + 1) * (n - m + 2) * np.where(m == 1, 2, 1)) / 2
    level = np.sqrt(common * (n - m + 1) * (n + m + 1))
    series = np.zeros((6, n + 2))
    series[:4, 1:] += up * np.array([-cosine, -sine, sine, -cosine])
    series[:4, :n] += (down * np.array([cosine, sine, sine, -cosine]))[:, 1:]
    series[4:, : n + 1] = -level * np.array([cosine, sine])
    series[:, 1:] *= np.sqrt(2.0 * np.cumprod((2 * m + 3) / (2 * m + 2)))  # The sectorals.
    return series


@kernel
def _series(terms: Floats, row: int, k: int, odd: float, even: float, c: float, s: float) -> float:
    """One order's share of one axis's acceleration, from an odd degree and the next even one."""
    by_cos = odd * terms[0, row, k] + even * terms[1, row, k]
    by_sin = odd * terms[0, row + 1, k] + even * terms[1, row + 1, k]
    return float(by_cos * c + by_sin * s)


@kernel
def highest_degree(body: Field, distance_m: float) -> int:
    """The highest degree of a field whose pull is not negligible at this distance."""
    degree = 1
    while distance_m < body.reach_m[degree + 1]:
        degree += 1
    return degree


@kernel
def harmonics(body: Field, position_m: Vector) -> Vector:
    """Acceleration from degree 2 upwards, in the body-fixed frame."""
    distance_m = norm(position_m)
    degree = highest_degree(body, distance_m)
    x, y, z = position_m / distance_m
    terms, cos, sin = body.terms, stack_floats(_ORDERS), stack_floats(_ORDERS)
    odds, evens = stack_floats(_ORDERS), stack_floats(_ORDERS)

    c, s = 1.0, 0.0
    for m in range(_WIDTHS[degree // 2]):
        cos[m], sin[m], odds[m], evens[m] = c, s, 1.0, 1.0
        c, s = x * c - y * s, x * s + y * c

    # Degrees 1 and 2 have no terms, so their sweep is only these three values.
    odds[0], evens[0], evens[1] = 3.0**0.5 * z, 1.25**0.5 * (3.0 * z * z - 1.0), 5.0**0.5 * z

    ratio = body.radius_m / distance_m
    weight = ratio**4
    ax = ay = az = 0.0
    for pair in range(1, degree // 2 + 1):
        first = max(_STARTS[pair], 0)  # Spares each access numba's test for a negative index.
        for m in range(_WIDTHS[pair]):
            k, c, s = first + m, cos[m], sin[m]
            odd, even = odds[m], evens[m]
            odd = terms[0, _STEP_1, k] * z * even + terms[0, _STEP_2, k] * odd
            even = terms[1, _STEP_1, k] * z * odd + terms[1, _STEP_2, k] * even
            odds[m], evens[m] = odd, even
            odd, even = odd * weight, even * weight * ratio
            ax += _series(terms, _X_COS, k, odd, even, c, s)
            ay += _series(terms, _Y_COS, k, odd, even, c, s)
            az += _series(terms, _Z_COS, k, odd, even, c, s)
        weight *= ratio * ratio
    surface_m_s2 = body.gm_m3_s2 / body.radius_m**2
    return surface_m_s2 * Vector(ax, ay, az)

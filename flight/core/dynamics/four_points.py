"""The series of `gravity` at four points at once, one in each lane of a vector.

`gravity.harmonics` is its definition. That kernel spends its time fetching coefficients, so here
each is fetched once for all four points, and the recursion is scaled to need only one coefficient.
It takes the time of two and a half single points.
"""

import math

import numpy as np

from flight.compiler.arrays import Floats
from flight.compiler.fields import field
from flight.compiler.jit import outlined
from flight.compiler.lanes import (
    LANES,
    all_lanes,
    lane,
    load_lanes,
    root_of_lanes,
    store_lanes,
)
from flight.compiler.records import Record
from flight.core.dynamics.gravity import Field, gradient_series, highest_degree
from flight.core.table import MAX_DEGREE, GravityField

_X_COS, _X_SIN, _Y_COS, _Y_SIN, _Z_COS, _Z_SIN, _NEXT = _COLUMNS = range(7)
_ORDERS = MAX_DEGREE + 3
ROWS_FLOATS = 3 * LANES


class SeriesByOrder(Record):
    """Order by order, `terms` has a row for each degree from that order up to `top`."""

    top: int
    terms: Floats = field(_ORDERS * (_ORDERS + 1) // 2, len(_COLUMNS))


def fill_by_order(series: SeriesByOrder, source: GravityField) -> None:
    """Each Legendre function is carried as a multiple of the monic polynomial in z that it holds.

    Those follow Q(n) = z Q(n - 1) + NEXT(n - 2) Q(n - 2) from Q(m) = 1.
    """
    series.top = top = (source.degree | 1) + 1
    terms, leading = np.zeros((top + 1, len(_COLUMNS), top + 1)), np.ones(top + 1)
    for n in range(1, top + 1):
        squares = (4 * n * n - 1) / (n * n - np.arange(n) ** 2)
        leading[:n] *= np.sqrt(squares)
        terms[n - 1, _NEXT, :n] = -1.0 / squares
        if 2 <= n - 1 <= source.degree:
            terms[n, :_NEXT, : n + 1] = leading[: n + 1] * gradient_series(source, n - 1)
    orders, degrees = np.triu_indices(top + 1)
    series.terms[: len(orders)] = terms[degrees, :, orders]


@outlined
def harmonics_of_four(body: Field, series: SeriesByOrder, most_degree: int, rows: Floats) -> None:
    """Replace four body-fixed positions with their accelerations from degree 2 upwards.

    `rows` holds the four x, then the y, then the z.
    """
    x, y, z = load_lanes(rows, 0), load_lanes(rows, LANES), load_lanes(rows, 2 * LANES)
    squares_m2 = x * x + y * y + z * z
    nearest_m2 = min(
        lane(squares_m2, 0), lane(squares_m2, 1), lane(squares_m2, 2), lane(squares_m2, 3)
    )
    degree = min(highest_degree(body, math.sqrt(nearest_m2)), most_degree)
    # The series are in each point's image in the body's sphere.
    per_m = body.radius_m / squares_m2
    x, y, z, square = per_m * x, per_m * y, per_m * z, per_m * body.radius_m

    zero, one = all_lanes(0.0), all_lanes(1.0)
    ax, ay, az, cos, sin = zero, zero, zero, one, zero
    top, first = (degree | 1) + 1, 0
    for m in range(top + 1):
        x_cos = x_sin = y_cos = y_sin = z_cos = z_sin = before = zero
        q, terms = one, series.terms[first:]
        for index in range(top + 1 - m):
            term = terms[index]
            x_cos, x_sin = x_cos + term[_X_COS] * q, x_sin + term[_X_SIN] * q
            y_cos, y_sin = y_cos + term[_Y_COS] * q, y_sin + term[_Y_SIN] * q
            z_cos, z_sin = z_cos + term[_Z_COS] * q, z_sin + term[_Z_SIN] * q
            q, before = z * q + before, square * term[_NEXT] * q
        ax += x_cos * cos + x_sin * sin
        ay += y_cos * cos + y_sin * sin
        az += z_cos * cos + z_sin * sin
        cos, sin = x * cos - y * sin, x * sin + y * cos
        first += series.top + 1 - m
    scale_m_s2 = body.gm_m3_s2 / body.radius_m**2 * root_of_lanes(square)
    store_lanes(rows, 0, scale_m_s2 * ax)
    store_lanes(rows, LANES, scale_m_s2 * ay)
    store_lanes(rows, 2 * LANES, scale_m_s2 * az)

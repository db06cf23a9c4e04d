"""Harris-Priester air density at mean solar activity (Montenbruck and Gill, table 3.8)."""

import math

import numpy as np

from flight.compiler.jit import kernel
from flight.core.constants import EARTH_RADIUS_M
from flight.core.math.vector import Vector, dot, norm, unit

_FLATTENING = 1 / 298.257223563
_BULGE_LAG_RAD = math.radians(30.0)
_KG_M3_PER_G_KM3 = 1e-12

_HEIGHT_M = 1e3 * np.array(
    [100, *range(120, 300, 10), *range(300, 800, 20), *range(800, 1001, 40)], dtype=np.float64
)
# fmt: off
_LOG_NIGHT_KG_M3 = np.log(_KG_M3_PER_G_KM3 * np.array([
    497400, 24900, 8377, 3899, 2122, 1263, 800.8, 528.3, 361.7, 255.7,
    183.9, 134.1, 99.49, 74.88, 57.09, 44.03, 34.30, 26.97, 21.39, 17.08,
    10.99, 7.214, 4.824, 3.274, 2.249, 1.558, 1.091, 0.7701, 0.5474, 0.3916,
    0.2819, 0.2042, 0.1488, 0.1092, 0.08070, 0.06012, 0.04519, 0.03430, 0.02632, 0.02043,
    0.01607, 0.01281, 0.01036, 0.008496, 0.007069, 0.004680, 0.003200, 0.002210, 0.001560, 0.001150,
]))
_LOG_DAY_KG_M3 = np.log(_KG_M3_PER_G_KM3 * np.array([
    497400, 24900, 8710, 4059, 2215, 1344, 875.8, 601.0, 429.7, 316.2,
    239.6, 185.3, 145.5, 115.7, 93.08, 75.55, 61.82, 50.95, 42.26, 35.26,
    25.11, 18.19, 13.37, 9.955, 7.492, 5.684, 4.355, 3.362, 2.612, 2.042,
    1.605, 1.267, 1.005, 0.7997, 0.6390, 0.5123, 0.4121, 0.3325, 0.2691, 0.2185,
    0.1779, 0.1452, 0.1190, 0.09776, 0.08059, 0.05741, 0.04210, 0.03130, 0.02360, 0.01810,
]))
# fmt: on
_THINNEST_M = 10e3  # Every layer is a whole number of these.
_LAYERS = np.searchsorted(_HEIGHT_M[1:], np.arange(0.0, _HEIGHT_M[-1], _THINNEST_M), "right")
TOP_OF_AIR_M = EARTH_RADIUS_M + float(_HEIGHT_M[-1])


@kernel
def air_density_kg_m3(position_m: Vector, sun_m: Vector) -> float:
    """Density at a point, with both vectors in a frame whose z is the Earth's axis."""
    distance_m = norm(position_m)
    sin_latitude = position_m.z / distance_m
    height_m = distance_m - EARTH_RADIUS_M * (1.0 - _FLATTENING * sin_latitude**2)
    if not height_m < _HEIGHT_M[-1]:
        return 0.0
    layer = _LAYERS[int(max(height_m, 0.0) / _THINNEST_M)]
    up = max(height_m - _HEIGHT_M[layer], 0.0) / (_HEIGHT_M[layer + 1] - _HEIGHT_M[layer])
    night = math.exp((1.0 - up) * _LOG_NIGHT_KG_M3[layer] + up * _LOG_NIGHT_KG_M3[layer + 1])
    day = math.exp((1.0 - up) * _LOG_DAY_KG_M3[layer] + up * _LOG_DAY_KG_M3[layer + 1])

    x, y, z = unit(sun_m)
    cos_lag, sin_lag = math.cos(_BULGE_LAG_RAD), math.sin(_BULGE_LAG_RAD)
    apex = Vector(x * cos_lag - y * sin_lag, x * sin_lag + y * cos_lag, z)
    # The sixth power of the cosine of the half angle, as the model advises for polar orbits.
    bulge = (0.5 + 0.5 * dot(apex, position_m) / distance_m) ** 3
    return night + (day - night) * bulge

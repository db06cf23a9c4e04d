"""The environment as kernels see it: gravity fields, and where the Moon and the Sun are.

Kernel time, `time_s`, is seconds of TT since an origin, by default the start of the table.
"""

import numpy as np

from flight.compiler.arrays import CACHE_LINE_BYTES, Floats, Record, Records
from flight.compiler.intrinsics import add_to_row, clear_row, copy_row, stack_floats
from flight.compiler.jit import inlined, kernel
from flight.compiler.lanes import LANES
from flight.core.dynamics.four_points import BY_ORDER, fill_by_order
from flight.core.dynamics.gravity import FIELD, fill_field
from flight.core.math.vector import Matrix, Vector
from flight.core.table import (
    CHANNELS,
    CHEBYSHEV_TERMS,
    MOON,
    PLANETS,
    SUN,
    TO_EARTH_FIXED,
    TO_MOON_FIXED,
    Table,
)

# A steady pull of this size moves a DRO by some centimetres in ten days.
ONBOARD_NEGLIGIBLE_M_S2 = 1e-13

NODES = LANES
# A stretch of orbit, which `collocation` fits. Times are offsets from `time_s`.
CURVE = np.dtype(
    [
        ("time_s", "f8"),
        ("first_s", "f8"),
        ("span_s", "f8"),
        ("motion", "f8", 6),  # At `time_s`.
        ("terms", "f8", (NODES, 3)),  # Of the acceleration, by power of the offset.
        # At each node: the acceleration, its part that is held while the curve settles, the sky.
        ("pulls", "f8", (NODES, 3)),
        ("held", "f8", (NODES, 3)),
        ("moons_m", "f8", (NODES, 3)),
        ("to_earth_fixed", "f8", (NODES, 9)),
    ]
)

MODEL = np.dtype(
    [
        ("earth", FIELD),
        ("moon", FIELD),
        # Working space. The rows come first, where they start on a cache line.
        ("bodies", "f8", CHANNELS),
        ("step_bodies", "f8", (3, 8)),  # The Moon and the Sun at a step's start, middle and end.
        ("transition", "f8", (6, 8)),
        ("curve", CURVE),
        ("located_s", "f8"),
        ("step_span_s", "f8", 2),
        ("lighting", "f8"),
        # Constants.
        ("moon_gm_m3_s2", "f8"),
        ("sun_gm_m3_s2", "f8"),
        ("planet_gms_m3_s2", "f8", PLANETS),
        ("start_s", "f8"),
        ("segment_s", "f8"),
        ("earth_by_order", BY_ORDER),
    ]
)


def make_model(
    table: Table, negligible_m_s2: float = ONBOARD_NEGLIGIBLE_M_S2, origin_ns: int | None = None
) -> Records:
    """A one-element MODEL array, to be passed to kernels along with `table.sky`."""
    memory = np.zeros(MODEL.itemsize + CACHE_LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE_BYTES
    models = memory[start : start + MODEL.itemsize].view(MODEL)
    model = models[0]
    fill_field(model["earth"], table.earth, negligible_m_s2)
    fill_by_order(model["earth_by_order"], table.earth)
    fill_field(model["moon"], table.moon, negligible_m_s2)
    model["moon_gm_m3_s2"], model["sun_gm_m3_s2"] = table.moon_gm_m3_s2, table.sun_gm_m3_s2
    model["planet_gms_m3_s2"] = table.planet_gms_m3_s2 or 0.0
    model["start_s"] = 0.0 if origin_ns is None else (table.start_ns - origin_ns) / 1e9
    model["located_s"] = model["step_span_s"] = np.nan
    model["segment_s"] = table.segment_ns / 1e9
    return models


@kernel
def covers(model: Record, sky: Floats, time_s: float) -> bool:
    return bool(0.0 <= time_s - model.start_s <= len(sky) * model.segment_s)


@inlined
def _sum_series(
    model: Record, sky: Floats, time_s: float, first: int, count: int, sums: Floats
) -> None:
    segments = (time_s - model.start_s) / model.segment_s
    segment = min(max(int(segments), 0), len(sky) - 1)
    x = 2.0 * (segments - segment) - 1.0
    clear_row(sums, count)
    before, chebyshev = x, 1.0
    for term in range(CHEBYSHEV_TERMS):
        add_to_row(sums, chebyshev, sky[segment, term, first:], count)
        before, chebyshev = chebyshev, 2.0 * x * chebyshev - before


@inlined
def evaluate_planets(model: Record, sky: Floats, time_s: float, positions_m: Floats) -> None:
    """Only for a table that has them."""
    _sum_series(model, sky, time_s, CHANNELS, 3 * PLANETS, positions_m)


@inlined
def evaluate_sky(model: Record, sky: Floats, time_s: float, channels: Floats) -> None:
    """Fill `channels` with that many of the table's, from the first on: a multiple of four."""
    sums = stack_floats(CHANNELS)  # Which the compiler keeps in registers.
    _sum_series(model, sky, time_s, 0, CHANNELS, sums)
    copy_row(channels, sums, len(channels))


@kernel
def locate_bodies(model: Record, sky: Floats, time_s: float) -> None:
    """Evaluate the table at a time. The accessors below, and the forces, then refer to it."""
    if time_s != model.located_s:
        model.located_s = time_s
        evaluate_sky(model, sky, time_s, model.bodies)


@kernel
def moon_position_m(model: Record) -> Vector:
    return Vector(model.bodies[MOON], model.bodies[MOON + 1], model.bodies[MOON + 2])


@kernel
def sun_position_m(model: Record) -> Vector:
    return Vector(model.bodies[SUN], model.bodies[SUN + 1], model.bodies[SUN + 2])


@kernel
def as_matrix(flat: Floats) -> Matrix:
    return (
        Vector(flat[0], flat[1], flat[2]),
        Vector(flat[3], flat[4], flat[5]),
        Vector(flat[6], flat[7], flat[8]),
    )


@kernel
def to_earth_fixed(model: Record) -> Matrix:
    return as_matrix(model.bodies[TO_EARTH_FIXED:])


@kernel
def to_moon_fixed(model: Record) -> Matrix:
    return as_matrix(model.bodies[TO_MOON_FIXED:])

"""The environment as kernels see it: gravity fields, and where the Moon and the Sun are.

A kernel's `time_s` is in seconds of TT since an origin, which in flight is the first epoch.
"""

import math

from flight.compiler.arrays import Floats
from flight.compiler.fields import field
from flight.compiler.intrinsics import add_to_row, clear_row, copy_row, stack_floats
from flight.compiler.jit import inlined, kernel
from flight.compiler.lanes import LANES
from flight.compiler.records import Record
from flight.core.dynamics.four_points import SeriesByOrder, fill_by_order
from flight.core.dynamics.gravity import Field, fill_field
from flight.core.math.vector import Matrix, Motion, Vector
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
STEP_START, STEP_MIDDLE, STEP_END = range(3)  # These are the rows of `Model.step_bodies`.

NODES = LANES


class Curve(Record):
    """A stretch of orbit as a polynomial, which `collocation` fits. Offsets count from `time_s`."""

    time_s: float
    first_s: float
    span_s: float
    motion: Motion  # This is at `time_s`.
    terms: Floats = field(NODES, 3)  # These are the acceleration's, by power of the offset.
    # For each node, these are the acceleration, the part of it that is held while the curve
    # settles, and the sky.
    pulls: Floats = field(NODES, 3)
    held: Floats = field(NODES, 3)
    moons_m: Floats = field(NODES, 3)
    to_earth_fixed: Floats = field(NODES, 9)


class Model(Record):
    """The environment, which comes from the table, and the working space of the integrators."""

    earth: Field
    moon: Field
    earth_by_order: SeriesByOrder
    moon_gm_m3_s2: float
    sun_gm_m3_s2: float
    planet_gms_m3_s2: Floats = field(PLANETS)
    start_s: float
    segment_s: float
    sky: Floats = field("segments", CHEBYSHEV_TERMS, "channels")

    # `locate_bodies` leaves the sky at `located_s` here.
    bodies: Floats = field(CHANNELS, is_aligned=True)
    located_s: float
    # These are the Moon and the Sun at the start, the middle and the end of one step.
    step_bodies: Floats = field(3, 8, is_aligned=True)
    step_start_s: float
    step_s: float
    transition: Floats = field(6, 8, is_aligned=True)  # `fill_transition` leaves its matrix here.
    curve: Curve  # This is the integrator's last substep.
    lighting: float  # This is the share of the Sun's disc that `radiation` last found in view.


def model_sizes(table: Table) -> dict[str, int]:
    return {"segments": len(table.sky), "channels": table.sky.shape[2]}


def fill_model(model: Model, table: Table, negligible_m_s2: float, origin_ns: int) -> None:
    """Prepare a new `Model`, whose times will count from `origin_ns`."""
    fill_field(model.earth, table.earth, negligible_m_s2)
    fill_by_order(model.earth_by_order, table.earth)
    fill_field(model.moon, table.moon, negligible_m_s2)
    model.moon_gm_m3_s2, model.sun_gm_m3_s2 = table.moon_gm_m3_s2, table.sun_gm_m3_s2
    model.planet_gms_m3_s2[: len(table.planet_gms_m3_s2)] = table.planet_gms_m3_s2
    model.segment_s, model.sky = table.segment_ns / 1e9, table.sky
    start_table_at(model, (table.start_ns - origin_ns) / 1e9)


def start_table_at(model: Model, start_s: float) -> None:
    """Set the time of the table's start, and forget the skies that were found by the old one."""
    model.start_s = start_s
    model.located_s = model.step_start_s = model.step_s = math.nan


def make_model(table: Table, negligible_m_s2: float = ONBOARD_NEGLIGIBLE_M_S2) -> Model:
    """A model by itself, whose times count from the start of the table."""
    model = Model.allocate(model_sizes(table))
    fill_model(model, table, negligible_m_s2, table.start_ns)
    return model


@kernel
def covers(model: Model, time_s: float) -> bool:
    return 0.0 <= time_s - model.start_s <= len(model.sky) * model.segment_s


@inlined
def _sum_series(model: Model, time_s: float, first: int, count: int, sums: Floats) -> None:
    """Sum the Chebyshev series of `count` channels, from the `first` on."""
    sky, segments = model.sky, (time_s - model.start_s) / model.segment_s
    segment = min(max(int(segments), 0), len(sky) - 1)
    x = 2.0 * (segments - segment) - 1.0
    clear_row(sums, count)
    before, chebyshev = x, 1.0
    for term in range(CHEBYSHEV_TERMS):
        add_to_row(sums, chebyshev, sky[segment, term, first:], count)
        before, chebyshev = chebyshev, 2.0 * x * chebyshev - before


@inlined
def evaluate_planets(model: Model, time_s: float, positions_m: Floats) -> None:
    """Fill in the planets' positions. The table must have them."""
    _sum_series(model, time_s, CHANNELS, 3 * PLANETS, positions_m)


@inlined
def evaluate_sky(model: Model, time_s: float, channels: Floats) -> None:
    """Fill `channels` with that many of the table's, from the first on: a multiple of four."""
    sums = stack_floats(CHANNELS)  # The compiler keeps these in registers.
    _sum_series(model, time_s, 0, CHANNELS, sums)
    copy_row(channels, sums, len(channels))


@kernel
def locate_bodies(model: Model, time_s: float) -> None:
    """Evaluate the table at a time. The accessors below, and the forces, then refer to it."""
    if time_s != model.located_s:
        model.located_s = time_s
        evaluate_sky(model, time_s, model.bodies)


@kernel
def moon_position_m(model: Model) -> Vector:
    return Vector(model.bodies[MOON], model.bodies[MOON + 1], model.bodies[MOON + 2])


@kernel
def sun_position_m(model: Model) -> Vector:
    return Vector(model.bodies[SUN], model.bodies[SUN + 1], model.bodies[SUN + 2])


@kernel
def as_matrix(flat: Floats) -> Matrix:
    return (
        Vector(flat[0], flat[1], flat[2]),
        Vector(flat[3], flat[4], flat[5]),
        Vector(flat[6], flat[7], flat[8]),
    )


@kernel
def to_earth_fixed(model: Model) -> Matrix:
    return as_matrix(model.bodies[TO_EARTH_FIXED:])


@kernel
def to_moon_fixed(model: Model) -> Matrix:
    return as_matrix(model.bodies[TO_MOON_FIXED:])

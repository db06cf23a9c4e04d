"""A stretch of orbit by Gauss collocation: the acceleration is a cubic that is right at four nodes.

That is of eighth order at the stretch's end, and gives the motion anywhere within it too. Such a
curve is found by iteration, but only the large forces need take part. They alone place the nodes
to some centimetres in low orbit, and the small forces, which are costly, are then taken once.
"""

import numpy as np

from flight.common.arrays import Floats, Record, Vector
from flight.common.table import MOON, TO_EARTH_FIXED
from flight.kernels.compiler.intrinsics import stack_floats
from flight.kernels.compiler.jit import inlined, kernel, outlined
from flight.kernels.compiler.lanes import LANES
from flight.kernels.dynamics.forces import (
    Surface,
    local_forces,
    oblate_earth,
    point_mass,
    point_masses,
    radiation,
)
from flight.kernels.dynamics.four_points import ROWS_FLOATS, harmonics_of_four
from flight.kernels.dynamics.model import (
    NODES,
    as_matrix,
    evaluate_sky,
    locate_bodies,
    moon_position_m,
    sun_position_m,
    to_earth_fixed,
)
from flight.kernels.dynamics.vector import (
    Motion,
    dot,
    minus,
    motion_of,
    plus,
    position,
    scaled,
    times,
    transposed_times,
)

# Shares of the span, from its middle.
_PLACES, _WEIGHTS = (each / 2 for each in np.polynomial.legendre.leggauss(NODES))
_TO_POWERS = np.linalg.inv(np.vander(_PLACES, increasing=True))

# Across a shadow's edge the light is sampled in this many parts, each with its own nodes. The
# cubic that is nearest to the samples, by least squares, does to the orbit what they would.
_PARTS = 12
_FINE_PLACES = ((np.arange(_PARTS)[:, None] + 0.5 + _PLACES) / _PARTS - 0.5).ravel()
_FINE_SHARES = np.vander(_FINE_PLACES, NODES, increasing=True) @ _TO_POWERS / _WEIGHTS
_FINE_SHARES *= np.tile(_WEIGHTS / _PARTS, _PARTS)[:, None]

# Each pass gains a factor of about 1000. These are the changes, over the pull, at which to stop.
_ROUGHLY, _FULLY = 1e-3, 1e-11
_MOST_PASSES = 8
_ROTATION_FLOATS = 9 * NODES


@kernel
def motion_on(curve: Record, offset_s: float) -> Motion:
    r = v = (0.0, 0.0, 0.0)
    for power in range(NODES - 1, -1, -1):
        term = position(curve.terms[power])
        v = plus(scaled(1.0 / (power + 1), term), offset_s, v)
        r = plus(scaled(1.0 / ((power + 1) * (power + 2)), term), offset_s, r)
    r0, v0 = motion_of(curve.motion[:])
    return plus(r0, offset_s, plus(v0, offset_s, r)), plus(v0, offset_s, v)


@kernel
def _offset_s(curve: Record, place: float) -> float:
    return float(curve.first_s + curve.span_s * (0.5 + place))


@kernel
def _put(row: Floats, vector: Vector) -> None:
    row[0], row[1], row[2] = vector


@kernel
def _hold(curve: Record, node: int, factor: float, pull: Vector) -> None:
    _put(curve.held[node], plus(position(curve.held[node]), factor, pull))


@inlined
def _large_forces(model: Record, curve: Record, node: int, position_m: Vector) -> Vector:
    from_moon_m = minus(position_m, position(curve.moons_m[node]))
    return plus(oblate_earth(model, position_m), 1.0, point_mass(model.moon_gm_m3_s2, from_moon_m))


@inlined
def _interpolate(curve: Record) -> None:
    """From `pulls` to `terms`: in powers of the offset from the middle, and then shifted."""
    terms, middle_s, scale = curve.terms, _offset_s(curve, 0.0), 1.0
    for power in range(NODES):
        term = (0.0, 0.0, 0.0)
        for node in range(NODES):
            term = plus(term, _TO_POWERS[power, node], position(curve.pulls[node]))
        _put(terms[power], scaled(scale, term))
        scale /= curve.span_s
    for lowest in range(NODES - 1):
        for power in range(NODES - 2, lowest - 1, -1):
            _put(terms[power], plus(position(terms[power]), -middle_s, position(terms[power + 1])))


@outlined
def settle(model: Record, sky: Floats, curve: Record, tolerance: float) -> None:
    """Picard's iteration under the large forces, with the rest as they are held."""
    locate_bodies(model, sky, curve.time_s)
    for _ in range(_MOST_PASSES):
        change = size = 0.0
        for node in range(NODES):
            position_m = motion_on(curve, _offset_s(curve, _PLACES[node]))[0]
            pull = _large_forces(model, curve, node, position_m)
            pull = plus(pull, 1.0, position(curve.held[node]))
            step = minus(pull, position(curve.pulls[node]))
            change, size = change + dot(step, step), size + dot(pull, pull)
            _put(curve.pulls[node], pull)
        _interpolate(curve)
        if change < tolerance**2 * size:
            break


@outlined
def _light_at(model: Record, sky: Floats, curve: Record, place: float) -> Vector:
    offset_s = _offset_s(curve, place)
    locate_bodies(model, sky, curve.time_s + offset_s)
    return radiation(model, motion_on(curve, offset_s)[0])


@inlined
def _hold_edge_of_shadow(model: Record, sky: Floats, curve: Record, surface_m2_kg: float) -> None:
    """Replace the light at the nodes with that of finer samples."""
    for node in range(NODES):
        _hold(curve, node, -surface_m2_kg, _light_at(model, sky, curve, _PLACES[node]))
    for sample in range(len(_FINE_PLACES)):
        light = _light_at(model, sky, curve, _FINE_PLACES[sample])
        for node in range(NODES):
            _hold(curve, node, surface_m2_kg * _FINE_SHARES[sample, node], light)


@inlined
def _hold_small_forces(model: Record, sky: Floats, curve: Record, surface: Surface) -> None:
    """Add all the forces at the nodes to what is held."""
    rows, rotations = stack_floats(ROWS_FLOATS), stack_floats(_ROTATION_FLOATS)
    darkest, brightest = 1.0, 0.0
    for node in range(NODES):
        offset_s = _offset_s(curve, _PLACES[node])
        r, v = motion_on(curve, offset_s)
        locate_bodies(model, sky, curve.time_s + offset_s)
        _hold(
            curve, node, 1.0, point_masses(model, moon_position_m(model), sun_position_m(model), r)
        )
        _hold(curve, node, 1.0, local_forces(model, r, v, surface))
        darkest, brightest = min(darkest, model.lighting), max(brightest, model.lighting)
        rows[node], rows[NODES + node], rows[2 * NODES + node] = times(to_earth_fixed(model), r)
        for index in range(9):
            rotations[9 * node + index] = model.bodies[TO_EARTH_FIXED + index]
    harmonics_of_four(model.earth, model.earth_by_order, rows)
    for node in range(NODES):
        fixed = rows[node], rows[NODES + node], rows[2 * NODES + node]
        _hold(curve, node, 1.0, transposed_times(as_matrix(rotations[9 * node :]), fixed))
    for end in (-0.5, 0.5):
        _light_at(model, sky, curve, end)
        darkest, brightest = min(darkest, model.lighting), max(brightest, model.lighting)
    if darkest < brightest:
        _hold_edge_of_shadow(model, sky, curve, surface[0])


@outlined
def fit(model: Record, sky: Floats, curve: Record, surface: Surface) -> None:
    """Fill in a curve whose times and motion are set."""
    moon_m = stack_floats(LANES)
    for node in range(NODES):
        evaluate_sky(model, sky, curve.time_s + _offset_s(curve, _PLACES[node]), moon_m)
        _put(curve.moons_m[node], position(moon_m[MOON:]))
        for rows in (curve.terms, curve.pulls, curve.held):
            _put(rows[node], (0.0, 0.0, 0.0))
    settle(model, sky, curve, _ROUGHLY)
    for node in range(NODES):
        position_m = motion_on(curve, _offset_s(curve, _PLACES[node]))[0]
        _hold(curve, node, -1.0, _large_forces(model, curve, node, position_m))
    _hold_small_forces(model, sky, curve, surface)
    settle(model, sky, curve, _FULLY)

"""A stretch of orbit by Gauss collocation: the acceleration is a cubic that is right at four nodes.

That is of eighth order at the stretch's end, and gives the motion anywhere within it too. Such a
curve is found by iteration, but only the large forces need take part. They alone place the nodes
to some centimetres in low orbit, and the small forces, which are costly, are then taken there.
"""

import numpy as np

from flight.compiler.intrinsics import stack_floats
from flight.compiler.jit import inlined, kernel, outlined
from flight.core.dynamics.forces import (
    Surface,
    bulge,
    local_forces,
    oblate_earth,
    radiation,
    third_body,
)
from flight.core.dynamics.four_points import ROWS_FLOATS, harmonics_of_four
from flight.core.dynamics.model import (
    NODES,
    Curve,
    Model,
    as_matrix,
    locate_bodies,
    moon_position_m,
    sun_position_m,
)
from flight.core.math.vector import (
    ZERO,
    Motion,
    Vector,
    dot,
    norm,
    set_vector,
    times,
    transposed_times,
    vector_of,
)
from flight.core.table import MAX_DEGREE, TO_EARTH_FIXED

# The Gauss-Legendre nodes, as shares of the span from its middle, and their weights.
_PLACES, _WEIGHTS = (each / 2 for each in np.polynomial.legendre.leggauss(NODES))
_TO_POWERS = np.linalg.inv(np.vander(_PLACES, increasing=True))

# Across a shadow's edge the light is sampled in this many parts, each with its own nodes. The
# cubic that is nearest to the samples, by least squares, does to the orbit what they would.
_PARTS = 12
_FINE_PLACES = ((np.arange(_PARTS)[:, None] + 0.5 + _PLACES) / _PARTS - 0.5).ravel()
_FINE_SHARES = np.vander(_FINE_PLACES, NODES, increasing=True) @ _TO_POWERS / _WEIGHTS
_FINE_SHARES *= np.tile(_WEIGHTS / _PARTS, _PARTS)[:, None]

# Each pass of `settle` shrinks the error about a thousandfold. It stops once the accelerations
# change by less than one of these shares of their size.
_ROUGHLY, CLOSELY, _FULLY = 1e-3, 1e-6, 1e-11
_MOST_PASSES = 8
_LUNAR_M = 2e7  # Within this of the Moon, its harmonics have a say in where the nodes lie.
_PLACING_DEGREE = 27  # Higher ones hold a tenth of the effect, and most of the cost.


@kernel
def motion_on(curve: Curve, offset_s: float) -> Motion:
    """Integrate the acceleration's polynomial once and twice, by Horner's rule."""
    once = twice = ZERO
    for power in range(NODES - 1, -1, -1):
        term = vector_of(curve.terms[power])
        once = term / (power + 1.0) + offset_s * once
        twice = term / ((power + 1.0) * (power + 2.0)) + offset_s * twice
    r, v = curve.motion
    return Motion(r + offset_s * (v + offset_s * twice), v + offset_s * once)


@kernel
def _offset_s(curve: Curve, place: float) -> float:
    """The time of a place on the curve, which runs from -0.5 at its start to 0.5 at its end."""
    return curve.first_s + curve.span_s * (0.5 + place)


@kernel
def _hold(curve: Curve, node: int, pull: Vector) -> None:
    """Add to the part of a node's acceleration that stays fixed while the curve settles."""
    set_vector(curve.held[node], vector_of(curve.held[node]) + pull)


@kernel
def _at_node(curve: Curve, node: int) -> Motion:
    return motion_on(curve, _offset_s(curve, _PLACES[node]))


@outlined
def _interpolate(curve: Curve) -> None:
    """Set `terms` to the cubic that passes through the accelerations in `pulls`.

    The cubic is found in powers of the time from the curve's middle. Horner's scheme then shifts it
    to powers of the time from the curve's origin.
    """
    terms, middle_s, scale = curve.terms, _offset_s(curve, 0.0), 1.0
    for power in range(NODES):
        term = ZERO
        for node in range(NODES):
            term = term + _TO_POWERS[power, node] * vector_of(curve.pulls[node])
        set_vector(terms[power], scale * term)
        scale /= curve.span_s
    for lowest in range(NODES - 1):
        for power in range(NODES - 2, lowest - 1, -1):
            shifted = vector_of(terms[power]) - middle_s * vector_of(terms[power + 1])
            set_vector(terms[power], shifted)


@inlined
def gradient_per_s2(curve: Curve) -> float:
    """A rough size of the gravity gradient: the pull over the distance to the nearer body."""
    position_m = curve.motion.position
    from_moon_m = position_m - vector_of(curve.moons_m[0])
    return norm(vector_of(curve.pulls[0])) / min(norm(position_m), norm(from_moon_m))


@inlined
def move_origin(curve: Curve, offset_s: float, motion: Motion) -> None:
    """Count the curve's offsets from another time, at which the craft has this motion."""
    curve.time_s, curve.first_s = curve.time_s + offset_s, curve.first_s - offset_s
    curve.motion = motion
    _interpolate(curve)


@kernel
def join(curve: Curve, time_s: float, span_s: float, start: Motion, end: Motion) -> None:
    """Make the curve Hermite's cubic between two motions, over the span that ends at `time_s`.

    Such a curve has no nodes, so it cannot be given to `settle`.
    """
    curve.time_s, curve.first_s, curve.span_s = time_s, -span_s, span_s
    curve.motion = end
    mean_m_s2 = (end.velocity - start.velocity) / span_s
    lag_m = start.position - end.position + span_s / 2 * (start.velocity + end.velocity)
    jerk_m_s3 = 12.0 / span_s**3 * lag_m
    curve.terms.fill(0.0)
    set_vector(curve.terms[0], mean_m_s2 + span_s / 2 * jerk_m_s3)
    set_vector(curve.terms[1], jerk_m_s3)


@outlined
def settle(model: Model, curve: Curve, tolerance: float) -> None:
    """Iterate until the accelerations at the nodes agree with the curve (Picard's method).

    Only the oblate Earth and the Moon's point mass are evaluated again in each pass. The other
    forces stay as they are in `held`.
    """
    locate_bodies(model, curve.time_s)
    for _ in range(_MOST_PASSES):
        change = size = 0.0
        for node in range(NODES):
            position_m = _at_node(curve, node).position
            of_moon = third_body(model.moon_gm_m3_s2, vector_of(curve.moons_m[node]), position_m)
            pull = of_moon + oblate_earth(model, position_m) + vector_of(curve.held[node])
            step = pull - vector_of(curve.pulls[node])
            change, size = change + dot(step, step), size + dot(pull, pull)
            set_vector(curve.pulls[node], pull)
        _interpolate(curve)
        if change < tolerance**2 * size:
            break


@outlined
def _light_at(model: Model, curve: Curve, place: float) -> Vector:
    offset_s = _offset_s(curve, place)
    locate_bodies(model, curve.time_s + offset_s)
    return radiation(model, motion_on(curve, offset_s).position)


@inlined
def _hold_edge_of_shadow(model: Model, curve: Curve, surface_m2_kg: float) -> None:
    """Replace the radiation pressure at the nodes with a fit to finer samples of it."""
    for node in range(NODES):
        _hold(curve, node, -surface_m2_kg * _light_at(model, curve, _PLACES[node]))
    for sample in range(len(_FINE_PLACES)):
        light = _light_at(model, curve, _FINE_PLACES[sample])
        for node in range(NODES):
            _hold(curve, node, surface_m2_kg * _FINE_SHARES[sample, node] * light)


@outlined
def _hold_earth_harmonics(model: Model, curve: Curve, most_degree: int) -> None:
    """Set `held` to the Earth's harmonics at each node, less the J2 that `settle` evaluates."""
    rows = stack_floats(ROWS_FLOATS)
    for node in range(NODES):
        fixed_m = times(as_matrix(curve.to_earth_fixed[node]), _at_node(curve, node).position)
        rows[node], rows[NODES + node], rows[2 * NODES + node] = fixed_m
    harmonics_of_four(model.earth, model.earth_by_order, most_degree, rows)
    for node in range(NODES):
        fixed = Vector(rows[node], rows[NODES + node], rows[2 * NODES + node])
        set_vector(curve.held[node], transposed_times(as_matrix(curve.to_earth_fixed[node]), fixed))
        _hold(curve, node, -bulge(model, _at_node(curve, node).position))


@outlined
def _hold_other_forces(model: Model, curve: Curve, surface: Surface, is_flown_on: bool) -> None:
    """Add the Sun's pull, radiation pressure, drag and the Moon's harmonics to `held`."""
    darkest, brightest = 1.0, 0.0
    for node in range(NODES):
        r, v = _at_node(curve, node)
        locate_bodies(model, curve.time_s + _offset_s(curve, _PLACES[node]))
        _hold(curve, node, third_body(model.sun_gm_m3_s2, sun_position_m(model), r))
        _hold(curve, node, local_forces(model, r, v, surface))
        darkest, brightest = min(darkest, model.lighting), max(brightest, model.lighting)
    if not is_flown_on:
        return
    for end in (-0.5, 0.5):
        _light_at(model, curve, end)
        darkest, brightest = min(darkest, model.lighting), max(brightest, model.lighting)
    if darkest < brightest:
        _hold_edge_of_shadow(model, curve, surface.radiation_m2_kg)


@outlined
def fit(model: Model, curve: Curve, surface: Surface, is_flown_on: bool) -> None:
    """Fill in a curve whose times and motion are set.

    `is_flown_on` says that the orbit will be continued from the curve's end. Its errors then add
    up, and would reach centimetres in a day in low orbit. So the nodes are placed under the lower
    harmonics too, and the edge of a shadow is resolved.
    """
    for node in range(NODES):
        locate_bodies(model, curve.time_s + _offset_s(curve, _PLACES[node]))
        set_vector(curve.moons_m[node], moon_position_m(model))
        for index in range(9):
            curve.to_earth_fixed[node, index] = model.bodies[TO_EARTH_FIXED + index]
        for rows in (curve.terms, curve.pulls, curve.held):
            set_vector(rows[node], ZERO)
    settle(model, curve, _ROUGHLY)
    if is_flown_on:
        _hold_earth_harmonics(model, curve, _PLACING_DEGREE)
        position_m = curve.motion.position
        if norm(position_m - vector_of(curve.moons_m[0])) < _LUNAR_M:
            _hold_other_forces(model, curve, surface, False)
        settle(model, curve, _ROUGHLY)
    _hold_earth_harmonics(model, curve, MAX_DEGREE)
    _hold_other_forces(model, curve, surface, is_flown_on)
    settle(model, curve, _FULLY if is_flown_on else CLOSELY)

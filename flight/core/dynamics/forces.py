"""The forces on a spacecraft, and their gradient (Montenbruck and Gill, Satellite Orbits).

Accelerations are in m/s2 in Earth-centred GCRF. They refer to the time that was last given to
`locate_bodies`.
"""

import math
from typing import NamedTuple

from flight.compiler.intrinsics import stack_floats
from flight.compiler.jit import inlined, kernel
from flight.core.constants import EARTH_RADIUS_M, MOON_RADIUS_M
from flight.core.dynamics.atmosphere import TOP_OF_AIR_M, air_density_kg_m3
from flight.core.dynamics.gravity import Field, harmonics
from flight.core.dynamics.model import (
    Model,
    evaluate_planets,
    moon_position_m,
    sun_position_m,
    to_earth_fixed,
    to_moon_fixed,
)
from flight.core.math.vector import (
    ZERO,
    Matrix,
    Vector,
    cross,
    dot,
    norm,
    times,
    transposed_times,
    unit,
    vector_of,
)
from flight.core.table import PLANETS

_SUN_RADIUS_M = 695_700_000.0
_SOLAR_FORCE_N = 4.56e-6 * 149_597_870_000.0**2  # Pressure at 1 au, times that distance squared.
_EARTH_SPIN_RAD_S = 7.292115e-5

_PLANET_FLOATS = 3 * PLANETS


class Surface(NamedTuple):
    """A spacecraft's Cr and Cd, each times its area over its mass."""

    radiation_m2_kg: float
    drag_m2_kg: float


@kernel
def point_mass(gm_m3_s2: float, from_body_m: Vector) -> Vector:
    return -gm_m3_s2 / norm(from_body_m) ** 3 * from_body_m


@inlined
def third_body(gm_m3_s2: float, body_m: Vector, position_m: Vector) -> Vector:
    """A body's pull on the spacecraft, less its pull on the Earth."""
    return point_mass(gm_m3_s2, position_m - body_m) + point_mass(gm_m3_s2, body_m)


@kernel
def planets(model: Model, time_s: float, position_m: Vector) -> Vector:
    """The planets' pull, which is up to 4e-9 m/s2 at the Moon.

    It changes only over days, so the filters evaluate it once a step.
    """
    positions_m, total = stack_floats(_PLANET_FLOATS), ZERO
    evaluate_planets(model, time_s, positions_m)
    for planet in range(PLANETS):
        body_m = vector_of(positions_m[3 * planet :])
        total = total + third_body(model.planet_gms_m3_s2[planet], body_m, position_m)
    return total


@kernel
def earth_pointing_axes(position_m: Vector, sun_m: Vector) -> Matrix:
    """The axes of a spacecraft whose antenna (z) faces the Earth, with x toward the Sun."""
    z = -unit(position_m)
    y = unit(cross(z, sun_m - position_m))
    return cross(y, z), y, z


@kernel
def body_axes(model: Model, position_m: Vector) -> Matrix:
    """Those of a DRO, which is taken to face the Earth."""
    return earth_pointing_axes(position_m, sun_position_m(model))


@inlined
def bulge(model: Model, position_m: Vector) -> Vector:
    """The pull of the Earth's equatorial bulge, which is the J2 term of its field."""
    pole, radial = to_earth_fixed(model)[2], unit(position_m)
    sine = dot(pole, radial)
    size_m_s2: float = 1.5 * model.earth.quadrupole_m5_s2[2, 2] / dot(position_m, position_m) ** 2
    return size_m_s2 * (1.0 - 5.0 * sine**2) * radial + 2.0 * size_m_s2 * sine * pole


@inlined
def oblate_earth(model: Model, position_m: Vector) -> Vector:
    """The Earth's point mass and J2, which are all but 1e-5 of the pull in low orbit."""
    return point_mass(model.earth.gm_m3_s2, position_m) + bulge(model, position_m)


@inlined
def earth_harmonics(model: Model, position_m: Vector) -> Vector:
    rotation = to_earth_fixed(model)
    return transposed_times(rotation, harmonics(model.earth, times(rotation, position_m)))


@inlined
def moon_harmonics(model: Model, position_m: Vector) -> Vector:
    rotation = to_moon_fixed(model)
    fixed_m = times(rotation, position_m - moon_position_m(model))
    return transposed_times(rotation, harmonics(model.moon, fixed_m))


@inlined
def _sun_in_view(to_sun_m: Vector, to_body_m: Vector, body_radius_m: float) -> float:
    """The share of the Sun's disc that a spherical body leaves uncovered.

    This is the conical shadow model of Montenbruck and Gill, section 3.4.2. The first tests settle
    full light and full shadow without any trigonometry.
    """
    along_m2 = dot(to_sun_m, to_body_m)
    if along_m2 <= 0.0:
        return 1.0
    sun_m, body_m = norm(to_sun_m), norm(to_body_m)
    across_m2 = norm(cross(to_sun_m, to_body_m))
    if across_m2 > body_radius_m * sun_m + _SUN_RADIUS_M * body_m:  # sin a + sin b > sin(a + b)
        return 1.0
    if across_m2 < body_radius_m * sun_m - _SUN_RADIUS_M * body_m:  # sin a - sin b < sin(a - b)
        return 0.0
    sun = math.asin(_SUN_RADIUS_M / sun_m)
    body = math.asin(min(body_radius_m / body_m, 1.0))
    apart = math.atan2(across_m2, along_m2)
    if apart >= sun + body:
        return 1.0
    if apart <= abs(body - sun):
        return max(1.0 - (body / sun) ** 2, 0.0)
    to_chord = ((apart - body) * (apart + body) + sun * sun) / (2.0 * apart)
    half_chord = math.sqrt(max(sun * sun - to_chord * to_chord, 0.0))
    covered = (
        sun * sun * math.atan2(half_chord, to_chord)
        + body * body * math.atan2(half_chord, apart - to_chord)
        - apart * half_chord
    )
    return 1.0 - covered / (math.pi * sun * sun)


@inlined
def radiation(model: Model, position_m: Vector) -> Vector:
    """Radiation pressure on a sphere, in N/m2. Leaves the lighting ratio in `model.lighting`."""
    to_sun_m = sun_position_m(model) - position_m
    past_earth = _sun_in_view(to_sun_m, -position_m, EARTH_RADIUS_M)
    past_moon = _sun_in_view(to_sun_m, moon_position_m(model) - position_m, MOON_RADIUS_M)
    model.lighting = past_earth * past_moon
    return point_mass(model.lighting * _SOLAR_FORCE_N, to_sun_m)


@kernel
def drag(model: Model, position_m: Vector, velocity_m_s: Vector) -> Vector:
    """Dynamic pressure of an atmosphere that turns with the Earth, in N/m2."""
    if dot(position_m, position_m) > TOP_OF_AIR_M**2:
        return ZERO
    rotation = to_earth_fixed(model)
    density_kg_m3 = air_density_kg_m3(
        times(rotation, position_m), times(rotation, sun_position_m(model))
    )
    airspeed_m_s = velocity_m_s - _EARTH_SPIN_RAD_S * cross(rotation[2], position_m)
    return -0.5 * density_kg_m3 * norm(airspeed_m_s) * airspeed_m_s


@inlined
def point_masses(model: Model, moon_m: Vector, sun_m: Vector, position_m: Vector) -> Vector:
    """The pull of the Sun, the Moon and the Earth, each taken as a point."""
    return (
        third_body(model.sun_gm_m3_s2, sun_m, position_m)
        + third_body(model.moon_gm_m3_s2, moon_m, position_m)
        + point_mass(model.earth.gm_m3_s2, position_m)
    )


@inlined
def local_forces(
    model: Model, position_m: Vector, velocity_m_s: Vector, surface: Surface
) -> Vector:
    """The acceleration from radiation pressure, drag and the Moon's harmonics."""
    return (
        surface.radiation_m2_kg * radiation(model, position_m)
        + surface.drag_m2_kg * drag(model, position_m, velocity_m_s)
        + moon_harmonics(model, position_m)
    )


@inlined
def small_forces(
    model: Model, position_m: Vector, velocity_m_s: Vector, surface: Surface
) -> Vector:
    """The acceleration from every force but the three point masses and the planets."""
    local = local_forces(model, position_m, velocity_m_s, surface)
    return local + earth_harmonics(model, position_m)


@kernel
def acceleration(
    model: Model, position_m: Vector, velocity_m_s: Vector, surface: Surface
) -> Vector:
    """The acceleration from every force but the planets."""
    large = point_masses(model, moon_position_m(model), sun_position_m(model), position_m)
    return large + small_forces(model, position_m, velocity_m_s, surface)


@kernel
def _plus_outer(matrix: Matrix, a: Vector, b: Vector) -> Matrix:
    """The matrix plus the outer product a b'."""
    return matrix[0] + a.x * b, matrix[1] + a.y * b, matrix[2] + a.z * b


@kernel
def _less_diagonal(matrix: Matrix, diagonal: float) -> Matrix:
    top, middle, bottom = matrix
    return (
        Vector(top.x - diagonal, top.y, top.z),
        Vector(middle.x, middle.y - diagonal, middle.z),
        Vector(bottom.x, bottom.y, bottom.z - diagonal),
    )


@inlined
def _plus_point_mass_gradient(matrix: Matrix, gm_m3_s2: float, from_body_m: Vector) -> Matrix:
    """Add the gravity gradient of a point mass, which is GM (3 r r' / r^5 - I / r^3)."""
    per_m = 1.0 / norm(from_body_m)
    diagonal = gm_m3_s2 * per_m**3
    outward = 3.0 * diagonal * per_m**2 * from_body_m
    return _less_diagonal(_plus_outer(matrix, outward, from_body_m), diagonal)


@inlined
def _plus_quadrupole_gradient(
    matrix: Matrix, field: Field, rotation: Matrix, from_body_m: Vector
) -> Matrix:
    """Add the gravity gradient of a field's degree 2, whose potential is r'Qr / r^5."""
    per_m = 1.0 / norm(from_body_m)
    radial, scale = per_m * from_body_m, per_m**5
    q_radial = ZERO
    for axis in range(3):
        q_row = scale * transposed_times(rotation, vector_of(field.quadrupole_m5_s2[axis]))
        matrix = _plus_outer(matrix, 2.0 * rotation[axis], q_row)
        q_radial = q_radial + dot(q_row, radial) * rotation[axis]
    along = dot(q_radial, radial)
    mixed = 17.5 * along * radial - 10.0 * q_radial
    matrix = _plus_outer(_plus_outer(matrix, mixed, radial), radial, mixed)
    return _less_diagonal(matrix, 5.0 * along)


@inlined
def gravity_gradient(model: Model, position_m: Vector) -> Matrix:
    """d(acceleration)/d(position), from the three point masses and both bodies' degree 2."""
    from_moon_m = position_m - moon_position_m(model)
    from_sun_m = position_m - sun_position_m(model)
    total = _plus_point_mass_gradient((ZERO, ZERO, ZERO), model.sun_gm_m3_s2, from_sun_m)
    total = _plus_quadrupole_gradient(total, model.moon, to_moon_fixed(model), from_moon_m)
    total = _plus_quadrupole_gradient(total, model.earth, to_earth_fixed(model), position_m)
    total = _plus_point_mass_gradient(total, model.moon_gm_m3_s2, from_moon_m)
    return _plus_point_mass_gradient(total, model.earth.gm_m3_s2, position_m)

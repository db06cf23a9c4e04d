"""What every filter does with one spacecraft's orbit: move it, disturb it, and burn."""

import math

from flight.arrays import Floats, Record, Vector
from flight.kernels.estimate import new_column, widen
from flight.kernels.forces import Surface
from flight.kernels.intrinsics import dot_rows
from flight.kernels.jit import inlined, kernel
from flight.kernels.layout import AXES, VELOCITY
from flight.kernels.orbit import Motion, advance
from flight.kernels.vector import cross, plus, position, store, unit, velocity

_CURVATURE_WEIGHT = 5.0


@kernel
def motion_of(state: Floats) -> Motion:
    return position(state), velocity(state)


@kernel
def combined(a: Motion, factor: float, b: Motion) -> Motion:
    """a + factor * b."""
    return plus(a[0], factor, b[0]), plus(a[1], factor, b[1])


@kernel
def set_motion(state: Floats, motion: Motion) -> None:
    store(state, motion[0], motion[1])


@kernel
def nominal_surface(settings: Record, craft: int) -> Surface:
    area_to_mass_m2_kg = settings.area_to_mass_m2_kg[craft]
    return settings.cr[craft] * area_to_mass_m2_kg, settings.cd * area_to_mass_m2_kg


@kernel
def coast(
    model: Record, sky: Floats, time_s: float, span_s: float, motion: Motion, surface: Surface
) -> Motion:
    """Move forwards or backwards over any span, a minute or less at a time."""
    steps = math.ceil(abs(span_s) / 60.0)
    for step in range(steps):
        step_s = span_s / steps
        motion = advance(model, sky, time_s + step * step_s, step_s, motion, surface)
    return motion


@inlined
def _add_kick(estimate: Record, first: int, kick_m_s: Vector, since_s: float) -> None:
    column = new_column(estimate)
    for axis in range(3):
        estimate.root[first + axis, column] = kick_m_s[axis] * since_s
        estimate.root[first + VELOCITY + axis, column] = kick_m_s[axis]


@inlined
def add_process_noise(
    estimate: Record, first: int, orbit: Motion, sigma_m_s2: Floats, step_s: float
) -> None:
    """G Q G', with G = [dt^2/2; dt] and Q diagonal in radial, transverse and normal."""
    radial, normal = unit(orbit[0]), unit(cross(orbit[0], orbit[1]))
    axes = radial, cross(normal, radial), normal
    for axis in range(3):
        if sigma_m_s2[axis] > 0.0:
            kick_m_s = plus((0.0, 0.0, 0.0), sigma_m_s2[axis] * step_s, axes[axis])
            _add_kick(estimate, first, kick_m_s, 0.5 * step_s)


@inlined
def curvature_noise_m2(estimate: Record, first: int, range_m: float) -> float:
    """What a range's second-order term adds to its noise: nil until errors reach kilometres.

    Without it a filter that is far out would believe its first ranges, and never recover. The
    term is the same from one range to the next, so it is weighted well above its own size.
    """
    variance_m2 = 0.0
    for axis in range(3):
        row = estimate.root[first + axis]
        variance_m2 += dot_rows(row, row, estimate.columns)
    return (_CURVATURE_WEIGHT * variance_m2 / range_m) ** 2


@kernel
def widen_orbit(estimate: Record, first: int, sigmas: tuple[float, float]) -> None:
    widen(estimate, first, AXES, sigmas[0])
    widen(estimate, first + VELOCITY, AXES, sigmas[1])


@kernel
def burn_effect(burn: Record, time_s: float) -> Motion:
    """The change that an impulse has made by `time_s`, less than a step later."""
    delta_v_m_s = position(burn.delta_v_m_s[:])
    return plus((0.0, 0.0, 0.0), time_s - burn.time_s, delta_v_m_s), delta_v_m_s


@kernel
def apply_burn(estimate: Record, first: int, sign: float, burn: Record, time_s: float) -> None:
    """Add an impulse, and its execution error, to the orbit that starts at state `first`."""
    state = estimate.state[first:]
    set_motion(state, combined(motion_of(state), sign, burn_effect(burn, time_s)))
    sigma = burn.sigma_m_s
    for kick_m_s in ((sigma, 0.0, 0.0), (0.0, sigma, 0.0), (0.0, 0.0, sigma)):
        _add_kick(estimate, first, kick_m_s, time_s - burn.time_s)

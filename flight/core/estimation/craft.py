"""What every filter does with one spacecraft's orbit: move it, disturb it, and burn."""

import math

from flight.compiler.arrays import Floats
from flight.compiler.jit import inlined, kernel
from flight.core.constants import (
    AXES,
    VELOCITY,
)
from flight.core.dynamics.forces import Surface, planets
from flight.core.dynamics.model import Model
from flight.core.dynamics.orbit import accelerated, advance, drifted
from flight.core.math.square_root import Estimate, new_column, variance_of, widen
from flight.core.math.vector import (
    IDENTITY,
    ZERO,
    Motion,
    Vector,
    motion_of,
    norm,
    orbital_axes,
    set_motion,
)
from flight.core.state.context import Burn, Context
from flight.core.state.inputs import Sigmas
from flight.core.state.memory import Memory
from flight.core.state.plan import Settings


@kernel
def nominal_surface(settings: Settings, craft: int) -> Surface:
    area_to_mass_m2_kg = settings.area_to_mass_m2_kg[craft]
    return Surface(settings.cr[craft] * area_to_mass_m2_kg, settings.cd * area_to_mass_m2_kg)


@inlined
def step_orbit(
    model: Model, context: Context, time_s: float, start: Motion, surface: Surface
) -> Motion:
    """One step from `time_s`, under all the forces that are modelled."""
    step_s = context.step_s
    end = advance(model, time_s, step_s, start, surface)
    if context.settings.planets:
        halfway_m = 0.5 * (start.position + end.position)
        end = accelerated(end, planets(model, time_s + 0.5 * step_s, halfway_m), step_s)
    return end


@inlined
def add_kick(estimate: Estimate, first: int, kick_m_s: Vector, since_s: float) -> None:
    """Add one source of error: an unknown change of velocity that came `since_s` ago."""
    column = new_column(estimate)
    for axis in range(3):
        estimate.root[first + axis, column] = kick_m_s[axis] * since_s
        estimate.root[first + VELOCITY + axis, column] = kick_m_s[axis]


@inlined
def add_process_noise(
    estimate: Estimate, first: int, orbit: Motion, sigma_m_s2: Floats, step_s: float
) -> None:
    """Add state noise compensation for a step (Tapley, Schutz and Born, section 4.9).

    The covariance gains G Q G', where G = [dt^2/2; dt], and Q is diagonal in the radial, transverse
    and normal directions.
    """
    axes = orbital_axes(orbit)
    for axis in range(3):
        if sigma_m_s2[axis] > 0.0:
            add_kick(estimate, first, sigma_m_s2[axis] * step_s * axes[axis], 0.5 * step_s)


@kernel
def add_curvature_noise(estimate: Estimate, first: int, orbit: Motion, step_s: float) -> None:
    """Allow for the part of gravity that is quadratic in a low orbit's error.

    That is 3 n^2 sigma^2 / r, and keeps its direction for 1 / n. It matters while the error is
    kilometres, as it is for days when ranges are sparse.
    """
    radius_m = norm(orbit.position)
    rate_rad_s = norm(orbit.velocity) / radius_m
    left_out_m_s2 = 3.0 * rate_rad_s**2 * variance_of(estimate, first, AXES) / radius_m
    widen(estimate, first + VELOCITY, AXES, left_out_m_s2 * math.sqrt(step_s / rate_rad_s))


@kernel
def widen_orbit(estimate: Estimate, first: int, sigmas: Sigmas) -> None:
    """Add independent errors, of these sigmas, to each axis of a position and a velocity."""
    widen(estimate, first, AXES, sigmas.position_m)
    widen(estimate, first + VELOCITY, AXES, sigmas.velocity_m_s)


@kernel
def burn_effect(burn: Burn, time_s: float) -> Motion:
    """The change that an impulse has made by `time_s`, less than a step later."""
    return drifted(Motion(ZERO, burn.delta_v_m_s), time_s - burn.time_s)


@kernel
def apply_burns(
    context: Context, memory: Memory, craft: int, first: int, sign: float, time_s: float
) -> None:
    """Add a craft's impulses up to `time_s`, and their errors, to the orbit at row `first`.

    However many there are, their errors add up to one kick at their mean time, and an error of
    position from their spread in time. So a finite burn takes no more columns than two impulses.
    """
    estimate, state = memory.estimate, memory.estimate.state[first:]
    variance_m2_s2 = mean_since_s = spread_m2 = 0.0
    for burn in context.burns[: context.burn_count]:
        if burn.satellite == craft and memory.time_s < burn.time_s <= time_s:
            set_motion(state, motion_of(state) + sign * burn_effect(burn, time_s))
            if burn.sigma_m_s**2 > 0.0:  # West's (1979) running mean and variance, with weights.
                share = burn.sigma_m_s**2 / (variance_m2_s2 + burn.sigma_m_s**2)
                deviation_s = time_s - burn.time_s - mean_since_s
                mean_since_s += share * deviation_s
                spread_m2 += share * variance_m2_s2 * deviation_s**2
                variance_m2_s2 += burn.sigma_m_s**2
    if variance_m2_s2 > 0.0:
        for direction in IDENTITY:
            add_kick(estimate, first, math.sqrt(variance_m2_s2) * direction, mean_since_s)
        widen(estimate, first, AXES, math.sqrt(spread_m2))

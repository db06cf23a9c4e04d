"""A spacecraft's motion at any instant near a cycle, so that each range has its own tag.

One curve is fitted across the cycle's window. In low orbit that is good to 0.1 mm over a minute,
and to a millimetre over two. A window that is longer still, or that has only a lone tag far from
its epoch, is integrated instead.
"""

import numpy as np

from flight.compiler.arrays import Floats, Record
from flight.compiler.jit import inlined, kernel, outlined
from flight.core.dynamics.collocation import (
    CLOSELY,
    fit,
    gradient_per_s2,
    join,
    motion_on,
    move_origin,
    settle,
)
from flight.core.dynamics.forces import Surface, gravity_gradient, point_mass
from flight.core.dynamics.model import CURVE, locate_bodies
from flight.core.dynamics.orbit import SLOW_ARC_RAD, arc_rad, coast, drifted
from flight.core.math.vector import (
    ZERO,
    Motion,
    Vector,
    motion_of,
    norm,
    set_motion,
    set_vector,
    times,
    vector_of,
)

_SHORTEST_S, _LONGEST_S = 4.0, 125.0
# How far a correction may bend the curve before that must settle again, or be integrated again.
_UNBENT_M = 3e-5
_LOW_ORBIT_PER_S2 = 1e-6  # The gradient of gravity there.
_SMALL_FORCES_PER_S2 = 2e-10  # And of those that are held while a curve settles.
# Within two seconds of the epoch, gravity changes a partial by a few parts in a million at most.
_NEGLIGIBLE_HALF_SQUARE_S2 = 2.0

MAX_IMPULSES = 1024
# Times are offsets from the arc's `time_s`.
IMPULSE = np.dtype([("offset_s", "f8"), ("delta_v_m_s", "f8", 3), ("sigma_m_s", "f8")])
ARC = np.dtype(
    [
        ("time_s", "f8"),
        ("first_s", "f8"),
        ("last_s", "f8"),
        ("motion", "f8", 6),
        ("surface", "f8", 2),
        ("impulse_count", "i8"),
        ("is_dense", "i8"),  # Whether `curve` serves, or else `reached`.
        ("is_seeded", "i8"),  # Whether `curve` is that of the step that has just been taken.
        ("is_fitted", "i8"),
        ("is_settled", "i8"),
        # The gradients of the forces that settling follows, and of those that only a new fit does.
        ("settling_per_s2", "f8"),
        ("refitting_per_s2", "f8"),
        ("fitted_motion", "f8", 6),
        ("reached_s", "f8"),
        ("reached", "f8", 6),
        ("curve", CURVE),
        ("impulses", IMPULSE, MAX_IMPULSES),  # The burns within the window.
    ]
)


@kernel
def _note_fit(arc: Record) -> None:
    """Record how sensitive a newly fitted curve is to a later correction of the state."""
    arc.settling_per_s2, arc.refitting_per_s2 = gradient_per_s2(arc.curve), _SMALL_FORCES_PER_S2


@inlined
def seed_arc(
    model: Record,
    sky: Floats,
    arc: Record,
    time_s: float,
    step_s: float,
    ends: tuple[Motion, Motion],
) -> None:
    """Keep a curve through the step just taken, which may spare a fit for the cycle's window.

    Where the orbit turns slowly, a cubic between the step's ends is right to a micrometre.
    Elsewhere the integrator's own curve is kept, if one curve covered the whole step.
    """
    flown, curve, (start, end) = model.curve, arc.curve, ends
    turn_rad = arc_rad(model, sky, time_s, step_s, start.position)
    is_slow = turn_rad < SLOW_ARC_RAD
    arc.is_seeded = is_slow or (flown.time_s == time_s and flown.span_s == step_s)
    if is_slow:
        join(curve, time_s + step_s, step_s, start, end)
        arc.settling_per_s2 = 0.0
        arc.refitting_per_s2 = max((turn_rad / step_s) ** 2, _SMALL_FORCES_PER_S2)
    elif arc.is_seeded:
        arc.curve = flown
        move_origin(curve, step_s, end)
        _note_fit(arc)
    set_motion(arc.fitted_motion[:], end)


@inlined
def open_arc(arc: Record, time_s: float, first_s: float, last_s: float, tags: int) -> None:
    """Begin a cycle's window. Nothing is fitted until an offset other than zero is asked for."""
    arc.is_dense = last_s - first_s <= (_LONGEST_S if tags > 1 else _SHORTEST_S)
    arc.time_s, arc.first_s, arc.last_s = time_s, min(first_s, last_s - _SHORTEST_S), last_s
    is_within = arc.curve.first_s <= arc.first_s and last_s <= 0.0
    arc.is_fitted, arc.is_seeded = arc.is_seeded and arc.is_dense and is_within, False
    arc.impulse_count = 0


@kernel
def add_impulse(arc: Record, offset_s: float, delta_v_m_s: Vector, sigma_m_s: float) -> None:
    impulse = arc.impulses[arc.impulse_count]
    impulse.offset_s, impulse.sigma_m_s = offset_s, sigma_m_s
    set_vector(impulse.delta_v_m_s[:], delta_v_m_s)
    arc.impulse_count += 1


@kernel
def impulse_sign(impulse: Record, offset_s: float) -> float:
    """Whether the motion at an offset must gain a burn (1), lose it (-1), or neither (0).

    The cycle's state holds every burn up to its epoch, and none that is later.
    """
    if offset_s < impulse.offset_s <= 0.0:
        return -1.0
    return 1.0 if 0.0 < impulse.offset_s <= offset_s else 0.0


@inlined
def place_arc(arc: Record, motion: Motion, surface: Surface) -> None:
    """Give the arc the present estimate of the motion at the cycle's epoch.

    Each measurement corrects the estimate. The curve is kept, settled again or fitted again,
    according to how far the change in the forces would bend it.
    """
    set_motion(arc.motion[:], motion)
    arc.surface[0], arc.surface[1] = surface
    if arc.is_fitted:
        moved = motion - motion_of(arc.fitted_motion[:])
        span_s = arc.last_s - arc.first_s
        moved_m_s2 = (norm(moved.position) + span_s * norm(moved.velocity)) * span_s**2
        per_s2 = arc.refitting_per_s2 if arc.is_dense else _LOW_ORBIT_PER_S2
        arc.is_fitted, arc.is_settled = moved_m_s2 * per_s2 < _UNBENT_M, False
        if arc.is_fitted and arc.is_dense:
            set_motion(arc.curve.motion[:], motion)
            arc.is_settled = moved_m_s2 * arc.settling_per_s2 < _UNBENT_M


@kernel
def _on_curve(model: Record, sky: Floats, arc: Record, offset_s: float) -> Motion:
    """The motion at an offset, from the curve, which is first fitted or settled if need be."""
    curve, motion = arc.curve, motion_of(arc.motion[:])
    if not arc.is_fitted:
        curve.time_s, curve.first_s, curve.span_s = (
            arc.time_s,
            arc.first_s,
            arc.last_s - arc.first_s,
        )
        set_motion(curve.motion[:], motion)
        set_motion(arc.fitted_motion[:], motion)
        fit(model, sky, curve, (arc.surface[0], arc.surface[1]), False)
        _note_fit(arc)
    elif not arc.is_settled:
        settle(model, sky, curve, CLOSELY)
    arc.is_fitted = arc.is_settled = True
    return motion_on(curve, offset_s)


@kernel
def _integrate(model: Record, sky: Floats, arc: Record, offset_s: float) -> Motion:
    """The motion at an offset, by integration. The last result is reused while it holds."""
    motion = motion_of(arc.motion[:])
    if not (arc.is_fitted and arc.reached_s == offset_s):
        surface = arc.surface[0], arc.surface[1]
        set_motion(arc.reached[:], coast(model, sky, arc.time_s, offset_s, motion, surface))
        set_motion(arc.fitted_motion[:], motion)
        arc.reached_s, arc.is_fitted = offset_s, True
    moved = motion - motion_of(arc.fitted_motion[:])
    return motion_of(arc.reached[:]) + drifted(moved, offset_s)


@outlined
def _away(model: Record, sky: Floats, arc: Record, offset_s: float) -> Motion:
    """The motion at an offset other than zero, with any burns between it and the epoch."""
    if arc.is_dense:
        motion = _on_curve(model, sky, arc, offset_s)
    else:
        motion = _integrate(model, sky, arc, offset_s)
    for index in range(arc.impulse_count):
        impulse = arc.impulses[index]
        kick = Motion(ZERO, vector_of(impulse.delta_v_m_s[:]))
        motion = motion + impulse_sign(impulse, offset_s) * drifted(
            kick, offset_s - impulse.offset_s
        )
    return motion


@inlined
def motion_at(model: Record, sky: Floats, arc: Record, offset_s: float) -> Motion:
    """The motion at an offset from the cycle's epoch."""
    return _away(model, sky, arc, offset_s) if offset_s else motion_of(arc.motion[:])


@outlined
def gravity_partials(
    model: Record,
    sky: Floats,
    arc: Record,
    direction: Vector,
    half_square_s2: float,
    sixth_cube_s3: float,
) -> Motion:
    """What gravity adds to the partials of a distance along `direction`, by the epoch's state.

    At an offset t, an error of the state has grown to dr + t dv + G (t^2/2 dr + t^3/6 dv), where G
    is the gravity gradient. The last two arguments are t^2/2 and t^3/6, or their means over several
    offsets. Taking G at the offset that is their ratio allows for its change as the craft moves.
    """
    if half_square_s2 < _NEGLIGIBLE_HALF_SQUARE_S2:
        return Motion(ZERO, ZERO)
    offset_s = sixth_cube_s3 / half_square_s2
    r, v = motion_of(arc.motion[:])
    position_m = r + offset_s * v + offset_s**2 / 2 * point_mass(model.earth.gm_m3_s2, r)
    locate_bodies(model, sky, arc.time_s + offset_s)
    pull_per_s2 = times(gravity_gradient(model, position_m), direction)
    return Motion(half_square_s2 * pull_per_s2, sixth_cube_s3 * pull_per_s2)

"""A spacecraft's motion at any instant near a cycle, so that each range has its own tag.

Integrating to every tag would cost eleven evaluations of the forces a range. Instead five are
made across the cycle's window, and the quartic through them is integrated twice. In low orbit
that is good to 0.3 mm over a minute, and to some millimetres over two. A window that is longer
still, or that has only a lone tag far from its epoch, is integrated after all.
"""

import math

import numpy as np

from flight.common.arrays import Floats, Record, Vector
from flight.kernels.compiler.jit import inlined, kernel, outlined
from flight.kernels.dynamics.forces import Surface, acceleration, oblate_earth
from flight.kernels.dynamics.model import locate_bodies, moon_position_m
from flight.kernels.dynamics.orbit import Motion, coast, combined, motion_of, set_motion
from flight.kernels.dynamics.vector import minus, norm, plus, position, scaled

_NODES = 5
_SHORTEST_S, _LONGEST_S = 4.0, 125.0
# A correction times the square of the span. Below this it bends a low orbit by under 0.03 mm, and
# the fit is kept.
_STALE_M_S2 = 30.0
_ROUGH_PASSES = 3
# Over a shorter arc about the Moon, taking its pull as steady bends the fit by under 0.03 mm.
_LUNAR_ARC_RAD = 0.01

# Times are offsets from `time_s`.
ARC = np.dtype(
    [
        ("time_s", "f8"),
        ("first_s", "f8"),
        ("last_s", "f8"),
        ("motion", "f8", 6),
        ("surface", "f8", 2),
        ("impulse_s", "f8"),  # Of a burn within the window, if `impulse_m_s` is not zero.
        ("impulse_m_s", "f8", 3),
        ("is_dense", "i8"),  # Whether the quartic serves, or else `reached`.
        ("is_fitted", "i8"),
        ("fitted_motion", "f8", 6),
        ("reached_s", "f8"),
        ("reached", "f8", 6),
        ("terms", "f8", (_NODES, 3)),  # Of the acceleration, by power of the offset.
        ("pulls", "f8", (_NODES, 3)),  # Working space.
    ]
)


@inlined
def open_arc(arc: Record, time_s: float, first_s: float, last_s: float, tags: int) -> None:
    """Begin a cycle's window. Nothing is fitted until an offset other than zero is asked for."""
    arc.time_s, arc.is_fitted = time_s, False
    arc.is_dense = last_s - first_s <= (_LONGEST_S if tags > 1 else _SHORTEST_S)
    arc.first_s, arc.last_s = min(first_s, last_s - _SHORTEST_S), last_s
    arc.impulse_m_s[0] = arc.impulse_m_s[1] = arc.impulse_m_s[2] = 0.0


@inlined
def place_arc(arc: Record, motion: Motion, surface: Surface) -> None:
    """Give the present estimate at the cycle's epoch."""
    set_motion(arc.motion[:], motion)
    arc.surface[0], arc.surface[1] = surface
    if arc.is_fitted:
        moved = combined(motion, -1.0, motion_of(arc.fitted_motion[:]))
        span_s = arc.last_s - arc.first_s
        arc.is_fitted = (norm(moved[0]) + span_s * norm(moved[1])) * span_s**2 < _STALE_M_S2


@kernel
def _evaluate(arc: Record, offset_s: float) -> Motion:
    r = v = (0.0, 0.0, 0.0)
    for power in range(_NODES - 1, -1, -1):
        term = scaled(1.0 / (power + 1), position(arc.terms[power]))
        v = plus(term, offset_s, v)
        r = plus(scaled(1.0 / (power + 2), term), offset_s, r)
    r0, v0 = motion_of(arc.motion[:])
    return plus(r0, offset_s, plus(v0, offset_s, r)), plus(v0, offset_s, v)


@kernel
def _node_s(arc: Record, node: int) -> float:
    return float(arc.first_s + (arc.last_s - arc.first_s) * node / (_NODES - 1))


@outlined
def _interpolate(arc: Record) -> None:
    """From `pulls` to `terms`: Newton's divided differences, multiplied out."""
    terms, gap_s = arc.terms, (arc.last_s - arc.first_s) / (_NODES - 1)
    for axis in range(3):
        for node in range(_NODES):
            terms[node, axis] = arc.pulls[node, axis]
        for order in range(1, _NODES):
            for node in range(_NODES - 1, order - 1, -1):
                terms[node, axis] = (terms[node, axis] - terms[node - 1, axis]) / (order * gap_s)
        for node in range(_NODES - 2, -1, -1):
            for power in range(node, _NODES - 1):
                terms[power, axis] -= _node_s(arc, node) * terms[power + 1, axis]


@outlined
def _fit(model: Record, sky: Floats, arc: Record) -> None:
    """Picard's iteration. The first passes only place the nodes, for which the Earth will do.

    Close to the Moon it will not, and the full forces take a second pass.
    """
    motion, surface = motion_of(arc.motion[:]), (arc.surface[0], arc.surface[1])
    locate_bodies(model, sky, arc.time_s)
    rest = minus(acceleration(model, *motion, surface), oblate_earth(model, motion[0]))
    arc.terms.fill(0.0)
    from_moon_m = norm(minus(motion[0], moon_position_m(model)))
    lunar_rate_rad_s = math.sqrt(model.moon_gm_m3_s2 / from_moon_m**3)
    full_passes = 2 if lunar_rate_rad_s * (arc.last_s - arc.first_s) > _LUNAR_ARC_RAD else 1
    for done in range(_ROUGH_PASSES + full_passes):
        for node in range(_NODES):
            r, v = _evaluate(arc, _node_s(arc, node))
            pull: Vector = plus(rest, 1.0, oblate_earth(model, r))
            if done >= _ROUGH_PASSES:
                locate_bodies(model, sky, arc.time_s + _node_s(arc, node))
                pull = acceleration(model, r, v, surface)
            arc.pulls[node, 0], arc.pulls[node, 1], arc.pulls[node, 2] = pull
        _interpolate(arc)
    set_motion(arc.fitted_motion[:], motion)
    arc.is_fitted = True


@kernel
def _integrate(model: Record, sky: Floats, arc: Record, offset_s: float) -> Motion:
    motion = motion_of(arc.motion[:])
    if not (arc.is_fitted and arc.reached_s == offset_s):
        surface = arc.surface[0], arc.surface[1]
        set_motion(arc.reached[:], coast(model, sky, arc.time_s, offset_s, motion, surface))
        set_motion(arc.fitted_motion[:], motion)
        arc.reached_s, arc.is_fitted = offset_s, True
    moved = combined(motion, -1.0, motion_of(arc.fitted_motion[:]))
    return combined(motion_of(arc.reached[:]), 1.0, (plus(moved[0], offset_s, moved[1]), moved[1]))


@outlined
def _away(model: Record, sky: Floats, arc: Record, offset_s: float) -> Motion:
    if not arc.is_dense:
        motion = _integrate(model, sky, arc, offset_s)
    else:
        if not arc.is_fitted:
            _fit(model, sky, arc)
        motion = _evaluate(arc, offset_s)
    # The cycle's state holds a burn at or before its epoch, and lacks a later one.
    sign = 1.0 * (offset_s >= arc.impulse_s) - 1.0 * (arc.impulse_s <= 0.0)
    impulse_m_s = position(arc.impulse_m_s[:])
    return combined(motion, sign, (scaled(offset_s - arc.impulse_s, impulse_m_s), impulse_m_s))


@inlined
def motion_at(model: Record, sky: Floats, arc: Record, offset_s: float) -> Motion:
    return _away(model, sky, arc, offset_s) if offset_s else motion_of(arc.motion[:])

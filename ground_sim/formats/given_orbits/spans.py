"""A given orbit over the span that a command needs, and the state to start from in it."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial

from flight.compiler.arrays import Floats
from ground_sim.astro.propagator import Propagator
from ground_sim.common.progress import Progress, silent
from ground_sim.formats.flight_plan import AS_GIVEN, Surfaces
from ground_sim.formats.given_orbits.continuity import cut_to, state_at
from ground_sim.formats.given_orbits.manoeuvring import flown
from ground_sim.formats.trajectory import Trajectory

# A file in TDB or in Julian dates may fall this far short of a span that it was made to cover.
_ROUNDING_NS = 1_000_000
_FITTED_POSITIONS = 16
_DEGREE = 3


def over_span(
    trajectory: Trajectory,
    first_ns: int,
    last_ns: int,
    surfaces: Surfaces = AS_GIVEN,
    progress: Progress = silent,
) -> Trajectory:
    """The samples that interpolation over a span needs. An OPM is flown to make them."""
    if trajectory.plan:
        trajectory = flown(trajectory, trajectory.plan, (first_ns, last_ns), surfaces, progress)
    elif arcs := list(trajectory.arcs):
        arcs[0] = replace(arcs[0], first_ns=arcs[0].first_ns - _ROUNDING_NS)
        arcs[-1] = replace(arcs[-1], last_ns=arcs[-1].last_ns + _ROUNDING_NS)
        trajectory = replace(trajectory, arcs=arcs)
    return cut_to(
        trajectory, first_ns, last_ns, 0 if trajectory.has_velocities else _FITTED_POSITIONS
    )


def start_state(
    trajectory: Trajectory, epoch_ns: int, propagator: Propagator, surfaces_m2_kg: Floats
) -> Floats:
    """The state at an epoch, good enough to fly from.

    A velocity from positions alone is poor near their end. So the orbit is flown from it, and the
    slope of what that misses, which is small and smooth, corrects it.
    """
    state = state_at(trajectory, epoch_ns)
    arc = next(a for a in reversed(trajectory.arcs) if a.first_ns <= epoch_ns <= a.last_ns)
    rows = np.flatnonzero(arc.epochs_ns >= epoch_ns)[:_FITTED_POSITIONS]
    if trajectory.has_velocities or len(rows) <= _DEGREE + 1:
        return state
    epochs_ns = np.append(epoch_ns, arc.epochs_ns[rows])
    states = propagator.orbit(trajectory.name, state, epochs_ns, surfaces_m2_kg)
    misses_m = arc.states[rows, :3] - states[1:, :3]
    slope_m_s = polynomial.polyfit((epochs_ns[1:] - epoch_ns) / 1e9, misses_m, _DEGREE)[1]
    return state + np.append(np.zeros(3), slope_m_s)

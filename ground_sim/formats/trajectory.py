"""An orbit given as sampled arcs, and interpolation within an arc but never across two."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from flight.common.arrays import Floats, Ints
from ground_sim.formats.flight_plan import Firing, FlightPlan

# Positions and velocities at four epochs make a polynomial of degree seven.
_HERMITE_POINTS = 4
_CROWDED = 0.02  # A step this much shorter than those beside it magnifies rounding 100,000 times.


@dataclass(frozen=True)
class Arc:
    """GCRF states that lie on one smooth curve, useable from `first_ns` to `last_ns`."""

    epochs_ns: Ints
    states: Floats
    first_ns: int
    last_ns: int

    @cached_property
    def _knots(self) -> tuple[Ints, Floats]:
        """The samples, but for any that crowds another, as one at an event or an end may."""
        steps_ns = np.diff(self.epochs_ns)
        if len(steps_ns) < 2:
            return self.epochs_ns, self.states
        beside_ns = np.pad(steps_ns, 1, mode="reflect")
        crowded = np.flatnonzero(steps_ns < _CROWDED * np.minimum(beside_ns[:-2], beside_ns[2:]))
        if not len(crowded):
            return self.epochs_ns, self.states
        rows = np.maximum(crowded, 1)
        return np.delete(self.epochs_ns, rows), np.delete(self.states, rows, axis=0)

    def states_at(self, epochs_ns: Ints) -> Floats:
        """Hermite interpolation in Newton's form, on the samples nearest each epoch."""
        knots_ns, states = self._knots
        points = min(_HERMITE_POINTS, len(knots_ns))
        first = np.searchsorted(knots_ns, epochs_ns) - points // 2
        first = np.clip(first, 0, len(knots_ns) - points)
        rows = first + np.arange(points).repeat(2)[:, None]
        nodes_s = ((knots_ns[rows] - epochs_ns) / 1e9)[..., None]
        terms = states[rows, :3]
        terms[2::2] = np.diff(terms[::2], axis=0) / np.diff(nodes_s[::2], axis=0)
        terms[1::2] = states[rows[1::2], 3:]
        for order in range(2, 2 * points):
            spans_s = nodes_s[order:] - nodes_s[:-order]
            terms[order:] = np.diff(terms[order - 1 :], axis=0) / spans_s
        position_m, velocity_m_s = terms[-1], np.zeros_like(terms[-1])
        for term, node_s in zip(terms[-2::-1], nodes_s[-2::-1], strict=True):
            velocity_m_s = position_m - node_s * velocity_m_s
            position_m = term - node_s * position_m
        return np.hstack([position_m, velocity_m_s])


@dataclass(frozen=True)
class Trajectory:
    source: str
    name: str
    identifier: str
    arcs: list[Arc]  # In order of their start.
    covariances: dict[int, Floats] = field(default_factory=dict)  # GCRF, by epoch.
    warnings: list[str] = field(default_factory=list)  # What a user of it must be told.
    is_named: bool = True  # Or the name is only a code, or the file's.
    has_velocities: bool = True  # Or they were found from the positions.
    plan: FlightPlan | None = None  # An OPM's. Until it is flown, the arcs hold its one state.
    firings: list[Firing] = field(default_factory=list)  # The plan's manoeuvres, once flown.

    def first_state(self) -> tuple[int, Floats]:
        """The first state that is given within a useable span, and its epoch."""
        arc = self.arcs[0]
        row = int(np.searchsorted(arc.epochs_ns, arc.first_ns))
        if arc.epochs_ns[row] > arc.last_ns:
            return arc.first_ns, arc.states_at(np.array([arc.first_ns]))[0]
        return int(arc.epochs_ns[row]), arc.states[row]

    def states_at(self, epochs_ns: Ints) -> Floats:
        """States at sorted epochs: NaN where no arc covers, and the later arc's where two do."""
        states = np.full((len(epochs_ns), 6), np.nan)
        for arc in self.arcs:
            rows = slice(*np.searchsorted(epochs_ns, [arc.first_ns, arc.last_ns + 1]))
            if rows.start < rows.stop:
                states[rows] = arc.states_at(epochs_ns[rows])
        return states


def rtn_axes(states: Floats) -> Floats:
    """For each state, the radial, transverse and normal unit vectors, as rows."""
    radial, normal = states[:, :3], np.cross(states[:, :3], states[:, 3:])
    axes = np.stack([radial, np.cross(normal, radial), normal], axis=1)
    return np.asarray(axes / np.linalg.norm(axes, axis=2, keepdims=True))

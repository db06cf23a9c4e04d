"""An orbit given as sampled arcs, and interpolation within an arc but never across two."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.formats.flight_plan import Firing, FlightPlan

# Positions and velocities at four epochs make a polynomial of degree seven.
_HERMITE_POINTS = 4
LAGRANGE_POINTS = 8  # Positions alone need eight epochs for the same degree.
_CROWDED = 0.02  # A step this much shorter than those beside it magnifies rounding 100,000 times.


@dataclass(frozen=True)
class Arc:
    """GCRF states that lie on one smooth curve, useable from `first_ns` to `last_ns`."""

    epochs_ns: Ints
    states: Floats
    first_ns: int
    last_ns: int
    # Otherwise the velocities differ from the positions' rates, as SGP4's do.
    has_true_rates: bool = True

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
        return self._hermite(epochs_ns) if self.has_true_rates else self._lagrange(epochs_ns)

    def _nearest_rows(self, epochs_ns: Ints, most_points: int) -> Ints:
        """The knots around each epoch, as [point, epoch]."""
        knots_ns = self._knots[0]
        points = min(most_points, len(knots_ns))
        first = np.searchsorted(knots_ns, epochs_ns) - points // 2
        return np.asarray(np.clip(first, 0, len(knots_ns) - points) + np.arange(points)[:, None])

    def _lagrange(self, epochs_ns: Ints) -> Floats:
        """Each of the six components by itself, by Neville's algorithm."""
        knots_ns, states = self._knots
        rows = self._nearest_rows(epochs_ns, LAGRANGE_POINTS)
        nodes_s, values = ((knots_ns[rows] - epochs_ns) / 1e9)[..., None], states[rows]
        for order in range(1, len(rows)):
            early_s, late_s = nodes_s[:-order], nodes_s[order:]
            values = values[:-1] - early_s * np.diff(values, axis=0) / (late_s - early_s)
        return np.asarray(values[0])

    def _hermite(self, epochs_ns: Ints) -> Floats:
        """In Newton's form, with each knot taken twice."""
        knots_ns, states = self._knots
        rows = self._nearest_rows(epochs_ns, _HERMITE_POINTS).repeat(2, axis=0)
        nodes_s = ((knots_ns[rows] - epochs_ns) / 1e9)[..., None]
        terms = states[rows, :3]
        terms[2::2] = np.diff(terms[::2], axis=0) / np.diff(nodes_s[::2], axis=0)
        terms[1::2] = states[rows[1::2], 3:]
        for order in range(2, len(rows)):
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
    is_named: bool = True  # If not, the name is only a code, or the file's name.
    has_velocities: bool = True  # If not, they were derived from the positions.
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
        return states_along(self.arcs, epochs_ns)


def states_along(arcs: Sequence[Arc], epochs_ns: Ints) -> Floats:
    """States at sorted epochs: NaN where no arc covers, and the later arc's where two do."""
    states = np.full((len(epochs_ns), 6), np.nan)
    for arc in arcs:
        rows = slice(*np.searchsorted(epochs_ns, [arc.first_ns, arc.last_ns + 1]))
        if rows.start < rows.stop:
            states[rows] = arc.states_at(epochs_ns[rows])
    return states


def rtn_axes(states: Floats) -> Floats:
    """For each state, the radial, transverse and normal unit vectors, as rows."""
    radial, normal = states[:, :3], np.cross(states[:, :3], states[:, 3:])
    axes = np.stack([radial, np.cross(normal, radial), normal], axis=1)
    return np.asarray(axes / np.linalg.norm(axes, axis=2, keepdims=True))

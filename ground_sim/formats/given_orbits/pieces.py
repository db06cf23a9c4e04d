"""A given orbit made ready to interpolate: over a span, and never across a burn or a jump."""

from typing import NamedTuple

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.propagator import Propagator
from ground_sim.astro.table_fit import build_table
from ground_sim.formats.flight_plan import AS_GIVEN, Surfaces
from ground_sim.formats.given_orbits.continuity import Break, sampled_span_ns, split_at_breaks
from ground_sim.formats.given_orbits.spans import over_span
from ground_sim.formats.trajectory import Trajectory


class Pieces(NamedTuple):
    orbit: Trajectory
    breaks: list[Break]
    propagator: Propagator

    @classmethod
    def of(
        cls, whole: Trajectory, first_ns: int, last_ns: int, surfaces: Surfaces = AS_GIVEN
    ) -> "Pieces":
        orbit = over_span(whole, first_ns, last_ns, surfaces)
        propagator = Propagator(build_table(*sampled_span_ns([orbit], first_ns, last_ns)))
        split_orbit, breaks = split_at_breaks(orbit, propagator)
        return cls(split_orbit, breaks, propagator)

    def states_at(self, epochs_ns: Ints) -> Floats:
        """NaN where the file has a gap. Between two samples that have a burn between them, the
        orbit coasts to it from each side."""
        states = self.orbit.states_at(epochs_ns)
        for each in self.breaks:
            if each.is_declared:
                continue
            is_within = (each.before_ns < epochs_ns) & (epochs_ns < each.after_ns)
            for row in np.flatnonzero(is_within):
                is_before = epochs_ns[row] < (each.burn_epoch_ns or each.after_ns)
                hop_ns = np.array([each.before_ns if is_before else each.after_ns, epochs_ns[row]])
                start = self.orbit.states_at(hop_ns[:1])[0]
                if np.isfinite(start[0]):
                    states[row] = self.propagator.orbit(
                        self.orbit.name, start, hop_ns, np.zeros(2)
                    )[-1]
        return states

"""The truth model's orbits and signal paths, on arrays of epochs."""

import numpy as np

from flight.arrays import Floats, Ints
from flight.kernels.model import make_model
from flight.table import Table
from ground_sim.errors import InputError
from ground_sim.progress import Progress, silent
from ground_sim.timescales import format_epoch
from ground_sim.truth.kernels import chain_transitions, hop, integrate, trace_signals

# Only terms far below the rounding of the total are left out.
_NEGLIGIBLE_M_S2 = 1e-21
# A compiled loop cannot be interrupted, so long arcs go in pieces.
_PIECE_ROWS = 2000


class Propagator:
    """The full force model, integrated at eighth order."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.models = make_model(table, _NEGLIGIBLE_M_S2)

    def orbit(
        self,
        name: str,
        state: Floats,
        epochs_ns: Ints,
        surfaces_m2_kg: Floats,
        progress: Progress = silent,
    ) -> Floats:
        """States at `epochs_ns`, from `state` at the first of them.

        `surfaces_m2_kg` is (Cr, Cd) times area over mass: one pair, or one for each epoch.
        """
        times_s = self._times_s(epochs_ns)
        surfaces = np.broadcast_to(surfaces_m2_kg, (len(times_s), 2)).astype(np.float64, order="C")
        states = np.empty((len(times_s), 6))
        states[0] = state
        for first in range(0, len(times_s), _PIECE_ROWS):
            rows = slice(first, first + _PIECE_ROWS + 1)
            done = integrate(
                self.models, self.table.sky, times_s[rows], surfaces[rows], states[rows]
            )
            if done < len(times_s[rows]):
                when = format_epoch(int(epochs_ns[first + done]))
                raise InputError(f"{name} hits the Earth or the Moon by {when} UTC")
            progress(f"Truth: {name}", first + done, len(times_s))
        return states

    def signal_paths_m(self, epochs_ns: Ints, leo: Floats, receiver: Floats) -> Floats:
        """Vectors from the LEO at transmission to the receiver, for signals received at epochs."""
        paths_m = np.empty((len(epochs_ns), 3))
        leo, receiver = np.ascontiguousarray(leo), np.ascontiguousarray(receiver)
        trace_signals(self.models, self.table.sky, self._times_s(epochs_ns), leo, receiver, paths_m)
        return paths_m

    def transitions(self, epochs_ns: Ints, states: Floats) -> Floats:
        """Transition matrices from the first epoch to each, along an orbit sampled every step."""
        matrices = np.zeros((len(epochs_ns), 6, 6))
        matrices[0] = np.eye(6)
        times_s, states = self._times_s(epochs_ns), np.ascontiguousarray(states)
        chain_transitions(self.models, self.table.sky, times_s, states, matrices)
        return matrices

    def hops(self, epochs_ns: Ints, states: Floats) -> Floats:
        """Where each state but the last has come by the next epoch, under gravity alone."""
        times_s, states = self._times_s(epochs_ns), np.ascontiguousarray(states)
        ends = np.empty((len(states) - 1, 6))
        for first in range(0, len(ends), _PIECE_ROWS):
            rows = slice(first, first + _PIECE_ROWS + 1)
            hop(self.models, self.table.sky, times_s[rows], states[rows], ends[rows])
        return ends

    def _times_s(self, epochs_ns: Ints) -> Floats:
        if epochs_ns.min() < self.table.start_ns or epochs_ns.max() > self.table.stop_ns:
            raise ValueError("the table does not cover these epochs")
        return (epochs_ns - self.table.start_ns) / 1e9

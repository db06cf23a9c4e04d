"""The truth model's orbits, on arrays of epochs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.interface import CHANNELS, MOON, SUN, TO_EARTH_FIXED, Table
from flight.interface.kernels import make_model
from ground_sim.astro.loops import (
    chain_transitions,
    hop,
    integrate,
    look_ahead,
    pull,
)
from ground_sim.astro.timescales import format_epoch
from ground_sim.common.errors import InputError
from ground_sim.common.progress import Progress, silent

# Only terms far below the rounding of the total are left out.
_NEGLIGIBLE_M_S2 = 1e-21
# A compiled loop cannot be interrupted, so long arcs go in pieces.
_PIECE_ROWS = 2000
# Perturbations are worked out for a whole piece at once, along a rough forecast of it. Over this
# span, and with the gravity terms above this size, the forecast misses a LEO's height by a small
# part of the 60 km in which the air's density changes.
_FORECAST_S = 43_200.0
_FORECAST_NEGLIGIBLE_M_S2 = 2e-5


@dataclass(frozen=True)
class Survey:
    """A piece of an orbit and its surroundings, with a row for each epoch."""

    epochs_ns: Ints
    states: Floats
    moon_m: Floats
    sun_m: Floats
    to_earth_fixed: Floats
    light_n_m2: Floats  # Radiation pressure, with shadows.
    drag_n_m2: Floats  # Dynamic pressure, in the air of the shared force model.

    @property
    def positions_m(self) -> Floats:
        return self.states[:, :3]

    @property
    def poles(self) -> Floats:
        return self.to_earth_fixed[:, 2]


Perturbation = Callable[[Survey], Floats]  # Gives accelerations in GCRF.


class Propagator:
    """The full force model, integrated at eighth order."""

    def __init__(
        self, table: Table, survey_negligible_m_s2: float = _FORECAST_NEGLIGIBLE_M_S2
    ) -> None:
        self.table = table
        self._model = make_model(table, _NEGLIGIBLE_M_S2)
        self._rough_model = make_model(table, survey_negligible_m_s2)

    def orbit(
        self,
        name: str,
        state: Floats,
        epochs_ns: Ints,
        surfaces_m2_kg: Floats,
        progress: Progress = silent,
        perturbations: Sequence[Perturbation] = (),
    ) -> Floats:
        """States at `epochs_ns`, from `state` at the first of them.

        `surfaces_m2_kg` is (Cr, Cd) times area over mass: one pair, or one for each epoch.
        """
        times_s = self._times_s(epochs_ns)
        surfaces = np.broadcast_to(surfaces_m2_kg, (len(times_s), 2)).astype(np.float64, order="C")
        states = np.empty((len(times_s), 6))
        states[0] = state
        longest_s = np.abs(np.diff(times_s)).max(initial=1.0) if perturbations else 1.0
        piece_rows = int(np.clip(_FORECAST_S / longest_s, 1, _PIECE_ROWS))
        for first in range(0, len(times_s), piece_rows):
            rows = slice(first, first + piece_rows + 1)
            perturbations_m_s2 = np.zeros((len(times_s[rows]), 3))
            if perturbations:
                survey = self.survey(states[first], epochs_ns[rows], surfaces[rows])
                perturbations_m_s2 += sum(perturbation(survey) for perturbation in perturbations)
            done = integrate(
                self._model,
                times_s[rows],
                surfaces[rows],
                perturbations_m_s2,
                states[rows],
            )
            if done < len(times_s[rows]):
                when = format_epoch(int(epochs_ns[first + done]))
                raise InputError(f"{name} hits the Earth or the Moon by {when} UTC")
            progress(f"Truth: {name}", first + done, len(times_s))
        return states

    def survey(self, state: Floats, epochs_ns: Ints, surfaces_m2_kg: Floats) -> Survey:
        """A forecast by the filters' integrator from the first epoch, given a surface for each."""
        times_s, count = self._times_s(epochs_ns), len(epochs_ns)
        (states, pressures), bodies = np.empty((2, count, 6)), np.empty((count, CHANNELS))
        states[0] = state
        look_ahead(self._rough_model, times_s, surfaces_m2_kg, states, bodies, pressures)
        return Survey(
            epochs_ns,
            states,
            moon_m=bodies[:, MOON : MOON + 3],
            sun_m=bodies[:, SUN : SUN + 3],
            to_earth_fixed=bodies[:, TO_EARTH_FIXED : TO_EARTH_FIXED + 9].reshape(-1, 3, 3),
            light_n_m2=pressures[:, :3],
            drag_n_m2=pressures[:, 3:],
        )

    def gravity_m_s2(self, epochs_ns: Ints, states: Floats) -> Floats:
        """The acceleration of gravity at each state."""
        pulls, states = np.empty((len(epochs_ns), 3)), np.ascontiguousarray(states)
        pull(self._model, self._times_s(epochs_ns), states, pulls)
        return pulls

    def transitions(self, epochs_ns: Ints, states: Floats) -> Floats:
        """Transition matrices from the first epoch to each, along an orbit sampled every step."""
        matrices = np.zeros((len(epochs_ns), 6, 6))
        matrices[0] = np.eye(6)
        times_s, states = self._times_s(epochs_ns), np.ascontiguousarray(states)
        chain_transitions(self._model, times_s, states, matrices)
        return matrices

    def hops(self, epochs_ns: Ints, states: Floats) -> Floats:
        """Where each state but the last has come by the next epoch, under gravity alone."""
        times_s, states = self._times_s(epochs_ns), np.ascontiguousarray(states)
        ends = np.empty((len(states) - 1, 6))
        for first in range(0, len(ends), _PIECE_ROWS):
            rows = slice(first, first + _PIECE_ROWS + 1)
            hop(self._model, times_s[rows], states[rows], ends[rows])
        return ends

    def _times_s(self, epochs_ns: Ints) -> Floats:
        if epochs_ns.min() < self.table.start_ns or epochs_ns.max() > self.table.stop_ns:
            raise ValueError("the table does not cover these epochs")
        return (epochs_ns - self.table.start_ns) / 1e9

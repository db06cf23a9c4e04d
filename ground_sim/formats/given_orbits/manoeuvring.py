"""Flies an OPM's state through its manoeuvres, under the truth model."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.propagator import Propagator
from ground_sim.astro.table_fit import build_table
from ground_sim.astro.timescales import DAY_NS, SECOND_NS, format_epoch
from ground_sim.common.errors import InputError
from ground_sim.common.progress import Progress
from ground_sim.formats.flight_plan import Firing, FlightPlan, Manoeuvre, Surfaces
from ground_sim.formats.trajectory import Arc, Trajectory

MAX_FLOWN_DAYS = 1000

_COAST_STEP_NS = 60 * SECOND_NS
# Thrust acts as a kick at each of a step's two Gauss points, which is right to fourth order.
_GAUSS_POINTS = 0.5 + np.array([-1, 1]) / math.sqrt(12)
_THRUST_STEP_NS, _SHORTEST_THRUST_STEP_NS = 20 * SECOND_NS, SECOND_NS // 2
_LARGEST_STEP_M_S = 1.0


def flown(
    orbit: Trajectory,
    plan: FlightPlan,
    span_ns: tuple[int, int],
    surfaces: Surfaces,
    progress: Progress,
) -> Trajectory:
    """With an arc for each coast and each thrust, from the plan's epoch out to both ends.

    It is not flown back through a manoeuvre.
    """
    first_ns, last_ns = min(span_ns[0], plan.epoch_ns), max(span_ns[1], plan.epoch_ns)
    if max(plan.epoch_ns - first_ns, last_ns - plan.epoch_ns) > MAX_FLOWN_DAYS * DAY_NS:
        raise InputError(
            f"{orbit.source}: its state, at {format_epoch(plan.epoch_ns)} UTC, is more than "
            f"{MAX_FLOWN_DAYS} days from the span that is needed"
        )
    first_ns = first_ns if plan.earliest_ns is None else max(first_ns, plan.earliest_ns)
    flight = _Flight(orbit, plan, Propagator(build_table(first_ns, last_ns)), surfaces, progress)
    ends_ns = {end for each in plan.manoeuvres for end in (each.ignition_ns, each.cutoff_ns)}
    events_ns = {plan.epoch_ns, last_ns, *(t for t in ends_ns if plan.epoch_ns < t < last_ns)}
    try:
        if first_ns < plan.epoch_ns:
            flight.fly([plan.epoch_ns, first_ns])
        flight.fly(sorted(events_ns))
    except InputError as error:
        raise InputError(f"{orbit.source}: {error}") from None
    at_epoch = Arc(np.array([plan.epoch_ns]), plan.state[None], plan.epoch_ns, plan.epoch_ns)
    arcs, firings = flight.arcs or [at_epoch], flight.firings()
    return replace(orbit, arcs=arcs, covariances=flight.covariances, firings=firings)


class _Flight:
    def __init__(
        self,
        orbit: Trajectory,
        plan: FlightPlan,
        propagator: Propagator,
        surfaces: Surfaces,
        progress: Progress,
    ) -> None:
        self.arcs: list[Arc] = []
        self.covariances = dict(orbit.covariances)
        self._name, self._plan, self._propagator = orbit.name, plan, propagator
        self._surfaces, self._progress = surfaces, progress
        self._kicks: dict[int, list[tuple[int, Floats]]] = {}  # By the manoeuvre's number.

    def firings(self) -> list[Firing]:
        firings = []
        for number, kicks in sorted(self._kicks.items()):
            manoeuvre = self._plan.manoeuvres[number]
            epochs_ns = np.array([epoch_ns for epoch_ns, _ in kicks])
            kicks_m_s = np.array([kick_m_s for _, kick_m_s in kicks])
            firings.append(Firing(manoeuvre.ignition_ns, manoeuvre.cutoff_ns, epochs_ns, kicks_m_s))
        return firings

    def fly(self, events_ns: list[int]) -> None:
        """From the plan's epoch, which is the first of the events, to each in turn."""
        state = self._plan.state
        for start_ns, stop_ns in pairwise(events_ns):
            firing = {}
            for number, each in enumerate(self._plan.manoeuvres if start_ns < stop_ns else []):
                if each.ignition_ns == each.cutoff_ns == start_ns:
                    rotation = self._plan.reference.rotation(each.axes, start_ns, state)
                    state = self._kicked(number, start_ns, state, rotation @ each.delta_v_m_s)
                elif each.ignition_ns <= start_ns < each.cutoff_ns:
                    firing[number] = each
            if firing:
                epochs_ns, states = self._thrust(state, start_ns, stop_ns, firing)
            else:
                epochs_ns = _evenly(start_ns, stop_ns, _COAST_STEP_NS)
                surfaces_m2_kg = self._surfaces.m2_kg(self._plan, (start_ns + stop_ns) // 2)
                states = self._propagator.orbit(
                    self._name, state, epochs_ns, surfaces_m2_kg, self._progress
                )
            self._keep(epochs_ns, states)
            state = states[-1]

    def _keep(self, epochs_ns: Ints, states: Floats) -> None:
        if (covariance := self.covariances.get(int(epochs_ns[0]))) is not None:
            transitions = self._propagator.transitions(epochs_ns, states)
            carried = transitions @ covariance @ transitions.mT
            self.covariances |= zip(epochs_ns.tolist(), carried, strict=True)
        order = np.argsort(epochs_ns)
        first_ns, last_ns = epochs_ns[order[[0, -1]]].tolist()
        self.arcs.append(Arc(epochs_ns[order], states[order], first_ns, last_ns))

    def _thrust(
        self, state: Floats, start_ns: int, stop_ns: int, firing: dict[int, Manoeuvre]
    ) -> tuple[Ints, Floats]:
        thrust_m_s2 = sum(
            np.linalg.norm(self._acceleration_m_s2(each, stop_ns)) for each in firing.values()
        )
        step_ns = SECOND_NS * _LARGEST_STEP_M_S / max(float(thrust_m_s2), 1e-6)
        step_ns = round(min(max(step_ns, _SHORTEST_THRUST_STEP_NS), _THRUST_STEP_NS))
        epochs_ns, states = _evenly(start_ns, stop_ns, step_ns), [state]
        for first_ns, last_ns in pairwise(epochs_ns.tolist()):
            now_ns, length_ns = first_ns, last_ns - first_ns
            for kick_ns in (first_ns + round(point * length_ns) for point in _GAUSS_POINTS):
                state, now_ns = self._coasted(state, now_ns, kick_ns), kick_ns
                for number, each in firing.items():
                    kick_m_s, halfway = (
                        self._acceleration_m_s2(each, now_ns) * length_ns / 2e9,
                        state,
                    )
                    for _ in range(2):  # An orbit's axes turn as the kick is given.
                        turned_m_s = (
                            self._plan.reference.rotation(each.axes, now_ns, halfway) @ kick_m_s
                        )
                        halfway = state + np.append(np.zeros(3), turned_m_s / 2)
                    state = self._kicked(number, now_ns, state, turned_m_s)
            state = self._coasted(state, now_ns, last_ns)
            states.append(state)
            self._progress(f"Thrust: {self._name}", len(states), len(epochs_ns))
        return epochs_ns, np.array(states)

    def _acceleration_m_s2(self, manoeuvre: Manoeuvre, epoch_ns: int) -> Floats:
        """The thrust is constant, so the acceleration grows as the mass falls."""
        mean_m_s2 = manoeuvre.delta_v_m_s * 1e9 / (manoeuvre.cutoff_ns - manoeuvre.ignition_ns)
        if not self._plan.mass_kg or not manoeuvre.spent_kg:
            return mean_m_s2
        first_kg = self._plan.mass_kg * self._plan.mass_share(manoeuvre.ignition_ns)
        spent = manoeuvre.spent_kg / first_kg
        return mean_m_s2 * spent / -math.log1p(-spent) / (1 - spent * manoeuvre.share_by(epoch_ns))

    def _coasted(self, state: Floats, start_ns: int, stop_ns: int) -> Floats:
        epochs_ns = np.array([start_ns, stop_ns])
        surfaces_m2_kg = self._surfaces.m2_kg(self._plan, start_ns)
        return np.asarray(self._propagator.orbit(self._name, state, epochs_ns, surfaces_m2_kg)[-1])

    def _kicked(self, number: int, epoch_ns: int, state: Floats, kick_m_s: Floats) -> Floats:
        self._kicks.setdefault(number, []).append((epoch_ns, kick_m_s))
        return state + np.append(np.zeros(3), kick_m_s)


def _evenly(start_ns: int, stop_ns: int, longest_ns: int) -> Ints:
    """Both ends, and three steps at least, which is what interpolation needs."""
    length_ns = abs(stop_ns - start_ns)
    steps = min(max(-(-length_ns // longest_ns), 3), length_ns)
    return np.append(start_ns + (stop_ns - start_ns) // steps * np.arange(steps), stop_ns)

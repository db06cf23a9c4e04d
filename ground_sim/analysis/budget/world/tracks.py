"""The three nominal orbits, and how a small change to each moves it."""

from dataclasses import dataclass, fields, replace

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.interface import Table
from ground_sim.analysis.budget.gathering import Spans
from ground_sim.analysis.budget.linear import narrowed
from ground_sim.astro.propagator import Propagator, Survey
from ground_sim.common.errors import InputError
from ground_sim.common.progress import Progress, silent
from ground_sim.sim.scenario.schema import Scenario, Section
from ground_sim.sim.truth.gravitation import lengths
from ground_sim.sim.truth.orbits import Inputs, true_orbit
from ground_sim.sim.truth.spacecraft import body_axes

# Transition matrices are chained over this many spans, which is too few for rounding to grow.
_CHAINED_SPANS = 72
_LEO_DEGREE = 4  # Enough to turn its plane as the whole field does, to 1e-4 rad in 50 days.


@dataclass(frozen=True)
class Track:
    """Arrays are indexed [span, cycle, ...], or by span alone."""

    spans: Spans
    states: Floats  # At each of the spans' rows.
    survey: Survey  # At those rows too, or for a DRO, at the nodes alone.
    transitions: Floats
    # The state at the span's end, per m/s2 held over a cycle.
    acceleration_partials: Floats
    from_nodes: Floats  # The state at a cycle's end, per unit of the state at the nearest node.

    def attitude(self) -> tuple[Floats, Floats]:
        """A DRO's body axes, and the direction of the Sun, at each row of the survey."""
        to_sun_m = self.survey.sun_m - self.survey.positions_m
        sunward = to_sun_m / lengths(to_sun_m)
        return body_axes(self.survey.positions_m, sunward), sunward

    def response_to(self, accelerations_m_s2: Floats) -> Floats:
        """What each span makes of accelerations [row of the survey, axis, case], or steady ones."""
        shape = len(self.survey.states), *accelerations_m_s2.shape[-2:]
        at_rows = np.broadcast_to(accelerations_m_s2, shape)
        # A radial pull that lagged by half a cycle would have a part along the track, which tells.
        held = (0.5 * (at_rows[1:] + at_rows[:-1])).reshape(self.spans.count, -1, *shape[1:])
        acceleration_partials = (
            self.acceleration_partials
            if held.shape[1] > 1
            else self.acceleration_partials.sum(axis=1, keepdims=True)
        )
        return np.asarray((acceleration_partials @ held).sum(axis=1))

    def shaken(self, sigmas_m_s2: tuple[float, ...]) -> Floats:
        """A root of each span's noise from white accelerations: radial, transverse and normal."""
        r, v = np.split(self.spans.split(self.states), 2, axis=-1)
        radial, normal = r / lengths(r), np.cross(r, v)
        normal /= lengths(normal)
        axes = np.stack([radial, np.cross(normal, radial), normal], axis=-1) * sigmas_m_s2
        return narrowed(
            (self.acceleration_partials @ axes).swapaxes(1, 2).reshape(self.spans.count, 6, -1)
        )


def _require_one_rate(scenario: Scenario) -> None:
    """Spans are all of one length, and all hold the same number of cycles and of ranges."""
    of_warmup = scenario.step_in_warmup_s, scenario.warmup_ranges_per_step
    if scenario.warmup_cycles and of_warmup != (scenario.step_s, scenario.ranges_per_step):
        raise InputError(
            "warmup_step_s: a budget needs the same step and rate of ranges in the warm-up as in "
            "the flight; leave that key out, or fly the scenario with `dronav campaign`"
        )


def nominal_tracks(
    scenario: Scenario, spans: Spans, inputs: Inputs, progress: Progress
) -> dict[str, Track]:
    """The LEO's is a rough forecast: its plane and height matter here, and its phase does not."""
    _require_one_rate(scenario)
    table, starts = inputs
    nominal, propagator, epochs_ns = _undrawn(scenario), Propagator(table), scenario.epochs_ns
    rows, tracks = spans.rows, {}
    for key, start in starts.items():
        satellite = getattr(scenario, key)
        surface_m2_kg = satellite.area_to_mass_m2_kg * np.array([satellite.cr, scenario.forces.cd])
        surfaces = np.tile(surface_m2_kg, (len(epochs_ns), 1))
        if key == "leo" and not satellite.ephemeris:
            survey = _joined([_roughened(table).survey(start, epochs_ns, surfaces)], rows)
            states = survey.states
            if (states[1:] == states[:-1]).all(axis=1).any():  # The forecast stops at the ground.
                raise InputError("LEO hits the Earth before the scenario ends")
        else:
            states = true_orbit(nominal, key, start, propagator, epochs_ns, silent).states[rows]
            surveyed = slice(None, None, 1 if key == "leo" else spans.cycles)
            survey = _along(propagator, epochs_ns[rows][surveyed], states[surveyed], surfaces)
        tracks[key] = _linearised(spans, propagator, epochs_ns[rows], states, survey)
        progress("Nominal orbits", len(tracks), len(starts))
    return tracks


def _roughened(table: Table) -> Propagator:
    earth, kept = table.earth, (slice(_LEO_DEGREE + 1),) * 2
    low = replace(earth, cosine=earth.cosine[kept], sine=earth.sine[kept])
    return Propagator(replace(table, earth=low))


def _undrawn(scenario: Scenario) -> Scenario:
    """With nothing left in its orbits that depends on the seed."""
    burns = [_without(burn, "sigma_m_s") for burn in scenario.faults.burns]
    of_forces = "cr_sigma_fraction", "thermal_sigma_m_s2", "wander_sigma_m_s2", "box_and_array"
    of_keeping = "position_sigma_m", "velocity_sigma_m_s", "execution_sigma_fraction"
    sections = {
        "forces": _without(scenario.forces, *of_forces),
        "faults": scenario.faults.model_copy(update={"burns": burns}),
        "unloadings": _without(scenario.unloadings, "sigma_m_s"),
        "station_keeping": _without(scenario.station_keeping, *of_keeping),
    }
    return scenario.model_copy(update=sections)


def _without(section: Section, *keys: str) -> Section:
    return section.model_copy(update={key: type(getattr(section, key))() for key in keys})


def _along(propagator: Propagator, epochs_ns: Ints, states: Floats, surfaces: Floats) -> Survey:
    """A survey is a forecast, which soon leaves an unstable orbit; so this one often restarts."""
    pieces = [
        propagator.survey(states[first], epochs_ns[first : first + _CHAINED_SPANS], surfaces)
        for first in range(0, len(states), _CHAINED_SPANS)
    ]
    return replace(_joined(pieces, slice(None)), states=states)


def _joined(surveys: list[Survey], rows: slice) -> Survey:
    columns = ([getattr(survey, each.name) for survey in surveys] for each in fields(Survey))
    return Survey(*(np.concatenate(pieces)[rows] for pieces in columns))


def _linearised(
    spans: Spans, propagator: Propagator, epochs_ns: Ints, states: Floats, survey: Survey
) -> Track:
    cycles, count = spans.cycles, spans.count
    transitions, acceleration_partials = np.empty((count, 6, 6)), np.empty((count, cycles, 6, 3))
    from_nodes = np.empty((count, cycles, 6, 6))
    for first in range(0, count, _CHAINED_SPANS):
        these = slice(first, first + _CHAINED_SPANS)
        rows = slice(first * cycles, these.stop * cycles + 1)
        chain = propagator.transitions(epochs_ns[rows], states[rows])
        inverses = np.linalg.inv(chain[::cycles])[:, None]
        within = chain[1:].reshape(-1, cycles, 6, 6)
        ahead = within @ inverses[:-1]
        transitions[these] = ahead[:, -1]
        from_nodes[these, : spans.early] = ahead[:, : spans.early]
        from_nodes[these, spans.early :] = within[:, spans.early :] @ inverses[1:]
        # Under gravity a transition matrix is symplectic, so its inverse is its own blocks, moved.
        back = np.concatenate([-ahead[..., :3, 3:], ahead[..., :3, :3]], axis=-1).swapaxes(2, 3)
        kicks = np.concatenate([ahead[:, -1:, :, 3:], ahead[:, -1:] @ back], axis=1)
        acceleration_partials[these] = 0.5 * spans.step_s * (kicks[:, :-1] + kicks[:, 1:])
    return Track(spans, states, survey, transitions, acceleration_partials, from_nodes)

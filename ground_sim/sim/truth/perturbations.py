"""What a scenario's truth adds to the force model that it shares with the filters."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from flight.compiler.arrays import Floats
from flight.interface import CHANNELS, PLANETS, Table
from ground_sim.astro.propagator import Perturbation, Survey
from ground_sim.astro.table_fit import fitted_sky
from ground_sim.astro.thermosphere import density_kg_m3
from ground_sim.astro.timescales import DAY_NS
from ground_sim.common.randomness import stream
from ground_sim.sim.scenario.declarations import Leak
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth import gravitation
from ground_sim.sim.truth.gravitation import lengths
from ground_sim.sim.truth.noise import gauss_markov
from ground_sim.sim.truth.spacecraft import BoxAndArray, body_axes

_EARTH_SPIN_RAD_S = 7.292115e-5
_SOLAR_ROTATION_DAYS = 27.0
_QUIET_AP = 8.0
_STORM_WIDTH_DAYS = 0.5


def perturbations(scenario: Scenario, key: str, table: Table) -> list[Perturbation]:
    """Those that the scenario switches on for one satellite."""
    forces, is_leo = scenario.forces, key == "leo"
    has_body = forces.box_and_array or forces.thermal_sigma_m_s2 or forces.wander_sigma_m_s2
    leaks = [leak for leak in scenario.faults.leaks if leak.satellite == key]
    makers: list[tuple[object, Callable[[], Perturbation]]] = [
        (forces.planets, lambda: partial(planets_m_s2, table)),
        (forces.relativity, lambda: partial(relativity_m_s2, table)),
        (forces.solid_tides and is_leo, lambda: partial(tides_m_s2, table)),
        (forces.nrlmsis and is_leo, lambda: Weather(scenario)),
        (has_body and not is_leo, lambda: Body(scenario, key)),
        (leaks, lambda: partial(leaks_m_s2, scenario, leaks)),
    ]
    return [make() for is_on, make in makers if is_on]


def planets_m_s2(table: Table, survey: Survey) -> Floats:
    positions_m = np.hsplit(fitted_sky(table, survey.epochs_ns, slice(CHANNELS, None)), PLANETS)
    planets = list(zip(table.planet_gms_m3_s2, positions_m, strict=True))
    return gravitation.third_bodies_m_s2(planets, survey.positions_m)


def relativity_m_s2(table: Table, survey: Survey) -> Floats:
    return gravitation.schwarzschild_m_s2(table.earth.gm_m3_s2, survey.states)


def tides_m_s2(table: Table, survey: Survey) -> Floats:
    bodies = [(table.moon_gm_m3_s2, survey.moon_m), (table.sun_gm_m3_s2, survey.sun_m)]
    return gravitation.solid_tides_m_s2(table.earth, survey.poles, bodies, survey.positions_m)


def leaks_m_s2(scenario: Scenario, leaks: list[Leak], survey: Survey) -> Floats:
    total = np.zeros((len(survey.epochs_ns), 3))
    for leak in leaks:
        cycles = scenario.leak_cycles(leak)
        start_ns, stop_ns = scenario.epoch_ns(cycles.start), scenario.epoch_ns(cycles.stop)
        is_leaking = (start_ns <= survey.epochs_ns) & (survey.epochs_ns < stop_ns)
        total[is_leaking] += np.array(leak.delta_v_m_s) / (len(cycles) * scenario.step_s)
    return total


class Weather:
    """Drag in NRLMSIS air, less that in the shared model's, with a swing of flux and a storm."""

    def __init__(self, scenario: Scenario) -> None:
        random, self._forces = stream(scenario.seed, "weather"), scenario.forces
        self._first_epoch_ns = scenario.first_epoch_ns
        self._surface_m2_kg = scenario.forces.cd * scenario.leo.area_to_mass_m2_kg
        self.phase = random.uniform(0.0, math.tau)
        self.storm_day = random.uniform(0.3, 0.7) * scenario.days

    def __call__(self, survey: Survey) -> Floats:
        forces, days = self._forces, (survey.epochs_ns - self._first_epoch_ns) / DAY_NS
        swing = np.sin(math.tau * days / _SOLAR_ROTATION_DAYS + self.phase)
        storm = np.exp(-(((days - self.storm_day) / _STORM_WIDTH_DAYS) ** 2))
        densities_kg_m3 = density_kg_m3(
            survey.epochs_ns,
            np.einsum("nij,nj->ni", survey.to_earth_fixed, survey.positions_m),
            forces.solar_flux_sfu * (1.0 + forces.solar_flux_swing_fraction * swing),
            forces.solar_flux_sfu,
            _QUIET_AP + forces.storm_ap * storm,
        )
        winds_m_s = _EARTH_SPIN_RAD_S * np.cross(survey.poles, survey.positions_m)
        airspeeds_m_s = survey.states[:, 3:] - winds_m_s
        drag_n_m2 = -0.5 * densities_kg_m3[:, None] * lengths(airspeeds_m_s) * airspeeds_m_s
        return np.asarray(self._surface_m2_kg * (drag_n_m2 - survey.drag_n_m2))


class Body:
    """All that a nominal sphere lacks of a DRO: its shape, the push of its heat, and a wander."""

    def __init__(self, scenario: Scenario, key: str) -> None:
        seed, forces, satellite = scenario.seed, scenario.forces, getattr(scenario, key)
        self._forces, self._epochs_ns = forces, scenario.epochs_ns
        self._sphere_m2_kg = satellite.cr * satellite.area_to_mass_m2_kg
        self.shape = BoxAndArray.drawn(stream(seed, f"{key} shape"), self._sphere_m2_kg)
        self.heat_m_s2 = forces.thermal_sigma_m_s2 * stream(seed, f"{key} heat").standard_normal(3)
        steps_s, count = scenario.steps_s, len(self._epochs_ns)
        self.wander_m_s2 = forces.wander_sigma_m_s2 * np.column_stack(
            [
                gauss_markov(
                    stream(seed, f"{key} wander {axis}"), forces.wander_time_s, steps_s, count
                )
                for axis in "xyz"
            ]
        )

    def __call__(self, survey: Survey) -> Floats:
        to_sun_m = survey.sun_m - survey.positions_m
        sunward = to_sun_m / lengths(to_sun_m)
        axes = body_axes(survey.positions_m, sunward)
        total = self.wander_m_s2[np.searchsorted(self._epochs_ns, survey.epochs_ns, "right") - 1]
        total += self.heat_m_s2 @ axes
        if self._forces.box_and_array:
            total += lengths(survey.light_n_m2) * self.shape.response_m2_kg(axes, sunward)
            total -= self._sphere_m2_kg * survey.light_n_m2
        return np.asarray(self._forces.unmodelled_scale * total)

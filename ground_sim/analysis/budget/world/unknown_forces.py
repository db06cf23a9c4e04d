"""The forces on each satellite that its nominal orbit lacks, or that a filter may lack."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from flight.commands import SATELLITE_NAMES
from flight.compiler.arrays import Floats
from flight.interface import Table
from ground_sim.analysis.budget.ledger import Source
from ground_sim.analysis.budget.world.tracks import Track
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth import perturbations
from ground_sim.sim.truth.gravitation import lengths
from ground_sim.sim.truth.spacecraft import SHAPE_DRAWS, BoxAndArray

_FLUX_PHASES = 3  # Evenly spaced, these have the mean and the mean square of all phases.


@dataclass(frozen=True)
class UnknownForce:
    """Some states of unit sigma: constants, or with a time, Gauss-Markov processes."""

    source: Source
    name: str
    accelerations_m_s2: Mapping[str, Floats]  # By craft, as `Track.response_to` takes them.
    time_s: float = math.inf


def unknown_forces(
    scenario: Scenario, table: Table, tracks: Mapping[str, Track]
) -> Iterator[UnknownForce]:
    forces = scenario.forces
    yield from _radiation(scenario, tracks)
    for dro in SATELLITE_NAMES:
        axes = tracks[dro].attitude()[0].swapaxes(1, 2)
        heat = {dro: forces.unmodelled_scale * forces.thermal_sigma_m_s2 * axes}
        yield UnknownForce(Source.OTHER_FORCES, f"{dro}.heat", heat)
        wander = {dro: forces.unmodelled_scale * forces.wander_sigma_m_s2 * np.eye(3)}
        yield UnknownForce(Source.OTHER_FORCES, f"{dro}.wander", wander, forces.wander_time_s)
    yield _air(scenario, tracks["leo"])
    surveys = {craft: track.survey for craft, track in tracks.items()}
    if forces.planets:  # On the LEO they pull fifty times less, and far less than the air's noise.
        pulls = {dro: perturbations.planets_m_s2(table, surveys[dro]) for dro in SATELLITE_NAMES}
        yield _steady(Source.OTHER_FORCES, "planets", pulls)
    if forces.relativity:
        pulls = {key: perturbations.relativity_m_s2(table, each) for key, each in surveys.items()}
        yield _steady(Source.RELATIVITY, "schwarzschild", pulls)
    if forces.solid_tides:
        pulls = {"leo": perturbations.tides_m_s2(table, surveys["leo"])}
        yield _steady(Source.LEO_ORBIT, "tides", pulls)


def _steady(source: Source, name: str, pulls_m_s2: Mapping[str, Floats]) -> UnknownForce:
    """One that is the same in every run."""
    return UnknownForce(source, name, {key: each[..., None] for key, each in pulls_m_s2.items()})


def _radiation(scenario: Scenario, tracks: Mapping[str, Track]) -> Iterator[UnknownForce]:
    """A DRO's shape is its mean, which both share, and the scatter of each size about that."""
    forces, means_m_s2 = scenario.forces, {}
    for craft, track in tracks.items():
        satellite, light_n_m2 = getattr(scenario, craft), track.survey.light_n_m2
        sphere_m2_kg = satellite.cr * satellite.area_to_mass_m2_kg
        sphere_m_s2 = sphere_m2_kg * light_n_m2[..., None]
        scatter_m_s2 = forces.cr_sigma_fraction * sphere_m_s2
        if forces.box_and_array and craft != "leo":
            # The middle of every even draw, and then each in turn one sigma above it.
            quantiles = 0.5 + np.eye(SHAPE_DRAWS + 1, SHAPE_DRAWS, -1) / math.sqrt(12.0)
            shapes = (BoxAndArray.at(each, sphere_m2_kg) for each in quantiles)
            attitude = track.attitude()
            responses = np.stack([shape.response_m2_kg(*attitude) for shape in shapes], axis=-1)
            misses_m_s2 = lengths(light_n_m2)[..., None] * responses - sphere_m_s2
            misses_m_s2 *= forces.unmodelled_scale
            means_m_s2[craft] = misses_m_s2[..., 0]
            scatter_m_s2 = misses_m_s2[..., 1:] - misses_m_s2[..., :1]
        source = Source.LEO_ORBIT if craft == "leo" else Source.RADIATION
        yield UnknownForce(source, f"{craft}.radiation", {craft: scatter_m_s2})
    if means_m_s2:
        yield _steady(Source.RADIATION, "mean shape", means_m_s2)


def _air(scenario: Scenario, leo: Track) -> UnknownForce:
    """Any storm comes on the middle day."""
    forces = scenario.forces
    if not forces.nrlmsis:
        size_m2_kg = forces.density_sigma_fraction * forces.cd * scenario.leo.area_to_mass_m2_kg
        drag = {"leo": size_m2_kg * leo.survey.drag_n_m2[..., None]}
        return UnknownForce(Source.LEO_ORBIT, "air", drag, forces.density_time_s)
    weather, drags_m_s2 = perturbations.Weather(scenario), []
    weather.storm_day = 0.5 * scenario.days
    for phase in range(_FLUX_PHASES):
        weather.phase = math.tau * phase / _FLUX_PHASES
        drags_m_s2.append(weather(leo.survey) / math.sqrt(_FLUX_PHASES))
    return UnknownForce(Source.LEO_ORBIT, "air", {"leo": np.stack(drags_m_s2, axis=-1)})

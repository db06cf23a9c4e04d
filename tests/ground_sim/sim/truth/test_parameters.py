"""The true parameters, held against the true orbits and against the filter's own estimates."""

import numpy as np
import pytest

from ground_sim.analysis.assessment import Assessment
from ground_sim.analysis.results.outcome import Outcome
from ground_sim.astro.propagator import Propagator
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.versions import WITHOUT_LEARNING
from ground_sim.sim.truth.parameters import true_parameters
from ground_sim.sim.truth.perturbations import planets_m_s2
from ground_sim.sim.truth.spacecraft import body_axes
from ground_sim.sim.truth.world import generate
from tests.flights import fly_scenario


@pytest.mark.parametrize("name", ["near-flight", "near-stressed"])
@pytest.mark.parametrize(("key", "limit_m"), [("dro_b", 1e-4), ("leo", 0.01)])
def test_the_force_parameters_fly_the_true_orbit_again(name, key, limit_m):
    scenario = load_scenario(name, {"days": 0.05, "warmup_days": 0})
    world, satellite = generate(scenario), getattr(scenario, key)
    found = true_parameters(scenario, world, world.epochs_ns, has_leo_clock=True)

    def vectors(block):
        return np.column_stack([found[f"{key}.{block}.{axis}_m_s2"] for axis in "xyz"])

    def empirical_m_s2(survey):
        sunward = survey.sun_m - survey.positions_m
        axes = body_axes(survey.positions_m, sunward / np.linalg.norm(sunward, axis=1)[:, None])
        planets = planets_m_s2(world.table, survey) if scenario.forces.planets else 0.0
        return vectors("wander") + np.einsum("ni,nij->nj", vectors("push"), axes) + planets

    density = found[f"{key}.air.density_scale"]
    if scenario.forces.nrlmsis:  # It varies within a step, over which the propagator holds it.
        density[:-1] = (density[:-1] + density[1:]) / 2
    drag = scenario.forces.cd * density
    surfaces = satellite.area_to_mass_m2_kg * np.column_stack([found[f"{key}.radiation.cr"], drag])
    truth = world.orbits[key].states
    flown = Propagator(world.table).orbit(
        key, truth[0], world.epochs_ns, surfaces, perturbations=[empirical_m_s2]
    )
    assert np.abs(flown - truth)[:, :3].max() < limit_m


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("near-flight", {"link.interval_s": 60}),
        ("near-flight", {"link.interval_s": 60, "link.common_delay_sigma_s": 1e-6}),
        ("near-clocks", {"link.common_delay_sigma_s": 1e-6, "clocks.leo.drift_sigma": 1e-10}),
    ],
)
def test_every_estimated_state_has_a_truth_within_its_sigmas(name, settings):
    # A storm would last for the whole of so short a flight, and the filter has no model of one.
    brief = {"days": 0.3, "warmup_days": 0.3, "forces.storm_ap": 0} | WITHOUT_LEARNING
    world, [(scenario, heard, _)] = fly_scenario(name, brief | settings, ["joint"])
    assessment = Assessment(Outcome.simulated(scenario, world, heard))
    estimates, truths = assessment.results.estimates, assessment.true_parameters
    assert len(estimates.values) > 5
    for state, values in estimates.values.items():
        sizes = (values - truths[state]) / estimates.sigmas[state]
        assert np.sqrt(np.mean(sizes**2)) < 3.5, state

"""Station keeping holds a designed pair, and a pair that is not held never passes in silence."""

import numpy as np
import pytest

from flight.core.constants import MOON_RADIUS_M
from ground_sim.astro.ephemeris import moon_states
from ground_sim.common.errors import InputError
from ground_sim.design.trial import fly_trial
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.truth.world import generate
from tests.reference import epochs_ns

CHEAP = {"gravity.earth_degree": 4, "step_s": 120}
BURN = {"satellite": "dro_b", "day": 0.1, "delta_v_m_s": [0.3, 0, 0], "announced": False}


def test_the_halo_holds_under_drawn_forces_and_unloadings_at_another_step():
    scenario = load_scenario("halo-flight", {"seed": 1001, "step_s": 110, "days": 25})
    trial = fly_trial(scenario)
    assert 30e3 < trial.separation_m[0] < trial.separation_m[2] < 75e3
    assert 0.01 < trial.delta_v_m_s < 0.2
    assert trial.warnings == []


def test_without_burns_the_halo_is_left_and_the_run_says_so():
    settings = {"station_keeping.min_burn_m_s": 100, "forces.cr_sigma_fraction": 0.1}
    with pytest.raises(InputError, match="DRO-A has left its orbit: at 2023-01"):
        fly_trial(load_scenario("halo", settings))


def test_the_filters_are_told_each_order_and_not_what_was_flown():
    errors = {"velocity_sigma_m_s": 0.01, "execution_sigma_fraction": 0.05}
    scenario = load_scenario(
        "halo", CHEAP | {"warmup_days": 2.5, "days": 2, "station_keeping": errors}
    )
    world = generate(scenario)
    told = onboard.burn_commands(scenario, -scenario.warmup_cycles, world.keeping)
    assert len(told) == 4 == sum(len(orbit.burns) for orbit in world.orbits.values())
    for burn in told:
        row = (burn["epoch_ns"] - scenario.start_ns) // scenario.step_ns
        error_m_s = world.orbits[burn["satellite"]].burns[row] - burn["delta_v_m_s"]
        assert burn["sigma_m_s"] == pytest.approx(0.05 * np.linalg.norm(burn["delta_v_m_s"]))
        assert 0.1 < np.linalg.norm(error_m_s) / burn["sigma_m_s"] < 5


def test_a_pair_that_strays_is_warned_of_and_brought_back():
    scenario = load_scenario("halo", {"warmup_days": 0, "days": 12, "faults.burns": [BURN]})
    trial = fly_trial(scenario)
    assert "does not hold its formation: 2.1 days after" in trial.warnings[0]
    assert trial.delta_v_m_s > 0.3


def test_the_moon_hides_each_satellite_while_its_disc_covers_it():
    moon = moon_states(epochs_ns([0]))[0]
    behind = np.append(1.18 * moon[:3] - 4000 * moon[3:], 1.8 * moon[3:])
    settings = {"warmup_days": 0, "days": 0.15, "dro_a.state": behind.tolist()}
    offset = [*(-1000 * moon[3:]).tolist(), 0, 0, 0]
    world = generate(load_scenario("near", CHEAP | settings | {"dro_b.offset": offset}))
    for key, link in world.links.items():
        to_moon_m = world.moon[:, :3] - world.orbits[key].states[:, :3] + link.paths_m
        distances_m = np.linalg.norm([to_moon_m, link.paths_m], axis=2)
        apart = np.arccos((to_moon_m * link.paths_m).sum(axis=1) / distances_m.prod(axis=0))
        assert (link.behind_moon == (apart < np.arcsin(MOON_RADIUS_M / distances_m[0]))).all()
        assert 0 < link.behind_moon.sum() < len(apart)
        assert np.isnan(link.ranges_m[link.behind_moon]).all()
    assert (world.links["dro_a"].behind_moon != world.links["dro_b"].behind_moon).any()


def test_a_run_warns_of_a_beam_that_is_too_narrow():
    settings = {"warmup_days": 0, "days": 0.01, "link.beam_width_deg": 0.001}
    with pytest.warns(UserWarning, match="does not fit in the beam for 100% of the flight"):
        generate(load_scenario("near", settings))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"days": 75}, "days: .* last 85 days, .* end after 80.2; .*`dronav design --days`"),
        ({"epoch": "2023-01-02T00:00:00"}, "these waypoints are no orbit for this epoch"),
        ({"dro_b.offset": [2e6, 0, 0, 0, 0, 0]}, "DRO-B has left its orbit: at 2023-01-01T00:00"),
        ({"station_keeping.dro_a": [[5, 0, 0, 0, 0, 0, 0]]}, "times must start at 0"),
    ],
)
def test_a_change_that_the_waypoints_cannot_bear_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        fly_trial(load_scenario("halo", {"days": 0.1} | settings))

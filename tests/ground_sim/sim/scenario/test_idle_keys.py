"""Keys that can have no effect are pointed out, and flying them shows that they have none."""

import numpy as np
import pytest

from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.ops.campaign.plan import parse_sweeps, sweep_points
from ground_sim.ops.flights.direct import fly_direct
from ground_sim.sim.scenario.idle_keys import KEY_RULES, idle_keys, idle_keys_of_all
from ground_sim.sim.scenario.loading import load_scenario, shipped_names, valid_keys, write_scenario
from ground_sim.sim.truth.orbits import read_inputs
from ground_sim.sim.truth.world import generate
from tests.programs import dronav

BRIEF = {"days": 0.05, "warmup_days": 0.01}
JOINT = {"filter.name": "joint"}
BURN = {"satellite": "dro_b", "day": 0.01, "delta_v_m_s": [0.02, 0, 0]}
OUTAGE = {"day": 0.01, "days": 0.02}
RESTART = {"node": "dro_a", "day": 0.01, "down_s": 1200}
NO_LIGHT = {"leo.cr": 0, "dro_a.cr": 0, "dro_b.cr": 0}
# A key, a value for it, and the settings that leave it idle.
IDLE = [
    ("gnss.sigma_m", 5, {}),
    ("filter.process_noise_m_s2", 1e-5, JOINT),
    ("filter.process_noise_m_s2", 1e-5, {"filter.name": "subtraction"}),
    ("filter.dro_process_noise_m_s2", 1e-5, {}),
    ("filter.leo_process_noise_m_s2", 1e-5, {}),
    ("filter.learning", True, {}),
    ("filter.leo_antenna_sigma_m", 5, JOINT),
    ("dro_a_filter.leo_antenna_sigma_m", 5, {}),
    ("faults.outlier_min_m", 100, {}),
    ("faults.outlier_max_m", 100, {}),
    ("faults.max_delay_cycles", 9, {}),
    ("faults.duplicates", 0.5, {"faults.loss": 1}),
    ("link.grazing_height_m", 5e6, {"link.occultation": False}),
    ("link.two_way", True, {"link.paths": ["range_a", "range_b"]}),
    ("link.sessions", [2, 2], {}),
    ("gnss.orbit_sigma_m", 5, {}),
    ("radio.multipath_share", 0.5, {"link.range_sigma_m": 0}),
    ("radio.tail_degrees", 4, {"radio.multipath_share": 1}),
    ("radio.multipath_time_s", 60, {}),
    ("radio.noise_variation_time_s", 60, {}),
    ("radio.frequency_hz", 2e9, {}),
    ("oscillators.leo_wander_time_s", 60, {}),
    ("unloadings.unannounced_share", 1, {}),
    ("faults.leaks", [BURN | {"day": 30, "days": 1}], {}),
    ("forces.density_time_s", 60, JOINT),
    ("forces.density_sigma_fraction", 0.5, {"forces.cd": 0}),
    ("forces.cd", 5, {"leo.area_to_mass_m2_kg": 0}),
    ("leo.cr", 2, {"leo.area_to_mass_m2_kg": 0}),
    ("dro_a.cr", 2, {"dro_a.area_to_mass_m2_kg": 0}),
    ("dro_b.cr", 2, {"dro_b.area_to_mass_m2_kg": 0}),
    ("dro_a.area_to_mass_m2_kg", 1, {"dro_a.cr": 0}),
    ("dro_b.area_to_mass_m2_kg", 1, {"dro_b.cr": 0}),
    ("leo.area_to_mass_m2_kg", 1, {"leo.cr": 0, "forces.cd": 0}),
    ("forces.cr_sigma_fraction", 0.5, NO_LIGHT),
    ("faults.burns", [BURN | {"day": 30}], {}),
    ("faults.outages", [OUTAGE | {"day": 30}], {}),
    ("faults.outages", [OUTAGE | {"days": 1e-5}], {}),
    ("faults.outages", [OUTAGE | {"links": []}], {}),
    ("faults.outages", [OUTAGE, OUTAGE | {"days": 0.01}], {"faults.outages": [OUTAGE]}),
    ("faults.restarts", [RESTART | {"day": 30}], {}),
    ("faults.restarts", [RESTART, RESTART | {"down_s": 60}], {"faults.restarts": [RESTART]}),
]


@pytest.fixture(scope="module")
def inputs():
    return read_inputs(load_scenario("near", BRIEF))


def solutions(scenario, inputs):
    fly_direct([(scenario, heard := Telemetry())], generate(scenario, inputs=inputs))
    return Solutions.from_frames(heard.solutions).states["relative"]


@pytest.mark.parametrize(("key", "value", "others"), IDLE, ids=[case[0] for case in IDLE])
def test_an_idle_key_is_named_and_changes_no_solution(key, value, others, inputs):
    without, with_it = (load_scenario("near", BRIEF | others | more) for more in ({}, {key: value}))
    (sentence,) = idle_keys(with_it)
    assert sentence.startswith(key)
    assert idle_keys(without) == []
    both = (solutions(each, inputs) for each in (with_it, without))
    np.testing.assert_allclose(*both, 0, 1e-4)  # A state that is idle still changes the rounding.


@pytest.mark.parametrize(
    "settings",
    [
        {"gnss.enabled": True, "gnss.sigma_m": 5},
        JOINT | {"filter.dro_process_noise_m_s2": 1e-9, "filter.leo_process_noise_m_s2": 1e-9},
        {"filter.process_noise_m_s2": 1e-9, "link.grazing_height_m": 0},
        {"faults": {"outliers": 0.1, "outlier_max_m": 50, "delay": 0.1, "max_delay_cycles": 2}},
        {"forces.density_sigma_fraction": 0.1, "forces.density_time_s": 60},
        {"faults.burns": [BURN | {"day": 0.05}, BURN | {"delta_v_m_s": [0] * 3, "sigma_m_s": 1}]},
        {"faults.outages": [OUTAGE | {"links": ["a_b"]}, OUTAGE | {"links": ["leo_b"]}]},
        {"faults.restarts": [RESTART, RESTART | {"node": "leo"}]},
    ],
)
def test_a_key_with_an_effect_draws_no_warning(settings):
    assert idle_keys(load_scenario("near", BRIEF | settings)) == []


@pytest.mark.parametrize("name", shipped_names())
def test_what_a_shipped_scenario_sets_is_not_the_users(name, tmp_path):
    scenario = load_scenario(name, BRIEF | JOINT)
    write_scenario(tmp_path / "resolved.toml", scenario)
    assert idle_keys(scenario) == idle_keys(load_scenario(str(tmp_path / "resolved.toml"))) == []


def test_every_rule_names_real_keys():
    assert {key for rule in KEY_RULES for key in rule.keys.split()} <= set(valid_keys())


@pytest.mark.parametrize(
    ("settings", "sweep", "count"),
    [
        ({"gnss.sigma_m": 5}, "gnss.enabled=false,true", 0),
        ({"faults.burns": [BURN | {"day": 2}]}, "days=1,3", 0),
        ({"faults.burns": [BURN | {"day": 4}]}, "days=1,3", 1),
        ({}, "gnss.sigma_m=1,2,3", 1),
    ],
)
def test_a_campaign_evaluates_a_key_over_all_its_points(settings, sweep, count):
    points = sweep_points("near", settings, parse_sweeps([sweep]))
    assert len(idle_keys_of_all([point.scenario for point in points])) == count


@pytest.mark.parametrize("command", ["run", "campaign"])
def test_the_commands_warn_before_they_fly(command, tmp_path):
    (tmp_path / "taken").touch()  # So that nothing is flown.
    burn = "faults.burns=[{satellite='dro_b', day=50, delta_v_m_s=[1, 0, 0]}]"
    printed = dronav(command, "near", "--set", burn, "--out", tmp_path, status=2)
    assert "warning: faults.burns[0] has no effect: day 50 is after the end" in printed

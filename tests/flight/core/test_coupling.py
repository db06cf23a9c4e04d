"""The differential filter near the Moon, where DRO-A's error drives the relative motion."""

import numpy as np
import pytest
from flight.core.layout import MEMORY

from flight.core.dynamics.model import make_model
from flight.core.filters import coupling
from ground_sim.sim.scenario.loading import load_scenario
from tests.flights import fly_scenario
from tests.reference import motion, relative_error, table_time_s

SCALES = np.repeat([10.0, 1e-4], 3)


def followed(change, has_jumped=False):
    """DRO-A's covariance changes by a matrix, in its own sigmas. Returns before and after."""
    random, memory = np.random.default_rng(1), np.zeros(1, MEMORY)[0]
    root, effects = SCALES[:, None] * random.standard_normal((2, 6, 6))
    correction, covariance = root @ random.standard_normal(6), root @ change @ root.T
    memory["chief_root"], memory["coupling"], memory["chief"] = root.T, effects.T, correction
    memory["chief_covariance"], memory["estimate"]["size"] = covariance[np.tril_indices(6)], 6
    coupling.follow_correction(memory, motion(np.zeros(6)), has_jumped)
    assert relative_error(memory["chief_root"].T @ memory["chief_root"], covariance) < 1e-9
    return root, effects, correction, covariance, memory


def total_covariance(memory):
    own = memory["estimate"]["root"][:6]
    return own @ own.T + memory["coupling"].T @ memory["coupling"]


def test_what_dro_a_learns_corrects_the_estimate_as_a_conditional_mean():
    learned = np.full(6, 0.3)
    root, effects, correction, covariance, memory = followed(np.eye(6) - np.outer(learned, learned))
    sensitivity = effects @ np.linalg.inv(root)
    np.testing.assert_allclose(memory["estimate"]["state"][:6], sensitivity @ correction, 1e-6)
    expected = sensitivity @ covariance @ sensitivity.T
    np.testing.assert_allclose(total_covariance(memory), expected, 1e-6)


def test_noise_in_dro_a_changes_neither_the_covariance_nor_the_correlation():
    kicks = np.random.default_rng(2).standard_normal((6, 3))
    root, effects, _, _, memory = followed(np.eye(6) + kicks @ kicks.T)
    np.testing.assert_allclose(total_covariance(memory), effects @ effects.T, 1e-3)
    np.testing.assert_allclose(memory["coupling"].T @ memory["chief_root"], effects @ root.T, 1e-3)


def test_a_jump_corrects_nothing_and_leaves_the_error_as_the_filters_own():
    _, effects, _, _, memory = followed(np.eye(6), has_jumped=True)
    assert not memory["estimate"]["state"].any()
    assert not memory["coupling"].any()
    np.testing.assert_allclose(total_covariance(memory), effects @ effects.T, 1e-9)


@pytest.mark.parametrize("name", ["near", "nrho", "halo"])
def test_all_but_a_dro_begin_coupled_however_far_out_they_are(table, name):
    scenario, memory = load_scenario(name), np.zeros(1, MEMORY)[0]
    for time_s, *state in scenario.station_keeping.dro_a[:14] or [[0, *scenario.dro_a.state]]:
        memory["time_s"], memory["chief"] = table_time_s(table, time_s), state
        model = make_model(table)[0]
        coupling.start(model, table.sky, memory)
        assert (memory["is_coupled"] or coupling.is_near_moon(model, memory)) == (name != "near")


def test_both_filters_are_honest_through_perilunes_while_dro_a_is_still_poor():
    settings = {"warmup_days": 1, "days": 10, "step_s": 120, "seed": 1001, "faults.loss": 0.1}
    for scenario, _, errors in fly_scenario("nrho", settings | {"gravity.earth_degree": 4})[1]:
        assert errors.nees[errors.days > 1].mean() < 12, scenario.filter.name
        assert not errors.is_confidently_wrong.any()
        assert errors.figures()["position_rms_m"] < 2


@pytest.mark.long
@pytest.mark.parametrize("name", ["nrho", "halo"])
def test_the_shipped_pairs_meet_their_targets(name):
    runs = [fly_scenario(name, {"seed": seed})[1] for seed in range(1, 6)]
    differential, joint = ([run[index][2].figures() for run in runs] for index in range(2))
    assert 3 < np.mean([each["nees_mean"] for each in joint]) < 9
    assert np.mean([each["nees_mean"] for each in differential]) < 9
    assert max(each["position_rms_m"] for each in differential + joint) < 1

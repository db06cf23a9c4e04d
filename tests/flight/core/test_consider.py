"""DRO-A's error as a consider parameter of the differential filter."""

from functools import cache

import numpy as np
import pytest

from flight import messages
from flight.core.filters import consider
from flight.core.math import six_by_six
from flight.core.table import Table
from flight.interface import NAV_STATES, NavPlace
from flight.navigation.fields import packed, unpacked
from flight.recording.migrations.chief_errors import convert_chief_errors
from ground_sim.ops.flights.direct import deputy_configuration
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.truth.world import generate
from tests import flights
from tests.flight.core.numpy_filter import NumpyFilter
from tests.flights import Inputs, altered, clean_inputs, cycle, fly_scenario, frames_of
from tests.reference import motion

SCALES = np.repeat([10.0, 1e-4], 3)
LOWER = np.tril_indices(6)
ORBITS = np.r_[:6, NavPlace.LEO_ORBIT : NavPlace.LEO_ORBIT + 6]


@cache
def wide_pair():
    """Its inputs and its world. DRO-A's orbit is still hundreds of metres out."""
    overrides = {"days": 1, "warmup_days": 0.25, "link.occultation": False, "seed": 1001}
    scenario = load_scenario("far", overrides | {"gravity.earth_degree": 4})
    world, flown = generate(scenario), slice(scenario.warmup_cycles, None)
    frames = [(from_leo, from_chief) for [from_leo], [from_chief] in frames_of(scenario, world)]
    inputs = Inputs(deputy_configuration(scenario, world), frames, world.relative_states()[flown])
    return inputs, np.hstack([world.orbits[craft].states[flown] for craft in ("dro_a", "leo")])


def assert_same_covariance(found, expected, tolerance):
    sigmas = np.sqrt(np.diag(expected))
    np.testing.assert_allclose((found - expected) / np.outer(sigmas, sigmas), 0, atol=tolerance)


def test_the_compiled_filter_equals_the_numpy_one_on_a_wide_pair():
    inputs, _ = wide_pair()
    task, settings = inputs.task(), inputs.configuration
    table, reference = Table.from_bytes(settings["table"]), None
    for from_leo, from_chief in inputs.frames[:200]:
        nav, range_b_m = messages.decode(from_chief), messages.decode(from_leo).range_m
        time_s, state = (nav.epoch_ns - table.start_ns) / 1e9, np.frombuffer(nav.state)[ORBITS]
        if reference is None:
            noise_m_s2 = settings["dro_acceleration_sigma_m_s2"]
            reference = NumpyFilter(table, state[:6], settings["guess"], (1e3, 0.1), noise_m_s2)
        else:
            reference.predict(time_s - 60, 60)
        covariance = flights.unpacked(np.frombuffer(nav.covariance))
        reference.follow(state[:6], covariance[np.ix_(ORBITS, ORBITS)])
        reference.update(time_s, state[:6], state[6:], nav.range_m, range_b_m, 0.5)
        solution = cycle(task, from_leo, from_chief)
    expected = reference.consider_covariance
    assert np.trace(expected) > 2 * np.trace(reference.P)
    assert_same_covariance(solution.covariance(), expected, 0.01)
    apart = (solution.states["relative"] - reference.x) / np.sqrt(np.diag(expected))
    np.testing.assert_allclose(apart, 0, atol=0.01)


def with_given_orbits(cycles, error_m=(0, 0, 0), **settings):
    """Fly the wide pair from its true orbits, but for a steady error in DRO-A's position."""
    inputs, truth = wide_pair()
    task, state, sigmas = inputs.task(**settings), np.zeros(NAV_STATES), np.zeros(NAV_STATES)
    sigmas[:6] = np.repeat([1.0, 1e-5], 3) * max(np.linalg.norm(error_m), 1.0)
    covariance = np.diag(sigmas**2)[np.tril_indices(NAV_STATES)].tobytes()
    for (from_leo, from_chief), orbits in zip(inputs.frames[:cycles], truth, strict=False):
        state[ORBITS] = orbits + np.pad(error_m, (0, 9))
        given = altered(from_chief, state=state.tobytes(), covariance=covariance)
        solution = cycle(task, from_leo, given)
    return solution


def test_the_sigma_covers_what_a_wrong_orbit_of_dro_a_does_to_a_wide_pair():
    exact = with_given_orbits(1440)
    for error_m in 300 * np.eye(3):
        solution = with_given_orbits(1440, error_m)
        error = solution.states["relative"] - wide_pair()[0].relative[solution.cycle]
        assert error @ np.linalg.solve(solution.covariance(), error) < 20
        assert exact.sigma_m < solution.sigma_m < 100


def test_a_force_that_both_feel_is_not_taken_for_a_correction():
    """The filter's radiation pressure is 10 % out, so DRO-A leaves its prediction in each cycle."""
    right, wrong = with_given_orbits(1440), with_given_orbits(1440, cr=[1.43] * 3)
    moved = (wrong.states["relative"] - right.states["relative"])[:3]
    assert np.linalg.norm(moved) < 0.05 * right.sigma_m


class Followed:
    """One nav state, whose covariance differs from the last by a matrix in the sigmas of that."""

    def __init__(self, change, correction_in_sigmas=(0,) * 6, has_jumped=False):
        task = clean_inputs().task()
        clean_inputs().fly(task, 0, 1)
        core, memory = task._navigator.core, task._navigator.latest
        chief, estimate = memory.chief, memory.estimate
        root, effects = SCALES[:, None] * np.random.default_rng(1).standard_normal((2, 6, 6))
        self.old, self.new = root @ root.T, root @ change @ root.T
        self.S, self.correction = effects @ np.linalg.inv(root), root @ correction_in_sigmas
        chief.covariance = self.old[LOWER]
        consider.start(core.context.consider, chief)
        chief.covariance, chief.sensitivity[:, :6] = self.new[LOWER], self.S
        estimate.state, estimate.root = 0.0, 0.0
        consider.follow_nav_state(
            core.model, core.context, memory, motion(self.correction), has_jumped
        )
        self.state, new_S = estimate.state[:6], chief.sensitivity[:, :6]
        self.total = estimate.root @ estimate.root.T + new_S @ self.new @ new_S.T
        self.with_chief = new_S @ self.new


LEARNED = np.full(6, 0.3)


def test_what_dro_a_learns_corrects_the_estimate_as_a_conditional_mean():
    found = Followed(np.eye(6) - np.outer(LEARNED, LEARNED), 2 * LEARNED)
    np.testing.assert_allclose(found.state, found.S @ found.correction, 1e-6)
    assert_same_covariance(found.total, found.S @ found.new @ found.S.T, 1e-6)


def test_a_correction_beyond_what_dro_a_learned_leaves_the_estimate_and_its_covariance():
    found = Followed(np.eye(6) - np.outer(LEARNED, LEARNED), 6 * LEARNED)
    assert not found.state.any()
    assert_same_covariance(found.total, found.S @ found.old @ found.S.T, 1e-6)


def test_noise_in_dro_a_changes_neither_the_covariance_nor_the_correlation():
    kicks = np.random.default_rng(2).standard_normal((6, 3))
    found = Followed(np.eye(6) + kicks @ kicks.T)
    assert_same_covariance(found.total, found.S @ found.old @ found.S.T, 1e-3)
    np.testing.assert_allclose(found.with_chief, found.S @ found.old, 1e-3)


def test_a_jump_corrects_nothing_and_its_effect_counts_as_an_error():
    found = Followed(np.eye(6), np.full(6, 20.0), has_jumped=True)
    assert not found.state.any()
    considered = found.old + np.outer(found.correction, found.correction)
    assert_same_covariance(found.total, found.S @ considered @ found.S.T, 1e-6)


@pytest.mark.parametrize("rank", [6, 4, 0])
def test_a_covariance_is_factored_even_if_it_is_singular(rank):
    sources = np.tril(SCALES[:, None] * np.random.default_rng(3).standard_normal((6, 6)))[:, :rank]
    covariance, (root, inverse) = sources @ sources.T, np.ones((2, 6, six_by_six.PADDED_ORBIT))
    determinant = six_by_six.factor(covariance[LOWER], root, inverse)
    np.testing.assert_allclose(root @ root.T, covariance, 1e-9)
    np.testing.assert_allclose((inverse[:, :6] @ root)[:rank, :rank], np.eye(rank), atol=1e-6)
    assert determinant == (pytest.approx(np.linalg.det(covariance), 1e-6) if rank == 6 else 0)


def test_a_stored_filter_keeps_the_covariance_that_it_published():
    own, of_chief, of_relative = SCALES * np.random.default_rng(4).standard_normal((3, 6, 6))
    covariance, added = of_chief.T @ of_chief, np.array([3.0, 3e-10])
    stored = {
        "estimate.root": own.T,
        "chief.covariance": covariance[LOWER],
        "chief_root": of_chief,
        "coupling": of_relative,
        "leaked": added,
    }
    memories = {name: packed(np.ascontiguousarray(each[None])) for name, each in stored.items()}
    convert_chief_errors(memories, 1, "differential")
    root, S, chief_root = (
        unpacked(memories[name])[0] for name in ("estimate.root", "chief.sensitivity", "chief.root")
    )
    published = own.T @ own + of_relative.T @ of_relative + np.diag(added.repeat(3) / 3)
    assert_same_covariance(root @ root.T + S @ chief_root @ (S @ chief_root).T, published, 1e-6)
    assert_same_covariance(chief_root @ chief_root.T, covariance, 1e-9)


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

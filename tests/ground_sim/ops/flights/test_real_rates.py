"""A warm-up with its own step, and flights at 1 Hz and 10 Hz after it."""

import numpy as np
import pytest

from flight.navigation.fields import stored_columns
from ground_sim import api
from ground_sim.analysis.assessment import Assessment
from ground_sim.analysis.results.outcome import Outcome
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.common.errors import InputError
from ground_sim.ops.flights.direct import fly_direct
from ground_sim.sim.peers.chief import ESTIMATE
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.unloadings import unloading_cycles
from ground_sim.sim.truth.world import generate
from tests.flights import clean_inputs

MINUTE_DAYS, SECOND_NS = 1 / 1440, 10**9
FAST = {"warmup_days": 0.2, "warmup_step_s": 60, "step_s": 1, "days": 10 * MINUTE_DAYS}


def fly(name, settings):
    scenario = load_scenario(name, settings)
    world = generate(scenario)
    fly_direct([(scenario, telemetry := Telemetry())], world)
    return Outcome.simulated(scenario, world, telemetry)


def chief_estimates(results):
    return np.frombuffer(b"".join(results.telemetry.chief_estimates), ESTIMATE)


@pytest.mark.parametrize(
    ("interval_s", "in_warmup_s"), [(1, 60), (60, 60), (70, 120), (180, 180), (None, 60)]
)
def test_the_warm_up_has_at_most_one_range_in_a_step(interval_s, in_warmup_s):
    link = {"link.occultation": False} | ({"link.interval_s": interval_s} if interval_s else {})
    scenario = load_scenario("near", FAST | link | {"step_s": 10})
    tags_s = (generate(scenario).ranges["range_b"].epochs_ns - scenario.first_epoch_ns) / SECOND_NS
    assert set(np.diff(tags_s[tags_s <= 0])) == {in_warmup_s}
    assert set(np.diff(tags_s[tags_s >= 0])) == {interval_s or 10}


def test_the_truth_is_that_of_a_single_step_throughout():
    """Without noise, the orbits, the relativistic clocks and the ranges cannot tell the step."""
    burn = {"satellite": "dro_b", "day": 3 * MINUTE_DAYS, "delta_v_m_s": [0.1, 0, 0]}
    quiet = FAST | {
        "warmup_days": 0.05,
        "link.interval_s": 5,
        "link.range_sigma_m": 0,
        "link.occultation": False,
        "link.dual": True,
        "link.receiver_tags": True,
        "clocks.relativistic": True,
        "clocks.dro.drift_sigma": 1e-9,
        "faults.burns": [burn],
    }
    two, one = (generate(load_scenario("near", quiet | {"warmup_step_s": s})) for s in (60, 1))
    rows = np.searchsorted(one.epochs_ns, two.epochs_ns)
    for key, orbit in two.orbits.items():
        assert np.abs(orbit.states - one.orbits[key].states[rows]).max() < 0.02
        assert np.abs(two.clocks_s[key] - one.clocks_s[key][rows]).max() < 1e-12
    for path, ranges in two.ranges.items():
        same = np.searchsorted(one.ranges[path].epochs_ns, ranges.epochs_ns)
        assert len(same) > 100
        assert np.abs(ranges.ranges_m - one.ranges[path].ranges_m[same]).max() < 0.02


def test_unloadings_and_station_keeping_keep_their_times():
    settings = {"warmup_days": 4, "days": 4, "gravity.earth_degree": 2}
    settings |= {"unloadings.min_gap_days": 1, "unloadings.max_gap_days": 2}
    times_ns = []
    for steps in ({"step_s": 120}, {"warmup_step_s": 120, "step_s": 40}):
        scenario = load_scenario("nrho-flight", settings | steps | {"link.interval_s": 120})
        keeping = [cycle for _, cycle, _, _ in generate(scenario).orbits["dro_a"].keeping]
        cycles = [*unloading_cycles(scenario, "dro_a"), *keeping]
        assert min(keeping) < 0 < max(keeping)
        times_ns.append(np.array([scenario.epoch_ns(cycle) for cycle in cycles]))
    assert np.abs(times_ns[0] - times_ns[1]).max() <= 80 * SECOND_NS


def test_dro_a_loses_nothing_at_the_change_of_step():
    """With the same ranges, it must end where a filter ends that never changed its step."""
    burns = [{"satellite": "dro_a", "day": 4 * MINUTE_DAYS, "delta_v_m_s": [0.1, 0, 0]}]
    settings = FAST | {"link.interval_s": 60, "faults.burns": burns}
    settings |= {"dro_a_filter.leo_process_noise_m_s2": 0}
    changed, unchanged = (fly("near", settings | {"step_s": step_s}) for step_s in (1, 60))
    ours, theirs = chief_estimates(changed)[-1], chief_estimates(unchanged)[-1]
    sigmas = np.sqrt(theirs["variance"])
    assert np.sqrt(ours["variance"]) == pytest.approx(sigmas, rel=1e-3)
    assert "peer_restarted" not in {event.name for event in changed.telemetry.events}
    truth = changed.simulation.world.orbits["dro_a"].states[-1]
    assert (np.abs(ours["state"][:6] - truth) < 4 * sigmas[:6]).all()


def test_every_time_in_a_filters_memory_is_moved_to_the_new_first_epoch():
    memories = clean_inputs().task().navigator.core.memories
    columns = [*stored_columns(memories), *stored_columns(memories[0].monitors)]
    in_seconds = {name for name, *_ in columns if name.endswith("_s") and not name.endswith("_m_s")}
    durations = {"clock.offset_s", "clock.sigma_s", "innovations.offset_s"}
    assert in_seconds - durations == {name for name, declared, _ in columns if declared.is_time}


@pytest.mark.parametrize("step_s", [1, 0.1])
def test_a_light_time_on_the_leos_link_costs_under_a_tenth_of_a_sigma(step_s):
    settings = FAST | {"step_s": step_s, "link.interval_s": 1, "link.occultation": False}
    prompt, delayed = (
        fly("near-flight", settings | {"network.leo_delay_s": delay_s}) for delay_s in (0, 1.3)
    )
    assert Assessment(prompt).doubts == Assessment(delayed).doubts == []
    change = delayed.solutions.states["relative"][-1] - prompt.solutions.states["relative"][-1]
    sigma_m = np.linalg.norm(prompt.solutions.sigmas("relative")[-1, :3])
    assert 0 < np.linalg.norm(change[:3]) < 0.1 * sigma_m


def test_a_budget_refuses_two_steps_and_too_long_a_warm_up_names_the_cure():
    with pytest.raises(InputError, match="warmup_step_s: a budget needs the same step"):
        api.budget("near", settings=FAST)
    with pytest.raises(InputError, match="warmup_step_s gives the warm-up a longer step"):
        load_scenario("near", {"step_s": 0.1, "days": 0.01})

"""`tracking` is earned by innovations that fit their sigmas, and lost when they stop fitting."""

import numpy as np
import pytest

from flight import messages
from flight.interface import MEASUREMENT_NAMES, TaggedRange
from tests.flights import (
    FILTERS,
    altered,
    clean_inputs,
    cycle,
    event_names,
    fly_scenario,
    longer,
    real_inputs,
)

both_filters = pytest.mark.parametrize("name", FILTERS)
SETTLED = 700


def settled(name, **settings):
    task = clean_inputs().task(name, tracking_sigma_m=1e3, **settings)
    assert clean_inputs().fly(task, 0, SETTLED).mode == "tracking"
    return task


def fly_with(task, errors_m):
    """Add these to range B, from the settled cycle on. Yields each solution and integrity."""
    for (from_leo, from_chief), error_m in zip(
        clean_inputs().frames[SETTLED:], errors_m, strict=False
    ):
        solution = cycle(task, longer(from_leo, float(error_m)), from_chief)
        yield solution, task.housekeeping()["integrity"]["now"]


@both_filters
def test_tracking_needs_proof_however_small_the_sigma_and_good_data_keep_it(name):
    task = clean_inputs().task(name, tracking_sigma_m=1e6)
    modes = [cycle(task, *frames).mode for frames in clean_inputs().frames]
    assert set(modes[:15]) == {"converging"}
    assert set(modes[30:]) == {"tracking"}


@both_filters
@pytest.mark.parametrize(
    ("misfit", "errors_m"),
    [
        ("too_large", np.resize([1.0, -1.0], 500)),
        ("correlated", np.resize(np.repeat([0.8, -0.8], 10), 500)),
        ("mostly_gated", np.resize([300.0, -300.0, 0.0], 60)),
        ("biased", np.full(40, 1.4)),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_each_kind_of_misfit_ends_tracking(name, misfit, errors_m):
    scale = 1.0 if name == "differential" else 0.8
    flown = list(fly_with(settled(name), scale * errors_m))
    doubted = [integrity for solution, integrity in flown if solution.mode != "tracking"]
    assert doubted
    assert misfit in doubted or doubted[0] == "too_large"
    assert all(integrity == "sound" for solution, integrity in flown if solution.mode == "tracking")


@both_filters
def test_stray_outliers_do_not(name):
    flown = fly_with(settled(name), np.resize([5e3] + [0.0] * 19, 500))
    assert {solution.mode for solution, _ in flown} == {"tracking"}


@both_filters
def test_a_forced_filter_does_not_track_until_the_gate_has_passed_it_again(name):
    task = settled(name)
    task.command("measurements", {"gate": "force"})
    assert clean_inputs().fly(task, SETTLED, SETTLED + 5).mode == "converging"
    assert task.housekeeping()["integrity"]["now"] == "forced"
    task.command("measurements", {"gate": "accept"})
    assert clean_inputs().fly(task, SETTLED + 5, SETTLED + 10).mode == "converging"
    assert clean_inputs().fly(task, SETTLED + 10, SETTLED + 40).mode == "tracking"


@both_filters
def test_a_filter_that_keeps_resetting_does_not_track_in_between(name):
    task = settled(name)
    flown = list(fly_with(task, np.repeat([400.0, -900.0, 700.0, 0.0], 150)))
    assert event_names(task).count("innovation_alarm") >= 3
    assert "tracking" not in {solution.mode for solution, _ in flown[170:]}
    assert flown[-1][1] in ("unsettled", "unmodelled")


@pytest.mark.parametrize("step_m", [300.0, -299_792.458])
def test_the_joint_filter_finds_a_clocks_step_and_keeps_its_orbit(step_m):
    task = settled("joint")
    flown = [solution for solution, _ in fly_with(task, np.full(300, step_m))]
    assert event_names(task).count("clock_step") == 1
    assert flown[-1].mode == "tracking"
    assert flown[-1].sigma_m < 1.1 * flown[0].sigma_m
    assert clean_inputs().error_m(flown[-1]) < 3 * flown[-1].sigma_m


def test_the_differential_filter_cannot_and_stops_tracking_until_it_is_reinitialised():
    task = settled("differential")
    *_, (solution, integrity) = fly_with(task, np.full(300, 300.0))
    assert (solution.mode, integrity) == ("converging", "unmodelled")
    task.command("reinitialise", {})
    clean_inputs().fly(task, SETTLED + 300, SETTLED + 302)
    assert task.housekeeping()["integrity"]["now"] != "unmodelled"


def test_under_free_clocks_only_the_joint_filter_tracks():
    overrides = {"days": 2, "warmup_days": 1, "filter.tracking_sigma_m": 1e4}
    _, flights = fly_scenario("near-clocks", overrides)
    differential, joint = (heard.status["integrity"]["cycles"] for _, heard, _ in flights)
    assert differential["sound"] == 0
    assert joint["sound"] > 0.95 * sum(joint.values())


@pytest.mark.parametrize("delta_v_m_s", [[0.005, 0, 0], [0, 0, 0.002]])
def test_a_burn_hidden_by_a_gap_is_no_clock_step(delta_v_m_s):
    burn = {"satellite": "dro_b", "day": 1.2, "delta_v_m_s": delta_v_m_s, "announced": False}
    outage = {"day": 1, "days": 3.5, "links": ["leo_a", "leo_b", "a_b"]}
    keys = {"days": 6, "warmup_days": 1, "step_s": 120}
    _, flights = fly_scenario("near", keys | {"faults.burns": [burn], "faults.outages": [outage]})
    for _, heard, errors in flights:
        incidents = heard.status["incidents"]
        assert (incidents["innovation_alarm"], incidents["clock_step"]) == (1, 0)
        assert errors.position_m[-1] < 3 * errors.sigma_m[-1] < 100


@both_filters
@pytest.mark.parametrize("step_m", [100.0, -299_792.458])
def test_a_clock_step_hidden_by_a_gap_is_still_found(name, step_m):
    task = settled(name)
    for _ in range(400):
        cycle(task)
    for from_leo, from_chief in clean_inputs().frames[SETTLED + 400 :]:
        cycle(task, longer(from_leo, step_m), from_chief)
    incidents = task.housekeeping()["incidents"]
    assert incidents["clock_step"] == 1
    assert incidents["innovation_alarm"] == 1 or name == "differential"


@pytest.mark.parametrize(("return_sign", "steps"), [(-1.0, 1), (1.0, 0)])
def test_with_return_ranges_only_opposite_jumps_are_a_clocks(return_sign, steps):
    inputs, jumps_m = real_inputs(), np.zeros(len(MEASUREMENT_NAMES))
    jumps_m[[MEASUREMENT_NAMES.index(name) for name in ("range_b", "return_b")]] = 1, return_sign
    task = inputs.task("joint")
    inputs.fly(task, 0, SETTLED)
    for from_leo, from_chief in inputs.frames[SETTLED : SETTLED + 60]:
        cycle(task, [jumped(frame, 200.0 * jumps_m) for frame in from_leo], from_chief)
    incidents = task.housekeeping()["incidents"]
    assert incidents["innovation_alarm"] >= 1
    assert incidents["clock_step"] == steps


def jumped(frame, jumps_m):
    """A frame whose ranges are longer by an amount for each kind of measurement."""
    if type(message := messages.decode(frame)) is not messages.Ranges:
        return frame
    tagged = np.frombuffer(message.ranges, TaggedRange.dtype).copy()
    tagged["range_m"] += jumps_m[tagged["measurement"]]
    return altered(frame, ranges=tagged.tobytes())

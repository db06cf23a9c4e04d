"""Many ranges in a cycle, each at its own tag, and the return ranges that serve time."""

import math
import random
import struct

import numpy as np
import pytest

from flight import messages
from flight.interface import TaggedRange
from flight.messages import DRO_A, LEO, NavState, Range, Ranges
from flight.node.host.selftest import CHIEF, DEPUTY, LOW, circling, light_time_ranges_m
from flight.node.host.warmup import kepler_table
from flight.task import Task
from tests.flights import FILTERS, altered, cycle, event_names, fates, fly_scenario, real_inputs
from tests.reference import STEP_NS

both_filters = pytest.mark.parametrize("name", FILTERS)
RANGE_A, RANGE_B, RETURN_A, RETURN_B = 1, 2, 6, 7


def kepler_task(name, **settings):
    task, start = Task(), np.zeros(1)
    guess = (circling(DEPUTY, start) - circling(CHIEF, start))[0].tolist()
    known = {"area_to_mass_m2_kg": [0.0] * 3, "position_sigma_m": 1.0, "velocity_sigma_m_s": 1e-4}
    upload = {"table": kepler_table().to_bytes(), "first_epoch_ns": 0, "guess": guess}
    task.command("configure", upload | known | {"filter": name} | settings)
    return task


def nav_state(index):
    state, time_s = np.zeros(17), np.array([60.0 * index])
    state[:6], state[9:15] = circling(CHIEF, time_s), circling(LOW, time_s)
    return messages.encode(NavState(DRO_A, index, index * STEP_NS, state.tobytes(), bytes(1224)))


def batch(source, index, offsets_s, errors_m=0.0):
    """Closed-form ranges to the satellite that this link brings."""
    times_s, tagged = (
        60.0 * index + np.array(offsets_s),
        np.zeros(len(offsets_s), TaggedRange.dtype),
    )
    tagged["epoch_ns"], tagged["measurement"] = np.rint(times_s * 1e9), RANGE_B - source
    tagged["range_m"] = light_time_ranges_m(CHIEF if source else DEPUTY, times_s) + errors_m
    sent = Ranges(source, index, index * STEP_NS, tagged.tobytes(), more=source == DRO_A)
    return messages.encode(sent)


def last_cycle(task, offsets_b_s, offsets_a_s, errors_b_m=0.0):
    for index in range(2):
        cycle(task, None, nav_state(index))
    from_chief = [batch(DRO_A, 2, offsets_a_s), nav_state(2)]
    return cycle(task, batch(LEO, 2, offsets_b_s, errors_b_m), from_chief)


@both_filters
@pytest.mark.parametrize("offsets_s", [range(-30, 30), range(-59, 1), [-50, 1.5, 58], [-25.5]])
def test_every_range_is_modelled_at_its_own_tag_and_adds_its_weight(name, offsets_s):
    task = kepler_task(name, position_sigma_m=1e-5, velocity_sigma_m_s=1e-9)
    innovation = last_cycle(task, offsets_s, offsets_s).innovations[-1]
    noise_m = 0.5 * math.sqrt((2 if name == "differential" else 1) / len(offsets_s))
    assert abs(innovation["value_m"]) < 2e-3
    assert innovation["sigma_m"] == pytest.approx(noise_m, rel=1e-3)
    assert innovation["offset_s"] == pytest.approx(np.mean(offsets_s))
    assert task.housekeeping()["ranges"]["used"] == 2 * len(offsets_s)


@both_filters
def test_links_at_different_rates_are_both_used_whole(name):
    task = kepler_task(name)
    assert abs(last_cycle(task, [-20, 10], range(-30, 30, 5)).innovations["value_m"]).max() < 2e-3
    assert task.housekeeping()["ranges"]["used"] == 14


@both_filters
@pytest.mark.parametrize("errors_m", [[0, 0, 40, 0, -9000, 0], [25, 0]])
def test_an_outlier_costs_its_normal_point_only_itself(name, errors_m):
    task, offsets_s = kepler_task(name), [-25, -15, -5, 5, 15, 25][: len(errors_m)]
    solution = last_cycle(task, offsets_s, offsets_s, np.array(errors_m))
    assert abs(solution.innovations["value_m"][-1]) < 2e-3
    pairs = 2 if name == "differential" else 1
    assert task.housekeeping()["ranges"]["gated"] == pairs * np.count_nonzero(errors_m)


@both_filters
def test_version_1_ranges_in_any_order_do_what_a_batch_does(name):
    offsets_s, tasks = [-20, -10, 0, 10, 20], (kepler_task(name), kepler_task(name))
    expected = last_cycle(tasks[0], offsets_s, offsets_s)
    tagged = np.frombuffer(messages.decode(batch(LEO, 2, offsets_s)).ranges, TaggedRange.dtype)
    singles = [messages.encode(Range(LEO, 2, *each[:2])) for each in 2 * tagged.tolist()]
    random.Random(1).shuffle(singles)
    for index in range(2):
        cycle(tasks[1], None, nav_state(index))
    assert (
        cycle(tasks[1], singles, [batch(DRO_A, 2, offsets_s), nav_state(2)]).frame == expected.frame
    )
    assert fates(tasks[1]) == {"used": 9, "duplicate": 5}


def test_a_cycle_has_room_for_so_many_and_counts_the_rest():
    task = kepler_task("joint", ranges_per_cycle=4)
    last_cycle(task, range(-5, 5), [0])
    counts = task.housekeeping()["ranges"]
    assert (counts["used"], counts["surplus"]) == (5, 6)


def test_lockstep_waits_while_a_link_says_that_there_is_more():
    task = kepler_task("joint")
    task.receive(DRO_A, batch(DRO_A, 0, [0, 10]))
    assert task.waits_for(DRO_A)
    task.receive(DRO_A, nav_state(0))
    assert not task.waits_for(DRO_A)


@pytest.mark.parametrize(
    ("fate", "record"),
    [
        ("malformed", b"short"),
        ("mark", b""),
        ("unexpected", struct.pack("<qdq", 0, 3e8, RANGE_A)),
        ("unexpected", struct.pack("<qdq", 0, 3e8, -1)),
        ("non_finite", struct.pack("<qdq", 0, math.nan, RETURN_A)),
        ("implausible", struct.pack("<qdq", 2 * STEP_NS, 3e8, RETURN_B)),
    ],
)
def test_a_bad_batch_is_counted(fate, record):
    task = kepler_task("joint")
    task.receive(LEO, altered(batch(LEO, 0, [0]), ranges=record))
    assert fates(task) == {fate: 1}


@both_filters
def test_ranges_on_either_side_of_a_burn_are_each_modelled_on_their_own_side(name):
    task, offsets_s = kepler_task(name), np.arange(-25.0, 30.0, 10.0)
    sight = (circling(DEPUTY, np.array([120.0])) - circling(LOW, np.array([120.0])))[0, :3]
    burn = {"satellite": "dro_b", "sigma_m_s": 0.0, "epoch_ns": 2 * STEP_NS - 10**10}
    task.command("burn", burn | {"delta_v_m_s": (sight / np.linalg.norm(sight)).tolist()})
    solution = last_cycle(task, offsets_s, offsets_s, np.maximum(offsets_s + 10, 0))
    assert abs(solution.innovations["value_m"][-1]) < 0.01
    assert task.housekeeping()["ranges"]["gated"] == 0


def one_way(frames):
    """The LEO's frames without their return ranges."""
    for frame in frames:
        if isinstance(message := messages.decode(frame), Ranges):
            tagged = np.frombuffer(message.ranges, TaggedRange.dtype)
            frame = altered(frame, ranges=tagged[tagged["measurement"] == RANGE_B].tobytes())
        yield frame


def test_dual_ranges_serve_time_and_one_way_ranges_carry_on_with_a_larger_sigma():
    inputs = real_inputs()
    dual, lone = inputs.task("joint"), inputs.task("joint")
    for task in (dual, lone):
        inputs.fly(task, 0, 1440)
    for from_leo, from_chief in inputs.frames[1440:]:
        served = cycle(dual, from_leo, from_chief)
        carried_on = cycle(lone, list(one_way(from_leo)), from_chief)
    assert (served.mode, served.clock["sigma_s"] < 5e-9) == ("tracking", True)
    assert carried_on.clock["sigma_s"] > 5 * served.clock["sigma_s"]
    assert carried_on.sigma_m > 1.5 * served.sigma_m
    for solution in (served, carried_on):
        assert inputs.error_m(solution) < 3 * solution.sigma_m
        assert abs(solution.clock["offset_s"] - inputs.clock_s[-1]) < 3 * solution.clock["sigma_s"]
    assert "innovation_alarm" not in event_names(dual) + event_names(lone)


def test_a_solution_with_a_clock_reads_as_release_1s_did():
    inputs = real_inputs()
    assert len(messages.decode(inputs.fly(inputs.task("joint"), 0, 2).frame)) == 6


def test_a_range_a_second_fits_the_frames_and_none_is_lost():
    inputs = real_inputs(interval_s=1, days=0.05)
    task = inputs.task("joint")
    inputs.fly(task, 0, None)
    sent = [messages.decode(each) for pair in inputs.frames for each in (*pair[0], *pair[1])]
    count = sum(len(each.ranges) for each in sent if isinstance(each, Ranges)) // 24
    assert set(fates(task)) <= {"used", "mark"}
    assert task.housekeeping()["ranges"]["used"] >= count > 8000


@pytest.mark.parametrize(("first_m_s2", "low", "high"), [(1e-7, 0, 0.5), (2e-10, 2, 1000)])
def test_the_noise_moves_towards_the_size_of_the_true_forces(first_m_s2, low, high):
    inputs = real_inputs()
    task = inputs.task("joint", dro_wander_sigma_m_s2=first_m_s2, dro_push_sigma_m_s2=0.0)
    inputs.fly(task, 0, None)
    scales = task.housekeeping()["noise_scales"]
    assert low < max(scales["dro_a"], scales["dro_b"]) < high


@pytest.mark.parametrize("offsets_s", [range(-59, 1), range(-30, 30), [-55.0]])
@pytest.mark.parametrize(
    "error", [[60, -50, 80, 0, 0, 0], [-90, 20, 30, 0.1, 0.05, -0.1], [0, 0, 0, 0.1, -0.2, 0.1]]
)
def test_a_normal_points_partials_match_a_finite_difference(offsets_s, error):
    """With one known error as the whole covariance, the innovation is minus H times that error."""
    wrong = np.zeros(17)
    wrong[9:15] = error
    first = messages.decode(nav_state(0))
    state = (np.frombuffer(first.state) + wrong).tobytes()
    covariance = np.outer(wrong, wrong)[np.tril_indices(17)].tobytes()
    quiet = {"leo_acceleration_sigma_m_s2": [0.0] * 3, "range_sigma_m": 1e-3}
    task = kepler_task("joint", position_sigma_m=1e-5, velocity_sigma_m_s=1e-9, **quiet)
    task.command("measurements", {"gate": "inhibit"})
    cycle(task, None, messages.encode(first._replace(state=state, covariance=covariance)))
    cycle(task)
    [innovation] = cycle(task, batch(LEO, 2, offsets_s)).innovations
    assert abs(innovation["value_m"]) == pytest.approx(innovation["sigma_m"], abs=2e-3)


def burned(task, burns, offsets_s, error_m_s=0.0):
    """Cycle 2, with burns of DRO-B away from the Earth: an offset, size and sigma for each."""
    position_m = circling(DEPUTY, np.array([120.0]))[0, :3]
    sight = position_m - circling(LOW, np.array([120.0]))[0, :3]
    longer_m = np.zeros(len(offsets_s))
    for offset_s, size_m_s, sigma_m_s in burns:
        delta_v_m_s = (size_m_s * sight / np.linalg.norm(sight)).tolist()
        burn = {"satellite": "dro_b", "epoch_ns": round((120 + offset_s) * 1e9)}
        task.command("burn", burn | {"delta_v_m_s": delta_v_m_s, "sigma_m_s": sigma_m_s})
        longer_m += (size_m_s + error_m_s) * np.maximum(np.array(offsets_s) - offset_s, 0.0)
    return last_cycle(task, offsets_s, offsets_s, longer_m)


@both_filters
@pytest.mark.parametrize(
    "burns",
    [
        [(-25, 1.0, 0.0), (-5, 0.0, 1e-4)],
        [(-20, 2.0, 0.0), (15, -1.0, 0.0)],
        [(offset_s + 0.5, 0.1, 0.0) for offset_s in range(-40, 40, 2)],
    ],
    ids=["burn and unloading", "either side of the epoch", "finite"],
)
def test_each_burn_of_a_cycle_acts_on_the_ranges_from_its_own_time(name, burns):
    task = kepler_task(name)
    assert abs(burned(task, burns, range(-30, 30, 5)).innovations["value_m"][-1]) < 5e-3
    assert task.housekeeping()["ranges"]["gated"] == 0


@both_filters
@pytest.mark.parametrize("offset_s", [-20, 5])
def test_a_burns_own_error_gates_no_range(name, offset_s):
    task = kepler_task(name)
    burned(task, [(offset_s, 50.0, 0.5)], range(-30, 30, 5), error_m_s=0.8)
    assert task.housekeeping()["ranges"]["gated"] == 0


@both_filters
def test_the_errors_of_a_steps_burns_add_up_each_from_its_own_time(name):
    since_s, sigmas_m_s = np.array([50.0, 31.0, 12.0, 4.0]), np.array([0.1, 0.3, 0.0, 0.2])
    task = kepler_task(name, position_sigma_m=1e-5, velocity_sigma_m_s=1e-9)
    task.command("measurements", {"gate": "inhibit"})
    burns = [
        (-each_s, 0.0, sigma) for each_s, sigma in zip(since_s, sigmas_m_s.tolist(), strict=True)
    ]
    covariance = burned(task, burns, [0]).covariance()[::3, ::3]
    kicks = np.array([since_s * sigmas_m_s, sigmas_m_s])
    assert covariance == pytest.approx(kicks @ kicks.T, rel=1e-6)


@pytest.mark.parametrize("step_s", [60, 120])
def test_a_range_a_second_converges_in_the_exact_world(step_s):
    keys = {"days": 0.3, "warmup_days": 0.3, "step_s": step_s, "link.interval_s": 1, "seed": 3}
    _, [(_, heard, errors)] = fly_scenario("near", keys, ["joint"])
    assert errors.position_m[-1] < 3 * errors.sigma_m[-1] < 10
    assert heard.status["incidents"]["innovation_alarm"] == 0

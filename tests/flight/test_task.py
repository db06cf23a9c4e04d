"""The task's modes, its bookkeeping, and how it meets late and bad data."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flight import messages
from flight.messages import DRO_A, LEO, Mark
from flight.task import Task
from tests.flight.test_messages import framed
from tests.flights import FILTERS, altered, clean_inputs, cycle, event_names, fates, longer
from tests.reference import DAY_NS, STEP_NS

both_filters = pytest.mark.parametrize("name", FILTERS)


def moved(frame, index, by):
    state = np.frombuffer(messages.decode(frame).state).copy()
    state[index] += by
    return altered(frame, state=state.tobytes())


@both_filters
def test_modes_go_from_waiting_to_tracking_and_coast_through_an_outage(name):
    inputs = clean_inputs()
    task = inputs.task(name)
    waiting = cycle(task)
    assert (waiting.mode, waiting.states) == ("waiting", None)
    assert inputs.fly(task, 1, 5).mode == "converging"
    tracking = inputs.fly(task, 5, 700)
    assert tracking.mode == "tracking"
    task.take_events()

    coasting = [cycle(task) for _ in range(200)][-1]
    assert coasting.mode == "coasting"
    assert event_names(task) == ["peer_lost", "peer_lost", "mode"]
    assert tracking.sigma_m < coasting.sigma_m
    assert inputs.error_m(coasting) < 3 * coasting.sigma_m
    assert np.trace(coasting.covariance("absolute")) > np.trace(tracking.covariance("absolute"))
    assert inputs.fly(task, 900, 902).mode == "tracking"
    assert event_names(task) == ["peer_found", "peer_found", "mode"]


@settings(max_examples=30)
@given(st.sampled_from(FILTERS), st.randoms(use_true_random=True))
def test_late_reordered_and_duplicated_messages_end_in_the_same_estimate(name, random):
    inputs, count, horizon = clean_inputs(), 30, 16
    orderly, jumbled = inputs.task(name), inputs.task(name)
    inputs.fly(orderly, 0, count)
    arrivals = [
        (max(index + random.randint(-horizon, horizon), 0), link, frame)
        for index, frames in enumerate(inputs.frames[:count])
        for link, frame in enumerate(frames)
        for _ in range(random.randint(1, 2))
    ]
    random.shuffle(arrivals)
    for now in range(count + horizon):
        for _, link, frame in (each for each in arrivals if each[0] == now):
            jumbled.receive(link, frame)
        found = cycle(jumbled)
    assert found.state_bytes == [cycle(orderly) for _ in range(horizon)][-1].state_bytes
    assert fates(jumbled) == {"used": 2 * count, "duplicate": len(arrivals) - 2 * count}


def test_a_late_ranges_innovation_is_published_at_its_own_epoch():
    inputs = clean_inputs()
    task = inputs.task()
    inputs.fly(task, 0, 3)
    assert len(cycle(task, None, inputs.frames[3][1]).innovations) == 0
    task.receive(LEO, inputs.frames[3][0])
    assert cycle(task, *inputs.frames[4]).innovations["offset_s"].tolist() == [-60, 0]


def bad_frames():
    (old, _), (range_b, nav) = clean_inputs().frames[0], clean_inputs().frames[20]
    epoch_ns, ones = messages.decode(nav).epoch_ns, np.ones(153)
    return [
        ("too_old", LEO, old),
        ("too_early", LEO, altered(range_b, epoch_ns=epoch_ns + 17 * STEP_NS)),
        ("too_early", LEO, altered(range_b, epoch_ns=2**63 - 1)),
        ("malformed", LEO, b""),
        ("malformed", DRO_A, nav[:-9]),
        ("malformed", DRO_A, altered(nav, state=b"short")),
        ("malformed", LEO, altered(range_b, fix=b"short")),
        ("oversized", LEO, bytes(5000)),
        ("unknown_version", LEO, framed([2, 1, 0, 0, 0, 1.0, b""])),
        ("non_finite", LEO, altered(range_b, range_m=math.nan)),
        ("non_finite", DRO_A, moved(nav, 4, math.inf)),
        ("implausible", LEO, altered(range_b, range_m=-1.0)),
        ("implausible", DRO_A, moved(nav, 0, 1e15)),
        ("implausible", DRO_A, altered(nav, covariance=(-ones).tobytes())),
        ("implausible", DRO_A, altered(nav, covariance=np.append(0.1, ones[1:]).tobytes())),
        ("implausible", DRO_A, altered(nav, epoch_ns=epoch_ns + 1)),
        ("implausible", DRO_A, altered(nav, range_epoch_ns=0)),
        ("unexpected", DRO_A, range_b),
        ("unexpected", LEO, altered(nav, source=LEO)),
    ]


@both_filters
def test_a_bad_frame_is_counted_and_changes_nothing(name):
    inputs = clean_inputs()
    expected = inputs.fly(inputs.task(name), 0, 22)
    for fate, link, frame in bad_frames():
        task = inputs.task(name)
        inputs.fly(task, 0, 20)
        task.receive(link, frame)
        assert inputs.fly(task, 20, 22).frame == expected.frame
        assert fates(task) == {"used": 44, fate: 1}


def test_a_task_that_is_not_configured_counts_what_it_gets():
    task = Task()
    task.receive(LEO, clean_inputs().frames[0][0])
    assert fates(task) == {"unexpected": 1}


@both_filters
def test_an_outlier_is_gated_with_no_alarm(name):
    inputs = clean_inputs()
    task = inputs.task(name)
    inputs.fly(task, 0, 600)
    cycle(task, longer(inputs.frames[600][0], 30.0), inputs.frames[600][1])
    assert inputs.fly(task, 601, 620).mode == "tracking"
    assert fates(task)["gated"] == 1
    assert "innovation_alarm" not in event_names(task)


@both_filters
@pytest.mark.parametrize("error_m", [3e3, 3e5])
def test_a_confident_wrong_start_cannot_lock_the_filter_out(name, error_m):
    inputs = clean_inputs()
    guess = inputs.relative[0] + [error_m, -error_m, error_m, 0.2, 0.1, 0]
    task = inputs.task(name, guess=guess.tolist(), position_sigma_m=1, velocity_sigma_m_s=1e-4)
    assert inputs.fly(task, 0, 20).sigma_m > 100
    assert "innovation_alarm" in event_names(task)
    solution = inputs.fly(task, 20, None)
    assert solution.mode == "tracking"
    assert inputs.error_m(solution) < 4 * solution.sigma_m


def test_an_update_that_makes_no_sense_is_rolled_back():
    inputs = clean_inputs()
    task, untouched = inputs.task(), inputs.task()
    for each in (task, untouched):
        inputs.fly(each, 0, 12)
    task.command("measurements", {"gate": "force"})
    solution = cycle(task, altered(inputs.frames[12][0], range_m=9.9e9), inputs.frames[12][1])
    assert (solution.mode, fates(task)["rolled_back"]) == ("fault", 2)
    assert "rollback" in event_names(task)
    predicted = cycle(untouched)
    for part in ("relative", "absolute"):
        assert (solution.states[part] == predicted.states[part]).all()
    assert inputs.fly(task, 13, 15).mode == "converging"


@both_filters
def test_a_guess_that_cannot_be_flown_is_a_fault_until_it_is_replaced(name):
    inputs = clean_inputs()
    chief = np.frombuffer(messages.decode(inputs.frames[0][1]).state)[:6]
    task = inputs.task(name, guess=(-chief).tolist())
    assert inputs.fly(task, 0, 2).mode == "fault"
    task.command("reinitialise", {"guess": inputs.relative[2].tolist()})
    assert inputs.error_m(inputs.fly(task, 2, 800)) < 50


def test_one_wild_nav_state_is_doubted_and_a_lasting_jump_is_followed():
    inputs = clean_inputs()
    task = inputs.task()
    before = inputs.fly(task, 0, 600)
    cycle(task, inputs.frames[600][0], moved(inputs.frames[600][1], 2, 5e4))
    inputs.fly(task, 601, 610)
    assert fates(task)["doubted"] == 1
    assert "nav_state_jump" not in event_names(task)

    for from_leo, from_chief in inputs.frames[610:620]:
        after = cycle(task, from_leo, moved(from_chief, 2, 5e3))
    assert event_names(task).count("nav_state_jump") == 1
    assert inputs.error_m(after) < inputs.error_m(before) + 3


def test_a_peer_whose_sequence_starts_again_has_restarted():
    inputs = clean_inputs()
    task = inputs.task()
    inputs.fly(task, 0, 5)
    task.take_events()
    cycle(task, inputs.frames[5][0], altered(inputs.frames[5][1], sequence=0))
    assert event_names(task) == ["peer_restarted"]


def test_lockstep_waits_for_both_links_and_a_mark_will_do():
    inputs = clean_inputs()
    task, epoch_ns = inputs.task(), inputs.configuration["first_epoch_ns"]
    task.receive(LEO, b"noise")
    task.receive(DRO_A, messages.encode(Mark(DRO_A, 0, epoch_ns + 1000 * DAY_NS)))
    assert [task.waits_for(LEO), task.waits_for(DRO_A)] == [True, True]
    task.receive(LEO, messages.encode(Mark(LEO, 0, epoch_ns)))
    assert [task.waits_for(LEO), task.waits_for(DRO_A)] == [False, True]


def test_it_catches_up_on_the_word_of_both_peers_but_not_of_one():
    inputs = clean_inputs()
    task = inputs.task()
    inputs.fly(task, 0, 5)
    for from_leo, _ in inputs.frames[100:103]:
        task.receive(LEO, from_leo)
    assert task.waits_for(DRO_A)
    for _, from_chief in inputs.frames[100:103]:
        task.receive(DRO_A, from_chief)
    while not task.waits_for(LEO):
        cycle(task)
    assert task.next_cycle == 103
    assert "catching_up" in event_names(task)


def test_stray_messages_from_the_future_on_both_links_lead_nowhere():
    inputs = clean_inputs()
    task = inputs.task()
    for index in (500, 500, 500, 900, 1300, 700):
        for link, frame in enumerate(inputs.frames[index]):
            task.receive(link, frame)
    assert [task.waits_for(LEO), task.waits_for(DRO_A)] == [True, True]
    assert fates(task) == {"too_early": 12}


@both_filters
def test_a_restored_snapshot_goes_on_bit_for_bit(name):
    inputs = clean_inputs()
    task = inputs.task(name)
    inputs.fly(task, 0, 40)
    cycle(task, None, inputs.frames[40][1])
    task.receive(LEO, inputs.frames[40][0])
    restored = Task.restore(task.snapshot())
    assert inputs.fly(restored, 41, 60).frame == inputs.fly(task, 41, 60).frame
    assert restored.housekeeping() == task.housekeeping()

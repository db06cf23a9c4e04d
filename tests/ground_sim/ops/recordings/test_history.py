"""A flight's timing and restarts, as its recording gives them. The times here are made up."""

import numpy as np
import pytest

from flight import messages, recording
from flight.messages import DRO_A, GROUND, LEO, Command
from ground_sim.analysis.results.ground_times import GROUND_TIMES, GroundTimes
from ground_sim.analysis.timing import restarts, timing_figures, timing_samples, timing_warnings
from ground_sim.common.errors import InputError
from ground_sim.ops.recordings.history import read_history
from ground_sim.ops.recordings.log import FlightLog
from hil.workload import Workload, make_workload, standard_scenario
from tests.recordings import MS, WORK_NS, MadeUpFlight
from tests.reference import DATA


@pytest.fixture(scope="module")
def workload():
    return make_workload("differential", 40)


def history_of(flight, ground_times=None):
    return read_history(FlightLog(flight.folder), ground_times or GroundTimes())


@pytest.mark.parametrize("filter_name", ["differential", "joint"])
def test_a_cycle_that_runs_before_its_messages_is_timed_apart_and_ages(tmp_path, filter_name):
    flight = MadeUpFlight(make_workload(filter_name, 6), tmp_path)
    for arrivals in [[0], [1], [], [2, 3], [], [5]]:
        for index in arrivals:
            flight.receive(index)
        flight.cycle()
    timing = history_of(flight).timing
    assert timing.cycles["is_measured"].tolist() == [True, True, False, True, False, True]
    assert timing.columns["data_age_s"][1:].tolist() == [0, 60, 0, 60, 0]
    samples = timing_samples(timing)
    assert (samples["cycle_us"].tolist(), samples["unmeasured_step_us"].tolist()) == (
        [6] * 4,
        [2] * 2,
    )


def test_data_age_is_of_the_newest_range_and_not_of_a_normal_point_or_an_unused_one(tmp_path):
    dense = standard_scenario(8, {"filter.name": "joint", "link.interval_s": 10})
    flight = MadeUpFlight(Workload.of(dense), tmp_path)
    flight.fly(4)
    flight.task.command("measurements", {"gate": "inhibit"})
    flight.fly(2)
    assert history_of(flight).timing.columns["data_age_s"][2:].tolist() == [0, 0, 60, 120]


def test_the_time_from_due_to_done_includes_reading_the_links(workload, tmp_path):
    flight = MadeUpFlight(workload, tmp_path)
    flight.cycle()
    flight.cycle(reading_ns=15 * MS)
    timing = history_of(flight).timing
    assert timing.cycles["done_ns"].tolist() == [10 + WORK_NS, 10 + 15 * MS + WORK_NS]
    assert timing.columns["missed"].tolist() == [0, 1]
    assert timing_figures(timing)["margin_us"] == pytest.approx(-5004.01)


def test_latency_is_of_the_oldest_message_taken_whatever_the_clocks_offset(workload, tmp_path):
    flight = MadeUpFlight(workload, tmp_path)
    flight.fly(2)
    flight.receive(2, [DRO_A])
    flight.receive(4, [DRO_A])  # An early message waits for its own cycle.
    flight.cycle()
    flight.receive(2, [LEO])
    flight.receive(0)  # Duplicates are not taken.
    flight.cycle()
    flight.cycle()
    flight.cycle()
    sent_ns = {cycle: 10**15 + cycle * 10 * MS for cycle in range(6)}
    ground_times = GroundTimes((sent_ns, sent_ns), {c: ns + 7 * MS for c, ns in sent_ns.items()})
    timing = history_of(flight, ground_times).timing
    np.testing.assert_array_equal(timing.latencies_ns / MS, [7, 7, 7, 17, 7, np.nan])
    legs_ms = [timing.message_legs_ns[leg][0] / MS for leg in ("links", "waiting", "working")]
    assert legs_ms == pytest.approx([5.996, 1, 0.004], abs=1e-4)
    assert np.isnan(history_of(flight).timing.latencies_ns).all()


def test_the_cycles_that_a_restart_made_overdue_are_not_blamed_on_the_speed(workload, tmp_path):
    flight = MadeUpFlight(workload, tmp_path)
    flight.fly(5)
    flight.restart(flight.pacing.deadline_ns(4) + 50 * MS)
    for late_ms in (41, 31, 21, 11, 1, 0):
        flight.fly(1, late_ms * MS)
    history = history_of(flight)
    assert [each["downtime_s"] for each in restarts(history.events)] == [0.05]
    assert timing_figures(history.timing)["margin_us"] == pytest.approx(9995.99)
    (warning,) = timing_warnings(history.timing, history.events)
    assert ("cost 4 deadlines" in warning, "speed" in warning) == (True, False)

    flight.fly(1, 30 * MS)
    figures = timing_figures(history_of(flight).timing)
    assert (figures["deadline_misses"], figures["restart_misses"]) == (5, 4)


def test_the_clocks_of_two_boots_give_no_downtime(workload, tmp_path):
    flight = MadeUpFlight(workload, tmp_path)
    flight.fly(3)
    flight.pacing = flight.pacing.with_deadline(3, 5 * MS)
    flight.restart(0, boot_id="second")
    flight.fly(3)
    history = history_of(flight)
    assert [each["downtime_s"] for each in restarts(history.events)] == [None]
    assert (np.diff(history.timing.cycles["began_ns"]) > 0).all()
    assert not history.timing.is_missed.any()


def test_a_bare_command_event_gets_the_arguments_that_were_recorded(workload, tmp_path):
    flight = MadeUpFlight(workload, tmp_path)
    flight.fly(1)
    command = Command(GROUND, 1, 0, "measurements", {"gate": "force"})
    flight.add(recording.COMMAND, 0, messages.encode(command))
    flight.task.command(command.name, command.arguments)
    flight.fly(1)
    data = {each.event.detail: each.data for each in history_of(flight).events}
    assert (data["measurements"], data["configure"]["filter"]) == (
        {"gate": "force"},
        "differential",
    )


def test_the_grounds_times_are_read_back_or_refused_by_their_line(tmp_path):
    times = GroundTimes(({0: 5, 1: 15}, {0: 6}), {1: 19})
    times.write(tmp_path)
    assert GroundTimes.read(tmp_path) == times == GroundTimes.read(DATA / "ground-times")
    with (tmp_path / GROUND_TIMES).open("a") as file:
        file.write("2,25")
    with pytest.raises(InputError, match=r"ground_times\.csv, line 4"):
        GroundTimes.read(tmp_path)

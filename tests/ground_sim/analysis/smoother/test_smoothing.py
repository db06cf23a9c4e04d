"""Whole recordings, with all that can happen in one."""

from dataclasses import replace
from functools import cache

import msgpack
import numpy as np
import pytest

from flight import messages, recording
from flight.commands import FILTER_NAMES
from flight.core.table import Table
from flight.interface import NavPlace
from flight.messages import GROUND, Command
from flight.recording.segments import Entry
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.analysis.scoring import rms
from ground_sim.analysis.smoother import smooth
from ground_sim.analysis.smoother.reflight import SLOTS, Reflight
from ground_sim.ops.flights.direct import fly_direct
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.truth.world import generate
from tests.flight.core.numpy_filter import NumpyFilter
from tests.flights import FILTERS, altered, clean_inputs, is_positive_definite, longer

both_filters = pytest.mark.parametrize("name", FILTERS)
CYCLES, MIDDLE = 600, 300  # Over two stretches.


class Flight:
    """The near pair, recorded as a node would."""

    def __init__(self, name, frames=None, **settings):
        self.entries, self.published, self.player = [], {}, recording.Player()
        self.frames = frames or clean_inputs().frames
        self.command("configure", **clean_inputs().configuration | {"filter": name} | settings)

    def add(self, kind, payload=b""):
        self.entries.append(entry := Entry(kind, 0, payload))
        if solution := self.player.play(entry):
            self.published[messages.decode(solution).sequence] = solution
        return self

    def command(self, name, **arguments):
        return self.add(recording.COMMAND, messages.encode(Command(GROUND, 0, 0, name, arguments)))

    def snapshot(self):
        return msgpack.packb({"task": self.player.task.snapshot(), "pacing": None})

    def to(self, stop):
        for frames in self.frames[self.player.task.next_cycle : stop]:
            for link, some in enumerate(frames):
                for frame in [some] if isinstance(some, bytes) else some:
                    self.add(link, frame)
            self.add(recording.CYCLE)
        return self

    def smoothed(self, doubts=()):
        self.filtered = Solutions.from_frames(self.published)
        result = smooth(iter(self.entries), self.filtered)
        assert result.doubts == list(doubts)
        return result.solutions


@cache
def plain(name, cycles=CYCLES):
    return Flight(name).to(cycles).smoothed()


def sigmas_m(solutions):
    return np.linalg.norm(solutions.sigmas("relative")[:, :3], axis=1)


def errors_m(solutions, truth=None):
    truth = (clean_inputs().relative if truth is None else truth)[solutions.cycles]
    errors = solutions.states["relative"] - truth[solutions.has_states]
    return np.linalg.norm(errors[:, :3], axis=1)


def assert_same(found, expected, rows=slice(None), sigmas=1e-3):
    spread = expected.sigmas("relative")[rows]
    apart = found.states["relative"][rows] - expected.states["relative"][rows]
    np.testing.assert_allclose(apart / spread, 0, atol=sigmas)
    np.testing.assert_allclose(found.sigmas("relative")[rows], spread, rtol=sigmas)


def assert_honest(solutions, truth=None):
    assert (errors_m(solutions, truth) < 3 * sigmas_m(solutions)).all()
    assert all(map(is_positive_definite, solutions.covariances("relative")[::7]))


def test_it_matches_a_plain_smoother_in_numpy():
    inputs, noise_m_s2, sigmas = clean_inputs(), [1e-7, 2e-7, 3e-7], (30.0, 0.003)
    no_covariance, guess = bytes(messages.NAV_COVARIANCE_BYTES), inputs.relative[0] + 1e-3
    frames = [(b, altered(nav, covariance=no_covariance)) for b, nav in inputs.frames[:MIDDLE]]
    settings = dict(zip(("position_sigma_m", "velocity_sigma_m_s"), sigmas, strict=True))
    settings |= {"guess": guess.tolist(), "dro_acceleration_sigma_m_s2": noise_m_s2}
    found = Flight("differential", frames, **settings).to(MIDDLE).smoothed()

    table, kalman, steps = Table.from_bytes(inputs.configuration["table"]), None, []
    for range_b, nav in (map(messages.decode, pair) for pair in frames):
        time_s, state = (nav.epoch_ns - table.start_ns) / 1e9, np.frombuffer(nav.state)
        if kalman:
            x, P, F = kalman.x, kalman.P, kalman.rk4(time_s - 60, kalman.chief + kalman.x, 60)[1]
            kalman.predict(time_s - 60, 60)
            steps.append((x, P, np.linalg.solve(kalman.P, F @ P).T, kalman.x, kalman.P))
        kalman = kalman or NumpyFilter(table, state[:6], guess, sigmas, noise_m_s2)
        kalman.update(
            time_s, state[:6], state[NavPlace.LEO_ORBIT :][:6], nav.range_m, range_b.range_m, 0.5
        )
    state, covariance, covariances = kalman.x, kalman.P, found.covariances("relative")
    for cycle, (x, P, gain, predicted_x, predicted_p) in reversed(list(enumerate(steps))):
        state = x + gain @ (state - predicted_x)
        covariance = P + gain @ (covariance - predicted_p) @ gain.T
        spread = np.sqrt(np.diag(covariance))
        apart = (covariances[cycle] - covariance) / np.outer(spread, spread)
        np.testing.assert_allclose((found.states["relative"][cycle] - state) / spread, 0, atol=1e-3)
        np.testing.assert_allclose(apart, 0, atol=1e-4)


@pytest.mark.parametrize("name", FILTER_NAMES)
def test_it_ends_on_the_filter_and_is_surer_before(name):
    flight, calls = Flight(name).to(CYCLES), []
    filtered = Solutions.from_frames(flight.published)
    found = smooth(flight.entries, filtered, lambda *call: calls.append(call[1:])).solutions
    assert_same(found, filtered, slice(-1, None), 1e-9)
    assert (sigmas_m(found)[:-1] <= sigmas_m(filtered)[:-1]).all()
    assert rms(errors_m(found)) < 0.5 * rms(errors_m(filtered))
    assert_honest(found)
    assert calls == sorted(calls)
    assert calls[-1][0] == calls[-1][1]


@both_filters
def test_late_and_reordered_data_change_nothing(name):
    random, frames = np.random.default_rng(1), [([], []) for _ in range(CYCLES)]
    for cycle, pair in enumerate(clean_inputs().frames[:CYCLES]):
        for link, frame in enumerate(pair):
            frames[min(cycle + random.integers(17) * (cycle > 0), CYCLES - 1)][link].append(frame)
    assert_same(Flight(name, frames).to(CYCLES).smoothed(), plain(name), sigmas=1e-9)


@both_filters
@pytest.mark.parametrize("lost_cycles", [0, 5, 280])
def test_a_node_that_restarts_and_flies_cycles_again_changes_nothing(name, lost_cycles):
    flight = Flight(name).to(MIDDLE)
    snapshot = flight.snapshot()
    flight.to(MIDDLE + lost_cycles).add(recording.SNAPSHOT, snapshot).to(CYCLES)
    assert_same(flight.smoothed(), plain(name))


@both_filters
def test_a_hole_in_the_recording_is_told_and_each_side_is_smoothed_alone(name):
    flight = Flight(name).to(MIDDLE)
    kept = list(flight.entries)
    flight.entries = [*kept, Entry(recording.SNAPSHOT, 0, flight.to(MIDDLE + 116).snapshot())]
    doubt = "The recording lacks 100 cycles, from cycle 300 on, "
    found = flight.to(CYCLES).smoothed([doubt + "so the smoothed orbit has the filter's there."])
    assert_same(found, plain(name, MIDDLE), slice(MIDDLE))
    assert_same(found, flight.filtered, slice(MIDDLE, MIDDLE + 100), 0)
    assert_same(found, plain(name), slice(MIDDLE + 100, None))


@both_filters
def test_cycles_with_no_estimate_stay_so_and_an_outage_is_bridged(name):
    frames = list(clean_inputs().frames)
    frames[:20], frames[200:500] = [((), ())] * 20, [((), ())] * 300
    flight = Flight(name, frames).to(CYCLES)
    found = flight.smoothed()
    assert found.has_states.tolist() == [False] * 20 + [True] * (CYCLES - 20)
    assert sigmas_m(found)[470] < 0.5 * sigmas_m(flight.filtered)[470]
    assert_honest(found)


def test_a_filter_that_never_started_leaves_nothing_to_smooth():
    assert len(Flight("joint", [((), ())] * 30).to(30).smoothed().states) == 0


@both_filters
@pytest.mark.parametrize("order", ["reinitialise", "reset_covariance"])
def test_what_an_operator_has_the_filter_forget_is_not_carried_back(name, order):
    found = Flight(name).to(MIDDLE).command(order).to(CYCLES).smoothed()
    assert_honest(found)
    if (
        order == "reinitialise" or name == "differential"
    ):  # Or else DRO-A and the NavPlace.LEO_ORBIT link them.
        assert_same(found, plain(name, MIDDLE), slice(MIDDLE))
    assert sigmas_m(found)[MIDDLE] < 100


@both_filters
def test_inhibited_data_are_not_used(name):
    flight = Flight(name).to(MIDDLE).command("measurements", gate="inhibit").to(CYCLES)
    assert_same(flight.smoothed(), plain(name, MIDDLE), slice(MIDDLE))


@both_filters
@pytest.mark.parametrize("count", [1, 3, 30])
def test_burns_told_late_and_many_in_a_step_are_taken(name, count):
    epoch_ns = messages.decode(clean_inputs().frames[MIDDLE][1]).epoch_ns
    burn = {"satellite": "dro_b", "delta_v_m_s": [0.0] * 3, "sigma_m_s": 1e-3}
    early, late = Flight(name), Flight(name).to(MIDDLE + 10)
    for flight in (early, late):
        for index in range(count):
            flight.command("burn", epoch_ns=epoch_ns - 10**9 * (index + 1), **burn)
    found = late.to(CYCLES).smoothed()
    assert_same(found, early.to(CYCLES).smoothed())
    assert_honest(found)
    assert (sigmas_m(plain(name)) <= sigmas_m(found)).all()
    assert sigmas_m(found)[0] < 0.99 * sigmas_m(plain(name, MIDDLE))[0]


@both_filters
def test_a_spell_without_a_table_parts_the_flight(name):
    whole = clean_inputs().configuration["table"]
    table, first_ns = Table.from_bytes(whole), clean_inputs().configuration["first_epoch_ns"]
    short = replace(table, sky=table.sky[: (first_ns - table.start_ns) // table.segment_ns + 1])
    stop = (short.stop_ns - first_ns) // (60 * 10**9) + 1
    flight = Flight(name, table=short.to_bytes()).to(stop + 40).command("load_table", table=whole)
    found = flight.to(stop + 200).smoothed()
    assert (~found.has_states).sum() == 40
    assert_same(found, plain(name, stop), slice(stop))
    assert_honest(found)


def test_a_jump_of_dro_a_is_noise_in_its_step():
    frames = list(clean_inputs().frames[:CYCLES])
    for cycle in range(MIDDLE, CYCLES):
        state = np.frombuffer(messages.decode(frames[cycle][1]).state).copy()
        state[2] += 2e4
        frames[cycle] = frames[cycle][0], altered(frames[cycle][1], state=state.tobytes())
    flight = Flight("differential", frames, gate_sigma=1e9).to(MIDDLE + 60)
    found = flight.smoothed()
    assert flight.player.task.housekeeping()["incidents"]["nav_state_jump"] == 1
    with_jump, without = sigmas_m(found)[0], sigmas_m(plain("differential", MIDDLE + 60))[0]
    assert without < with_jump < sigmas_m(plain("differential", MIDDLE))[0]


def test_a_clocks_step_costs_the_orbit_little_and_the_clock_is_honest_before_the_alarm():
    frames = list(clean_inputs().frames)
    frames[MIDDLE:] = [(longer(b, 300.0), nav) for b, nav in frames[MIDDLE:]]
    flight = Flight("joint", frames, time_service=True).to(CYCLES)
    found = flight.smoothed()
    assert flight.player.task.housekeeping()["incidents"]["clock_step"] == 1
    assert_honest(found)
    assert sigmas_m(found)[0] < 1.3 * sigmas_m(plain("joint"))[0]
    true_s = np.where(found.cycles < MIDDLE, 0.0, 300.0 / 299_792_458.0)
    offsets_s = found.clocks["offset_s"] - found.clocks["offset_s"][0]
    assert (np.abs(offsets_s - true_s) < 3 * found.clocks["sigma_s"]).all()


def test_a_numerical_failure_is_told_and_goes_no_further(monkeypatch):
    def fly_and_spoil(flight, stretch, fly=Reflight.fly):
        fly(flight, stretch)
        if MIDDLE in stretch.cycles:
            flight.predictions[MIDDLE % SLOTS].state = np.nan

    expected = plain("differential", MIDDLE)
    monkeypatch.setattr(Reflight, "fly", fly_and_spoil)
    doubt = "The smoother failed numerically in 1 of its steps, first at cycle 300, "
    doubt += "and the cycles before each lack the benefit of later data."
    assert_same(Flight("differential").to(CYCLES).smoothed([doubt]), expected, slice(MIDDLE))


def smoothed_scenario(folder, name, overrides):
    """Returns the incidents, the filter's solutions, the smoother's and the truth."""
    scenario, heard = load_scenario(name, overrides | {"seed": 1001}), Telemetry()
    fly_direct([(scenario, heard)], world := generate(scenario), folder)
    filtered = Solutions.from_frames(heard.solutions)
    result = smooth(recording.Reader(folder / recording.FOLDER), filtered)
    assert not result.doubts
    truth = world.relative_states()[scenario.warmup_cycles :]
    return heard.status["incidents"], filtered, result.solutions, truth


@pytest.mark.parametrize(
    ("scenario", "name", "delta_v_m_s"),
    [("near", "differential", [0.1, 0, 0.05]), ("near-flight", "joint", [0, 3e-3, 1e-2])],
)
def test_it_is_honest_between_an_unannounced_burn_and_its_alarm(
    tmp_path, scenario, name, delta_v_m_s
):
    burn = {"satellite": "dro_b", "day": 0.5, "delta_v_m_s": delta_v_m_s, "announced": False}
    overrides = {"days": 1, "warmup_days": 0.5, "filter.name": name, "faults.burns": [burn]}
    incidents, filtered, found, truth = smoothed_scenario(tmp_path, scenario, overrides)
    assert incidents["innovation_alarm"] or incidents["burn_found"]
    assert_honest(found, truth)
    assert rms(errors_m(found, truth)) < 0.3 * rms(errors_m(filtered, truth))


def test_it_steps_back_over_a_burn_that_learning_found_without_an_alarm(tmp_path):
    burn = {"satellite": "dro_b", "day": 1, "delta_v_m_s": [1.5e-3] * 3, "announced": False}
    overrides = {"days": 2, "warmup_days": 1, "link.interval_s": 60, "faults.burns": [burn]}
    incidents, filtered, found, truth = smoothed_scenario(tmp_path, "near-flight", overrides)
    assert incidents["burn_found"]
    assert not incidents["innovation_alarm"]
    assert_honest(found, truth)
    errors = found.states["relative"] - truth[found.cycles]
    weighted = np.linalg.solve(found.covariances("relative"), errors[..., None])[..., 0]
    assert np.einsum("ni,ni->n", errors, weighted).max() < 30  # This is the NEES.
    assert rms(errors_m(found, truth)) < 0.5 * rms(errors_m(filtered, truth))


@both_filters
@pytest.mark.parametrize("delta_v_m_s", [[0, 0.01, 0], [5e-4, 0, 0]])
def test_it_is_honest_over_a_burn_early_in_a_long_gap(tmp_path, name, delta_v_m_s):
    burn = {"satellite": "dro_b", "day": 1.2, "delta_v_m_s": delta_v_m_s, "announced": False}
    outage = {"day": 1, "days": 3.5, "links": ["leo_a", "leo_b", "a_b"]}
    overrides = {"days": 6, "warmup_days": 1, "step_s": 120, "filter.name": name}
    overrides |= {"faults.burns": [burn], "faults.outages": [outage]}
    incidents, _, found, truth = smoothed_scenario(tmp_path, "near", overrides)
    assert incidents["innovation_alarm"]
    assert_honest(found, truth)


@pytest.mark.long
def test_corrections_to_dro_a_near_the_moon_are_not_carried_back(tmp_path):
    overrides = {"days": 16, "warmup_days": 4, "filter.name": "differential"}
    *_, found, truth = smoothed_scenario(tmp_path, "nrho", overrides)
    assert_honest(found, truth)

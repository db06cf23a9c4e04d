"""What earlier releases stored still opens. The samples are never regenerated."""

import shutil

import numpy as np
import pytest

from flight import messages, recording
from flight.core.table import Table
from flight.interface import MEASUREMENT_NAMES, Innovation
from flight.recording.checkpoint import read_checkpoint
from flight.recording.migrations import migrated
from flight.task import Task
from ground_sim.sim.scenario.loading import load_scenario
from tests.flights import Published, cycle
from tests.programs import dronav, summary
from tests.reference import DATA, EPOCH_NS


def each_version_of(name):
    folders = sorted(path.parent for path in DATA.glob(f"format-*/{name}"))
    return pytest.mark.parametrize("samples", folders, ids=lambda folder: folder.name)


def assert_same_solution(found, expected):
    """To a hundredth of its sigma, where the promise is a tenth."""
    assert (found.states is None) == (expected.states is None)
    for which in ("relative", "absolute") if expected.states is not None else ():
        sigmas = np.sqrt(np.diag(expected.covariance(which)))
        apart = (found.covariance(which) - expected.covariance(which)) / np.outer(sigmas, sigmas)
        assert np.abs((found.states[which] - expected.states[which]) / sigmas).max() < 0.01
        assert np.abs(apart).max() < 0.01


@each_version_of("table")
def test_a_scenario_and_a_table_open(samples):
    scenario = load_scenario(str(samples / "scenario.toml"))
    assert (scenario.faults.loss, scenario.filter.name) == (0.2, "joint")
    table = Table.from_bytes((samples / "table").read_bytes())
    assert table.start_ns < EPOCH_NS < table.stop_ns
    assert table.earth.cosine[2, 0] == -4.8416945732e-4


def test_a_scenario_of_version_2_opens():
    scenario = load_scenario(str(DATA / "format-3" / "scenario.toml"))
    assert (scenario.version, scenario.filter.learning, scenario.link.dual) == (2, True, True)


@each_version_of("recording")
def test_a_recording_replays_and_its_checkpoint_goes_on_from_the_same_state(samples):
    reader, player, cycles = recording.Reader(samples / "recording"), recording.Player(), 0
    for entry in reader:
        if frame := player.play(entry):
            stored, replayed = Published(entry.solution), Published(frame)
            assert replayed.mode == stored.mode
            assert_same_solution(replayed, stored)
            cycles += 1
    assert (cycles, reader.damage) == (18, [])
    restored = Task.restore(migrated(read_checkpoint(samples / "checkpoint")[1]["task"]))
    assert restored.housekeeping()["fates"] == player.task.housekeeping()["fates"]
    assert_same_solution(cycle(restored), cycle(player.task))


def test_a_recording_of_differences_from_release_2_replays():
    """That release flew each difference as two one-way ranges, with `differenced_ranges` set."""
    player, names = recording.Player(), []
    for entry in recording.Reader(DATA / "differenced-2" / "recording"):
        if frame := player.play(entry):
            assert_same_solution(Published(frame), Published(entry.solution))
            innovations = np.frombuffer(messages.decode(frame).innovations, Innovation.dtype)
            names += [MEASUREMENT_NAMES[code] for code in innovations["measurement"]]
    assert set(names) == {"difference", "fix_x", "fix_y", "fix_z"}


@each_version_of("campaign")
def test_a_campaign_resumes_and_a_profile_is_read(samples, tmp_path):
    out = shutil.copytree(samples / "campaign", tmp_path / "campaign")
    dronav("campaign", "near", "--days", 0.012, "--warmup-days", 0, "--runs", 1, "--out", out)
    assert summary(out)["resumed"] == 1
    assert "Within budget" in dronav("profile", samples / "profile.json", "--budget", "cycles=4000")

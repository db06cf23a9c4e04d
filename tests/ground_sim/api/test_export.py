"""The exported table: its rows, what is said of it, and what it will not do."""

import json
import shutil

import numpy as np
import pytest

from flight import messages, recording
from ground_sim import api
from ground_sim.analysis.results.solutions import Solutions, packed
from ground_sim.api import InputError
from ground_sim.api.exporting import export
from ground_sim.api.result import Result
from ground_sim.astro.timescales import format_epochs
from tests.programs import dronav
from tests.reference import DATA

UNTIL = "2023-01-02T02:24:00"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return api.simulate("near", days=0.5, warmup_days=0.1, out=tmp_path_factory.mktemp("a") / "run")


def read(path):
    """The columns' names, the epochs and the numbers."""
    names, *rows = (line.split(",") for line in path.read_text().splitlines())
    return names, [row[0] for row in rows], np.array([row[1:] for row in rows], float)


@pytest.mark.parametrize(
    ("frame", "words"),
    [("gcrf", "inertial"), ("rtn", "DRO-A's estimated orbit"), ("rotating", "the Moon's orbit")],
)
def test_the_rows_are_the_relative_states_and_the_frame_is_defined(result, frame, words, tmp_path):
    burns, out = tmp_path / "burns.csv", tmp_path / "out.csv"
    burns.write_text(
        "satellite,epoch,dvx_m_s,dvy_m_s,dvz_m_s,sigma_m_s\ndro_b,2023-01-01T20:00:00,0.1,0,0,0.002\n"
    )
    written = export(result.folder, out, frame=frame, step_s=450, until=UNTIL, burns=burns)
    names, epochs, numbers = read(out)
    comments = " ".join(written["description"])
    assert (frame in names[1]) == (frame != "gcrf")
    assert (written["rows"], epochs[-1], len(names)) == (193, f"{UNTIL}.000", 28)
    assert names[7:10] == ["covariance_x_x_m2", "covariance_y_x_m2", "covariance_y_y_m2"]
    states, covariances = result.relative(epochs, frame, burns)
    np.testing.assert_allclose(numbers, np.hstack([states, packed(covariances)]), rtol=1e-14)
    assert words in comments
    assert ("seen from these turning axes" in comments) == (frame != "gcrf")
    assert "Planned burn: dro_b at 2023-01-01T20:00:00" in comments


def test_a_file_is_replaced_only_by_force_and_not_by_a_failure(result, tmp_path):
    (out := tmp_path / "out.csv").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        export(result, out)
    with pytest.raises(InputError, match="before the first"):
        export(result, out, until="2022-01-01", force=True)
    with pytest.raises(InputError, match="give a longer --step"):
        export(result, out, step_s=0.001, force=True)
    assert out.read_text() == "mine"
    export(result, out, force=True)
    assert read(out)[1] == result.solution["epoch_utc"].tolist()


def test_a_result_with_no_folder_is_exported(tmp_path):
    result = api.simulate("near", days=0.1, warmup_days=0)
    assert export(result, tmp_path / "out.csv")["rows"] == len(result.solution["day"])


def test_a_result_that_is_not_trusted_says_so(result, tmp_path):
    folder = shutil.copytree(result.folder, tmp_path / "run")
    doubted = result.summary | {"trusted": False, "doubts": ['Of "a,=b"\n1,2.']}
    (folder / "summary.json").write_text(json.dumps(doubted))
    assert export(folder, tmp_path / "out.csv")["trusted"] is False
    assert "NOT TRUSTED" in dronav("export", folder, "--out", tmp_path / "again.csv", status=1)


def test_a_spell_with_no_estimate_is_left_out_and_is_refused_by_its_epoch(result, tmp_path):
    """The filter is restarted while DRO-A is silent, and so has to wait for a nav state."""
    restart = messages.encode(messages.Command(messages.GROUND, 0, 0, "reinitialise", {}))
    player, cycle, data = recording.Player(), 0, bytearray(recording.SEGMENT_HEADER)
    for entry in recording.Reader(result.folder / "recording"):
        if entry.kind == recording.FROM_DRO_A and 100 <= cycle < 110:
            continue
        if entry.kind == recording.CYCLE and cycle == 100:
            player.play(command := recording.Entry(recording.COMMAND, 0, restart))
            data += recording.pack_entry(*command)
        if frame := player.play(entry):
            entry, cycle = entry._replace(payload=recording.cycle_payload(frame)), cycle + 1
        data += recording.pack_entry(*entry)
    recording.segment_path(tmp_path, 1, 1).write_bytes(data)
    written = export(tmp_path, tmp_path / "out.csv", step_s=30)
    assert written["warnings"][0].startswith("20 rows are left out")
    with pytest.raises(InputError, match=r"none after 2023-01-01T04:03.* until 2023-01-01T04:14"):
        Result({}, {}, tmp_path).relative("2023-01-01T04:10:30")


@pytest.mark.parametrize(
    "samples", sorted(DATA.glob("format-*/recording")), ids=lambda path: path.parent.name
)
def test_an_earlier_releases_recording_gives_its_own_solutions(samples, tmp_path):
    entries = [each for each in recording.Reader(samples) if each.kind == recording.CYCLE]
    stored = Solutions.from_frames({cycle: each.solution for cycle, each in enumerate(entries)})
    expected = np.hstack([stored.states["relative"], stored.states["relative_covariance"]])
    samples = shutil.copytree(samples, tmp_path / "node" / "recording")
    assert export(samples.parent, tmp_path / "out.csv")["trusted"] is None
    numbers = read(tmp_path / "out.csv")[2]
    np.testing.assert_allclose(numbers, expected, rtol=1e-14)
    just_after = format_epochs(stored.state_epochs_ns + 1000)
    states, covariances = Result({}, {}, samples).relative(just_after)
    np.testing.assert_allclose(states, expected[:, :6], rtol=0, atol=1e-5)
    variances = np.diagonal(stored.covariances("relative"), axis1=1, axis2=2)
    np.testing.assert_allclose(np.diagonal(covariances, axis1=1, axis2=2), variances, rtol=1e-6)


def test_the_command_writes_what_the_function_does(result, tmp_path):
    ours, theirs = tmp_path / "command.csv", tmp_path / "function.csv"
    flags = "--frame", "RTN", "--step", 450, "--until", UNTIL, "--smoothed", "--out", ours
    printed = dronav("export", result.folder, *flags)
    assert "Wrote 193 rows" in printed
    assert "Trusted: nothing contradicts its error bar, which is" in printed
    api.export(result, theirs, frame="rtn", step_s=450, until=UNTIL, smoothed=True)
    assert ours.read_text() == theirs.read_text()
    assert "--force" in dronav("export", result.folder, *flags, status=2)
    assert type(result) is api.Result

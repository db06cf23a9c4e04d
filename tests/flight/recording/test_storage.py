"""Recordings and checkpoints, whole and damaged."""

import errno
import shutil
from pathlib import Path

import pytest

from flight import messages, recording
from flight.recording import Player, Reader, RecordingError, checkpoint
from flight.recording.lock import StorageError
from flight.recording.state_folder import Storage
from tests.flights import clean_inputs, event_names


def record(storage, task, first, stop):
    for frames in clean_inputs().frames[first:stop]:
        for link, frame in enumerate(frames):
            task.receive(link, frame)
            storage.record(link, 0, frame)
        storage.record(recording.CYCLE, 0, recording.cycle_payload(task.cycle()))


@pytest.fixture
def state(tmp_path):
    """Sixty cycles, with checkpoints after twenty and forty."""
    storage, task = Storage(tmp_path), clean_inputs().task()
    storage.begin_segment(0, task, None, new_flight=True)
    for first in (0, 20):
        record(storage, task, first, first + 20)
        storage.checkpoint(task, None)
    record(storage, task, 40, 60)
    storage.close()
    return tmp_path


def resumed(folder):
    storage = Storage(folder)
    task = storage.resume().task
    storage.close()
    return task, [messages.decode(event).detail for event in task.take_events()]


def flip(path, place):
    data = bytearray(path.read_bytes())
    data[place] ^= 1
    path.write_bytes(data)


def test_resuming_replays_what_was_recorded_after_the_checkpoint(state):
    inputs = clean_inputs()
    task, details = resumed(state)
    assert details == ["from checkpoint, at cycle 60"]
    assert inputs.fly(task, 60, 70).frame == inputs.fly(inputs.task(), 0, 70).frame


@pytest.mark.parametrize(
    "damage",
    [lambda path: flip(path, 9000), lambda path: flip(path, 9), lambda path: path.write_bytes(b"")],
)
def test_a_damaged_checkpoint_falls_back_to_the_one_before(state, damage):
    shutil.rmtree(state / "recording")
    assert resumed(state)[0].next_cycle == 40
    damage(state / "checkpoint")
    task, details = resumed(state)
    assert task.next_cycle == 20
    assert details[0].startswith("checkpoint: ")
    assert details[1] == "from checkpoint.previous, at cycle 20"


def test_with_no_sound_checkpoint_the_recording_serves(state):
    for name in checkpoint.NAMES:
        flip(state / name, 100)
    assert resumed(state)[1][-1] == "from the recording, at cycle 60"


@pytest.mark.parametrize("cut_bytes", [1, 300, 555, 560, 3000])
def test_a_torn_recording_is_read_up_to_the_tear(state, cut_bytes):
    (path,) = (state / "recording").iterdir()
    path.write_bytes(path.read_bytes()[:-cut_bytes])
    reader, player = Reader(path.parent), Player()
    cycles = [(entry, frame) for entry in reader if (frame := player.play(entry))]
    assert len(cycles) in (58, 59)
    assert all(entry.payload.endswith(frame) for entry, frame in cycles)
    assert "torn" in reader.damage[0]


def test_a_recording_of_a_later_format_is_refused(state):
    (path,) = (state / "recording").iterdir()
    flip(path, 9)
    with pytest.raises(RecordingError, match="format version"):
        list(Reader(path.parent))


def test_recording_starts_again_once_a_full_disk_has_room(tmp_path, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    storage, task = Storage(tmp_path), clean_inputs().task()
    storage.begin_segment(0, task, None, new_flight=True)
    record(storage, task, 0, 10)
    storage.settle()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", no_room)
        record(storage, task, 10, 20)
        storage.checkpoint(task, None)
        storage.settle()
    assert not storage.is_recording
    assert storage.housekeeping()["last_error"] == "No space left on device"
    storage.begin_segment(0, task, None)
    record(storage, task, 20, 30)
    storage.close()

    player = Player()
    frames = filter(None, map(player.play, Reader(tmp_path / "recording")))
    assert [messages.decode(frame).sequence for frame in frames] == [*range(10), *range(20, 30)]
    assert "stored_state_damaged" not in event_names(resumed(tmp_path)[0])


def test_two_nodes_cannot_share_a_state_folder(tmp_path):
    first = Storage(tmp_path)
    with pytest.raises(StorageError, match="in use"):
        Storage(tmp_path)
    first.close()

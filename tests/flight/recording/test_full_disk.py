"""A state folder on a disk that fills, or that is taken away."""

import shutil
from types import SimpleNamespace

import pytest

from flight import recording
from flight.recording.state_folder import Storage

SNAPSHOT_BYTES = 100_000
TASK = SimpleNamespace(snapshot=lambda: bytes(SNAPSHOT_BYTES))


def give_room(monkeypatch, folder, total_bytes):
    def usage(_):
        used = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
        return SimpleNamespace(total=total_bytes, used=used, free=total_bytes - used)

    monkeypatch.setattr(shutil, "disk_usage", usage)


def fly_flights(storage, count):
    for _ in range(count):
        storage.begin_segment(0, TASK, None, new_flight=True)
        storage.settle()


def flights(folder):
    return [flight for flight, _ in recording.list_segments(folder / recording.FOLDER)]


@pytest.mark.parametrize(("limit_bytes", "kept"), [(10**9, [6, 7, 8]), (0, [1, 2, 3, 4])])
def test_a_full_disk_prunes_the_oldest_unless_all_are_to_be_kept(
    tmp_path, monkeypatch, limit_bytes, kept
):
    give_room(monkeypatch, tmp_path, 650_000)  # For three checkpoints and three segments.
    fly_flights(storage := Storage(tmp_path, limit_bytes), 8)
    assert flights(tmp_path) == kept
    assert storage.is_recording == bool(limit_bytes)
    assert (storage.housekeeping()["failures"] == 0) == bool(limit_bytes)
    storage.close()


def test_nothing_is_pruned_if_it_would_not_make_enough_room(tmp_path, monkeypatch):
    fly_flights(storage := Storage(tmp_path, 10**9), 2)
    give_room(monkeypatch, tmp_path, 250_000)
    fly_flights(storage, 1)
    assert (flights(tmp_path), storage.is_recording) == ([1, 2], False)
    storage.close()


def test_a_node_whose_folder_was_moved_writes_nothing_into_its_successors(tmp_path):
    first = Storage(folder := tmp_path / "state")
    folder.rename(tmp_path / "old")
    second = Storage(folder)
    fly_flights(first, 1)
    assert "in use by another" in first.housekeeping()["last_error"]
    assert list(folder.iterdir()) == []
    first.close()
    second.close()

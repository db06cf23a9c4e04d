"""Checkpoint files: a snapshot, and the place in the recording at which it was taken."""

import hashlib
import struct
from pathlib import Path
from typing import Any

import msgpack

from flight.core.constants import LARGEST_INTEGER
from flight.files import UNFINISHED, sync_folder, whole_file
from flight.recording.segments import Position

NEWEST = "checkpoint"
PREVIOUS = "checkpoint.previous"
NAMES = (NEWEST, PREVIOUS)

# A new checkpoint is written under this name, and the older ones move only once it is on the disk.
_STAGED = f"checkpoint{UNFINISHED}"
_MAGIC = b"DRONAVCK"
_VERSION = 3
# The header is the magic bytes, the version, and the SHA-256 of all that follows.
_HEADER = struct.Struct("<8sI32s")
_POSITION = struct.Struct("<3q")


class CheckpointError(ValueError):
    """A checkpoint cannot be trusted."""


def write_checkpoint(folder: Path, position: Position, snapshot: bytes) -> None:
    """Replace the newest checkpoint in one step, keeping it as the one before."""
    place = _POSITION.pack(position.flight, position.segment, position.offset)
    digest = hashlib.sha256(place)
    digest.update(snapshot)
    staged, newest = folder / _STAGED, folder / NEWEST
    with whole_file(staged) as file:
        file.write(_HEADER.pack(_MAGIC, _VERSION, digest.digest()) + place)
        file.write(snapshot)
    if newest.exists():
        newest.replace(folder / PREVIOUS)
    staged.replace(newest)
    sync_folder(folder)


def read_checkpoint(path: Path) -> tuple[Position, dict[str, Any]]:
    """The place in the recording, and the snapshot. Raises CheckpointError or OSError."""
    data = path.read_bytes()
    if len(data) < _HEADER.size + _POSITION.size or not data.startswith(_MAGIC):
        raise CheckpointError("it is not a checkpoint")
    _, version, digest = _HEADER.unpack_from(data)
    if not 1 <= version <= _VERSION:
        raise CheckpointError(f"its version, {version}, is unknown")
    body = memoryview(data)[_HEADER.size :]
    if hashlib.sha256(body).digest() != digest:
        raise CheckpointError("its checksum does not match")
    position = Position._make(_POSITION.unpack_from(body))
    if not all(0 <= number <= LARGEST_INTEGER for number in position):
        raise CheckpointError("its place in the recording is impossible")
    return position, msgpack.unpackb(body[_POSITION.size :])

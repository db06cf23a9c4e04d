"""The node's state folder: the recording, the checkpoints, and the migration of older ones.

The names here are what the ground needs to read, write and replay a recording.
"""

from flight.recording.player import Player
from flight.recording.segments import (
    CYCLE_TIMES,
    FOLDER,
    OVERSIZED_FRAME,
    SEGMENT_HEADER,
    STAGES,
    Entry,
    EntryKind,
    Position,
    Reader,
    RecordingError,
    cycle_payload,
    list_segments,
    pack_entry,
    segment_path,
)

FROM_LEO = EntryKind.FROM_LEO
FROM_DRO_A = EntryKind.FROM_DRO_A
COMMAND = EntryKind.COMMAND
CYCLE = EntryKind.CYCLE
SNAPSHOT = EntryKind.SNAPSHOT
PACING = EntryKind.PACING
EVENT = EntryKind.EVENT
OVERSIZED = EntryKind.OVERSIZED
NOTE = EntryKind.NOTE
NODE_COMMAND = EntryKind.NODE_COMMAND

__all__ = [
    "COMMAND",
    "CYCLE",
    "CYCLE_TIMES",
    "EVENT",
    "FOLDER",
    "FROM_DRO_A",
    "FROM_LEO",
    "NODE_COMMAND",
    "NOTE",
    "OVERSIZED",
    "OVERSIZED_FRAME",
    "PACING",
    "SEGMENT_HEADER",
    "SNAPSHOT",
    "STAGES",
    "Entry",
    "EntryKind",
    "Player",
    "Position",
    "Reader",
    "RecordingError",
    "cycle_payload",
    "list_segments",
    "pack_entry",
    "segment_path",
]

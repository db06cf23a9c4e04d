"""Rebuilds the task from a state folder, passing over whatever in it is damaged."""

from pathlib import Path

from flight.events import EventName
from flight.recording import checkpoint
from flight.recording.player import Player
from flight.recording.segments import FOLDER, EntryKind, Position, Reader, list_segments

_BEGINNING = Position(0, 0, 0)


def resume(folder: Path) -> tuple[Player, Position]:
    """Restore the newest undamaged snapshot, and play all that was recorded after it.

    Returns the player and the snapshot's place. The player's task has events queued that say what
    was damaged, and what it resumed from.
    """
    player = Player()
    damage: list[str] = []
    origin, start = _restore_checkpoint(player, folder, damage)
    if later_start := _restore_segment(player, folder / FOLDER, start, damage):
        origin = origin or "the recording"
        start = later_start
    if origin:
        try:
            for entry in Reader(folder / FOLDER, start):
                player.play(entry)
        except (OSError, ValueError) as error:
            damage.append(f"the recording: {error}")

    task = player.task
    task.take_events()  # These were published before the restart, so they are discarded.
    for detail in damage:
        task.tell(EventName.STORED_STATE_DAMAGED, detail)
    if task.next_cycle is not None:
        task.tell(EventName.RESUMED, f"from {origin}, at cycle {task.next_cycle}")
    return player, start


def _restore_checkpoint(
    player: Player, folder: Path, damage: list[str]
) -> tuple[str | None, Position]:
    """Restore the newest undamaged checkpoint. Returns its name, or else None, and its place."""
    for name in checkpoint.NAMES:
        try:
            position, snapshot = checkpoint.read_checkpoint(folder / name)
            player.restore(snapshot)
        except FileNotFoundError:
            continue
        except (OSError, ValueError) as error:
            damage.append(f"{name}: {error}")
        else:
            return name, position
    return None, _BEGINNING


def _restore_segment(
    player: Player, folder: Path, after: Position, damage: list[str]
) -> Position | None:
    """Restore the newest undamaged snapshot that opens a segment later than a checkpoint's.

    Returns where that segment begins, or None if there is none.
    """
    for segment_id in reversed(list_segments(folder)):
        if segment_id <= after.segment_id:
            break
        start = Position(segment_id.flight, segment_id.segment, 0)
        try:
            first = next(iter(Reader(folder, start)), None)
            if first and first.kind == EntryKind.SNAPSHOT:
                player.play(first)
                return start
        except (OSError, ValueError) as error:
            damage.append(f"{segment_id.path(folder).name}: {error}")
    return None

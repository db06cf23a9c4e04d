"""Rebuilds the task from a state folder, passing over whatever in it is damaged."""

from pathlib import Path

from flight import recording
from flight.recording import checkpoint
from flight.recording.segments import Player, Position, Reader

_BEGINNING = Position(0, 0, 0)


def resume(folder: Path) -> tuple[Player, Position]:
    """Returns the task, with events that say how it fared, and the place of its snapshot."""
    player, recordings, damage = Player(), folder / recording.FOLDER, list[str]()
    origin, start = _restore_checkpoint(player, folder, damage)
    if later := _restore_segment(player, recordings, start, damage):
        origin, start = origin or "the recording", later
    try:
        for entry in Reader(recordings, start) if origin else ():
            player.play(entry)
    except (OSError, ValueError) as error:
        damage.append(f"the recording: {error}")
    player.task.take_events()  # They were published the first time round.
    for detail in damage:
        player.task.tell("stored_state_damaged", detail)
    if player.task.next_cycle is not None:
        player.task.tell("resumed", f"from {origin}, at cycle {player.task.next_cycle}")
    return player, start


def _restore_checkpoint(
    player: Player, folder: Path, damage: list[str]
) -> tuple[str | None, Position]:
    """From the newest that is sound. Returns its name, if there is one, and its place."""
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
    """Every segment opens with a snapshot, so none before the last sound one need be read.

    Returns where that segment begins, or None if there is no sound one after this place.
    """
    for flight, segment in reversed(recording.list_segments(folder)):
        if (flight, segment) <= after[:2]:
            break
        try:
            first = next(iter(Reader(folder, Position(flight, segment, 0))), None)
            if first and first.kind == recording.SNAPSHOT:
                player.play(first)
                return Position(flight, segment, 0)
        except (OSError, ValueError) as error:
            damage.append(f"{recording.segment_path(folder, flight, segment).name}: {error}")
    return None

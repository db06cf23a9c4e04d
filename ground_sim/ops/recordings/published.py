"""Finds the recording behind a result, and in it the solutions that the result published."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from flight import recording
from flight.commands import COMMANDS
from flight.compiler.arrays import Floats, Ints
from flight.files import whole_file
from flight.recording.segments import Entry
from ground_sim.analysis.results.solutions import STATE_COLUMNS, Solutions, packed, unpacked
from ground_sim.analysis.results.stored import Result
from ground_sim.astro.timescales import parse_epochs
from ground_sim.common.errors import InputError
from ground_sim.ops.recordings.log import FlightLog
from ground_sim.ops.recordings.note import read_note
from ground_sim.ops.recordings.retuning import replay_settings

_TABLE_ROUNDING_M = 0.01


@dataclass(frozen=True)
class Published:
    solutions: Solutions  # All that the recording holds.
    lost_epochs_ns: Ints  # Of the estimates that the result has, and its recording lacks.


def has_recording(folder: Path) -> bool:
    return any(recording.list_segments(place) for place in (folder / recording.FOLDER, folder))


def record_replay(folder: Path, log: FlightLog, frames: Mapping[int, bytes]) -> None:
    """Give a replay a recording of its own: what the task was fed, with the replay's solutions."""
    (folder / recording.FOLDER).mkdir()
    with whole_file(recording.segment_path(folder / recording.FOLDER, 1, 1)) as file:
        file.write(recording.SEGMENT_HEADER)
        for cycle, entry in _with_cycles(log.entries()):
            payload = entry.payload
            if entry.kind == recording.CYCLE:  # Its times stay those of the node that flew it.
                payload = recording.cycle_payload(frames[cycle], entry.times_ns)
            if entry.kind != recording.NOTE:  # The replay adds a note of its own.
                file.write(recording.pack_entry(entry.kind, entry.time_ns, payload))


def open_log(result: Result, folder: Path) -> FlightLog:
    """The result's recording. A replay that has none in its folder relies on its source's."""
    if has_recording(folder):
        return FlightLog(folder)
    if not _is_replay(result):
        raise InputError(
            f"{result.folder or 'this result'} holds no recording, and the relative state comes "
            "from that of a run, a navigation or a replay"
        )
    log = FlightLog(_source_of_replay(result.summary, folder), result.summary.get("flight"))
    settings = {
        key: value
        for key, value in result.summary.get("settings", {}).items()
        if (key.startswith("filter.") or key in COMMANDS["configure"]) and value is not None
    }
    log.retune(replay_settings(read_note(log.place, log.flight).scenario, settings)[0])
    return log


def _is_replay(result: Result) -> bool:
    return "cycles_that_differ" in result.summary


def _source_of_replay(summary: Mapping[str, Any], folder: Path) -> Path:
    """It is looked for where it was, and beside the replay in case the two have moved together."""
    inputs = summary.get("made_by", {}).get("inputs", [])
    sha256 = {
        Path(each["path"]): each["sha256"] for each in inputs if each["path"].endswith(".rec")
    }
    source = Path(summary["source"])
    beside = [folder.parent.joinpath(*source.parts[-count:]) for count in (1, 2)]
    for place in (*(path.parent for path in sha256), source, *beside):
        if recording.list_segments(place / recording.FOLDER):
            place = place / recording.FOLDER
        is_same = all(_sha256(place / path.name) == digest for path, digest in sha256.items())
        if is_same and recording.list_segments(place):
            return place
    raise InputError(
        f"this replay holds no recording, and that of its source, {source}, is gone or has "
        "changed; put the source beside the replay's folder"
    )


def _sha256(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_published(result: Result, log: FlightLog, is_own_recording: bool) -> Published:
    """Raises InputError if the recording is that of another flight."""
    # The frames in a source's recording are not those of a replay that differed from it.
    is_replayed = not is_own_recording and bool(
        log.is_retuned or result.summary["cycles_that_differ"]
    )
    frames = _replayed_frames(log) if is_replayed else _recorded_frames(log)
    if not frames:
        raise InputError("; ".join([f"{log.place} holds no whole cycle", *log.damage]))
    solutions = Solutions.from_frames(frames)
    if solutions.sha256 == result.summary.get("solution_sha256") or not result.solution:
        return Published(solutions, np.empty(0, np.int64))

    # Part of the recording is lost, or the replay was flown by another release or processor.
    epochs_ns = parse_epochs(result.solution["epoch_utc"].tolist())
    is_recorded = np.isin(epochs_ns, solutions.state_epochs_ns)
    rows = np.searchsorted(solutions.state_epochs_ns, epochs_ns[is_recorded])
    relative, sigmas = (_columns(result, prefix)[is_recorded] for prefix in ("relative", "sigma"))
    if is_replayed:
        solutions = _as_tabulated(solutions, rows, relative, sigmas)
    misses_m = np.abs(solutions.states["relative"][rows] - relative)[:, :3]
    if not len(rows) or misses_m.max() > _TABLE_ROUNDING_M:
        raise InputError(f"{log.place} is the recording of another flight than this result's")
    return Published(solutions, epochs_ns[~is_recorded])


def _columns(result: Result, prefix: str) -> Floats:
    return np.column_stack([result.solution[f"{prefix}_{name}"] for name in STATE_COLUMNS])


def _as_tabulated(solutions: Solutions, rows: Ints, relative: Floats, sigmas: Floats) -> Solutions:
    """With the states and sigmas of `solution.csv` in some rows, and their own correlations."""
    states, scales = solutions.states.copy(), sigmas / solutions.sigmas("relative")[rows]
    covariances = unpacked(states["relative_covariance"][rows])
    states["absolute"][rows] += relative - states["relative"][rows]
    states["relative"][rows] = relative
    states["relative_covariance"][rows] = packed(covariances * scales[:, None] * scales[..., None])
    return replace(solutions, states=states)


def _recorded_frames(log: FlightLog) -> dict[int, bytes]:
    """After a restart a cycle may be recorded again, and the later one stands."""
    entries = _with_cycles(log.entries())
    return {cycle: entry.solution for cycle, entry in entries if entry.kind == recording.CYCLE}


def _replayed_frames(log: FlightLog) -> dict[int, bytes]:
    player = recording.Player()
    entries = _with_cycles(log.entries())
    return {cycle: frame for cycle, entry in entries if (frame := player.play(entry))}


def _with_cycles(entries: Iterable[Entry]) -> Iterator[tuple[int, Entry]]:
    """Each entry with the number of the cycle that it is, or that it comes before."""
    cycle = 0
    for entry in entries:
        if entry.kind == recording.SNAPSHOT:
            (player := recording.Player()).play(entry)
            cycle = player.task.next_cycle or 0
        yield cycle, entry
        if entry.kind == recording.CYCLE:
            cycle += 1

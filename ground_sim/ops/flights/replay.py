"""`dronav replay`: run a recording through the task again, and compare or score it."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from flight import recording
from flight.interface.filters import FILTERS
from ground_sim.analysis.results import output
from ground_sim.analysis.results.estimates import MOST_CYCLES
from ground_sim.analysis.results.outcome import Outcome, Truth
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.analysis.verdict import warn_of_short_truth
from ground_sim.common.errors import InputError, describe
from ground_sim.common.invocation import made_by, warn, warnings_so_far
from ground_sim.common.progress import Progress, silent
from ground_sim.formats.given_orbits.pieces import Pieces
from ground_sim.formats.orbits import read_orbit
from ground_sim.formats.trajectory import Trajectory
from ground_sim.ops.flights.compiling import compile_once
from ground_sim.ops.flights.export import TRUE_CHIEF
from ground_sim.ops.flights.finishing import Flight, finish_flight
from ground_sim.ops.recordings.extras import Extras, Recorded
from ground_sim.ops.recordings.log import FlightLog
from ground_sim.ops.recordings.note import read_note
from ground_sim.ops.recordings.own_filter_flight import sent_chief
from ground_sim.ops.recordings.post_mortem import add_to_replay
from ground_sim.ops.recordings.published import record_replay
from ground_sim.ops.recordings.retuning import replay_settings


@dataclass(frozen=True)
class Rerun:
    source: Path  # A run's folder, a node's state folder, or the `recording` folder in either.
    settings: Mapping[str, Any]
    truth: Path | None = None
    chief_truth: Path | None = None  # With DRO-A's too, it is the relative state that is scored.
    flight: int | None = None  # Its number in the folder, or None for the last.


def replay(
    rerun: Rerun, folder: Path, extras: Extras, progress: Progress = silent
) -> dict[str, Any]:
    began_s, log = time.monotonic(), FlightLog(rerun.source, rerun.flight)
    if rerun.flight is None:
        log.warn_of_other_flights()
    with output.new_folder(folder):
        flight = _replayed(rerun, log, extras, progress)
        try:
            record_replay(folder, log, flight.results.telemetry.solutions)
        except OSError as error:  # The results are still worth writing.
            warn(f"the replay's own recording could not be written: {describe(error)}")
        return finish_flight(flight, folder, extras, began_s, progress)


def _replayed(rerun: Rerun, log: FlightLog, extras: Extras, progress: Progress) -> Flight:
    origin, note = log.place.absolute().parent, read_note(log.place, log.flight)
    arguments, scenario_keys = replay_settings(note.scenario, rerun.settings)
    truths = _read_truths(rerun, origin)
    if extras.own_filters and log.first_cycle:
        raise InputError(
            f"the recording begins at cycle {log.first_cycle}, and a filter of your own needs it "
            "from the first guess"
        )
    compile_once(progress)
    log.retune(arguments)
    log.note_as_input()
    telemetry, different, recorded = _flown(log, progress)
    add_to_replay(telemetry, log, rerun.source)

    solutions = Solutions.from_frames(telemetry.solutions)
    first, last = (int(solutions.cycles[end]) for end in (0, -1))
    first_ns, last_ns = solutions.epochs_ns[[0, -1]].tolist()
    truths = [_over(each, first_ns, last_ns) for each in truths]
    holes = last - first + 1 - recorded
    losses = list(log.damage)
    if holes:
        losses.append(f"the recording lacks {holes} cycles")
    if first and not losses:
        warn(f"the recording begins at cycle {first}")
    if different and not log.is_retuned:
        warn(
            f"{different} solutions differ from those recorded; the last bits depend on the "
            "processor and on the releases of dronav and numba"
        )
    for text in note.warnings:
        warn(f"when it was recorded: {text}")
    # In `navigate` the nav states hold the user's orbit of DRO-A, which is their reference.
    is_anchored = note.has_given_chief and "dro_a" in FILTERS[log.configuration["filter"]].dros
    chief = sent_chief(log, solutions.state_epochs_ns) if is_anchored else None

    def anchored(each: Solutions) -> Solutions:
        return each.anchored(*chief) if chief else each

    solutions, truth_of = anchored(solutions), partial(_truth, truths)
    if truth := truth_of(solutions):
        warn_of_short_truth(solutions, truth)
    period_ns = telemetry.timing.period_ns if telemetry.timing else None
    about = {
        "complete": not losses,
        "cut_short_by": "; ".join(losses) or None,
        "source": str(rerun.source),
        "flight": log.flight,
        "speed": log.configuration["step_ns"] / period_ns if period_ns else None,
        "filter": telemetry.status["filter"],
        "has_given_chief": note.has_given_chief,
        "cycles_that_differ": different,
        "cycles_missing": last + 1 - recorded,
        "damage": log.damage,
        "settings": scenario_keys or output.as_settings(log.configuration),
        "warnings": warnings_so_far(),
        "made_by": made_by(scenario_keys.get("seed")),
    }
    results = Outcome(
        f"Replay of {rerun.source.name or rerun.source}",
        telemetry,
        solutions,
        about,
        warnings_so_far(),
        truth,
        note.input_doubts if log.is_retuned else note.doubts,
        object_name=note.object_name,
        object_id=note.object_id,
    )
    return Flight(results, Recorded(lambda: log, truth_of, anchored))


def _flown(log: FlightLog, progress: Progress) -> tuple[Telemetry, int, int]:
    """Also returns how many solutions differ from those recorded, and how many were recorded."""
    player, telemetry = recording.Player(), Telemetry()
    different, recorded = 0, set[int]()
    is_sampled = bool(log.configuration["estimates_every_cycles"])
    try:
        for entry in log.entries(progress, "Replaying"):
            solution = player.play(entry)
            for frame in player.task.take_events():
                telemetry.hear(frame)
            if not solution:
                continue
            navigator = player.task.navigator
            assert navigator
            telemetry.solutions[cycle := navigator.cycle - 1] = solution
            if entry.solution:
                recorded.add(cycle)
                if solution != entry.solution:
                    different += 1
            if not (is_sampled or cycle % MOST_CYCLES) and (found := navigator.estimates()):
                telemetry.estimates[cycle] = found
    except recording.RecordingError as error:
        raise InputError(f"{log.place}: {error}") from None
    if not telemetry.solutions:
        raise log.without_cycles()
    telemetry.status = dict(player.task.housekeeping())
    return telemetry, different, len(recorded)


def _read_truths(rerun: Rerun, origin: Path) -> list[Trajectory]:
    """DRO-B's true orbit, and then DRO-A's if it is given or is in the run's folder."""
    if rerun.truth is None:
        if rerun.chief_truth:
            raise InputError("--chief-truth needs --truth")
        return []
    left = origin / TRUE_CHIEF
    chief = rerun.chief_truth or (left if left.exists() else None)
    return [read_orbit(path) for path in (rerun.truth, chief) if path]


def _over(orbit: Trajectory, first_ns: int, last_ns: int) -> Trajectory:
    orbit = Pieces.of(orbit, first_ns, last_ns).orbit
    if not orbit.arcs:
        raise InputError(f"{orbit.source} covers none of the span of the recording")
    for text in orbit.warnings:
        warn(text)
    return orbit


def _truth(truths: list[Trajectory], solutions: Solutions) -> Truth | None:
    if not truths:
        return None
    deputy, *chief = (each.states_at(solutions.state_epochs_ns) for each in truths)
    return Truth("relative", deputy - chief[0]) if chief else Truth("absolute", deputy)

"""`dronav replay`: run a recording through the task again, and compare."""

import time
from pathlib import Path
from typing import Any

from flight.storage import recording
from ground_sim.analysis.assessment import Assessment
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import made_by
from ground_sim.common.progress import Progress, silent
from ground_sim.report.publishing import publish
from ground_sim.results import output
from ground_sim.results.outcome import Results
from ground_sim.results.solutions import Solutions
from ground_sim.results.telemetry import Telemetry
from ground_sim.run.compiling import compile_once


def replay(source: Path, folder: Path, progress: Progress = silent) -> dict[str, Any]:
    """`source` is a run's folder, a node's state folder, or the `recording` folder in either."""
    began_s = time.monotonic()
    place = source / recording.FOLDER if (source / recording.FOLDER).is_dir() else source
    if not recording.list_segments(place):
        raise InputError(f"{source} holds no recording")
    output.require_unused(folder)
    compile_once(progress)
    reader, player, telemetry = recording.Reader(place), recording.Player(), Telemetry()
    total_bytes, done_bytes = sum(path.stat().st_size for path in place.glob("*.rec")), 0
    different = 0
    try:
        for index, entry in enumerate(reader):
            if solution := player.play(entry):
                different += solution != entry.solution
                for frame in (*player.task.take_events(), solution):
                    telemetry.hear(frame)
            done_bytes += len(entry.payload)
            if index % 1024 == 0:
                progress("Replaying", done_bytes, total_bytes)
    except recording.RecordingError as error:
        raise InputError(f"{place}: {error}") from None
    if not telemetry.solutions:
        raise InputError("; ".join([f"{place} holds no whole cycle", *reader.damage]))
    progress("Replaying", total_bytes, total_bytes)

    telemetry.status = player.task.housekeeping()
    solutions = Solutions.from_frames(telemetry.solutions)
    holes = int(solutions.cycles[-1] - solutions.cycles[0]) + 1 - len(solutions.cycles)
    losses = [*reader.damage, *([f"the recording lacks {holes} cycles"] if holes else [])]
    about = {
        "complete": not losses,
        "cut_short_by": "; ".join(losses) or None,
        "source": str(source),
        "filter": telemetry.status["filter"],
        "cycles_that_differ": different,
        "cycles_missing": int(solutions.cycles[-1]) + 1 - len(solutions.cycles),
        "damage": reader.damage,
        "made_by": made_by(),
    }
    title = f"Replay of {source.name or source}"
    assessment = Assessment(Results(title, telemetry, solutions, about))
    with output.new_folder(folder):
        publish(folder, assessment)
        return output.write_summary(folder, assessment.summary, began_s)

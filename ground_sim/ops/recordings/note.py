"""What the ground knew of a flight beyond its messages, kept at the end of its recording.

With it a recording that is copied alone replays to the same orbit and the same verdict.
"""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from flight import recording
from ground_sim.analysis.results import output
from ground_sim.analysis.results.outcome import Outcome
from ground_sim.analysis.results.reading import read_summary
from ground_sim.analysis.verdict import INCOMPLETE_DOUBT, stored_doubts
from ground_sim.common.errors import InputError
from ground_sim.sim.scenario.keys import flattened
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.schema import Scenario

# A stored summary does not say what kind each doubt is, so the kinds are told by their first words.
_OF_INPUTS = ("The check found", INCOMPLETE_DOUBT)
_OF_EXTRAS = ("Of the smoothed orbit", "It is not smoothed")
_UNFINISHED = "The command that made this recording did not finish, and left no summary."


@dataclass(frozen=True)
class FlightNote:
    doubts: list[str] = field(default_factory=list)  # Every doubt of the recorded solution.
    input_doubts: list[str] = field(default_factory=list)  # Those that hold under any settings.
    warnings: list[str] = field(default_factory=list)
    # Whether the nav states hold a user's orbit of DRO-A, on which DRO-B's is then built.
    has_given_chief: bool = False
    object_name: str = "DRO-B"
    object_id: str | None = None
    # For a simulated run, the scenario's keys that differ from `near`'s.
    scenario: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, results: Outcome, doubts: list[str]) -> "FlightNote":
        input_doubts = [
            each for each in doubts if each in results.doubts or each.startswith(INCOMPLETE_DOUBT)
        ]
        return cls(
            doubts=doubts,
            input_doubts=input_doubts,
            warnings=list(results.about.get("warnings", ())),
            has_given_chief=results.about.get("has_given_chief", False),
            object_name=results.object_name,
            object_id=results.object_id,
            scenario=_by_key(results.simulation.scenario) if results.simulation else {},
        )


def append_note(place: Path, note: FlightNote) -> None:
    """Adds the note to the last segment.

    `place` is a folder of segments that nothing writes to any longer. It may be absent.
    """
    if segments := recording.list_segments(place):
        entry = recording.pack_entry(recording.NOTE, 0, json.dumps(asdict(note)).encode())
        with recording.segment_path(place, *segments[-1]).open("ab") as file:
            file.write(entry)


def read_note(place: Path, flight: int | None = None) -> FlightNote:
    """The note of a flight, by default the last. It is empty for a node's own recording."""
    segments = [each for each in recording.list_segments(place) if flight in (None, each[0])]
    flight, last_segment = segments[-1]
    try:
        for entry in recording.Reader.of_flight(place, flight, last_segment):
            if entry.kind == recording.NOTE:
                content = json.loads(entry.payload)
                known = (each.name for each in fields(FlightNote) if each.name in content)
                return FlightNote(**{name: content[name] for name in known})
    except (TypeError, ValueError) as error:
        raise InputError(f"{place}: {error}") from None
    return _from_files_beside(place.absolute().parent)


def _from_files_beside(folder: Path) -> FlightNote:
    """Rebuilds the note of a recording of release 0.2.0 or earlier, or one whose end was lost."""
    scenario: dict[str, Any] = {}
    with suppress(InputError):
        scenario = _by_key(load_scenario(str(folder / output.SCENARIO)))
    with suppress(InputError):
        summary = read_summary(folder)
        doubts = [each for each in stored_doubts(summary) if not each.startswith(_OF_EXTRAS)]
        # Before 0.3.0 a navigation's summary differed from a run's only by keys such as this.
        is_older_navigation = "chosen_because" in summary
        return FlightNote(
            doubts=doubts,
            input_doubts=[each for each in doubts if each.startswith(_OF_INPUTS)],
            warnings=summary.get("warnings", []),
            has_given_chief=summary.get("has_given_chief", is_older_navigation),
            scenario=scenario,
        )
    doubts = [_UNFINISHED] if scenario else []
    return FlightNote(doubts=doubts, input_doubts=doubts, scenario=scenario)


def _by_key(scenario: Scenario) -> dict[str, Any]:
    """The keys that differ from `near`'s, and always `version`, so that it is never empty."""
    ours, usual = (
        flattened(each.model_dump(mode="json", exclude_none=True))
        for each in (scenario, load_scenario("near"))
    )
    return {
        key: value for key, value in ours.items() if key == "version" or value != usual.get(key)
    }

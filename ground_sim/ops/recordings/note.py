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
from ground_sim.common.errors import InputError
from ground_sim.sim.scenario.keys import flattened
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.schema import Scenario

_CHECK, _INCOMPLETE = "The check found", "The result is not complete"
_OF_EXTRAS = ("Of the smoothed orbit", "It is not smoothed")
_UNFINISHED = "The command that made this recording did not finish, and left no summary."


@dataclass(frozen=True)
class FlightNote:
    doubts: list[str] = field(default_factory=list)  # All that its own solution had.
    input_doubts: list[str] = field(default_factory=list)  # Those that hold under any settings.
    warnings: list[str] = field(default_factory=list)
    # Whether the nav states hold a user's orbit of DRO-A, on which DRO-B's is then built.
    has_given_chief: bool = False
    object_name: str = "DRO-B"
    object_id: str | None = None
    scenario: dict[str, Any] = field(
        default_factory=dict
    )  # Of a run: its keys that differ from `near`'s.

    @classmethod
    def of(cls, results: Outcome, doubts: list[str]) -> "FlightNote":
        flown = results.simulation
        return cls(
            doubts,
            [each for each in doubts if each in results.doubts or each.startswith(_INCOMPLETE)],
            list(results.about.get("warnings", ())),
            results.about.get("has_given_chief", "chosen_because" in results.about),
            results.object_name,
            results.object_id,
            _by_key(flown.scenario) if flown else {},
        )


def append_note(place: Path, note: FlightNote) -> None:
    """`place` is a folder of segments that nothing writes to any longer. It may be absent."""
    if segments := recording.list_segments(place):
        entry = recording.pack_entry(recording.NOTE, 0, json.dumps(asdict(note)).encode())
        with recording.segment_path(place, *segments[-1]).open("ab") as file:
            file.write(entry)


def read_note(place: Path, flight: int | None = None) -> FlightNote:
    """Of a flight in a folder of segments, by default the last. A node's own has an empty one."""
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
    """For a recording of release 0.2.0 or earlier, or one whose end was lost."""
    scenario: dict[str, Any] = {}
    with suppress(InputError):
        scenario = _by_key(load_scenario(str(folder / output.SCENARIO)))
    with suppress(InputError):
        summary = read_summary(folder)
        doubts = [each for each in summary.get("doubts", []) if not each.startswith(_OF_EXTRAS)]
        if not doubts and summary.get("complete") is False:  # Release 0.1.0 gave no verdict.
            doubts = [f"{_INCOMPLETE}: {summary.get('cut_short_by')}."]
        input_doubts = [each for each in doubts if each.startswith((_CHECK, _INCOMPLETE))]
        warnings = summary.get("warnings", [])
        return FlightNote(
            doubts, input_doubts, warnings, "chosen_because" in summary, scenario=scenario
        )
    doubts = [_UNFINISHED] if scenario else []
    return FlightNote(doubts, doubts, scenario=scenario)


def _by_key(scenario: Scenario) -> dict[str, Any]:
    """Every scenario extends `near`. The version is always given, so that this is never empty."""
    ours, usual = (
        flattened(each.model_dump(mode="json", exclude_none=True))
        for each in (scenario, load_scenario("near"))
    )
    return {
        key: value for key, value in ours.items() if key == "version" or value != usual.get(key)
    }

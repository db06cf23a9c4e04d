"""A flight's recording, which can be read many times, as it was or with other settings."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgpack

from flight import messages, recording
from flight.commands import CommandError, checked_arguments
from flight.interface.filters import SnapshotError
from flight.recording import CYCLE, SNAPSHOT, Entry
from flight.recording.migrations import migrated
from flight.task import Task
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import note_input, warn
from ground_sim.common.progress import Progress, silent

_FIXED = ("table", "first_epoch_ns", "step_ns")  # The recorded messages were made for these.
_AT_THE_START = ("filter", "horizon_cycles", "guess", "position_sigma_m", "velocity_sigma_m_s")


def recording_in(source: Path) -> Path:
    """`source` is a run's folder, a node's state folder, or the `recording` in either."""
    return source / recording.FOLDER if (source / recording.FOLDER).is_dir() else source


def flight_numbers(source: Path) -> list[int]:
    """The numbers of a folder's flights, in order. Raises InputError if there are none."""
    if not (segments := recording.list_segments(recording_in(source))):
        raise InputError(f"{source} holds no recording")
    return sorted({flight for flight, _ in segments})


class FlightLog:
    def __init__(self, source: Path, flight: int | None = None) -> None:
        """`source` is as for `recording_in`. With no number, the flight is the last one there."""
        self.place, self.flights = recording_in(source), flight_numbers(source)
        self.flight = self.flights[-1] if flight is None else flight
        if self.flight not in self.flights:
            raise InputError(f"{source} holds no flight {flight}; it has {self.listed_flights}")
        self._paths = [
            recording.segment_path(self.place, *each)
            for each in recording.list_segments(self.place)
            if each[0] == self.flight
        ]
        self.damage: list[str] = []  # As the last reading found it.
        self.is_retuned = False
        try:
            first = next((each for each in self.as_recorded() if each.kind == SNAPSHOT), None)
            if first is None:
                raise self.without_cycles()
            self._first = msgpack.unpackb(first.payload)
            task = migrated(self._first["task"])
            self.configuration = checked_arguments("configure", task["configuration"])
            self.first_cycle: int = task["navigator"]["cycle"]
        except InputError:
            raise
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"{self.place}: {error}") from None

    @property
    def listed_flights(self) -> str:
        first, last = self.flights[0], self.flights[-1]
        return f"only flight {first}" if first == last else f"flights {first} to {last}"

    def warn_of_other_flights(self) -> None:
        """For a user who has not said which flight is meant."""
        if len(self.flights) > 1:
            warn(
                f"{self.place} holds {self.listed_flights}, and this is the last; `dronav flights` "
                "lists them, and --flight chooses another"
            )

    def without_cycles(self) -> InputError:
        causes = [f"{self.place} holds no whole cycle", *self.damage]
        if len(self.flights) > 1:
            causes[0] += f" of flight {self.flight}"
            causes.append(f"--flight chooses among {self.listed_flights}")
        return InputError("; ".join(causes))

    def note_as_input(self) -> None:
        for path in self._paths:
            note_input(path)

    def retune(self, settings: Mapping[str, Any]) -> None:
        """From now on, give the entries of a flight that began with these `configure` arguments."""
        try:
            new = checked_arguments("configure", self.configuration | dict(settings))
            changed = [key for key in new if new[key] != self.configuration[key]]
            if fixed := [key for key in changed if key in _FIXED]:
                raise CommandError(f"{fixed[0]} comes from the recording, and cannot be set")
            if changed:
                self._first = self._first | {"task": self._first_task(new, changed).snapshot()}
                self.configuration, self.is_retuned = new, True
        except (CommandError, SnapshotError) as error:
            raise InputError(str(error)) from None

    def _first_task(self, configuration: dict[str, Any], changed: list[str]) -> Task:
        task = Task()
        task.command("configure", configuration)
        if not self.first_cycle:
            return task
        stored = migrated(self._first["task"])
        assert task.navigator
        if set(task.navigator.state_names) != set(stored["navigator"]["state_names"]) or any(
            key in _AT_THE_START for key in changed
        ):
            raise CommandError(
                f"the recording begins at cycle {self.first_cycle}, with a running filter: its "
                "tuning can be set, but not its kind, states, horizon or first guess"
            )
        return Task.restore({**stored, "configuration": configuration})

    def entries(self, progress: Progress = silent, title: str = "") -> Iterator[Entry]:
        total_bytes, done_bytes = sum(path.stat().st_size for path in self._paths), 0
        for index, entry in enumerate(self.unbroken() if self.is_retuned else self.as_recorded()):
            done_bytes += len(entry.payload)
            if index % 1024 == 0:
                progress(title, min(done_bytes, total_bytes), total_bytes)
            yield entry
        progress(title, total_bytes, total_bytes)

    def unbroken(self) -> Iterator[Entry]:
        """One snapshot, and then every cycle once, for a filter that is not the recorded one.

        A later snapshot would bring the recorded filter back. Where the recording has a hole, the
        cycles are run with no input, and their entries hold no solution.
        """
        yield Entry(SNAPSHOT, 0, msgpack.packb(self._first))
        # The recording has reached the first of these cycles, and we have yielded up to the second.
        # After a restart the recording goes back, and what it repeats is skipped.
        recorded = given = self.first_cycle
        for entry in self.as_recorded():
            if entry.kind == SNAPSHOT:
                (player := recording.Player()).play(entry)
                recorded = player.task.next_cycle or 0
                for _ in range(given, recorded):
                    yield Entry(CYCLE, entry.time_ns, recording.cycle_payload(b""))
                given = max(given, recorded)
                continue
            if recorded == given:
                yield entry
            if entry.kind == CYCLE:
                recorded += 1
                given = max(given, recorded)

    def heard(self) -> Iterator[tuple[list[bytes], list[messages.Command]]]:
        """For each cycle, the frames and the commands that came before it."""
        frames: list[bytes] = []
        commands: list[messages.Command] = []
        for entry in self.unbroken():
            if entry.kind in (recording.FROM_LEO, recording.FROM_DRO_A):
                frames.append(entry.payload)
            elif entry.kind == recording.COMMAND:
                command = messages.decode(entry.payload)
                assert isinstance(command, messages.Command)
                commands.append(command)
            elif entry.kind == CYCLE:
                yield frames, commands
                frames, commands = [], []

    def as_recorded(self) -> Iterator[Entry]:
        """The entries as they are on disk, regardless of any `retune`."""
        reader = recording.Reader.of_flight(self.place, self.flight)
        self.damage = reader.damage
        yield from reader

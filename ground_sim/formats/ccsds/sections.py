"""What the messages share: a versioned header, and segments that each open with metadata."""

import difflib
import re
import textwrap
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from ground_sim.astro.frames import FRAMES, FRAMES_OF_DATE, frame_named
from ground_sim.astro.timescales import (
    OTHER_TIME_NAMES,
    SECOND_NS,
    TIME_SYSTEMS,
    format_epoch,
    parse_epoch,
)
from ground_sim.common.errors import InputError
from ground_sim.common.text.textfile import TextFile, error_at, parse_number
from ground_sim.formats.ccsds.syntax import Statement, read_entries
from ground_sim.formats.frame_meanings import FrameMeanings
from ground_sim.formats.reference import CENTRES, Reference, centre_named

HEADER_KEYS = ("CLASSIFICATION", "CREATION_DATE", "ORIGINATOR", "MESSAGE_ID")

_MAX_WARNINGS = 10
_COMMENT_WIDTH = 240  # A KVN line may have 254 characters.
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f]")


def canonical(text: str) -> str:
    """A text value in which case, and an underscore or more blanks for a blank, do not show."""
    return " ".join(text.replace("_", " ").upper().split())


def abridged(path: Path, warnings: list[str]) -> list[str]:
    more = len(warnings) - _MAX_WARNINGS
    if more <= 0:
        return list(warnings)
    return [*warnings[:_MAX_WARNINGS], f"{path}: there are {more} more warnings"]


@dataclass(frozen=True)
class Metadata:
    path: Path
    line: int
    entries: dict[str, Statement]

    def add(self, entry: Statement, keys: Collection[str], what: str) -> None:
        # A misspelt key would otherwise let a default stand in for it.
        if entry.key not in keys:
            nearest = difflib.get_close_matches(entry.key[:40], keys, 1)
            hint = f"; did you mean {nearest[0]}?" if nearest else ""
            raise error_at(self.path, entry.line, f"{entry.key[:40]} is not {what}{hint}")
        if self.entries.setdefault(entry.key, entry) is not entry:
            raise error_at(self.path, entry.line, f"{entry.key} is given twice")

    def error(self, key: str, cause: object) -> InputError:
        line = self.entries[key].line if key in self.entries else self.line
        return error_at(self.path, line, cause)

    def text(self, key: str, default: str | None = None) -> str:
        if key in self.entries and self.entries[key].value:
            return " ".join(self.entries[key].value.split())
        if default is None:
            raise self.error(key, f"the segment has no {key}")
        return default

    def choice(self, key: str, usable: Collection[str], default: str | None = None) -> str:
        value = canonical(self.text(key, default))
        if value not in usable:
            cause = f"{key} = {self.text(key)[:40].upper()} cannot be used"
            raise self.error(key, f"{cause}; usable values: {', '.join(usable)}")
        return value

    def number(self, key: str) -> float:
        """Zero if the key is absent."""
        try:
            return parse_number(self.text(key, "0"))
        except ValueError as error:
            raise self.error(key, f"{key}: {error}") from None

    def time_system(self) -> str:
        other = OTHER_TIME_NAMES.get(canonical(self.text("TIME_SYSTEM")))
        return other or self.choice("TIME_SYSTEM", TIME_SYSTEMS)

    def reference(self, meanings: FrameMeanings) -> Reference:
        """The frame and the centre that an orbit message's metadata give."""
        centre = centre_named(self.text("CENTER_NAME")) or self.choice("CENTER_NAME", CENTRES)
        frame = frame_named(self.text("REF_FRAME")) or self.choice("REF_FRAME", FRAMES)
        is_held = frame in FRAMES_OF_DATE and self.text("REF_FRAME_EPOCH", "")
        held_ns = self.epoch_ns("REF_FRAME_EPOCH") if is_held else None
        return Reference(frame, centre, held_ns, meanings)

    def epoch_ns(self, key: str) -> int | None:
        if key not in self.entries:
            return None
        text, time_system = self.text(key), self.time_system()
        try:
            return parse_epoch(text, time_system)
        except ValueError as error:
            raise self.error(key, f"{key}: {error}") from None

    def span_warnings(self, first_ns: int, last_ns: int, must_fill: bool) -> list[str]:
        """Where the data go beyond START_TIME and STOP_TIME, or fall short of them."""
        notes = []
        for key, data_ns, outwards in (("START_TIME", first_ns, -1), ("STOP_TIME", last_ns, 1)):
            try:
                stated_ns = self.epoch_ns(key) if self.text(key, "") else None
            except InputError as error:
                notes.append(str(error))
                continue
            beyond_ns = 0 if stated_ns is None else outwards * (data_ns - stated_ns)
            # These epochs are often given in whole seconds.
            if beyond_ns >= SECOND_NS or (must_fill and beyond_ns <= -SECOND_NS):
                cause = (
                    f"{key} is {self.text(key)[:40]}, but the data "
                    f"{'end' if outwards > 0 else 'begin'} at {format_epoch(data_ns)} UTC"
                )
                hint = "; is the file cut short?" if beyond_ns < 0 else ""
                notes.append(str(self.error(key, cause + hint)))
        return notes


def read_segments(
    file: TextFile, kind: str, versions: Collection[int], keys: Collection[str], warnings: list[str]
) -> Iterator[tuple[Metadata, Iterator[Statement]]]:
    """Each segment's metadata and data. The data must be used up before the next is asked for."""
    path, entries = file.path, read_entries(file)
    check_version(path, next(entries, None), kind, versions)
    opening: list[Statement] = []

    def data() -> Iterator[Statement]:
        for entry in entries:
            if entry.key == "META_START":
                opening.append(entry)
                return
            yield entry

    for entry in data():
        if not entry.key or not entry.key.isidentifier() or entry.key == "META_STOP":
            found = (entry.key or entry.value)[:40]
            raise error_at(path, entry.line, f"expected KEY = value or META_START, found {found!r}")
        if entry.key not in HEADER_KEYS and len(warnings) < _MAX_WARNINGS:
            cause = f"{entry.key[:40]} is not a key of the header, and is passed over"
            warnings.append(str(error_at(path, entry.line, cause)))
    if not opening:
        raise InputError(f"{path}: the file has no META_START, and so no segment; is it cut short?")
    while opening:
        yield _read_metadata(path, opening.pop().line, entries, keys), data()


def check_version(
    path: Path, first: Statement | None, kind: str, versions: Collection[int]
) -> None:
    if first is None:
        raise InputError(f"{path}: the file holds no CCSDS {kind}")
    if first.key != f"CCSDS_{kind}_VERS":
        found = (first.key or first.value)[:40]
        raise error_at(path, first.line, f"expected CCSDS_{kind}_VERS, found {found!r}")
    if first.value.partition(".")[0] not in map(str, versions):
        cause = f"{kind} version {first.value[:40]!r} is not one of {list(versions)}"
        raise error_at(path, first.line, cause)


def _read_metadata(
    path: Path, line: int, entries: Iterator[Statement], keys: Collection[str]
) -> Metadata:
    metadata = Metadata(path, line, {})
    for entry in entries:
        if entry.key == "META_STOP":
            return metadata
        if not entry.key:
            raise error_at(path, entry.line, "expected KEY = value or META_STOP")
        metadata.add(entry, keys, "a metadata key")
    raise error_at(path, line, "META_START has no META_STOP; is the file cut short?")


def one_line(text: str) -> str:
    """Text made fit for one KVN line. It keeps its script, since other files refer to names."""
    return " ".join(_CONTROL_CHARACTER.sub(" ", text).split())


def header(kind: str, comments: Collection[str]) -> str:
    lines = [line for each in comments for line in textwrap.wrap(one_line(each), _COMMENT_WIDTH)]
    return (
        f"CCSDS_{kind}_VERS = 2.0\n"
        + "".join(f"COMMENT {line}\n" for line in lines)
        + f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}\nORIGINATOR = DRONAV\n"
    )

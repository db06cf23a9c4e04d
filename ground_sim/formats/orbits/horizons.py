"""Reads the vector tables of JPL Horizons, as text or CSV, bare or inside its API's JSON."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np

from flight.compiler.arrays import Ints
from ground_sim.astro.timescales import (
    DAY_NS,
    DAY_S,
    J2000_JD,
    SECOND_NS,
    from_readings,
    parse_count,
    parse_epoch,
)
from ground_sim.common.errors import InputError
from ground_sim.common.text.spreadsheet import identifier
from ground_sim.common.text.textfile import TextFile, error_at, numbered_lines, parse_number
from ground_sim.formats.ccsds.sections import Metadata
from ground_sim.formats.ccsds.syntax import Statement
from ground_sim.formats.reference import CENTRES, Reference, centre_named
from ground_sim.formats.samples import Samples, trajectory_of
from ground_sim.formats.selection import Selection
from ground_sim.formats.trajectory import Trajectory

_PADDING = '",; \t'  # What a spreadsheet puts around a line.
_AU_M = 149_597_870_700.0
_UNITS = {"KM-S": (1e3, 1), "KM-D": (1e3, DAY_S), "AU-D": (_AU_M, DAY_S)}  # In m and s.
_TIME_SYSTEMS = {"JDTDB": "TDB", "JDCT": "TDB", "JDTT": "TT", "JDUT": "UTC", "JDUTC": "UTC"}
_COLUMNS = ("X", "Y", "Z", "VX", "VY", "VZ")
_KEYS = (
    *("Target body name", "Center body name", "Center-site name", "Output units", "Output type"),
    *("Reference frame", "Coordinate systm"),
)
_SETTING = re.compile(rf"({'|'.join(_KEYS)})\s*:([^{{]*)", re.IGNORECASE)
_HEADING = re.compile(r"(JD[A-Z]+)\b", re.IGNORECASE)
_RECORD = re.compile(r"\d{7}\.\d*\s*(=|$)")
_CALENDAR = re.compile(r"\d{4}-[A-Z]{3}-\d\d\s+\d\d:\d\d:\d\d(\.\d+)?", re.IGNORECASE)
_LABEL = re.compile(r"\b([A-Z_]+)\s*=", re.IGNORECASE)


@dataclass
class _Table:
    settings: Metadata
    heading: list[str] = field(default_factory=list)  # The names of the columns.
    heading_line: int = 0
    lines: list[tuple[int, str]] = field(default_factory=list)

    def target(self) -> tuple[str, str]:
        """`CAPSTONE (spacecraft) (-1176)` as its name and its code.

        Where there is no code, whatever else is in brackets tells one craft from another.
        """
        text = self.setting("Target body name")
        name, _, rest = text.partition("(")
        code = re.search(r"\((-?\d+)\)$", text)
        return name.strip() or text, code[1] if code else rest.rstrip(") ")

    def full_names(self) -> set[str]:
        """The target's name with what it has in brackets, with its code and without."""
        text, (name, code) = self.setting("Target body name"), self.target()
        return {identifier(text), identifier(text.removesuffix(f"({code})"))} - {identifier(name)}

    def setting(self, key: str) -> str:
        if key not in self.settings.entries:
            raise self.settings.error(
                key, f"the header has no '{key}'; keep Horizons' whole output"
            )
        return self.settings.text(key, "")

    def refusal(self, key: str, advice: str) -> InputError:
        cause = f"'{key}: {self.setting(key)[:60]}' cannot be used; ask Horizons for {advice}"
        return self.settings.error(key, cause)


def parse_horizons(file: TextFile, selection: Selection) -> Trajectory:
    tables = list(_tables(file.path, _lines(file)))
    for table in tables:
        if selection.name and identifier(selection.name) in table.full_names():
            selection = replace(selection, name=table.target()[1] or selection.name)
    name, code = selection.among_named(file.path, (table.target() for table in tables))
    chosen = [_samples(table) for table in tables if table.target() == (name, code)]
    pieces = [piece for samples in chosen for piece in samples.forwards().split_at_burns()]
    return trajectory_of(pieces, name, code)


def _lines(file: TextFile) -> Iterator[tuple[int, str]]:
    """Those of the file or, if it is the API's JSON, those of the result inside."""
    lines = file.lines(_PADDING)
    first = next(lines, (1, ""))
    if not first[1].lstrip().startswith("{"):
        return chain([first], lines)
    try:
        answer = json.loads("\n".join(line for _, line in chain([first], lines)))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{file.path}: malformed JSON ({error}); is it cut short?") from None
    return numbered_lines(str(answer.get("result", "")), _PADDING)


def _tables(path: Path, lines: Iterator[tuple[int, str]]) -> Iterator[_Table]:
    table, start_line, number, count = _Table(Metadata(path, 1, {})), 0, 1, 0
    for number, whole in lines:
        line = whole.strip().strip(_PADDING)
        if line.upper() == "$$EOE" and start_line:
            yield table
            table, start_line, count = _Table(Metadata(path, number, {})), 0, count + 1
        elif start_line:
            table.lines.append((number, line))
        elif line.upper() == "$$SOE":
            start_line = number
        elif match := _SETTING.match(line):
            key = next(key for key in _KEYS if key.lower() == match[1].lower())
            table.settings.entries[key] = Statement(number, key, match[2].strip('", '))
        elif _HEADING.match(line) and "Output units" in table.settings.entries:
            table.heading, table.heading_line = _cells(line), number
        elif table.heading:
            table.heading += line.split()
    if start_line:
        raise error_at(path, start_line, "$$SOE has no $$EOE; is the file cut short?")
    if not count or table.settings.entries:
        cause = "there is no $$SOE, so Horizons gave no table here; is the file cut short?"
        raise error_at(path, number, cause)


def _cells(line: str) -> list[str]:
    delimiter = max(";\t,", key=lambda each: line.count(each) > 2)
    return [cell.strip('" \t').replace(",", ".") for cell in line.split(delimiter)]


def _reference(table: _Table) -> Reference:
    """Refuses whatever is not a geometric state from the middle of a known body."""
    if not re.match(r"GEOMETRIC\s+cartesian", table.setting("Output type"), re.IGNORECASE):
        raise table.refusal("Output type", "a vector table of geometric states (VEC_CORR=NONE)")
    body = table.setting("Center body name")
    if not (centre := centre_named(body.partition("(")[0])):
        raise table.refusal("Center body name", f"one of {', '.join(CENTRES).lower()}")
    site = table.settings.text("Center-site name", "BODY CENTER").upper()
    if site not in ("BODY CENTER", "GEOCENTRIC"):
        raise table.refusal("Center-site name", "the body's centre, such as CENTER=500@399")
    frame, advice = table.setting("Reference frame").upper(), "REF_SYSTEM=ICRF and REF_PLANE=FRAME"
    if not re.fullmatch(r"ICRF(/J2000(\.0)?)?|J2000(\.0)?|ECLIPTIC OF J2000(\.0)?", frame):
        raise table.refusal("Reference frame", advice)
    plane = table.settings.text("Coordinate systm", "").upper()  # Until 2021.
    if plane and not re.match(r"(ECLIPTIC|EARTH MEAN EQUATOR) .*REFERENCE EPOCH", plane):
        raise table.refusal("Coordinate systm", advice)
    return Reference("ECLIPJ2000" if "ECLIPTIC" in frame + plane else "GCRF", centre)


def _samples(table: _Table) -> Samples:
    path, reference, units = table.settings.path, _reference(table), table.setting("Output units")
    if units.upper() not in _UNITS:
        raise table.refusal("Output units", " or ".join(_UNITS))
    heading = [name.upper() for name in table.heading]
    if not heading or heading[0] not in _TIME_SYSTEMS or "X" not in heading or not table.lines:
        cause = "expected a heading of JDTDB, JDTT or JDUT and X, Y, Z, and then states"
        raise error_at(path, table.heading_line or table.settings.line, cause)
    wanted = _COLUMNS if "VX" in heading else _COLUMNS[:3]
    is_csv = "=" not in table.lines[0][1] and len(_cells(table.lines[0][1])) > 3
    records = list(_csv_records(table, heading, wanted) if is_csv else _text_records(table, wanted))
    vectors = np.empty((len(records), len(wanted)))
    for row, (line, _, numbers) in enumerate(records):
        try:
            vectors[row] = [parse_number(each) for each in numbers]
        except ValueError as error:
            raise error_at(path, line, error) from None
    length_m, time_s = _UNITS[units.upper()]
    with np.errstate(over="ignore"):
        vectors *= np.repeat([length_m, length_m / time_s], 3)[: len(wanted)]
    epochs_ns = _epochs_ns(path, records, _TIME_SYSTEMS[heading[0]])
    lines, hint = np.array([each[0] for each in records]), "only craft near the Earth can be used"
    return Samples(path, lines, epochs_ns, vectors, reference, f"the table is in {units}; {hint}")


_Record = tuple[int, str, list[str]]  # Its line, its dates, and its numbers.


def _csv_records(table: _Table, heading: list[str], wanted: tuple[str, ...]) -> Iterator[_Record]:
    first = heading.index("X")
    for line, text in table.lines:
        cells = _cells(text)
        if len(numbers := cells[first : first + len(wanted)]) < len(wanted):
            raise error_at(table.settings.path, line, f"expected {', '.join(wanted)}")
        yield line, " ".join(cells[:first]), numbers


def _text_records(table: _Table, wanted: tuple[str, ...]) -> Iterator[_Record]:
    """A line of dates, a line of position, one of velocity, and others that are not needed."""
    path, lines = table.settings.path, table.lines
    starts = [row for row, (_, text) in enumerate(lines) if row == 0 or _RECORD.match(text)]
    stops = [*starts[1:], len(lines)]
    for start, stop in zip(starts, stops, strict=True):
        if stop - start != stops[0]:
            raise error_at(path, lines[start][0], "this record is not as long as the first")
        numbers = []
        for row, first in enumerate(range(0, len(wanted), 3), start=start + 1):
            line, text = lines[row] if row < stop else (lines[start][0], "")
            labels, values = _LABEL.findall(text.upper()), _LABEL.sub(" ", text).split()
            if len(values) != 3 or (labels and tuple(labels) != wanted[first : first + 3]):
                raise error_at(path, line, f"expected {', '.join(wanted[first : first + 3])}")
            numbers += values
        yield *lines[start], numbers


def _epochs_ns(path: Path, records: list[_Record], time_system: str) -> Ints:
    """The calendar date is exact at round times, where the Julian date is up to 43 us out."""
    # TDB is first read as if it were TT, since converting all rows together is much quicker.
    parsed_system = "TT" if time_system == "TDB" else time_system
    epochs_ns = np.empty(len(records), np.int64)
    for row, (line, dates, _) in enumerate(records):
        try:
            reading_ns = parse_count(dates.replace("=", " ").split()[0], DAY_NS, J2000_JD)
            julian_ns = int(from_readings(np.array([reading_ns]), parsed_system)[0])
            calendar = _CALENDAR.search(dates)
            calendar_ns = (
                parse_epoch(" ".join(calendar[0].split()), parsed_system) if calendar else 0
            )
            if calendar and abs(calendar_ns - julian_ns) > 2 * SECOND_NS:
                raise ValueError("the Julian date and the calendar date disagree")
        except (ValueError, IndexError) as error:
            raise error_at(path, line, error) from None
        epochs_ns[row] = calendar_ns if calendar and calendar[1] else julian_ns
    return from_readings(epochs_ns, "TDB") if time_system == "TDB" else epochs_ns

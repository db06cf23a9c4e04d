"""Reads states from CSV: a column of epochs, and x to vz with their units in the headings."""

from pathlib import Path

import numpy as np

from flight.common.arrays import Floats, Ints
from ground_sim.environment.timescales import (
    DAY_NS,
    J2000_JD,
    J2000_MJD,
    SECOND_NS,
    from_readings,
    parse_count,
    parse_epoch,
)
from ground_sim.formats.orbits.headings import (
    LABELS,
    LENGTHS_M,
    TIME_COLUMNS,
    VALUES,
    Claim,
    meaning,
    titled_labels,
)
from ground_sim.formats.reference import Reference
from ground_sim.formats.samples import Samples, trajectory_of
from ground_sim.formats.selection import Selection
from ground_sim.formats.trajectory import Trajectory
from ground_sim.text.spreadsheet import Sheet, read_sheet
from ground_sim.text.textfile import TextFile, error_at
from ground_sim.text.truncation import cut_short, may_be_cut

_POSITION, _VELOCITY = ("x", "y", "z"), ("vx", "vy", "vz")
_COUNTS = {"seconds": (SECOND_NS, "0"), "jd": (DAY_NS, J2000_JD), "mjd": (DAY_NS, J2000_MJD)}
_Rows = list[tuple[int, dict[str, str]]]


def parse_state_table(file: TextFile, selection: Selection) -> Trajectory:
    path, optional = file.path, (*_VELOCITY, *TIME_COLUMNS, *LABELS)
    sheet = read_sheet(file, _POSITION, optional, lambda heading: meaning(heading).column)
    if not sheet.rows:
        raise error_at(path, sheet.header_line, "no states follow the header; is it cut short?")
    claims = titled_labels(sheet)
    titled = {label: (line, text) for label, line, text in claims}
    objects: dict[str, _Rows] = {}
    for line, cells in sheet.rows:
        name = cells.get("object") or titled.get("object", (0, ""))[1]
        objects.setdefault(name, []).append((line, cells))
    name = selection.among(path, {each or path.stem: () for each in objects})
    rows = objects.get(name) or objects[""]
    said = _said(path, sheet, claims, rows)
    columns = (*_POSITION, *(_VELOCITY if sheet.headings.keys() & _VELOCITY else ()))
    samples = Samples(
        path,
        np.array([line for line, _ in rows]),
        _epochs_ns(path, sheet, rows, said.get("time_system", "UTC"), titled.get("epoch")),
        np.column_stack([_column(path, sheet, rows, each, said.get("units")) for each in columns]),
        Reference(said.get("frame", "GCRF"), said.get("center", "EARTH")),
        "check the units in the header, and the centre",
    )
    warnings = _ending_warnings(file, sheet, columns)
    if "frame" not in said:
        warnings.append(
            f"{path} names no frame, so it is read as GCRF, centred on the "
            f"{samples.reference.centre.title()}, in {said.get('time_system', 'UTC')}; to say so, "
            "put the line '# frame: GCRF' above the header"
        )
    pieces = samples.forwards().split_at_burns()
    return trajectory_of(pieces, name if name in objects else "", warnings=warnings)


def _said(path: Path, sheet: Sheet, titled: list[Claim], rows: _Rows) -> dict[str, str]:
    """The frame, centre, time system and units: from titles, headings and columns, which agree."""
    used = [*_POSITION, *_VELOCITY, *_time_columns(path, sheet)]
    claims = list(titled)
    for heading in (sheet.headings[column] for column in used if column in sheet.headings):
        claims += [(label, sheet.header_line, text) for label, text in meaning(heading).labels]
    for label in sheet.headings.keys() & LABELS:
        firsts = {cells[label]: line for line, cells in reversed(rows)}
        claims += [(label, line, text) for text, line in reversed(firsts.items())]
    said: dict[str, str] = {}
    for label, line, text in claims:
        if label in VALUES:
            named, usable = VALUES[label]
            if not (value := named(text)):
                raise error_at(
                    path, line, f"the {label} {text[:40]!r} is not one of {', '.join(usable)}"
                )
            if said.setdefault(label, value) != value:
                raise error_at(
                    path, line, f"the {label} is given as both {said[label]} and {value}"
                )
    return said


def _time_columns(path: Path, sheet: Sheet) -> list[str]:
    """The most exact that there is."""
    if "date" in sheet.headings and "time" in sheet.headings and "epoch" not in sheet.headings:
        return ["date", "time"]
    for column in TIME_COLUMNS:
        if column in sheet.headings:
            return [column]
    cause = "the header has no epoch; expected a heading such as epoch_utc, jd_tdb or mjd_tai"
    raise error_at(path, sheet.header_line, cause)


def _epochs_ns(
    path: Path, sheet: Sheet, rows: _Rows, time_system: str, origin: tuple[int, str] | None
) -> Ints:
    columns, counts_ns = _time_columns(path, sheet), np.empty(len(rows), np.int64)
    even_system = "TT" if time_system == "TDB" else time_system  # TDB is quicker all at once.
    line, origin_ns = sheet.header_line, 0
    try:
        if columns == ["seconds"]:
            if origin is None:
                raise ValueError("seconds need a line such as '# epoch: 2023-01-01T00:00:00' above")
            line = origin[0]
            origin_ns = parse_epoch(origin[1], even_system)
        for row in range(len(rows)):
            line, cells = rows[row]
            text = " ".join(cells[column] for column in columns)
            if columns[0] in _COUNTS:
                counts_ns[row] = parse_count(text.replace(",", "."), *_COUNTS[columns[0]])
            else:
                counts_ns[row] = parse_epoch(text.removesuffix(f" {time_system}"), even_system)
        if columns[0] in ("jd", "mjd"):
            line = rows[int(counts_ns.argmin())][0]
            return from_readings(counts_ns, time_system)
    except ValueError as error:
        raise error_at(path, line, error) from None
    return from_readings(origin_ns + counts_ns, "TDB" if time_system == "TDB" else "TT")


def _column(path: Path, sheet: Sheet, rows: _Rows, column: str, units: str | None) -> Floats:
    if column not in sheet.headings:
        raise error_at(path, sheet.header_line, f"the header has no {column}")
    if (scale := meaning(sheet.headings[column]).scale or LENGTHS_M.get(units or "")) is None:
        unit = "km_s or {0}_m_s" if column in _VELOCITY else "km or {0}_m"
        cause = f"{column} has no unit; head it {column}_{unit.format(column)}"
        raise error_at(path, sheet.header_line, cause)
    values = np.empty(len(rows))
    for row, (line, cells) in enumerate(rows):
        try:
            values[row] = scale * sheet.number(cells[column])
        except ValueError as error:
            raise error_at(path, line, f"{column}: {error}") from None
    return values


def _ending_warnings(file: TextFile, sheet: Sheet, columns: tuple[str, ...]) -> list[str]:
    line, cells = sheet.rows[-1]
    if line != file.unended_line or sheet.last_column not in columns:
        return []
    last, above = cells[sheet.last_column], [row[sheet.last_column] for _, row in sheet.rows[-9:-1]]
    try:
        return [str(error_at(file.path, line, cut_short(last)))] * may_be_cut(last, above)
    except ValueError as error:
        raise error_at(file.path, line, error) from None

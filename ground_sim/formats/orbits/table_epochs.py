"""The epochs of a table of states, from whichever of its columns give them."""

import re
from pathlib import Path

import numpy as np

from flight.compiler.arrays import Ints
from ground_sim.astro.timescales import (
    DAY_NS,
    DAY_S,
    J2000_JD,
    J2000_MJD,
    SECOND_NS,
    from_readings,
    parse_count,
    parse_epoch,
)
from ground_sim.common.text.spreadsheet import Row, Sheet, identifier
from ground_sim.common.text.textfile import error_at
from ground_sim.formats.orbits.headings import TIME_COLUMNS, VALUES
from ground_sim.formats.orbits.titles import Claim

_JULIAN_ORIGINS = {"jd": J2000_JD, "mjd": J2000_MJD}
_UNITS_NS = {"seconds": SECOND_NS, "second_of_day": SECOND_NS, "day_fraction": DAY_NS}


def time_columns(path: Path, sheet: Sheet, has_origin: bool) -> list[str]:
    """The most exact that there is, or one that holds whole days and one for the time of day."""
    present = [column for column in TIME_COLUMNS if column in sheet.headings]
    days = [each for each in present if all(_is_day(each, row.cells[each]) for row in sheet.rows)]
    if days and (rest := _rest_of_day(sheet, days[0], has_origin)):
        return [days[0], rest]
    if not present:
        cause = "the header has no epoch; expected a heading such as epoch_utc, jd_tdb or mjd_tai"
        raise error_at(path, sheet.header_line, cause)
    # A date alone is less exact than a Julian date beside it, and seconds need their origin.
    usable = [each for each in present if each != "seconds" or has_origin]
    return [next((each for each in usable if each not in days), (usable or present)[0])]


def _rest_of_day(sheet: Sheet, day_column: str, has_origin: bool) -> str | None:
    """The column that completes one of whole days, if there is no doubt that it does."""
    first = sheet.rows[0].cells
    if "day_fraction" in first and day_column in _JULIAN_ORIGINS:
        return "day_fraction"
    if day_column == "jd" and not first["jd"].rstrip("0").endswith((".5", ",5")):
        return None  # That is noon, and a time of day counts from midnight.
    if "second_of_day" in first:
        return "second_of_day"
    if clocks := [each for each in ("time", "epoch") if _is_clock(first.get(each, ""))]:
        return clocks[0]
    # Plain seconds might instead be those that have elapsed.
    if has_origin or not identifier(sheet.headings.get("seconds", "")).startswith("sec"):
        return None
    whole_seconds = (re.split(r"[.,]", row.cells["seconds"])[0] for row in sheet.rows)
    is_in_day = all(
        len(each) < 6 and each.isdecimal() and int(each) < DAY_S for each in whole_seconds
    )
    return "seconds" if is_in_day else None


def _is_day(column: str, cell: str) -> bool:
    if column not in _JULIAN_ORIGINS:
        return column != "seconds" and ":" not in cell
    decimals = cell.replace(",", ".").partition(".")[2].rstrip("0")
    return decimals == "" or (column == "jd" and decimals == "5")


def _is_clock(cell: str) -> bool:
    hours, colon, _ = cell.partition(":")
    return bool(colon) and len(hours) <= 2


def time_system_suffix(text: str) -> str:
    """The name of a time system that ends an epoch, as in `2023-01-01 12:00 TDB`, or nothing."""
    word = text.rpartition(" ")[2]
    return word if VALUES["time_system"][0](word) else ""


def table_epochs_ns(
    path: Path, rows: list[Row], columns: list[str], time_system: str, origin: Claim | None
) -> Ints:
    # TDB is first read as if it were TT, since converting all rows together is much quicker.
    parsed_system = "TT" if time_system == "TDB" else time_system
    epochs_ns, line, origin_ns = np.empty(len(rows), np.int64), rows[0].line, 0
    try:
        if columns == ["seconds"]:
            if origin is None:
                raise ValueError("seconds need a line such as '# epoch: 2023-01-01T00:00:00' above")
            line = origin.line
            origin_ns = _calendar_ns(origin.text, time_system, parsed_system)
        for index, row in enumerate(rows):
            line = row.line
            epochs_ns[index] = origin_ns + _row_ns(row.cells, columns, time_system, parsed_system)
    except ValueError as error:
        raise error_at(path, line, error) from None
    return from_readings(epochs_ns, "TDB") if time_system == "TDB" else epochs_ns


def _row_ns(cells: dict[str, str], columns: list[str], time_system: str, parsed_system: str) -> int:
    """The sum of what a row's time columns give."""
    if columns[-1] in ("time", "epoch") and columns[0] not in _JULIAN_ORIGINS:
        return _calendar_ns(" ".join(cells[each] for each in columns), time_system, parsed_system)
    total_ns = 0
    for column in columns:
        number = cells[column].replace(",", ".")
        if column in _JULIAN_ORIGINS:
            reading_ns = parse_count(number, DAY_NS, _JULIAN_ORIGINS[column])
            total_ns += int(from_readings(np.array([reading_ns]), parsed_system)[0])
        elif column in _UNITS_NS:
            total_ns += parse_count(number, _UNITS_NS[column])
        elif column == columns[0]:
            total_ns += _calendar_ns(cells[column], time_system, parsed_system)
        else:  # A time of day beside a Julian date.
            total_ns += _calendar_ns(f"2000-01-01 {cells[column]}", time_system, "TT") + DAY_NS // 2
    return total_ns


def _calendar_ns(text: str, time_system: str, parsed_system: str) -> int:
    bare, _, word = text.rpartition(" ")
    is_named = bare and VALUES["time_system"][0](word) == time_system
    return parse_epoch(bare if is_named else text, parsed_system)

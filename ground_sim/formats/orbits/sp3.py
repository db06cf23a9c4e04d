"""Reads SP3 files, versions a to d: the precise orbits of GNSS, laser-ranged and low satellites."""

import re
from calendar import monthrange
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.frames import frame_named
from ground_sim.astro.timescales import OTHER_TIME_NAMES, TIME_SYSTEMS, parse_epoch
from ground_sim.common.text.textfile import TextFile, error_at, parse_number
from ground_sim.formats.plausibility import short_step_speed_share, speed_share
from ground_sim.formats.reference import Reference
from ground_sim.formats.samples import Samples, trajectory_of
from ground_sim.formats.selection import Selection
from ground_sim.formats.trajectory import Trajectory

_FIRST_LINE = re.compile(r"#([a-z ]?)[PV ](?:\s*[\d.]+){6}\s+(\d+)(.*)", re.IGNORECASE)
_COLUMNS = [slice(first, first + 14) for first in (4, 18, 32)]
_MANOEUVRE_COLUMN = 78
_UNITS = "an SP3 file is in km and dm/s"
_M_PER_KM, _M_PER_DM = 1e3, 0.1
_GAP_STEPS = 3.5
_FILLER = "CCC"
# Those of the laser and DORIS services and of the navigation systems agree with it to centimetres.
_OTHER_REALISATIONS = re.compile(
    r"(SLRF?|DPOD?|DPD|JGS|GTRF?|PZ-?|CGCS|CGS|BDCS|IER|WGS|IT)\d*", re.IGNORECASE
)
# What some producers write in place of dm/s, and its size in dm/s.
_OTHER_VELOCITY_UNITS = {"m/s": 10.0, "km/s": 1e4, "cm/s": 0.1, "mm/s": 0.01}


@dataclass
class _Track:
    """One satellite's records as they were written, each with its line, by the epoch's number."""

    positions: dict[int, tuple[int, str]] = field(default_factory=dict)
    velocities: dict[int, tuple[int, str]] = field(default_factory=dict)


@dataclass
class _Body:
    epochs_ns: list[int] = field(default_factory=list)
    tracks: dict[str, _Track] = field(default_factory=dict)
    records: list[int] = field(default_factory=list)  # How many each epoch has.
    last: tuple[int, str] = (1, "")  # The last line that was read.


def parse_sp3(file: TextFile, selection: Selection) -> Trajectory:
    path, lines, warnings = file.path, file.stripped_lines(), list[str]()
    number, first = next(lines)
    if not (match := _FIRST_LINE.fullmatch(first[:200])) or match[1].lower() not in "abcd ":
        raise error_at(path, number, "expected the first line of SP3 version a, b, c or d")
    reference = Reference(_frame(path, number, match[3], warnings), meanings=selection.meanings)
    time_system, opening = _read_header(path, lines, match[1].lower(), warnings)
    body = _read_body(path, chain([opening], lines), time_system)
    counts = f"the header says {int(match[2])} epochs, and there are {len(body.epochs_ns)}"
    if not body.last[1].upper().startswith("EOF"):
        is_whole = len(body.records) > 1 and body.records[-1] >= body.records[-2]
        if (
            len(body.epochs_ns) < int(match[2])
            or not is_whole
            or len(body.last[1]) < _COLUMNS[-1].stop
        ):
            raise error_at(path, body.last[0], f"there is no EOF; {counts}; is the file cut short?")
    elif len(body.epochs_ns) != int(match[2]):
        warnings.append(str(error_at(path, number, counts)))
    if not body.tracks:
        raise error_at(path, opening[0], "the file holds no position")
    name = selection.among(path, dict.fromkeys(body.tracks, ()))
    pieces = _pieces(path, name, body, reference, warnings)
    return trajectory_of(pieces, code=name, warnings=warnings)


def _frame(path: Path, line: int, labels: str, warnings: list[str]) -> str:
    """The standard has Earth-fixed frames alone, under ever new names. Some tools write others."""
    # Fields are five wide, and may be blank or touch: data used, frame, orbit type and agency.
    for label in (labels[7:12].strip(), *labels.split()[:2]):
        if frame := frame_named(label):
            return frame
        if _OTHER_REALISATIONS.fullmatch(label):
            return "ITRF"
        if label.upper() in ("ECI", "INERT"):
            raise error_at(path, line, f"{label} does not say which inertial frame it is")
    if label := labels[7:12].strip():
        cause = f"the frame {label!r} is not known, and is read as the ITRF"
        warnings.append(str(error_at(path, line, cause)))
    return "ITRF"


def _read_header(
    path: Path, lines: Iterator[tuple[int, str]], version: str, warnings: list[str]
) -> tuple[str, tuple[int, str]]:
    """The time system, and the line of the first epoch."""
    system, number = "", 1
    for number, line in lines:
        if line.startswith("*"):
            if system in ("", _FILLER) and version in ("c", "d"):  # Before them it was always GPS.
                warnings.append(f"{path}: the header names no time system, so GPS is assumed")
            return ("GPS" if system in ("", _FILLER) else system), (number, line)
        if line.lower().startswith("%c") and not system:
            system = [*line.upper().split(), "", "", "", ""][3]
            if system == "GLO":
                cause = "GLO is read as UTC, as in RINEX, and not as three hours ahead of it"
                warnings.append(str(error_at(path, number, cause)))
            system = {**OTHER_TIME_NAMES, "GLO": "UTC"}.get(system, system)
            if system not in (*TIME_SYSTEMS, _FILLER):
                usable = ", ".join([*TIME_SYSTEMS, "GAL", "GLO", "QZS", "IRN"])
                raise error_at(
                    path, number, f"the time system {system[:9]!r} is not one of {usable}"
                )
    raise error_at(path, number, "no epoch follows the header; is the file cut short?")


def _read_body(path: Path, lines: Iterator[tuple[int, str]], time_system: str) -> _Body:
    body = _Body()
    for number, line in lines:
        kind = line[:3].upper()
        try:
            if body.last[1].upper().startswith("EOF"):
                raise ValueError("there is more after EOF; give one file, or merge them as SP3")
            if kind[0] == "*":
                body.epochs_ns.append(_epoch_ns(line, time_system))
                body.records.append(0)
                if len(body.records) > 1 and body.epochs_ns[-1] <= body.epochs_ns[-2]:
                    raise ValueError("the epoch is not after the one before")
            elif kind[0] in "PV":
                track = body.tracks.setdefault(_satellite(line), _Track())
                records = track.positions if kind[0] == "P" else track.velocities
                if records.setdefault(len(body.records) - 1, (number, line))[1] != line:
                    raise ValueError("this satellite has two such records at one epoch")
                body.records[-1] += 1
            elif not kind.startswith(("EP", "EV", "EOF", "/*", "%/*")):
                raise ValueError(f"expected an epoch, a record or EOF, found {line[:40]!r}")
        except ValueError as error:
            raise error_at(path, number, error) from None
        body.last = number, line
    return body


def _epoch_ns(line: str, time_system: str) -> int:
    """Some writers do not carry: they reach a second of 60, an hour of 24, or a day of 0 or 32."""
    match = re.fullmatch(r"\*\s*(\d{4})" + r"\s+(\d\d?)" * 4 + r"\s+(\d?\d?)(\.\d*)?", line)
    if not match:
        raise ValueError("expected * and a year, month, day, hour, minute and second")
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    fraction = match[7] or ""
    try:
        return parse_epoch(
            f"{year}-{month}-{day}T{hour}:{minute:02}:{second:02}{fraction}", time_system
        )
    except ValueError:
        if not 1 <= month <= 12 or day > monthrange(year, month)[1] + 1:
            raise
        if year < 1900 or hour > 24 or minute > 60 or second > 60:
            raise
    carried = datetime(year, month, 1) + timedelta(day - 1, second, minutes=minute, hours=hour)
    return parse_epoch(carried.isoformat() + fraction, time_system)


def _satellite(line: str) -> str:
    """Version a has GPS satellites alone, by their number."""
    code = line[1:4].upper().replace("\t", " ")
    return (code[:1].strip() or "G") + code[1:].replace(" ", "0")


def _vector(path: Path, number: int, line: str) -> list[float]:
    """By column, since large numbers touch. By blanks, where an editor has shifted them."""
    fields = [line[column] for column in _COLUMNS]
    if any(each[7:8] != "." for each in fields):
        fields = re.sub(r"(?<=\d)-", " -", line[4:]).split()[:3]
    try:
        if len(fields) < 3 or len(fields[2].partition(".")[2]) < len(fields[1].partition(".")[2]):
            raise ValueError("expected three numbers with the same decimals")
        return [parse_number(each.strip()) for each in fields]
    except ValueError as error:
        raise error_at(path, number, error) from None


def _vectors(path: Path, records: dict[int, tuple[int, str]], rows: list[int]) -> Floats:
    """Zeros, which are the format's word for an unknown value, where there is no record."""
    vectors = [_vector(path, *records[row]) if row in records else [0.0] * 3 for row in rows]
    return np.array(vectors).reshape(-1, 3)


def _other_velocity_unit(epochs_ns: Ints, vectors: Floats) -> str | None:
    """The unit that would reconcile the velocities with the positions, if it is not dm/s."""
    share = speed_share(epochs_ns, vectors)
    if share > 1:  # Long steps give that too, since they cut across the orbit.
        share = short_step_speed_share(epochs_ns, vectors)
    return next(
        (unit for unit, size in _OTHER_VELOCITY_UNITS.items() if 0.8 < share * size < 2), None
    )


def _pieces(
    path: Path, name: str, body: _Body, reference: Reference, warnings: list[str]
) -> list[Samples]:
    """An arc ends where positions are missing, and where a manoeuvre is flagged."""
    track = body.tracks[name]
    given_km = _vectors(path, track.positions, list(track.positions))
    is_known = given_km.any(axis=1)
    rows = np.array(list(track.positions), np.int64)[is_known].tolist()
    if not rows:
        raise error_at(path, body.last[0], f"every position of {name} is marked as unknown")
    if missing := len(body.epochs_ns) - len(rows):
        warnings.append(
            f"{path}: {name} has no position at {missing} of {len(body.epochs_ns)} epochs"
        )
    velocities_m_s = _M_PER_DM * _vectors(path, track.velocities, rows)
    with np.errstate(over="ignore"):
        vectors = _M_PER_KM * given_km[is_known]
    lines, texts = zip(*(track.positions[row] for row in rows), strict=True)
    epochs_ns = np.array(body.epochs_ns)[rows]
    if velocities_m_s.any(axis=1).all():
        vectors = np.hstack([vectors, velocities_m_s])
        if unit := _other_velocity_unit(epochs_ns, vectors):
            vectors[:, 3:] *= _OTHER_VELOCITY_UNITS[unit]
            warnings.append(
                f"{path}: the positions show that the velocities of {name} are in {unit}, and not "
                "in the format's dm/s, so they are read as that"
            )
    steps_ns = np.diff(epochs_ns)
    usual_ns = np.median(steps_ns) if len(steps_ns) else 0
    is_gap = (np.diff(rows) > 1) | (steps_ns > _GAP_STEPS * usual_ns)
    is_flagged = [text[_MANOEUVRE_COLUMN:].upper().startswith("M") for text in texts[1:]]
    starts = np.flatnonzero(is_gap | np.array(is_flagged, bool)) + 1
    samples = Samples(path, np.array(lines), epochs_ns, vectors, reference, _UNITS)
    return [samples[first:stop] for first, stop in pairwise([0, *starts, len(rows)])]

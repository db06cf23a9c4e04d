"""Reads STK ephemeris (.e) files, as STK, ODTK, GMAT and FreeFlyer write them."""

import re
from dataclasses import replace

import erfa
import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.frames import frame_named
from ground_sim.astro.timescales import (
    DAY_NS,
    J2000_JD,
    J2000_MJD,
    SECOND_NS,
    from_readings,
    parse_count,
    parse_epoch,
    tdb_minus_tt_s,
)
from ground_sim.common.text.textfile import TextFile, error_at, parse_number
from ground_sim.formats.ccsds.sections import Metadata
from ground_sim.formats.covariances import GivenCovariance, inertial_covariances
from ground_sim.formats.frame_meanings import FrameMeanings
from ground_sim.formats.orbits.stk_sections import Rows, Sections, read_sections
from ground_sim.formats.reference import Reference
from ground_sim.formats.samples import Samples, trajectory_of
from ground_sim.formats.selection import Selection
from ground_sim.formats.trajectory import Trajectory

# Every body has the first two. The rest are a body's own, and known here only for the Earth.
_ANY_BODYS_FRAMES = {"ICRF": "GCRF", "J2000": "EME2000"}
_EARTHS_FRAMES = _ANY_BODYS_FRAMES | {
    "FIXED": "ITRF",
    "INERTIAL": "GCRF",
    **{f"TRUEOF{when}": "TOD" for when in ("DATE", "EPOCH")},
    **{f"MEANOF{when}": "MOD" for when in ("DATE", "EPOCH")},
    **{f"TEMEOF{when}": "TEME" for when in ("DATE", "EPOCH")},
}
_LENGTHS_M = {
    **dict.fromkeys(("METERS", "METER", "M"), 1.0),
    **dict.fromkeys(("KILOMETERS", "KILOMETER", "KM"), 1e3),
    "FEET": 0.3048,
    "FT": 0.3048,
    "KILOFEET": 304.8,
    "NAUTICALMILES": 1852.0,
    "NM": 1852.0,
}
_STATES = re.compile(r"ephemeris(|eci|ecf|lla|llr)time(pos|posvel|posvelacc)")
_NUMBERS_IN_A_ROW = {"pos": 3, "posvel": 6, "posvelacc": 9}
# The unit of each count from ScenarioEpoch; the origin of each Julian date; each calendar's system.
_ELAPSED_NS = {
    "EPSEC": SECOND_NS,
    "EPMIN": 60 * SECOND_NS,
    "EPHR": 3600 * SECOND_NS,
    "EPDAY": DAY_NS,
}
_JULIAN = {"JDATE": (J2000_JD, "UTC"), "MODJDATE": (J2000_MJD, "UTC"), "JED": (J2000_JD, "TDB")}
_CALENDARS = {"ISO-YMD": "UTC", "ISO-YD": "UTC", "UTCG": "UTC", "TDTG": "TT"}
_CALENDARS |= {f"{system}G": system for system in ("TAI", "TDB", "GPS")}
_SAME_EPOCH_NS = 1000
_GAP_STEPS = 3.0


def parse_stk(file: TextFile, selection: Selection) -> Trajectory:
    sections = read_sections(file)
    samples = _samples(sections, selection.meanings).forwards()
    boundaries = sections.blocks.get("segmentboundarytimes", (0, []))[1]
    segments = _segments(samples, _timed(sections.keywords, boundaries)[0])
    pieces = [piece for segment in segments for piece in segment.split_at_burns()]
    orbit = trajectory_of(pieces, warnings=sections.warnings)
    selection.among(file.path, {orbit.name: ()})
    return _with_covariances(orbit, sections, samples.reference)


def _epoch_ns(keywords: Metadata, key: str) -> int:
    if not (text := keywords.text(key, "")):
        raise keywords.error(key, f"the file has no {key}, and cannot be read without it")
    # The epoch may be in quotes. Fortran and C formats pad its minutes and seconds with blanks.
    text = re.sub(r": ?(\d)(?!\d)", r":0\1", text.replace('"', "")).replace(": ", ":")
    try:
        return parse_epoch(text.upper().removesuffix("UTCG"))
    except ValueError as error:
        raise keywords.error(key, f"{key}: {error}") from None


def _timed(keywords: Metadata, rows: Rows) -> tuple[Ints, list[list[str]]]:
    """Each row's epoch, and the words that follow it."""
    form = keywords.choice("TimeFormat", [*_ELAPSED_NS, *_JULIAN, *_CALENDARS], "EpSec")
    width = 4 if form.endswith("G") else 1
    counts_ns, rests = np.empty(len(rows), np.int64), []
    for row, (line, text) in enumerate(rows):
        words = text.replace('"', " ").split()
        time = " ".join(words[:width])
        try:
            if form in _CALENDARS:
                counts_ns[row] = parse_epoch(time, _CALENDARS[form])
            elif form in _JULIAN:
                reading_ns = parse_count(time, DAY_NS, _JULIAN[form][0])
                counts_ns[row] = from_readings(np.array([reading_ns]), _JULIAN[form][1])[0]
            else:
                counts_ns[row] = parse_count(time, _ELAPSED_NS[form])
        except ValueError as error:
            raise error_at(keywords.path, line, error) from None
        rests.append(words[width:])
    if form not in _ELAPSED_NS or not rows:
        return counts_ns, rests
    origin_ns = _epoch_ns(keywords, "ScenarioEpoch")
    if keywords.choice("TimeScale", ("TAI", "TDB"), "TAI") == "TAI":
        return origin_ns + counts_ns, rests
    origin_ns += round(tdb_minus_tt_s(np.array([origin_ns]))[0] * SECOND_NS)
    return from_readings(origin_ns + counts_ns, "TDB"), rests


def _numbers(keywords: Metadata, rows: Rows, rests: list[list[str]], count: int) -> Floats:
    values = np.empty((len(rows), count))
    for row, ((line, _), words) in enumerate(zip(rows, rests, strict=True)):
        try:
            if len(words) != count:
                raise ValueError(f"expected a time and {count} numbers, found {len(words)}")
            values[row] = [parse_number(word) for word in words]
        except ValueError as error:
            raise error_at(keywords.path, line, error) from None
    return values


def _length_m(keywords: Metadata) -> float:
    return _LENGTHS_M[keywords.choice("DistanceUnit", _LENGTHS_M, "Meters")]


def _frame_named(name: str, centre: str) -> str | None:
    """Other programs write this format too, with their own names for the Earth's frames."""
    if centre == "EARTH":
        return _EARTHS_FRAMES.get(name.upper()) or frame_named(name)
    return frame_named(name) if frame_named(name) in _ANY_BODYS_FRAMES.values() else None


def _reference(keywords: Metadata, default_frame: str, meanings: FrameMeanings) -> Reference:
    centre = keywords.choice("CentralBody", ("EARTH", "MOON", "LUNA", "SUN"), "Earth")
    frames = _EARTHS_FRAMES if centre == "EARTH" else _ANY_BODYS_FRAMES
    if centre != "EARTH" and not keywords.text("CoordinateSystem", ""):
        raise keywords.error("CentralBody", f"CoordinateSystem must be {' or '.join(frames)}")
    name = keywords.text("CoordinateSystem", default_frame)
    frame = _frame_named(name, centre) or keywords.choice("CoordinateSystem", frames)
    is_held = name.upper().endswith("EPOCH")
    held_ns = _epoch_ns(keywords, "CoordinateSystemEpoch") if is_held else None
    return Reference(frame, centre.replace("LUNA", "MOON"), held_ns, meanings)


def _samples(sections: Sections, meanings: FrameMeanings) -> Samples:
    keywords, path = sections.keywords, sections.keywords.path
    names = [name for name in sections.blocks if name.startswith("ephemeris")]
    line, rows = sections.blocks[names[-1]] if names else (1, [])
    if len(names) != 1 or not rows or not (form := _STATES.fullmatch(names[0])):
        usable = "EphemerisTimePos, EphemerisTimePosVel or EphemerisTimePosVelAcc, or LLA or LLR"
        raise error_at(path, line, f"expected one block of states: {usable}")
    stated = keywords.number("NumberOfEphemerisPoints") or len(rows)
    counts = f"NumberOfEphemerisPoints is {stated:.0f}, and there are {len(rows)}"
    if stated > len(rows):
        sections.warnings.append(str(error_at(path, line, f"{counts}; is the file cut short?")))
    elif stated < len(rows):
        sections.warnings.append(
            str(error_at(path, line, f"{counts}; STK would not read the rest"))
        )
    epochs_ns, rests = _timed(keywords, rows)
    values = _numbers(keywords, rows, rests, _NUMBERS_IN_A_ROW[form[2]])[:, :6]
    reference = _reference(keywords, "J2000" if form[1] == "eci" else "Fixed", meanings)
    with np.errstate(all="ignore"):
        vectors = values * _length_m(keywords)
        if form[1] in ("lla", "llr"):
            if form[1] == "lla" and reference.frame != "ITRF":
                raise error_at(path, line, "an altitude needs the Earth's Fixed CoordinateSystem")
            vectors = _cartesian(values, _length_m(keywords), is_geodetic=form[1] == "lla")
    units = "an STK ephemeris is in metres, unless DistanceUnit says otherwise"
    return Samples(path, np.array([each[0] for each in rows]), epochs_ns, vectors, reference, units)


def _cartesian(values: Floats, length_m: float, is_geodetic: bool) -> Floats:
    """From latitude, longitude and either altitude over WGS 84 or radius, and any rates."""
    scaled = values * np.resize([np.pi / 180, np.pi / 180, length_m], values.shape[1])
    latitude, longitude, height_m = scaled[:, :3].T
    radius_m, flattening = erfa.eform(erfa.WGS84) if is_geodetic else (0.0, 0.0)
    squashed = (1 - flattening) ** 2
    root = np.sqrt(np.cos(latitude) ** 2 + squashed * np.sin(latitude) ** 2)
    up, across_m = erfa.s2c(longitude, latitude), radius_m / root
    positions_m = up * (np.outer(across_m, [1, 1, squashed]) + height_m[:, None])
    if values.shape[1] == 3:
        return np.asarray(positions_m)
    north = erfa.s2c(longitude, latitude + np.pi / 2)
    north_m_s = scaled[:, 3] * (across_m * squashed / root**2 + height_m)
    east_m_s = scaled[:, 4:5] * np.cross([0, 0, 1], positions_m)
    return np.hstack([positions_m, north * north_m_s[:, None] + east_m_s + up * scaled[:, 5:]])


def _segments(samples: Samples, boundaries_ns: Ints) -> list[Samples]:
    """A boundary has a state for each side, or one that they share, or one that ends a gap."""
    epochs_ns, firsts, stops = samples.epochs_ns, [0], []
    if (np.diff(epochs_ns) < 0).any():
        return [samples]  # To be refused with its line.
    for boundary_ns in np.unique(boundaries_ns):
        at, beyond = np.searchsorted(epochs_ns, boundary_ns + np.array([-1, 1]) * _SAME_EPOCH_NS)
        if firsts[-1] < at and beyond < len(epochs_ns):
            *earlier_ns, step_ns = np.diff(epochs_ns[max(at - 4, 0) : at + 1])
            is_gap = beyond - at == 1 and step_ns > _GAP_STEPS * max(earlier_ns, default=step_ns)
            stops.append(int(at if beyond == at or is_gap else at + 1))
            firsts.append(int(max(at, beyond - 1)))
    ends = zip(firsts, [*stops, len(epochs_ns)], strict=True)
    return [samples[first:stop] for first, stop in ends]


def _with_covariances(orbit: Trajectory, sections: Sections, reference: Reference) -> Trajectory:
    keywords = sections.keywords
    if "covariancetimeposvel" not in sections.blocks:
        return orbit
    rows = _joined(keywords, sections.blocks["covariancetimeposvel"][1])
    epochs_ns, rests = _timed(keywords, rows)
    shapes = {"LOWERTRIANGULAR": np.tril_indices(6), "UPPERTRIANGULAR": np.triu_indices(6)}
    shapes |= {"LT": shapes["LOWERTRIANGULAR"], "UT": shapes["UPPERTRIANGULAR"]}
    across, down = shapes[keywords.choice("CovarianceFormat", shapes, "LT")]
    matrices = np.zeros((len(rows), 6, 6))
    with np.errstate(over="ignore"):
        triangles = _numbers(keywords, rows, rests, 21) * _length_m(keywords) ** 2
    matrices[:, across, down] = matrices[:, down, across] = triangles
    axes, reference = _covariance_axes(keywords, reference)
    given = [
        GivenCovariance(line, epoch_ns, axes, matrix)
        for (line, _), epoch_ns, matrix in zip(rows, epochs_ns.tolist(), matrices, strict=True)
    ]
    covariances, notes = inertial_covariances(keywords.path, given, reference, orbit.arcs)
    return replace(orbit, covariances=covariances, warnings=orbit.warnings + notes)


def _covariance_axes(keywords: Metadata, of_states: Reference) -> tuple[str, Reference]:
    """Their name as the CCSDS would give it, and a reference that holds them if they are held."""
    name = keywords.text("CovarianceCoordinateSystem", "").upper()
    if not name:
        return of_states.frame, of_states
    if frame := _frame_named(name, of_states.centre):
        key = "CovarianceCoordinateSystemEpoch"
        key = key if key in keywords.entries else "CoordinateSystemEpoch"
        held_ns = _epoch_ns(keywords, key) if name.endswith("EPOCH") else None
        return frame, replace(of_states, frame=frame, frame_epoch_ns=held_ns)
    if frame_named(name):  # It is not the Earth's frame of that name.
        return f"{of_states.centre} {name}", of_states
    # STK's LVLH has x along the radius, where that of the CCSDS has z against it.
    return name.replace("LVLH", "RTN"), of_states


def _joined(keywords: Metadata, rows: Rows) -> Rows:
    """A covariance may run over several lines."""
    is_worded = keywords.text("TimeFormat", "").upper().endswith("G")
    joined: Rows = []
    for line, text in rows:
        if joined and len(joined[-1][1].split()) < 21 + (4 if is_worded else 1):
            joined[-1] = joined[-1][0], f"{joined[-1][1]} {text}"
        else:
            joined.append((line, text))
    return joined

"""Tells an orbit file's format from its content, and hands it to its reader."""

import codecs
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ground_sim.common.errors import InputError
from ground_sim.common.text.encodings import encoding_of
from ground_sim.common.text.textfile import MAX_FILE_BYTES, TextFile, open_text, read_bytes
from ground_sim.formats.ccsds.oem import parse_oem
from ground_sim.formats.ccsds.opm import parse_opm
from ground_sim.formats.frame_meanings import CONVENTIONS, FrameMeanings, meanings_suggested_by
from ground_sim.formats.orbits.horizons import parse_horizons
from ground_sim.formats.orbits.sp3 import parse_sp3
from ground_sim.formats.orbits.spk import kernel_meanings, parse_spk
from ground_sim.formats.orbits.state_table import parse_state_table
from ground_sim.formats.orbits.stk import parse_stk
from ground_sim.formats.selection import Selection
from ground_sim.formats.trajectory import Trajectory

_FORMATS = "a CCSDS OEM or OPM, a Horizons vector table, an STK ephemeris, SP3, SPK or CSV"
_OPENING_BYTES = 2**17  # Horizons puts a mission's whole story before its table.
_Reader = Callable[[TextFile, Selection], Trajectory]
_LIMITS_MIB: dict[_Reader, int] = {
    parse_oem: 256,
    parse_opm: 1,
    parse_horizons: 64,
    parse_stk: 128,
    parse_sp3: 128,
    parse_state_table: 64,
}
# Each is tied to the start of a line or of the file, so that a remark cannot pass for one.
_MARKS: dict[str, _Reader | str] = {
    r"^[ \t]*CCSDS_OEM_VERS|\A\s*(?=<)[\s\S]*?<(\w+:)?oem\b": parse_oem,
    r"^[ \t]*CCSDS_OPM_VERS|\A\s*(?=<)[\s\S]*?<(\w+:)?opm\b": parse_opm,
    r"^[ \t]*CCSDS_TDM_VERS|\A\s*(?=<)[\s\S]*?<(\w+:)?tdm\b": (
        "this is a TDM, which holds tracking data"
    ),
    r"^[ \t]*CCSDS_OMM_VERS|^1 .{67}\s+2 .{67}": "a TLE's or an OMM's mean elements are not read",
    r"\ADAFETF": "this SPK is in transfer format, which NAIF's tobin makes binary",
    r"^[ \t]*stk\.v\.|^[ \t]*BEGIN[ \t]+Ephemeris": parse_stk,
    r"\A\s*#[a-z ]?[PV ]\d{4}([ \t]+\d+){5}\.": parse_sp3,
    r'^[" \t]*(\$\$SOE|Center-site name|API SOURCE:)': parse_horizons,
    r"\A\s*\{[\s\S]*?(Horizons|\$\$SOE)": parse_horizons,  # Inside the API's JSON.
    r"\A\s*<|^[ \t]*(CCSDS_\w+_VERS|META_START)": parse_oem,  # Which says what is wrong with it.
    # A table's header. Some programs write it as a remark.
    r"^(?=[^\n]{0,4000}?x)(?=[^\n]{0,4000}?z)[^\n]{0,4000}?[,;|\t]": parse_state_table,
}
_FRAMES_OPTION = re.compile(r"\s*frames?\s*=(.*)", re.IGNORECASE)


def orbit_file(path: Path) -> Path:
    """The file itself, where the path is FILE#OBJECT, FILE#frames=CONVENTION or has both."""
    if path.exists():
        return path
    for count in range(1, str(path).count("#") + 1):
        file = Path(str(path).rsplit("#", count)[0])
        if file.exists() and not file.is_dir():
            return file
    return path


def read_orbit(path: Path, name: str | None = None) -> Trajectory:
    """One object's orbit, in Earth-centred GCRF and SI units.

    FILE#OBJECT chooses among a file's objects. Failing that `name` does, if there are several.
    FILE#frames=CONVENTION says what the file means by J2000, TOD and MOD.
    """
    source = orbit_file(path)
    chosen_name, chosen_meanings = _choices(source, str(path)[len(str(source)) + 1 :])
    selection = Selection(chosen_name or name, is_binding=bool(chosen_name))
    data = read_bytes(source, MAX_FILE_BYTES)
    if data.startswith((b"DAF/", b"NAIF/DAF")):
        meanings = chosen_meanings or kernel_meanings(data)
        return parse_spk(source, data, replace(selection, meanings=meanings))
    opening = _opening(data)
    reader = _reader(source, opening)
    usual = FrameMeanings("fk5") if reader is parse_stk else meanings_suggested_by(opening)
    with open_text(source, _LIMITS_MIB[reader] * 2**20, data) as file:
        return reader(file, replace(selection, meanings=chosen_meanings or usual))


def _choices(source: Path, suffixes: str) -> tuple[str, FrameMeanings | None]:
    """The object's name, which may itself hold a #, and the convention."""
    name_parts, meanings = [], None
    for suffix in suffixes.split("#"):
        if not (option := _FRAMES_OPTION.fullmatch(suffix)):
            name_parts.append(suffix)
        elif (convention := option[1].strip().lower()) in CONVENTIONS:
            meanings = FrameMeanings(convention)
        else:
            usable = ", ".join(CONVENTIONS)
            raise InputError(f"{source}: #frames={option[1][:40]} is not one of {usable}")
    return "#".join(name_parts), meanings


def _opening(data: bytes) -> str:
    """The start of the text, less its blank lines, of which there may be any number."""
    blocks = (data[at : at + _OPENING_BYTES] for at in range(0, len(data), _OPENING_BYTES))
    opening = ""
    for block in codecs.iterdecode(blocks, encoding_of(data), "ignore"):
        text = block.replace("\ufeff", "").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
        opening += "\n" if text.isspace() else re.sub(r"\n\s*\n", "\n", text)
        if len(opening) >= _OPENING_BYTES:
            break
    return opening[:_OPENING_BYTES]


def _reader(path: Path, opening: str) -> _Reader:
    flags = re.IGNORECASE | re.MULTILINE
    found = next((each for mark, each in _MARKS.items() if re.search(mark, opening, flags)), None)
    if callable(found):
        return found
    cause = found or ("its format is not known" if opening.strip() else "the file is empty")
    raise InputError(f"{path}: {cause}; an orbit is {_FORMATS}")

"""Tells an orbit file's format from its content, and hands it to its reader."""

import re
from collections.abc import Callable
from pathlib import Path

from ground_sim.common.errors import InputError
from ground_sim.formats.ccsds.oem import parse_oem
from ground_sim.formats.ccsds.opm import parse_opm
from ground_sim.formats.orbits.horizons import parse_horizons
from ground_sim.formats.orbits.sp3 import parse_sp3
from ground_sim.formats.orbits.spk import parse_spk
from ground_sim.formats.orbits.state_table import parse_state_table
from ground_sim.formats.orbits.stk import parse_stk
from ground_sim.formats.selection import Selection
from ground_sim.formats.trajectory import Trajectory
from ground_sim.text.encodings import encoding_of
from ground_sim.text.textfile import MAX_FILE_BYTES, TextFile, open_text, read_bytes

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
_MARKS: dict[str, _Reader | str] = {
    r"^[ \t]*CCSDS_OEM_VERS|<(\w+:)?oem\b": parse_oem,
    r"^[ \t]*CCSDS_OPM_VERS|<(\w+:)?opm\b": parse_opm,
    r"^[ \t]*CCSDS_TDM_VERS|<(\w+:)?tdm\b": "this is a TDM, which holds tracking data",
    r"^[ \t]*CCSDS_OMM_VERS|^1 .{67}\s+2 .{67}": "a TLE's or an OMM's mean elements are not read",
    r"\ADAFETF": "this SPK is in transfer format, which NAIF's tobin makes binary",
    r"^[ \t]*stk\.v\.|^[ \t]*BEGIN[ \t]+Ephemeris": parse_stk,
    r"\A\s*#[a-z ]?[PV ]\d{4}[ \t]": parse_sp3,
    r"\$\$SOE|Target body name|NASA/JPL Horizons API": parse_horizons,
    r"\A\s*<|^[ \t]*(CCSDS_\w+_VERS|META_START)": parse_oem,  # Which says what is wrong with it.
    r"^(?=[^\n]{0,4000}?x)(?=[^\n]{0,4000}?z)[^\n]{0,4000}?[,;|\t]": parse_state_table,
}


def orbit_file(path: Path) -> Path:
    """The file itself, where the path is FILE#OBJECT."""
    file = Path(str(path).rpartition("#")[0])
    return file if not path.exists() and file.exists() and not file.is_dir() else path


def read_orbit(path: Path, name: str | None = None) -> Trajectory:
    """One object's orbit, in Earth-centred GCRF and SI units.

    FILE#OBJECT chooses among a file's objects. Failing that `name` does, if there are several.
    """
    source = orbit_file(path)
    suffix = str(path)[len(str(source)) + 1 :]
    selection = Selection(suffix or name, is_binding=bool(suffix))
    data = read_bytes(source, MAX_FILE_BYTES)
    if data.startswith((b"DAF/", b"NAIF/DAF")):
        return parse_spk(source, data, selection)
    reader = _reader(source, data)
    with open_text(source, _LIMITS_MIB[reader] * 2**20, data) as file:
        return reader(file, selection)


def _reader(path: Path, data: bytes) -> _Reader:
    opening = data[:_OPENING_BYTES].decode(encoding_of(data), "ignore").replace("\ufeff", "")
    opening = opening.replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
    cause = "its format is not known" if opening.strip() else "the file is empty"
    for mark, reader in _MARKS.items():
        if re.search(mark, opening, re.IGNORECASE | re.MULTILINE):
            if not isinstance(reader, str):
                return reader
            cause = reader
            break
    raise InputError(f"{path}: {cause}; an orbit is {_FORMATS}")

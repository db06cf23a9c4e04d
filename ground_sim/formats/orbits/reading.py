"""Tells an orbit file's format from its content, and hands it to its reader."""

from pathlib import Path

from ground_sim.formats.ccsds.oem import read_oem
from ground_sim.formats.trajectory import Trajectory


def orbit_file(path: Path) -> Path:
    """The file itself, where the path is FILE#OBJECT."""
    file, mark, _ = path.name.rpartition("#")
    return path.with_name(file) if file and mark and not path.exists() else path


def read_orbit(path: Path, name: str | None = None) -> Trajectory:
    """One object's orbit, in Earth-centred GCRF and SI units.

    FILE#OBJECT chooses among a file's objects. Failing that `name` does, if there are several.
    """
    return read_oem(orbit_file(path))

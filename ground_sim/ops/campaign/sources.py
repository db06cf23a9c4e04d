"""What a campaign's scenarios take from files, in a form that shows when it has changed."""

import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ground_sim.astro import table_fit
from ground_sim.astro.earth_rotation import gcrf_to_itrf
from ground_sim.common.errors import InputError
from ground_sim.common.text.textfile import MAX_FILE_BYTES, read_bytes
from ground_sim.formats.orbits import orbit_file
from ground_sim.sim.scenario.keys import values_by_key
from ground_sim.sim.scenario.loading import PATH_KEYS
from ground_sim.sim.scenario.schema import Scenario

_SHIPPED_FILES = {
    "gravity.earth_file": table_fit.EARTH_FIELD,
    "gravity.moon_file": table_fit.MOON_FIELD,
}
_SAME_ROTATION_RAD = 1e-12  # Above one processor's rounding, and below the IERS's last digit.


class Sources(NamedTuple):
    sha256: dict[str, str]  # Of each file, by the key that names it.
    # At the first and last epochs. The IERS file grows every week, so its digest would not do.
    earth_rotation: list[float]

    def has_rotation_of(self, other: "Sources") -> bool:
        return np.allclose(self.earth_rotation, other.earth_rotation, 0, _SAME_ROTATION_RAD)


def named_files(scenario: Scenario) -> dict[str, Path]:
    values = values_by_key(scenario).items()
    return {
        key: orbit_file(Path(name))
        for key, name in values
        if name and key.rpartition(".")[2] in PATH_KEYS
    }


def files_read(scenario: Scenario) -> dict[str, Path]:
    return _SHIPPED_FILES | named_files(scenario)


def read_sources(scenarios: Sequence[Scenario]) -> list[Sources]:
    digest = cache(_sha256)  # The points mostly share their files.
    return [
        Sources({key: digest(path) for key, path in files_read(each).items()}, _rotation(each))
        for each in scenarios
    ]


def changed_files(scenarios: Sequence[Scenario], sources: Sequence[Sources]) -> list[Path]:
    """Those that no longer hold what `sources` says, or are gone."""
    expected = {
        path: known.sha256[key]
        for scenario, known in zip(scenarios, sources, strict=True)
        for key, path in files_read(scenario).items()
    }
    return [path for path, sha256 in expected.items() if not _still_holds(path, sha256)]


def _still_holds(path: Path, sha256: str) -> bool:
    try:
        return _sha256(path) == sha256
    except InputError:
        return False


def _sha256(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a plain file, and a campaign reads it more than once")
    return hashlib.sha256(read_bytes(path, MAX_FILE_BYTES)).hexdigest()


def _rotation(scenario: Scenario) -> list[float]:
    last_ns = scenario.first_epoch_ns + scenario.cycles * scenario.step_ns
    return [float(each) for each in gcrf_to_itrf(np.array([scenario.start_ns, last_ns])).flat]

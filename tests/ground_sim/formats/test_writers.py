"""What is written is whole, and keeps its names."""

import os
from pathlib import Path

import numpy as np
import pytest

from ground_sim.formats.ccsds.oem import write_oem
from ground_sim.formats.ccsds.tdm import RangeSeries, read_tdm, write_tdm
from ground_sim.formats.flight_plan import AS_GIVEN
from ground_sim.formats.orbits import read_orbit
from ground_sim.od.propagate import propagate
from tests.reference import LEO_STATE, epochs_ns

PIECE = epochs_ns([0]), LEO_STATE[None], None


@pytest.mark.parametrize("name", ["甲星", "Спутник-1", "\u0645\u0627\u0647\u200c\u0648", "N" * 300])
def test_names_survive_propagate_and_match_a_tdm(tmp_path, name):
    folder = tmp_path / os.fsdecode(b"not-utf-8-\xff")
    folder.mkdir()
    write_oem(folder / "a.oem", name, [PIECE], [f"{name[:9]}\nMETA_START"], object_id="2024-048甲")
    assert f"COMMENT {name[:9]} META_START\n" in (folder / "a.oem").read_text(encoding="utf-8")
    propagate(folder / "a.oem", folder / "b.oem", 60 * 10**9, 30 * 10**9, AS_GIVEN)
    orbit = read_orbit(folder / "b.oem")
    assert (orbit.name, orbit.identifier) == (name, "2024-048甲")
    write_tdm(folder / "r.tdm", {("LEO", name): RangeSeries(epochs_ns([0]), np.array([4e8]))})
    assert read_tdm(folder / "r.tdm").participant(orbit.name)


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    path = Path(tmp_path, "a.oem")
    path.write_text("old")
    with pytest.raises(IndexError):
        write_oem(path, "SAT", [PIECE, (epochs_ns([]), np.empty((0, 6)), None)])
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]

"""OEMs and TDMs that are well formed, but repeat or contradict themselves or cannot be right."""

import re

import numpy as np
import pytest

from ground_sim.astro.ephemeris import moon_states
from ground_sim.astro.propagator import Propagator
from ground_sim.common.errors import InputError
from ground_sim.formats.ccsds.oem import read_oem, write_oem
from ground_sim.formats.given_orbits.continuity import split_at_breaks
from ground_sim.formats.trajectory import rtn_axes
from ground_sim.od.case import CaseFiles, load_case
from tests.ground_sim.formats.test_tdm_rows import segment, tracking_of
from tests.reference import EPOCH_NS, LEO_STATE, STEP_NS, epochs_ns, orekit_csv

LINK = "LEO", "DRO-A"
DRO = orekit_csv("dro_arc.csv")[:8]
EPOCHS_NS, STATES = epochs_ns(DRO[:, 0]), DRO[:, 1:7]


def rows(*ranges_km):
    return "".join(f"RANGE = 2023-01-01T00:0{n}:00 {km}\n" for n, km in enumerate(ranges_km))


def orbit_of(folder, *pieces, old="", new=""):
    write_oem(folder / "it.oem", "X", pieces)
    (folder / "it.oem").write_text((folder / "it.oem").read_text().replace(old, new))
    return read_oem(folder / "it.oem")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("more", ["", "TIMETAG_REF = TRANSMIT\n"])
def test_repeats_are_dropped_and_of_conflicting_ranges_none_is_used(tmp_path, order, more):
    segments = [segment(rows(1, 2, 3), more=more), segment(rows(1, 2.05), more=more)]
    tracking = tracking_of(tmp_path, *segments[::order])
    assert tracking.links[LINK].ranges_m.tolist() == [1000, 3000]
    assert tracking.skipped == {
        "RANGE repeated exactly": 1,
        "RANGE in conflict with another at its tag": 2,
    }
    assert re.search("LEO to DRO-A conflict: 1 tags, .* 50 m apart", *tracking.warnings)


def test_a_link_that_is_all_conflict_is_refused_for_it(tmp_path):
    with pytest.raises(InputError, match="conflict: 2 tags"):
        tracking_of(tmp_path, segment(rows(1, 2)), segment(rows(3, 4)))


def test_a_refused_segment_stops_navigation_only_if_its_link_has_nothing_else(tmp_path):
    paths = [tmp_path / f"{name}.oem" for name in ("leo", "dro a", "Dro_B")]
    for path in paths:
        write_oem(path, path.stem, [(EPOCHS_NS, STATES, None)])
    sources = CaseFiles(tmp_path / "it.tdm", *paths)
    to_a, to_b = (segment(rows(1, 2), names=("LEO", name)) for name in ("DRO_A", "DRO  B"))
    relayed = segment(rows(5, 6, 7), "1,2,1,2", ("LEO", "DRO_A"))
    tracking_of(tmp_path, relayed, to_a, to_b)
    case = load_case(sources, STEP_NS)
    assert case.skipped == {"RANGE in a segment that cannot be used": 3}
    assert re.search("line 6: PATH = 1,2,1,2 is relayed.* Ranges skipped: 3", *case.warnings)
    tracking_of(tmp_path, relayed, to_b)
    with pytest.raises(InputError, match="relayed"):
        load_case(sources, STEP_NS)


def test_a_pseudorange_may_be_negative(tmp_path):
    assert tracking_of(tmp_path, segment(rows(-1.5))).links[LINK].ranges_m.tolist() == [-1500]


def test_data_that_belie_the_stated_span_are_warned_of(tmp_path):
    tracking = tracking_of(tmp_path, segment(rows(1, 2), more="STOP_TIME = 2023-01-01\n"))
    assert re.search("line 7: STOP_TIME is .* end at 2023-01-01T00:01:00", *tracking.warnings)
    piece, old = (EPOCHS_NS, STATES, None), "STOP_TIME = 2023-01-01T07:00:00.000"
    assert orbit_of(tmp_path, piece, old=old, new=f"{old[:-3]}9").warnings == []
    (warning,) = orbit_of(tmp_path, piece, old=old, new="STOP_TIME = 2023-01-02").warnings
    assert "the data end at 2023-01-01T07:00:00.000 UTC; is the file cut short?" in warning


def test_segments_that_overlap_and_disagree_are_never_chosen_by_order(tmp_path):
    whole, moved = (EPOCHS_NS, STATES, None), STATES + np.array([50, 0, 0, 0, 0, 0])
    assert orbit_of(tmp_path, whole, whole).warnings == []
    with pytest.raises(InputError, match=r"conflict: .* disagree by 50 m; keep one"):
        orbit_of(tmp_path, whole, (EPOCHS_NS, moved, None))
    orbit = orbit_of(tmp_path, (EPOCHS_NS[4:], moved[4:], None), whole)
    assert re.search("disagree by 50 m; this one starts later", *orbit.warnings)
    np.testing.assert_allclose(orbit.states_at(EPOCHS_NS[5:6])[0], moved[5])


@pytest.mark.parametrize(
    ("states", "cause"),
    [
        (np.array([[5e5, 0, 0, 0, 7600, 0]]), "line 15: this state is inside the Earth, 500 km"),
        (moon_states(EPOCHS_NS[:1]) + np.eye(6)[0] * 1e5, "inside the Moon, 100 km"),
        (STATES * (np.arange(8) != 3)[:, None], "line 18: this state is inside the Earth"),
        (LEO_STATE[None] * np.repeat([1e3, 1], 3), "as if in metres;"),
        (STATES * np.repeat([1, 1e3], 3), "as if in metres a second"),
        (STATES * np.repeat([1, 1e-3], 3), "velocities are too small"),
    ],
)
def test_a_state_that_cannot_be_right_is_refused_with_its_line(tmp_path, states, cause):
    with pytest.raises(InputError, match=cause):
        orbit_of(tmp_path, (EPOCHS_NS[: len(states)], states, None))


def test_an_orbit_about_the_wrong_centre_is_warned_of(tmp_path, table):
    right = orbit_of(tmp_path, (EPOCHS_NS, STATES, None))
    wrong = orbit_of(tmp_path, (EPOCHS_NS, STATES - moon_states(EPOCHS_NS), None))
    assert split_at_breaks(right, Propagator(table))[0].warnings == []
    assert "the centre, the frame" in split_at_breaks(wrong, Propagator(table))[0].warnings[0]


@pytest.mark.parametrize("frame", ["RTN", "ric", "QSW", "RSW", "RSW_INERTIAL"])
def test_each_name_of_the_orbits_frame(tmp_path, frame):
    piece = EPOCHS_NS[:1], STATES[:1], np.diag([4.0, 9, 16, 1, 1, 1])[None]
    old = "\nEPOCH = 2023-01-01T00:00:00.000\n"
    orbit = orbit_of(tmp_path, piece, old=old, new=f"{old}COV_REF_FRAME = {frame}\n")
    axes = rtn_axes(STATES[:1])[0]
    found = axes @ orbit.covariances[EPOCH_NS][:3, :3] @ axes.T
    np.testing.assert_allclose(found, np.diag([4, 9, 16]), atol=1e-9)


def test_no_number_is_written_with_over_sixteen_digits(tmp_path):
    orbit_of(tmp_path, (EPOCHS_NS[:1], STATES[:1], np.full((1, 6, 6), 1 / 3)))
    numbers = re.findall(r"(\d+)\.(\d+)", (tmp_path / "it.oem").read_text())
    assert max(len(whole + part) for whole, part in numbers) == 16

"""What a TDM's metadata make of two-way, differenced and ambiguous ranges."""

import ccsds_ndm
import pytest

from ground_sim.common.errors import InputError
from ground_sim.formats.ccsds.observables import Observable, SignalRoute
from ground_sim.formats.ccsds.tdm import MAX_OBSERVABLES, read_tdm
from tests.ground_sim.formats.test_tdm_rows import C_M_S, segment, tracking_of
from tests.reference import EPOCH_NS, SHARED, needs_shared

ROW = "RANGE = 2023-01-01T00:00:00 1.5\n"


def differenced(first="1,2", second="1,3", more="MODE = SINGLE_DIFF\n"):
    text = segment(ROW, second, more=f"PARTICIPANT_3 = DRO-B\nPATH_1 = {first}\n{more}")
    return text.replace("PATH =", "PATH_2 =")


def test_a_two_way_range_keeps_its_tag_and_has_its_delays_at_each_stop(tmp_path):
    more = (
        "RANGE_UNITS = s\nTIMETAG_REF = TRANSMIT\nRANGE_MODULUS = 2\nCORRECTION_RANGE = -0.5\n"
        "CORRECTIONS_APPLIED = NO\nTRANSMIT_DELAY_1 = 1\nRECEIVE_DELAY_1 = 2\n"
        "TRANSMIT_DELAY_2 = 4\nRECEIVE_DELAY_2 = 8\n"
    )
    ((key, ranges),) = tracking_of(tmp_path, segment(ROW, "2,1,2", more=more)).observed.items()
    assert key == Observable((SignalRoute(("DRO-A", "LEO", "DRO-A"), (4, 3, 8)),), True, 2 * C_M_S)
    assert (ranges.epochs_ns.tolist(), ranges.ranges_m.tolist()) == ([EPOCH_NS], [C_M_S])


@pytest.mark.parametrize("mode", ["MODE = SINGLE_DIFF\n", "mode = single_diff\n", ""])
def test_a_difference_is_the_second_path_less_the_first(tmp_path, mode):
    (key,) = tracking_of(tmp_path, differenced(more=mode)).observed
    assert key.describe() == "from LEO to DRO-B less from LEO to DRO-A"


def test_xml_from_an_independent_library_gives_the_same_observables(tmp_path):
    head = "CREATION_DATE = 2023-01-01T00:00:00\nORIGINATOR = TEST\n"
    two_way = segment(ROW, "1,2,1", more="RANGE_MODULUS = 32768\nRECEIVE_DELAY_2 = 1e-6\n")
    kvn = tracking_of(tmp_path, head, two_way, differenced()).observed
    (tmp_path / "xml").write_text(ccsds_ndm.from_file(str(tmp_path / "it.tdm")).to_str("xml"))
    xml = read_tdm(tmp_path / "xml").observed
    assert list(xml) == list(kvn)
    assert [each.ranges_m.tolist() for each in xml.values()] == [[1500], [1500]]


@pytest.mark.parametrize(
    ("paths", "cause"),
    [
        (("1,2", "1,2"), "the same path"),
        (("1,2,1", "1,3"), "cannot be differenced"),
        (("1,2", "1,3,2"), "PATH_2 = 1,3,2 is relayed"),
        (("1,2", "1,4"), "no PARTICIPANT_4"),
    ],
)
def test_a_difference_that_cannot_serve_is_refused_by_name(tmp_path, paths, cause):
    with pytest.raises(InputError, match=cause):
        tracking_of(tmp_path, differenced(*paths))


def test_a_file_with_endless_kinds_of_segment_is_refused(tmp_path):
    delays = (f"RECEIVE_DELAY_1 = {count}e-9\n" for count in range(MAX_OBSERVABLES + 1))
    with pytest.raises(InputError, match="limit of 1000 different paths"):
        tracking_of(tmp_path, *(segment(ROW, "1,2,1", more=each) for each in delays))


@needs_shared
@pytest.mark.parametrize("suffix", ["txt", "xml"])
def test_orekits_two_way_sample(suffix):
    tracking = read_tdm(SHARED / f"public/ccsds/orekit/TDMExample8.{suffix}")
    ((key, ranges),) = tracking.observed.items()
    assert (key.legs, key.is_difference) == (2, False)
    assert ranges.ranges_m[0] == pytest.approx(4.00165248953670e4 * C_M_S, rel=1e-14)

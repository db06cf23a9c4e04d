"""The check before flying, on every kind of range and on clocks that nobody has set."""

from dataclasses import replace

import numpy as np
import pytest

from flight.interface import BY_NAME
from ground_sim.formats.ccsds.tdm import RangeSeries
from ground_sim.od import tuning
from ground_sim.od.case import CaseFiles, load_case
from ground_sim.od.chief_check import doubts_of_ranges
from ground_sim.od.diagnosis import diagnose
from tests.reference import STEP_NS, epochs_ns
from tests.tracking_files import C_M_S, Formation

TAGS_S = np.arange(300.0, 86_000, 120)
INDICES = {"leo": "1", "dro_a": "2", "dro_b": "3"}
# Each clock has an offset in s, a rate, and an ageing in a day.
UNSET = {"dro_a": (0.54, 1.6e-7, 2e-11), "dro_b": (-0.6, -1.1e-7, -3e-11)}
AGEING = {"dro_a": (2e-5, 1e-10, 3e-11), "dro_b": (-1e-5, 0.0, -3e-11)}
ONE_WAY, DUAL = ["range_a", "range_b"], ["range_a", "range_b", "return_a", "return_b"]


@pytest.fixture(scope="module")
def case(exported):
    names = "ranges.tdm", "leo.oem", "dro_a.oem", "dro_b_initial.oem"
    return load_case(CaseFiles(*(exported / name for name in names)), STEP_NS)


@pytest.fixture
def formation(exported):
    return Formation(exported)


def measured(formation, names, clocks=None, tags_s=TAGS_S):
    """Each tag is read from the clock of the craft that makes it."""

    def ahead_s(craft, times_s):
        offset_s, rate, ageing = (clocks or {}).get(craft, (0.0, 0.0, 0.0))
        return offset_s + rate * times_s + ageing / 86_400 * times_s**2 / 2

    def along_m(stops, is_at_start):
        true_s = tags_s - ahead_s(stops[0 if is_at_start else -1], tags_s)
        path, tag = ",".join(map(INDICES.get, stops)), "TRANSMIT" if is_at_start else "RECEIVE"
        length_m = formation.lengths_m(path, true_s, tag)
        sent_s = true_s if is_at_start else true_s - length_m / C_M_S
        clocks_s = ahead_s(stops[-1], sent_s + length_m / C_M_S) - ahead_s(stops[0], sent_s)
        noise_m = formation.random.normal(0, 0.5, len(tags_s))
        return (length_m + C_M_S * clocks_s) / (len(stops) - 1) + noise_m

    observations = {}
    for key in map(BY_NAME.get, names):
        values_m = along_m(key.route, key.is_tagged_at_start)
        if key.reference:
            values_m -= along_m(key.reference, key.is_tagged_at_start)
        observations[key] = RangeSeries(epochs_ns(tags_s), values_m)
    return observations


def checked(case, observations):
    return diagnose(replace(case, observations=observations), tuning.checked({}), (1.0, 1.0))


def causes(case, observations):
    return " ".join(each.text for each in checked(case, observations).findings)


def made_late(observations, name, late_s):
    ranges = observations[BY_NAME[name]]
    return observations | {
        BY_NAME[name]: replace(ranges, epochs_ns=ranges.epochs_ns + round(late_s * 1e9))
    }


@pytest.mark.parametrize("clocks", [{}, AGEING, UNSET], ids=["true", "ageing", "unset"])
@pytest.mark.parametrize(
    "names",
    [
        ONE_WAY,
        DUAL,
        ["two_way_a", "two_way_b"],
        ["range_a", "two_way_b"],
        ["return_difference"],
        ["sent_two_way_difference"],
    ],
    ids=" ".join,
)
def test_sound_ranges_of_any_kind_and_any_clock_pass(case, formation, names, clocks):
    observations = measured(formation, names, clocks)
    found = checked(case, observations)
    assert found.findings == []
    assert list(doubts_of_ranges(case, tuning.Options(), 0.0, found.chief_samples)) == []


def test_unset_clocks_pass_when_the_links_are_on_for_part_of_the_day(case, formation):
    tags_s = TAGS_S[TAGS_S % 28_800 < 7200]
    assert causes(case, measured(formation, DUAL, UNSET, tags_s)) == ""


@pytest.mark.parametrize("names", [ONE_WAY, DUAL], ids=len)
def test_the_leos_clock_moves_only_the_tags_that_the_leo_makes(case, formation, names):
    assert causes(case, measured(formation, names, {"leo": (0.3, 1e-8, 0.0)})) == ""


@pytest.mark.parametrize("names", [DUAL, ONE_WAY])
def test_an_offset_is_dro_as_own_only_if_it_is_in_the_tags_too(case, formation, names):
    assert checked(case, measured(formation, names, UNSET)).is_offset_chiefs_own
    of_leo = measured(formation, names, {"leo": (0.3, 1e-8, 0.0)})
    assert not checked(case, of_leo).is_offset_chiefs_own


@pytest.mark.parametrize(
    ("names", "clocks", "late", "late_s", "cause"),
    [
        (ONE_WAY, UNSET, "range_a", 18.0, "GPS time and UTC"),
        (ONE_WAY, UNSET, "range_b", 1.0, "one receiver's tags"),
        (DUAL, UNSET, "range_b", 0.003, "one receiver's tags"),
        (DUAL, UNSET, "return_a", 1.2, "ranges from DRO-A are 1.2 s late"),
        (["two_way_a", "two_way_b"], {}, "two_way_a", -2.4, "about a round trip"),
        (["own_two_way_a", "own_two_way_b"], {}, "own_two_way_b", 1.0, "two-way ranges of DRO-B"),
    ],
)
def test_wrong_tags_are_still_found(case, formation, names, clocks, late, late_s, cause):
    assert cause in causes(case, made_late(measured(formation, names, clocks), late, late_s))


@pytest.mark.parametrize("names", [ONE_WAY, ["two_way_a", "two_way_b"]], ids=" ".join)
def test_exchanged_links_are_found_whatever_the_clocks(case, formation, names):
    observations = measured(formation, names, UNSET)
    exchanged = dict(zip(observations, reversed(observations.values()), strict=True))
    assert "exchanged" in causes(case, exchanged)


def test_two_way_ranges_show_an_error_of_dro_as_orbit_along_the_line_of_sight(case, formation):
    observations = measured(formation, ["two_way_a", "two_way_b"])
    longer = {
        key: replace(each, ranges_m=each.ranges_m + 100) for key, each in observations.items()
    }
    (doubt,) = doubts_of_ranges(case, tuning.Options(), 0.0, checked(case, longer).chief_samples)
    assert "100 m from its given orbit, along the line of sight" in doubt

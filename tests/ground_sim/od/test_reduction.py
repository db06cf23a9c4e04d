"""Two-way, differenced and ambiguous ranges, against light times that scipy's splines give."""

import numpy as np
import pytest

from ground_sim.common.errors import InputError
from ground_sim.formats.ccsds.oem import read_oem, write_oem
from ground_sim.od.case import CaseFiles, load_case
from ground_sim.od.reduction.mixing import OF_ANOTHER_KIND
from ground_sim.od.reduction.reducing import reduced
from ground_sim.od.tuning import Options, choices
from tests.ground_sim.od.test_external import FILES
from tests.reference import EPOCH_NS, STEP_NS
from tests.tracking_files import Formation, write

TAGS_S = np.arange(300.0, 30_000, 60)
TWO_WAY, DIFFERENCE = ["1,2,1", "1,3,1"], ["1,2 1,3"]


@pytest.fixture(scope="module")
def formation(exported):
    return Formation(exported)


def reduce(files, *segments, **options):
    write(files / "ranges.tdm", *segments)
    sources = CaseFiles(*(files / name for name in FILES.values()))
    return reduced(load_case(sources, STEP_NS), Options(**options))


def exact(formation, paths, tags_s=TAGS_S, **form):
    return [formation.segment(each, tags_s, noise_m=0.0, **form) for each in paths]


def errors_m(formation, case, name="range_b", path="1,3"):
    ranges = case.ranges[name]
    return np.abs(ranges.ranges_m - formation.lengths_m(path, (ranges.epochs_ns - EPOCH_NS) / 1e9))


def observed_errors_m(formation, measurement, ranges):
    numbers = {"leo": "1", "dro_a": "2", "dro_b": "3"}
    tags_s = (ranges.epochs_ns - EPOCH_NS) / 1e9
    tag = "TRANSMIT" if measurement.is_tagged_at_start else "RECEIVE"
    lengths_m = [
        formation.lengths_m(",".join(map(numbers.get, stops)), tags_s, tag) / (len(stops) - 1)
        for stops in (measurement.route, measurement.reference)
        if stops
    ]
    return np.abs(ranges.ranges_m - lengths_m[0] + sum(lengths_m[1:]))


def spoil_guess(files, change):
    (arc,) = read_oem(files / "dro_b_initial.oem").arcs
    write_oem(files / "dro_b_initial.oem", "DRO-B", [(arc.epochs_ns, arc.states + change, None)])


@pytest.mark.parametrize(
    ("paths", "form"),
    [
        (TWO_WAY, {"hold_s": 2e-3, "units": "s"}),
        (TWO_WAY, {"tag": "TRANSMIT", "scale": 0.5, "modulus_m": 2e4}),
        (["2,1,2", "3,1,3"], {"scale": 0.5, "hold_s": 2e-3}),
        (["2,1,2", "3,1,3"], {"tag": "TRANSMIT", "modulus_m": 6.5e8}),
        (DIFFERENCE, {"tag": "TRANSMIT"}),
        (["1,3 1,2"], {"modulus_m": 1e4}),
        (["2,1 3,1"], {}),
        (["1,2,1 1,3,1"], {"scale": 0.5}),
        (["1,2", "1,3"], {"tag": "TRANSMIT", "modulus_m": 1e4}),
    ],
    ids=str,
)
def test_each_kind_comes_to_the_one_way_ranges(files, formation, paths, form):
    case = reduce(files, *exact(formation, paths, **form))
    assert (case.warnings[1:], sum(case.skipped.values())) == ([], 0)
    assert errors_m(formation, case, "range_a", "1,2").max() < 0.002
    assert errors_m(formation, case)[150:].max() < 0.005
    for measurement, ranges in case.observations.items():
        assert observed_errors_m(formation, measurement, ranges).max() < 0.002
    assert any("half of" in each for each in case.remarks) == ("scale" in form)


def test_a_delay_that_the_file_does_not_declare_stays_in_both_ranges(files, formation):
    case = reduce(files, *exact(formation, TWO_WAY, plus_m=600.0, modulus_m=1e5))
    np.testing.assert_allclose(errors_m(formation, case), 300.0, atol=0.1)


def test_of_two_ranges_from_both_ends_at_once_one_is_kept(files, formation):
    case = reduce(files, *exact(formation, [*TWO_WAY, "3,1,3"]))
    assert len(case.ranges["range_b"].epochs_ns) == sum(case.skipped.values()) == len(TAGS_S)


def test_return_ranges_with_a_modulus_keep_their_path(files, formation):
    case = reduce(files, *exact(formation, ["1,2", "1,3", "2,1", "3,1"], modulus_m=1e5))
    assert errors_m(formation, case, "return_b", "3,1").max() < 0.002


def test_a_poor_first_guess_leaves_no_trace_in_two_way_ranges(files, formation):
    spoil_guess(files, [2e5, -2e5, 1e5, 10, -10, 10])
    assert errors_m(formation, reduce(files, *exact(formation, TWO_WAY)))[200:].max() < 0.01


def test_a_modulus_is_followed_past_outliers_and_a_gap_as_the_guess_drifts_off(files, formation):
    spoil_guess(files, [0, 0, 0, 0.6, 0.6, 0.6])
    tags_s = np.delete(TAGS_S, slice(150, 300))
    wild_m = np.where(np.arange(len(tags_s)) % 17 == 8, 900.0, 0.0)
    segments = exact(formation, DIFFERENCE, tags_s, modulus_m=1e4, plus_m=wild_m)
    case = reduce(files, *segments, settings={"velocity_sigma_m_s": 1.0})
    np.testing.assert_allclose(errors_m(formation, case), wild_m, atol=0.01)


def burnt(formation, modulus_m, gap):
    """As if DRO-B made an unlisted burn of 1 m/s along the line of sight, where any gap begins."""
    tags_s = np.delete(TAGS_S, gap)
    ramp_m = (tags_s - TAGS_S[gap.start]).clip(0)
    of_b = exact(formation, ["1,3,1"], tags_s, modulus_m=modulus_m, plus_m=2 * ramp_m)
    return [*exact(formation, ["1,2,1"], modulus_m=modulus_m), *of_b], ramp_m


def test_a_modulus_is_followed_through_a_burn_unless_a_gap_hides_it(files, formation):
    segments, ramp_m = burnt(formation, 4e4, slice(150, 150))
    np.testing.assert_allclose(errors_m(formation, reduce(files, *segments)), ramp_m, atol=2)
    with pytest.raises(InputError, match="cannot be resolved safely"):
        reduce(files, *burnt(formation, 2e4, slice(60, 400))[0])


@pytest.mark.parametrize(
    ("paths", "modulus_m", "clock"),
    [(TWO_WAY, 6e3, None), (DIFFERENCE, 3e3, None), (["1,2", "1,3"], 3e5, "quartz")],
)
def test_a_modulus_within_the_doubt_of_the_guess_or_the_clocks_is_not_guessed(
    files, formation, paths, modulus_m, clock
):
    with pytest.raises(InputError, match=r"line \d+: RANGE_MODULUS cannot be resolved safely"):
        reduce(files, *exact(formation, paths, modulus_m=modulus_m), clock=clock)


def test_two_way_ranges_need_no_clock_model_and_no_room_for_one(files, formation):
    case = reduce(files, *exact(formation, TWO_WAY, modulus_m=1e5), clock="quartz")
    assert {each.clock for each in choices(case, Options(clock="quartz"), False)} == {"tied"}


def test_differences_come_with_the_radiation_pressure_that_dro_a_shows(files, formation):
    segments = exact(formation, DIFFERENCE, np.arange(300.0, 86_000, 600))
    cr, sigma = reduce(files, *segments, settings={"area_to_mass_m2_kg": [0.01] * 3}).basis.chief_cr
    assert cr == pytest.approx(2.6, abs=3 * sigma)
    assert sigma < 0.01


def test_a_difference_beside_its_own_ranges_is_not_counted_twice(files, formation):
    case = reduce(files, *exact(formation, ["1,2", "1,3", *DIFFERENCE]))
    assert case.skipped[OF_ANOTHER_KIND] == len(case.ranges["range_b"].epochs_ns) == len(TAGS_S)
    assert not case.basis.is_differenced


def test_kinds_in_turn_are_joined_unless_free_clocks_part_them(files, formation):
    early, late = TAGS_S[:200], TAGS_S[200:]
    segments = *exact(formation, ["1,2", "1,3"], early), *exact(formation, TWO_WAY, late)
    assert len(reduce(files, *segments).ranges["range_b"].epochs_ns) == len(TAGS_S)
    assert reduce(files, *segments, clock="atomic").skipped[OF_ANOTHER_KIND] == 2 * len(early)

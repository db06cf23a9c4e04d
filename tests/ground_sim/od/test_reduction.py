"""Two-way, differenced and ambiguous ranges, against light times that scipy's splines give."""

import numpy as np
import pytest

from flight.interface import BY_NAME
from ground_sim.common.errors import InputError
from ground_sim.formats.ccsds.oem import read_oem, write_oem
from ground_sim.od.case import CaseFiles, load_case
from ground_sim.od.choosing import choices
from ground_sim.od.reduction.left_out import OF_ANOTHER_KIND
from ground_sim.od.reduction.reducing import reduced
from ground_sim.od.tuning import Options
from tests.ground_sim.od.test_external import FILES
from tests.reference import EPOCH_NS, STEP_NS
from tests.tracking_files import C_M_S, Formation, segment, write

TAGS_S = np.arange(300.0, 30_000, 60)
TWO_WAY, DIFFERENCE = ["1,2,1", "1,3,1"], ["1,2 1,3"]
OWN_TWO_WAY = ["2,1,2", "3,1,3"]


@pytest.fixture(scope="module")
def formation(exported):
    return Formation(exported)


def reduce(files, *segments, **options):
    write(files / "ranges.tdm", *segments)
    sources = CaseFiles(*(files / name for name in FILES.values()))
    return reduced(load_case(sources, STEP_NS), Options(**options))


def exact(formation, paths, tags_s=TAGS_S, **form):
    return [formation.segment(each, tags_s, noise_m=0.0, **form) for each in paths]


def errors_m(formation, case, name):
    """How far one measurement's values are from the light times at their tags."""
    measurement, numbers = BY_NAME[name], {"leo": "1", "dro_a": "2", "dro_b": "3"}
    ranges = case.observations[measurement]
    tags_s = (ranges.epochs_ns - EPOCH_NS) / 1e9
    tag = "TRANSMIT" if measurement.is_tagged_at_start else "RECEIVE"
    lengths_m = [
        formation.lengths_m(",".join(map(numbers.get, stops)), tags_s, tag) / (len(stops) - 1)
        for stops in (measurement.route, measurement.reference)
        if stops
    ]
    return np.abs(ranges.ranges_m - lengths_m[0] + sum(lengths_m[1:]))


def counts(case):
    return {key.name: len(each.epochs_ns) for key, each in case.observations.items()}


def spoil_guess(files, change):
    (arc,) = read_oem(files / "dro_b_initial.oem").arcs
    write_oem(files / "dro_b_initial.oem", "DRO-B", [(arc.epochs_ns, arc.states + change, None)])


@pytest.mark.parametrize(
    ("paths", "form", "names"),
    [
        (TWO_WAY, {"hold_s": 2e-3, "units": "s"}, "two_way_a two_way_b"),
        (TWO_WAY, {"tag": "TRANSMIT", "scale": 0.5, "modulus_m": 2e4}, "two_way_a two_way_b"),
        (TWO_WAY, {"tag": "TRANSMIT", "hold_s": 0.05}, "two_way_a two_way_b"),
        (OWN_TWO_WAY, {"scale": 0.5, "hold_s": 2e-3}, "own_two_way_a own_two_way_b"),
        (OWN_TWO_WAY, {"tag": "TRANSMIT", "modulus_m": 6.5e8}, "own_two_way_a own_two_way_b"),
        (DIFFERENCE, {"tag": "TRANSMIT"}, "sent_difference"),
        (["1,3 1,2"], {"modulus_m": 1e4}, "difference"),
        (["2,1 3,1"], {}, "return_difference"),
        (["1,2,1 1,3,1"], {"scale": 0.5}, "two_way_difference"),
        (["1,2", "1,3"], {"tag": "TRANSMIT", "modulus_m": 1e4}, "range_a range_b"),
        (["1,2", "1,3", "2,1", "3,1"], {"modulus_m": 1e5}, "range_a range_b return_a return_b"),
    ],
    ids=str,
)
def test_each_kind_becomes_its_own_measurement(files, formation, paths, form, names):
    case = reduce(files, *exact(formation, paths, **form))
    assert (case.warnings[2:], case.skipped) == ([], {})
    assert counts(case) == dict.fromkeys(names.split(), len(TAGS_S))
    for name in names.split():
        assert errors_m(formation, case, name).max() < 0.002
    assert any("half of" in each for each in case.remarks) == ("scale" in form)


def test_a_difference_allows_for_receivers_that_have_different_delays(files, formation):
    delay_s = 1e-3  # The range to DRO-A changes by up to 7 m in this time.
    to_a_m = formation.lengths_m("1,2", TAGS_S - delay_s) + delay_s * C_M_S
    values_m = formation.lengths_m("1,3", TAGS_S) - to_a_m
    case = reduce(files, segment(["1,2", "1,3"], TAGS_S, values_m, {"RECEIVE_DELAY_2": delay_s}))
    assert errors_m(formation, case, "difference").max() < 0.002


def test_a_delay_that_the_file_does_not_declare_stays_in_both_ranges(files, formation):
    case = reduce(files, *exact(formation, TWO_WAY, plus_m=600.0, modulus_m=1e5))
    for name in ("two_way_a", "two_way_b"):
        np.testing.assert_allclose(errors_m(formation, case, name), 300.0, atol=0.002)


def test_two_way_ranges_from_both_ends_at_once_are_all_kept(files, formation):
    case = reduce(files, *exact(formation, [*TWO_WAY, "3,1,3"]))
    assert counts(case) == dict.fromkeys(("two_way_a", "two_way_b", "own_two_way_b"), len(TAGS_S))


def test_a_poor_first_guess_leaves_no_trace_in_two_way_ranges(files, formation):
    spoil_guess(files, [2e5, -2e5, 1e5, 10, -10, 10])
    case = reduce(files, *exact(formation, TWO_WAY, hold_s=2e-3))
    assert errors_m(formation, case, "two_way_b").max() < 0.002


def test_a_modulus_is_followed_past_outliers_and_a_gap_as_the_guess_drifts_off(files, formation):
    spoil_guess(files, [0, 0, 0, 0.6, 0.6, 0.6])
    tags_s = np.delete(TAGS_S, slice(150, 300))
    wild_m = np.where(np.arange(len(tags_s)) % 17 == 8, 900.0, 0.0)
    segments = exact(formation, DIFFERENCE, tags_s, modulus_m=1e4, plus_m=wild_m)
    case = reduce(files, *segments, settings={"velocity_sigma_m_s": 1.0})
    np.testing.assert_allclose(errors_m(formation, case, "difference"), wild_m, atol=0.01)


def burnt(formation, modulus_m, gap):
    """As if DRO-B made an unlisted burn of 1 m/s along the line of sight, where any gap begins."""
    tags_s = np.delete(TAGS_S, gap)
    ramp_m = (tags_s - TAGS_S[gap.start]).clip(0)
    of_b = exact(formation, ["1,3,1"], tags_s, modulus_m=modulus_m, plus_m=2 * ramp_m)
    return [*exact(formation, ["1,2,1"], modulus_m=modulus_m), *of_b], ramp_m


def test_a_modulus_is_followed_through_a_burn_unless_a_gap_hides_it(files, formation):
    segments, ramp_m = burnt(formation, 4e4, slice(150, 150))
    case = reduce(files, *segments)
    np.testing.assert_allclose(errors_m(formation, case, "two_way_b"), ramp_m, atol=0.01)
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


def test_a_modulus_is_followed_through_a_clock_step(files, formation):
    step_m = np.where(TAGS_S > 15_000, 2000.0, 0.0)
    of_b = exact(formation, ["1,3"], modulus_m=1e5, plus_m=step_m)
    case = reduce(files, *exact(formation, ["1,2"], modulus_m=1e5), *of_b)
    np.testing.assert_allclose(errors_m(formation, case, "range_b"), step_m, atol=0.01)


def test_ranges_that_are_left_out_are_listed_as_the_filter_would_have_had_them(files, formation):
    tags_s = np.append(TAGS_S, 80_000.0)  # The last comes too long after a burn to be resolved.
    ramp_m = (tags_s - 25_000).clip(0)
    of_b = exact(formation, ["1,3,1"], tags_s, modulus_m=4e4, plus_m=2 * ramp_m)
    write(files / "ranges.tdm", *exact(formation, ["1,2,1"], tags_s), *of_b)
    sources = CaseFiles(*(files / name for name in FILES.values()), start_ns=EPOCH_NS + 330 * 10**9)
    listed = reduced(load_case(sources, STEP_NS), Options()).left_out.observations()
    assert [(each.type, each.receiver, each.fate) for each in listed] == [
        ("two_way_range", "DRO-A", "outside_span"),
        ("two_way_range", "DRO-B", "outside_span"),
        ("two_way_range", "DRO-B", "unresolved"),
    ]
    assert listed[0].observed_m == pytest.approx(
        formation.lengths_m("1,2,1", tags_s)[0] / 2, abs=1e-3
    )


@pytest.mark.parametrize(
    ("beside", "kept", "left_out"),
    [
        (["1,2", "1,3"], "range_a range_b", "difference"),
        (["1,2"], "difference", "range"),
        (["1,3"], "difference", "range"),
        (TWO_WAY, "difference two_way_a two_way_b", None),
    ],
)
def test_a_difference_is_not_fused_with_the_ranges_that_it_may_be_formed_from(
    files, formation, beside, kept, left_out
):
    case = reduce(files, *exact(formation, [*beside, *DIFFERENCE]))
    assert counts(case) == dict.fromkeys(kept.split(), len(TAGS_S))
    listed = [(each.type, each.fate) for each in case.left_out.observations()]
    assert listed == ([(left_out, "other_kind")] * len(TAGS_S) if left_out else [])
    assert case.skipped.get(OF_ANOTHER_KIND, 0) == len(listed)


def test_the_differential_filter_gets_one_pair_of_like_ranges_in_each_cycle(files, formation):
    segments = (
        *exact(formation, ["1,2", "1,3"], TAGS_S[:200]),
        *exact(formation, TWO_WAY, TAGS_S[150:]),
    )
    whole = {"range_a": 200, "range_b": 200, "two_way_a": 345, "two_way_b": 345}
    assert counts(reduce(files, *segments)) == whole
    case = reduce(files, *segments, settings={"filter": "differential"})
    assert counts(case) == whole | {"range_a": 150, "range_b": 150}

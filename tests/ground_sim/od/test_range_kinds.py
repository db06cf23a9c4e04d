"""`dronav navigate` on two-way, differenced and mixed ranges."""

import csv
import shutil

import numpy as np
import pytest

from flight import recording
from flight.interface import BY_NAME, MEASUREMENTS
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.formats.ccsds.oem import read_oem
from ground_sim.formats.ccsds.tdm import read_tdm
from tests import flight_like
from tests.ground_sim.od.test_external import navigate, scored
from tests.ground_sim.od.test_reduction import spoil_guess
from tests.programs import dronav, summary
from tests.reference import EPOCH_NS, SHARED, needs_shared
from tests.tracking_files import Formation, segment, write

TAGS_S = np.arange(300.0, 30_000, 60)


def ranged(files, *paths, **form):
    formation = Formation(files)
    write(files / "ranges.tdm", *(formation.segment(each, TAGS_S, **form) for each in paths))
    return files


def is_honest(result):
    is_near = result["position_rms_m"] < 2 * result["position_sigma_rms_m"]
    return result["trusted"] and is_near and result["nees_mean"] < 15


def test_two_way_ranges_are_navigated_and_the_reading_is_told(files, tmp_path):
    printed = navigate(ranged(files, "1,2,1", "1,3,1", scale=0.5), tmp_path / "out")
    assert "990 two-way ranges as half of the round trip" in printed


def test_the_joint_filter_takes_differences_as_they_are_even_in_replay(files, tmp_path):
    result = scored(
        ranged(files, "1,3 1,2"), tmp_path / "out", "--filter", "joint", "--clock", "tied"
    )
    assert is_honest(result)
    assert result["messages"]["ranges"]["used"] == len(TAGS_S)
    dronav("replay", tmp_path / "out", "--out", tmp_path / "again")
    assert summary(tmp_path / "again")["cycles_that_differ"] == 0
    entries = recording.Reader(tmp_path / "out" / recording.FOLDER)
    frames = filter(None, map(recording.Player().play, entries))
    innovations = Solutions.from_frames(dict(enumerate(frames))).innovations
    ranges = innovations[[not MEASUREMENTS[code].is_fix for code in innovations["measurement"]]]
    assert set(ranges["measurement"]) == {BY_NAME["difference"].code}
    assert 0.8 < np.std(ranges["value_m"] / ranges["sigma_m"]) < 1.2


@pytest.mark.parametrize(
    ("paths", "form", "options", "cause"),
    [
        (["1,2 1,3"], {}, ["--filter", "subtraction"], "needs DRO-B's own ranges"),
        (["1,2", "1,3,1"], {}, ["--filter", "differential"], "DRO-A has no ranges of the kind"),
        (["1,2 1,3"], {"scale": -1}, [], "PATH_2 less PATH_1"),
        (["1,2,1", "1,3,1"], {"scale": 1e3}, [], "1000 times too long"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(files, tmp_path, paths, form, options, cause):
    printed = navigate(ranged(files, *paths, **form), tmp_path / "out", *options, status=2)
    assert cause in " ".join(printed.split())
    assert not (tmp_path / "out").exists()


def test_the_argument_of_release_2_for_differences_changes_no_solution(files, tmp_path):
    ranged(files, "1,2 1,3")
    plain = scored(files, tmp_path / "plain", "--filter", "joint", "--clock", "tied")
    old = scored(files, tmp_path / "old", "--clock", "tied", "--set", "differenced_ranges=true")
    assert old["solution_sha256"] == plain["solution_sha256"]


def test_dro_as_given_orbit_is_followed_through_its_burn(files, tmp_path):
    write(files / "ranges.tdm", Formation(files).segment("1,2 1,3", np.arange(300.0, 86_000, 60)))
    result = scored(files, tmp_path / "out", "--filter", "joint", "--clock", "tied")
    assert is_honest(result)
    assert result["events"]["burn_applied"] == 1
    assert "innovation_alarm" not in result["events"]


def test_a_delay_that_two_way_ranges_share_is_estimated(files, tmp_path):
    result = scored(
        ranged(files, "1,2,1", "1,3,1", plus_m=70.0), tmp_path / "out", "--filter", "joint"
    )
    assert is_honest(result)
    assert result["settings"]["two_way_delay_sigma_m"] > 100.0
    assert result["messages"]["ranges"]["gated"] == 0


def test_a_gated_difference_is_listed_with_its_own_value(files, tmp_path):
    formation = Formation(files)
    values_m = formation.lengths_m("1,3", TAGS_S) - formation.lengths_m("1,2", TAGS_S)
    values_m[300] += 500.0
    write(files / "ranges.tdm", segment(["1,2", "1,3"], TAGS_S, values_m))
    navigate(files, tmp_path / "out", "--filter", "joint", "--clock", "tied")
    (row,) = csv.DictReader((tmp_path / "out/observations.csv").read_text().splitlines())
    assert (row["type"], row["fate"]) == ("difference", "gated")
    assert float(row["observed_m"]) == pytest.approx(values_m[300], abs=1e-5)
    assert float(row["residual_m"]) == pytest.approx(500.0, abs=1.0)


@pytest.fixture(scope="module")
def far_pair(tmp_path_factory):
    """Eight days of a far pair, in a world that has no planets and no relativity."""
    out, span = tmp_path_factory.mktemp("far"), ("--days", 8, "--warmup-days", 0)
    dronav("run", "far", *span, "--filter", "joint", "--transport", "direct", "--out", out)
    return out / "tracking"


@pytest.mark.parametrize(
    ("paths", "form", "options"),
    [
        (["1,2,1", "1,3"], {}, ["--clock", "atomic"]),
        (["1,2 1,3"], {}, ["--clock", "atomic"]),
        (["1,3,1"], {"plus_m": 600.0}, []),
        pytest.param(["1,2", "1,3,1"], {}, [], marks=pytest.mark.long),
        pytest.param(["1,2,1", "1,3"], {}, [], marks=pytest.mark.long),
    ],
    ids=str,
)
def test_unlike_kinds_free_clocks_and_hidden_delays_are_honest(
    far_pair, tmp_path, paths, form, options
):
    files = shutil.copytree(far_pair, tmp_path / "in")
    formation, tags_s = Formation(files), np.arange(300.0, 690_000, 120)
    write(files / "ranges.tdm", *(formation.segment(each, tags_s, **form) for each in paths))
    assert is_honest(scored(files, tmp_path / "out", "--step", 120, *options))


@needs_shared
@pytest.mark.long
@pytest.mark.parametrize(("pair", "clock"), [("near", "atomic"), ("far", "quartz")])
def test_differences_show_how_steady_the_clocks_are(tmp_path, pair, clock):
    files = flight_like.made(tmp_path, flight_like.ORBITS, pair, 1, 60, clock)
    to_a, to_b = read_tdm(files / "one_way.tdm").links.values()
    tags_ns, a, b = np.intersect1d(to_a.epochs_ns, to_b.epochs_ns, return_indices=True)
    values_m = to_b.ranges_m[b] - to_a.ranges_m[a]
    write(files / "ranges.tdm", segment(["1,2", "1,3"], (tags_ns - EPOCH_NS) / 1e9, values_m))
    result = scored(files, tmp_path / "out", "--chief-sigma", 20, "--burns", files / "burns.csv")
    assert result["clock"] == clock
    assert is_honest(result)


def orekits(folder):
    source = SHARED / "reference/tracking"
    return shutil.copytree(source, folder / "in", copy_function=shutil.copyfile)


@needs_shared
def test_a_start_that_is_out_by_a_whole_modulus_is_found_out(tmp_path):
    files = orekits(tmp_path)
    formation, tags_s = Formation(files), np.arange(300.0, 350_000, 240)
    write(files / "ranges.tdm", formation.segment("1,2 1,3", tags_s, modulus_m=2e4))
    outward = read_oem(files / "dro_b_initial.oem").first_state()[1][:3]
    spoil_guess(files, [*(2e4 * outward / np.linalg.norm(outward)), 0, 0, 0])
    printed = navigate(files, tmp_path / "out", status=2)
    assert "too far out to have resolved RANGE_MODULUS" in " ".join(printed.split())


@needs_shared
@pytest.mark.long
@pytest.mark.parametrize("name", ["differential", "joint"])
def test_orekits_formation_is_found_within_twice_its_one_way_error(tmp_path, name):
    files = orekits(tmp_path)
    one_way_m = scored(files, tmp_path / "one-way", "--filter", name)["position_rms_m"]
    to_a, to_b = read_tdm(files / "ranges.tdm").links.values()
    tags_ns, a, b = np.intersect1d(to_a.epochs_ns, to_b.epochs_ns, return_indices=True)
    tags_s, formation = (tags_ns - EPOCH_NS) / 1e9, Formation(files)
    kinds = {
        "two-way": [formation.segment(path, tags_s, modulus_m=1e5) for path in ("1,2,1", "1,3,1")],
        "differenced": [segment(["1,2", "1,3"], tags_s, to_b.ranges_m[b] - to_a.ranges_m[a])],
    }
    for kind, segments in kinds.items():
        write(files / "ranges.tdm", *segments)
        result = scored(files, tmp_path / kind, "--filter", name)
        keys = "position_rms_m", "position_sigma_rms_m", "nees_mean"
        print(f"\n{name}, {kind}:", *(f"{result[key]:.2f}" for key in keys), f"({one_way_m:.2f})")
        assert is_honest(result)
        assert result["position_rms_m"] < 2 * one_way_m

"""`dronav navigate` on two-way, differenced and mixed ranges."""

import shutil

import numpy as np
import pytest

from flight import recording
from flight.interface import BY_NAME
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.formats.ccsds.oem import read_oem
from ground_sim.formats.ccsds.tdm import read_tdm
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


def test_the_joint_filter_shows_and_counts_no_made_up_range_even_in_replay(files, tmp_path):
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
    ranges = innovations[~np.isin(innovations["measurement"], [3, 4, 5])]  # The rest are fixes.
    assert set(ranges["measurement"]) == {BY_NAME["difference"].code}
    assert 0.8 < np.std(ranges["value_m"] / ranges["sigma_m"]) < 1.2


@pytest.mark.parametrize(
    ("paths", "form", "options", "cause"),
    [
        (["1,2 1,3"], {}, ["--filter", "subtraction"], "needs DRO-B's own ranges"),
        (["1,2", "1,3,1"], {}, ["--filter", "joint"], "DRO-A has no ranges of the kind"),
        (["1,2 1,3"], {"scale": -1}, [], "PATH_2 less PATH_1"),
        (["1,2,1", "1,3,1"], {"scale": 1e3}, [], "1000 times too long"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(files, tmp_path, paths, form, options, cause):
    printed = navigate(ranged(files, *paths, **form), tmp_path / "out", *options, status=2)
    assert cause in " ".join(printed.split())
    assert not (tmp_path / "out").exists()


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

"""`dronav navigate` and `dronav propagate`."""

import re

import numpy as np
import pytest

from ground_sim.astro.propagator import Propagator
from ground_sim.formats.ccsds.oem import read_oem, write_oem
from ground_sim.formats.ccsds.tdm import RangeSeries, write_tdm
from tests.programs import dronav, summary
from tests.reference import (
    DRO_STATE,
    LEO_STATE,
    SHARED,
    SURFACE,
    epochs_ns,
    needs_shared,
    orekit_csv,
)

FILES = {
    "ranges": "ranges.tdm",
    "leo": "leo.oem",
    "chief": "dro_a.oem",
    "initial": "dro_b_initial.oem",
}
ARTEMIS = SHARED / "public/flown/artemis1_orion_asflown_to_20221201.oem"


def navigate(files, out, *options, status=0):
    sources = [part for key, name in FILES.items() for part in (f"--{key}", files / name)]
    return dronav("navigate", *sources, "--out", out, *options, status=status)


def scored(files, out, *options):
    navigate(files, out, "--truth", files / "dro_b_truth.oem", *options)
    return summary(out)


@pytest.mark.parametrize("name", ["differential", "joint"])
def test_a_runs_export_can_be_navigated(exported, tmp_path, name):
    result = scored(exported, tmp_path, "--filter", name)
    assert result["position_rms_m"] < 40
    assert result["nees_mean"] < 20
    assert "a burn of 0.2236 m/s from one segment to the next" in result["warnings"][0]
    assert "innovation_alarm" not in result["events"]
    trajectory = read_oem(tmp_path / "dro_b.oem")
    assert len(trajectory.covariances) == len(trajectory.arcs[0].epochs_ns) == result["cycles"]


def test_with_its_list_of_burns_a_runs_export_gives_no_warning(exported, tmp_path):
    result = scored(exported, tmp_path, "--burns", exported / "burns.csv")
    assert result["warnings"] == []
    assert "a burn of 0.2236 m/s" in result["tracking"][0]


def test_a_burn_or_a_jump_inside_a_segment_is_reported_and_not_smoothed_over(files, tmp_path):
    before, after = read_oem(files / "dro_a.oem").arcs
    epochs = np.append(before.epochs_ns[:-5:10], after.epochs_ns[4::4])
    states = np.vstack([before.states[:-5:10], after.states[4::4]])
    states[-20:, 2] += 300
    write_oem(files / "dro_a.oem", "DRO-A", [(epochs, states, None)])
    navigate(files, tmp_path / "out", status=1)
    result = summary(tmp_path / "out")
    assert "DRO-A's OEM jumps by 300 m" in result["doubts"][0]
    assert scored(files, tmp_path / "wider", "--chief-sigma", 200)["trusted"]
    assert re.search("a burn of 0.22.* m/s inside a segment", result["warnings"][0])
    assert "a jump of 300 m" in result["warnings"][1]
    assert result["skipped"]["RANGE in a gap, burn or jump of an OEM"] > 0
    assert result["events"]["burn_applied"] == 1


@pytest.mark.parametrize("name", ["differential", "joint"])
def test_ranges_off_the_grid_and_tagged_apart(table, tmp_path, name):
    propagator, random = Propagator(table), np.random.default_rng(3)
    offset = np.array([2e4, -3e4, 1e4, 0.1, 0.05, 0])

    def fly(state, seconds):
        return propagator.orbit("", state, epochs_ns([0, *seconds]), np.array(SURFACE))[1:]

    links, grid = {}, np.arange(0, 50_000, 60)
    for who, state, first_s, step_s in (
        ("A", DRO_STATE, 7.3, 47),
        ("B", DRO_STATE + offset, 31.9, 71),
    ):
        seconds = np.arange(first_s, 49_000, step_s)
        # The light time is about 1.2 s, over which the LEO's path is a parabola to 3 mm.
        leo, dro_m = fly(LEO_STATE, seconds), fly(state, seconds)[:, :3]
        pulls_m_s2, paths_m = propagator.gravity_m_s2(epochs_ns(seconds), leo), dro_m - leo[:, :3]
        for _ in range(3):
            tau_s = np.linalg.norm(paths_m, axis=1, keepdims=True) / 299_792_458.0
            paths_m = dro_m - leo[:, :3] + tau_s * leo[:, 3:] - tau_s**2 / 2 * pulls_m_s2
        links["L", who] = RangeSeries(
            epochs_ns(seconds),
            np.linalg.norm(paths_m, axis=1) + random.normal(7, 0.5, len(seconds)),
        )
    write_tdm(tmp_path / "ranges.tdm", links)
    for file, who, state in (
        ("leo", "LEO", LEO_STATE),
        ("dro_a", "A", DRO_STATE),
        ("dro_b_truth", "B", DRO_STATE + offset),
    ):
        write_oem(tmp_path / f"{file}.oem", who, [(epochs_ns(grid), fly(state, grid), None)])
    guess = DRO_STATE + offset + [900, -700, 400, 0.1, 0, -0.1]
    write_oem(tmp_path / "dro_b_initial.oem", "B", [(epochs_ns([0]), guess[None], None)])

    assert "Say which with --leo-name" in navigate(tmp_path, tmp_path / "out", status=2)
    result = scored(tmp_path, tmp_path / "out", "--leo-name", "l", "--filter", name)
    assert result["position_rms_m"] < 20
    assert result["nees_mean"] < 20


def test_an_orbit_that_does_not_cover_the_ranges_is_refused_until_they_are_cut(files, tmp_path):
    (arc,) = read_oem(files / "leo.oem").arcs
    write_oem(files / "leo.oem", "LEO", [(arc.epochs_ns[:400], arc.states[:400], None)])
    assert "leo.oem does not cover the ranges" in navigate(files, tmp_path / "out", status=2)
    assert "nearest is range_sigma_m" in navigate(
        files, tmp_path / "out", "--set", "range_sigma=1", status=2
    )
    assert "Skipped" in navigate(files, tmp_path / "out", "--stop", "2023-01-01T06:00:00")
    assert "position_rms_m" not in summary(tmp_path / "out")


def test_propagate_follows_orekit_and_keeps_an_existing_file(tmp_path):
    start, out = tmp_path / "start.oem", tmp_path / "out.oem"
    write_oem(start, "LEO", [(epochs_ns([0]), LEO_STATE[None], None)])
    arguments = "propagate", start, "--hours", 24, "--step", 7000, "--out", out
    dronav(*arguments, "--cd", 0)
    (arc,) = read_oem(out).arcs
    assert arc.epochs_ns.tolist() == epochs_ns([*range(0, 86_400, 7000), 86_400]).tolist()
    assert np.linalg.norm(arc.states[-1, :3] - orekit_csv("leo_arc.csv")[-1, 1:4]) < 0.5
    assert "exists" in dronav(*arguments, status=2)
    dronav(*arguments, "--force")
    assert np.linalg.norm(read_oem(out).arcs[0].states[-1, :3] - arc.states[-1, :3]) > 1000


@needs_shared
@pytest.mark.parametrize("name", ["differential", "joint"])
def test_orekits_formation_is_found_with_no_tuning(tmp_path, name):
    files = SHARED / "reference/tracking"
    navigate(files, tmp_path, "--filter", name)
    truth = read_oem(files / "dro_b_truth.oem").arcs[0]
    errors_m = (
        read_oem(tmp_path / "dro_b.oem").states_at(truth.epochs_ns[-433:-1]) - truth.states[-433:-1]
    )
    assert np.sqrt((errors_m[:, :3] ** 2).sum(axis=1).mean()) < 4.09
    assert summary(tmp_path)["warnings"] == []


@needs_shared
@pytest.mark.parametrize(("cr", "low_m", "high_m"), [(0, 80, 88), (1, 0, 15)])
def test_artemis_one_as_flown(tmp_path, cr, low_m, high_m):
    arc = "--start", "2022-11-29T15:41:04", "--hours", 89_199.643 / 3600, "--step", 3600
    printed = dronav(
        "propagate", ARTEMIS, *arc, "--cr", cr, "--area-to-mass", 0.0045, "--out", tmp_path / "it"
    )
    assert low_m < float(re.search(r"The last is ([\d.]+) m", printed)[1]) < high_m


@needs_shared
def test_the_jumps_in_artemis_ones_coast_are_all_found(tmp_path):
    arc = "--start", "2022-11-26T21:56:29.654", "--hours", 95.9, "--step", 36_000
    printed = dronav("propagate", ARTEMIS, *arc, "--out", tmp_path / "it")
    assert (printed.count("a jump of"), printed.count("a burn of")) == (10, 0)

"""DRO-A's given orbit against its own ranges, and a step of its clock."""

import numpy as np
import pytest

from ground_sim import api
from ground_sim.formats.ccsds.oem import read_oem, write_oem
from ground_sim.formats.ccsds.tdm import RangeSeries, read_tdm, write_tdm
from ground_sim.od.propagate import Surfaces, propagate

SPEED_OF_LIGHT_M_S = 299_792_458.0


def exported(folder, scenario):
    api.simulate(scenario, days=1, warmup_days=0.5, settings={"link.interval_s": 60}, out=folder)
    return folder / "tracking"


@pytest.fixture(scope="module")
def one_way(tmp_path_factory):
    return exported(tmp_path_factory.mktemp("one_way"), "near")


@pytest.fixture(scope="module")
def dual(tmp_path_factory):
    return exported(tmp_path_factory.mktemp("dual"), "near-flight")


def navigated(files, **changes):
    names = {"ranges": "ranges.tdm", "leo": "leo.oem", "chief": "dro_a.oem"}
    paths = {key: files / name for key, name in (names | {"initial": "dro_b_initial.oem"}).items()}
    return api.navigate(**paths | changes)


def moved_chief(files, path, along_m, across_m):
    """A sound orbit that starts so far from DRO-A's, along the line of sight and across it."""
    arc = read_oem(files / "dro_a.oem").arcs[0]
    radial = arc.states[0, :3] / np.linalg.norm(arc.states[0, :3])
    across = np.cross(radial, [0.0, 0.0, 1.0])
    start = arc.states[:1].copy()
    start[0, :3] += along_m * radial + across_m * across / np.linalg.norm(across)
    write_oem(path, "DRO-A", [(arc.epochs_ns[:1], start, None)])
    propagate(path, path, 86_400 * 10**9, 600 * 10**9, Surfaces())
    return path


@pytest.mark.parametrize(
    ("along_m", "across_m", "options"),
    [
        (1000, 0, {"clock": "tied"}),
        (0, 1000, {}),
        (-300, 150, {"clock": "tied", "filter": "joint"}),
        (500, 1200, {"clock": "quartz"}),
    ],
)
def test_a_chief_orbit_that_its_ranges_contradict_is_doubted(
    one_way, tmp_path, along_m, across_m, options
):
    chief = moved_chief(one_way, tmp_path / "a.oem", along_m, across_m)
    result = navigated(one_way, chief=chief, force=True, **options)
    assert any("DRO-A" in each for each in result.summary["doubts"])


def test_return_ranges_show_it_along_the_line_of_sight(dual, tmp_path):
    assert navigated(dual).trusted
    result = navigated(dual, chief=moved_chief(dual, tmp_path / "a.oem", 150, 0))
    assert any("along the line of sight" in each for each in result.summary["doubts"])


def test_it_is_trusted_when_its_sigma_owns_up_to_the_error(one_way, tmp_path):
    chief = moved_chief(one_way, tmp_path / "a.oem", 500, 500)
    assert navigated(one_way, chief=chief, chief_sigma_m=500).trusted


def with_clock_step(files, path, craft, step_s, first_row):
    """The ranges, as if a clock had stepped ahead. It tags those that it receives."""
    links = read_tdm(files / "ranges.tdm").links
    step_ns = links["LEO", "DRO-A"].epochs_ns[first_row]
    for (transmitter, receiver), ranges in links.items():
        ahead_s = np.where(ranges.epochs_ns >= step_ns, step_s, 0.0)
        if receiver == craft:
            tags_ns = ranges.epochs_ns + np.rint(ahead_s * 1e9).astype(np.int64)
            ranges = RangeSeries(tags_ns, ranges.ranges_m + SPEED_OF_LIGHT_M_S * ahead_s)
        elif transmitter == craft:
            ranges = RangeSeries(ranges.epochs_ns, ranges.ranges_m - SPEED_OF_LIGHT_M_S * ahead_s)
        links[transmitter, receiver] = ranges
    write_tdm(path, links)
    return path


@pytest.mark.parametrize(
    ("craft", "step_s"), [("DRO-A", 3e-5), ("DRO-A", -1e-3), ("DRO-A", -1e-2), ("DRO-B", 1e-6)]
)
def test_a_step_of_a_tied_clock_is_not_taken_for_a_free_one(one_way, tmp_path, craft, step_s):
    path = with_clock_step(one_way, tmp_path / "stepped.tdm", craft, step_s, 601)
    summary = navigated(one_way, ranges=path, truth=one_way / "dro_b_truth.oem").summary
    assert (summary["filter"], summary["clock"]) == ("joint", "tied")
    assert summary["events"]["clock_step"] == 1
    assert summary["position_rms_m"] < 3 * summary["position_sigma_rms_m"] < 100
    assert summary["doubts"] == []
    assert not any("given orbit" in each for each in summary["warnings"])


def test_a_clock_step_in_a_gap_is_not_blamed_on_the_orbit(one_way, tmp_path):
    tags_ns = read_tdm(one_way / "ranges.tdm").links["LEO", "DRO-A"].epochs_ns
    after_gaps = np.flatnonzero(np.diff(tags_ns) > 600 * 10**9) + 1
    assert len(after_gaps) > 8
    for row in after_gaps[4:8]:
        path = with_clock_step(one_way, tmp_path / f"{row}.tdm", "DRO-A", 1e-6, row)
        assert navigated(one_way, ranges=path).summary["doubts"] == []


@pytest.mark.parametrize(("craft", "step_s"), [("DRO-A", 3e-5), ("DRO-B", -2e-3), ("LEO", 3e-5)])
def test_a_step_of_a_free_clock_is_not_taken_for_wrong_tags(dual, tmp_path, craft, step_s):
    path = with_clock_step(dual, tmp_path / "stepped.tdm", craft, step_s, 400)
    result = navigated(dual, ranges=path, truth=dual / "dro_b_truth.oem")
    assert result.trusted
    assert result.summary["events"]["clock_step"] == 1


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_the_wander_of_quartz_clocks_is_not_taken_for_wrong_tags(tmp_path, seed):
    settings = {"link.interval_s": 60}
    api.simulate("near-flight", days=1, warmup_days=0.2, seed=seed, settings=settings, out=tmp_path)
    assert navigated(tmp_path / "tracking").trusted

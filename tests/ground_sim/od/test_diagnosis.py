"""The check before `navigate` flies, and the verdict after."""

import numpy as np
import pytest

from ground_sim.formats.ccsds.oem import read_oem, write_oem
from ground_sim.formats.ccsds.tdm import RangeSeries, read_tdm, write_tdm
from tests.ground_sim.od.test_external import navigate, scored
from tests.programs import dronav, summary


def rewrite(files, to_a=lambda a, b: a, to_b=lambda a, b: b):
    links = read_tdm(files / "ranges.tdm").links
    pair = links["LEO", "DRO-A"], links["LEO", "DRO-B"]
    write_tdm(files / "ranges.tdm", {("LEO", "DRO-A"): to_a(*pair), ("LEO", "DRO-B"): to_b(*pair)})


def changed(ranges, scale=1.0, late_s=0.0, by_m=0.0):
    return RangeSeries(ranges.epochs_ns + round(late_s * 1e9), scale * ranges.ranges_m + by_m)


def both(**change):
    return {"to_a": lambda a, b: changed(a, **change), "to_b": lambda a, b: changed(b, **change)}


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"to_a": lambda a, b: b, "to_b": lambda a, b: a}, "links look exchanged"),
        (both(scale=1e-3), "1000 times too short"),
        (both(scale=2.0), "round trip"),
        ({"to_b": lambda a, b: changed(b, scale=2.0)}, "ranges to DRO-B are twice"),
        (both(late_s=18.0), "GPS time and UTC"),
        (both(late_s=37.0), "TAI and UTC"),
        ({"to_a": lambda a, b: changed(a, late_s=0.5)}, "tags of the ranges to DRO-A"),
        ({"to_b": lambda a, b: changed(b, late_s=5.0)}, "one receiver's tags"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_an_ordinary_mistake_is_named_before_anything_is_written(files, tmp_path, mistake, cause):
    rewrite(files, **mistake)
    printed = navigate(files, tmp_path / "out", "--stop", "2023-01-01T23:00:00", status=2)
    assert cause in " ".join(printed.split())
    assert not (tmp_path / "out").exists()


def test_a_forced_flight_is_written_and_not_trusted(files, tmp_path):
    rewrite(files, lambda a, b: b, lambda a, b: a)
    printed = navigate(files, tmp_path / "out", "--force", "--filter", "joint", status=1)
    result = summary(tmp_path / "out")
    assert not result["trusted"]
    assert "exchanged" in result["doubts"][0]
    assert "NOT TRUSTED" in printed
    assert len(read_oem(tmp_path / "out/dro_b.oem").arcs[0].epochs_ns) > 1000


def test_a_wrong_start_is_named_and_recovered_from(files, tmp_path):
    (arc,) = read_oem(files / "dro_b_initial.oem").arcs
    states = arc.states + np.array([2e5, -1e5, 0, 0, 0, 0])
    write_oem(files / "dro_b_initial.oem", "DRO-B", [(arc.epochs_ns, states, None)])
    result = scored(files, tmp_path / "out")
    assert any("initial state looks wrong" in each for each in result["warnings"])
    assert result["confidently_wrong"] < 0.01


def test_a_misfit_with_no_named_cause_still_ends_in_doubt(files, tmp_path):
    random = np.random.default_rng(0)
    rewrite(files, to_b=lambda a, b: changed(b, by_m=random.normal(0, 5, len(b.ranges_m))))
    navigate(files, tmp_path / "out", "--set", "range_sigma_m=0.5", status=1)
    assert "white noise from LEO to DRO-B was learned" in summary(tmp_path / "out")["doubts"][0]


def test_return_ranges_show_late_tags_and_do_not_take_a_rough_start_for_them(tmp_path):
    span = "--days", 1, "--warmup-days", 0, "--transport", "direct"
    dronav("run", "far-flight", *span, "--set", "link.interval_s=60", "--out", tmp_path / "run")
    files, rough = tmp_path / "run/tracking", ("--set", "velocity_sigma_m_s=20")
    (arc,) = read_oem(files / "dro_b_initial.oem").arcs
    states = arc.states + np.array([0, 0, 0, 10, -10, 10])
    write_oem(files / "dro_b_initial.oem", "DRO-B", [(arc.epochs_ns, states, None)])
    navigate(files, tmp_path / "rough", *rough)
    links = read_tdm(files / "ranges.tdm").links
    links["LEO", "DRO-B"] = changed(links["LEO", "DRO-B"], late_s=-0.002)
    write_tdm(files / "ranges.tdm", links)
    assert "one receiver's tags" in navigate(files, tmp_path / "late", *rough, status=2)


def test_good_files_and_an_error_that_both_links_share_raise_no_doubt(files, tmp_path):
    rewrite(files, **both(by_m=3e4))
    result = scored(files, tmp_path / "out")
    assert (result["trusted"], result["doubts"], result["confidently_wrong"]) == (True, [], 0)

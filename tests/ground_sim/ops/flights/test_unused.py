"""Every observation that a flight did not use is in `observations.csv`."""

import csv
from collections import Counter

import numpy as np
import pytest

from flight.messages import DRO_A, LEO, decode
from ground_sim import api
from ground_sim.astro.timescales import format_epochs
from ground_sim.formats.ccsds.tdm import RangeSeries, joined, read_tdm, write_tdm
from ground_sim.ops.recordings.unused import unused_observations
from tests.flights import FILTERS, altered, clean_inputs
from tests.ground_sim.analysis.smoother.test_smoothing import Flight

BRIEF = {"days": 0.3, "warmup_days": 0.3}


def listed(result):
    with (result.folder / "observations.csv").open() as file:
        return list(csv.DictReader(file))


def navigated(run, out, links, **options):
    files = run / "tracking"
    write_tdm(ranges := run / "changed.tdm", links)
    paths = {"leo": "leo.oem", "chief": "dro_a.oem", "initial": "dro_b_initial.oem"}
    paths = {key: files / name for key, name in paths.items()}
    return api.navigate(ranges=ranges, **paths, out=out, **options)


@pytest.fixture(scope="module")
def dense(tmp_path_factory):
    settings = {"link.interval_s": 10, "link.occultation": False}
    return api.simulate("near", settings=settings, out=tmp_path_factory.mktemp("run"), **BRIEF)


def test_a_flight_that_used_everything_lists_nothing(dense):
    assert listed(dense) == []
    assert dense.summary["unused_observations"] == {}


def test_wild_ranges_among_dense_ones_are_listed_with_their_residuals(dense, tmp_path):
    links, rows = read_tdm(dense.folder / "tracking/ranges.tdm").links, slice(600, 2000, 70)
    ranges = links["LEO", "DRO-B"]
    ranges.ranges_m[rows] += 500.0
    result = navigated(dense.folder, tmp_path, links, filter="joint")
    found = listed(result)
    assert [row["epoch_utc"] for row in found] == format_epochs(ranges.epochs_ns[rows])
    assert {(row["type"], row["transmitter"], row["receiver"], row["fate"]) for row in found} == {
        ("range", "LEO", "DRO-B", "gated")
    }
    observed_m, computed_m, residuals_m = (
        np.array([float(row[key]) for row in found])
        for key in ("observed_m", "computed_m", "residual_m")
    )
    np.testing.assert_allclose(observed_m, ranges.ranges_m[rows], rtol=0, atol=1e-4)
    np.testing.assert_allclose(observed_m - computed_m, residuals_m, rtol=0, atol=2e-6)
    np.testing.assert_allclose(residuals_m, 500.0, rtol=0, atol=3.0)
    assert "<td>20</td>" in (tmp_path / "report.html").read_text().partition("not used</h2>")[2]


def test_ranges_that_never_reached_the_filter_are_listed(dense, tmp_path):
    links = read_tdm(dense.folder / "tracking/ranges.tdm").links
    total = sum(len(each.epochs_ns) for each in links.values())
    ranges = links["LEO", "DRO-A"]  # And one that the file gives twice, with another value.
    twice = RangeSeries(ranges.epochs_ns[[50]], ranges.ranges_m[[50]] + 9.0)
    links["LEO", "DRO-A"], total = joined([ranges, twice]), total + 1
    stop = format_epochs(links["LEO", "DRO-B"].epochs_ns[[2000]])[0]
    settings = {"ranges_per_cycle": 4}
    result = navigated(dense.folder, tmp_path, links, stop=stop, settings=settings)
    fates = Counter(row["fate"] for row in listed(result))
    assert set(fates) == {"surplus", "outside_span", "conflicting"}
    assert fates["conflicting"] == 2
    assert fates.total() + result.summary["messages"]["ranges"]["used"] == total


@pytest.mark.parametrize("name", FILTERS)
def test_under_faults_the_list_agrees_with_the_housekeeping(name, tmp_path):
    faults = {"loss": 0.2, "outliers": 0.05, "delay": 0.2, "max_delay_cycles": 20}
    faults["restarts"] = [{"node": "dro_b", "day": 0.1}]
    settings = {f"faults.{key}": value for key, value in faults.items()}
    result = api.simulate("near", filter=name, settings=settings, out=tmp_path, **BRIEF)
    fates, counted = Counter(row["fate"] for row in listed(result)), result.summary["messages"]
    assert fates["gated"] == counted["ranges"]["gated"] > 0
    assert fates["unpaired"] == counted["ranges"]["unpaired"]
    assert 0 < fates["too_old"] <= counted["fates"]["too_old"]
    assert fates == Counter(result.summary["unused_observations"])


def test_a_wild_fix_is_listed_by_its_axis():
    frames = [list(pair) for pair in clean_inputs().frames[:100]]
    for link in (LEO, DRO_A):
        fix = np.frombuffer(decode(frames[60][link]).fix).copy()
        fix[1] += 900.0
        frames[60][link] = altered(frames[60][link], fix=fix.tobytes())
    [found] = unused_observations(Flight("joint", frames).to(100).entries)
    assert (found.type, found.fate, found.observed_m) == ("fix_y", "gated", fix[1])
    assert found.residual_m == pytest.approx(900.0, abs=50.0)

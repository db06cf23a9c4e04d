"""A TDM's links and delays, and the quick way of reading its rows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ground_sim.astro.timescales import TIME_SYSTEMS, format_epochs, parse_epoch, parse_epochs
from ground_sim.common.errors import InputError
from ground_sim.formats.ccsds.tdm import MAX_TDM_BYTES, RangeSeries, read_tdm, write_tdm
from tests.reference import EPOCH_NS, epochs_ns

C_M_S = 299_792_458


def segment(rows, path="1,2", names=("LEO", "DRO-A"), more=""):
    return (
        f"META_START\nTIME_SYSTEM = UTC\nPARTICIPANT_1 = {names[0]}\nPARTICIPANT_2 = {names[1]}\n"
        f"PATH = {path}\n{more}META_STOP\nDATA_START\n{rows}DATA_STOP\n"
    )


def tracking_of(folder, *segments):
    (folder / "it.tdm").write_text("CCSDS_TDM_VERS = 2.0\n" + "".join(segments))
    return read_tdm(folder / "it.tdm")


def test_return_ranges_are_one_link_however_their_path_is_written(tmp_path):
    links = tracking_of(
        tmp_path,
        segment("RANGE = 2023-01-01T00:00:00 1\n"),
        segment("RANGE = 2023-01-01T00:00:02 3\n", path="2,1"),
        segment("RANGE = 2023-01-01T00:00:01 2\n", names=("DRO-A", "LEO")),
    ).links
    assert {link: each.ranges_m.tolist() for link, each in links.items()} == {
        ("LEO", "DRO-A"): [1000],
        ("DRO-A", "LEO"): [2000, 3000],
    }


@pytest.mark.parametrize(("tag", "seconds"), [("RECEIVE", -0.002), ("TRANSMIT", 0.003 + 1)])
def test_the_delays_on_the_path_move_range_and_tag_to_the_antennas(tmp_path, tag, seconds):
    more = (
        f"RANGE_UNITS = s\nTIMETAG_REF = {tag}\nTRANSMIT_DELAY_2 = 0.003\nRECEIVE_DELAY_1 = 0.002\n"
        "TRANSMIT_DELAY_1 = 0.5\nRECEIVE_DELAY_2 = 0.7\nCORRECTIONS_APPLIED = YES\n"
    )
    rows = "RANGE = 2023-01-01T00:00:00 1.005\n"
    ranges = tracking_of(tmp_path, segment(rows, "2,1", more=more)).links["DRO-A", "LEO"]
    assert ranges.ranges_m[0] == pytest.approx(C_M_S, abs=1e-6)
    assert ranges.epochs_ns[0] == epochs_ns(seconds)


@pytest.mark.parametrize("system", TIME_SYSTEMS)
@pytest.mark.parametrize("days", [("2016-12-31", "2017-01-01"), ("2016-366", "2017-001")])
def test_epochs_read_together_equal_those_read_alone_across_a_leap_second(system, days):
    times = ["22:59:59", "23:59:58", "23:59:59", *["23:59:60"] * (system == "UTC")]
    ends = ["", "Z", ".", ".5", ".123Z", ".99999999949", ".9999999995", "." + "7" * 20]
    texts = [f"{days[0]}T{time}{end}" for time in times for end in ends]
    texts += [f"{days[1]}T00:00:00{end}" for end in ends] + ["2017-002", "2017-01-03T04:05"]
    assert parse_epochs(texts, system).tolist() == [parse_epoch(text, system) for text in texts]


@given(st.integers(0, 24), st.integers(0, 3), st.text("0169:.-TZ+ é", max_size=2))
def test_a_damaged_epoch_fares_the_same_read_together_or_alone(at, lost, typed):
    good = "2016-12-31T23:58:50.125Z"
    texts = [good, good[:at] + typed + good[at + lost :]]
    try:
        alone = [parse_epoch(text) for text in texts]
    except ValueError:
        with pytest.raises(ValueError, match="is not an epoch"):
            parse_epochs(texts)
    else:
        assert parse_epochs(texts).tolist() == alone


def test_many_rows_come_back_whole_and_a_fault_among_them_has_its_line(tmp_path):
    count, path = 70_000, tmp_path / "it.tdm"
    ranges = RangeSeries(epochs_ns(np.arange(count) * 0.5), 3e8 + np.arange(count) * 0.125)
    write_tdm(path, {("A", "B"): ranges, ("B", "A"): RangeSeries(epochs_ns([]), np.empty(0))})
    ((link, found),) = read_tdm(path).links.items()
    assert (link, found.epochs_ns.tolist()) == (("A", "B"), ranges.epochs_ns.tolist())
    np.testing.assert_allclose(found.ranges_m, ranges.ranges_m, atol=1e-6, rtol=0)
    lines = path.read_text().split("\n")
    for bad, cause in (("2023-02-30T00:00:00 1", "epoch"), ("2023-001T00:00:00 1e999", "finite")):
        path.write_text("\n".join([*lines[:60_000], f"RANGE = {bad}", *lines[60_000:]]))
        with pytest.raises(InputError, match=f"line 60001: .*{cause}"):
            read_tdm(path)


def test_plain_and_unusual_rows_mix_with_other_types_and_comments(tmp_path):
    first, second, third = format_epochs(epochs_ns([0, 1, 2]))
    rows = (
        f"range={first} 1\nPR_N0 = {first} 30\nCOMMENT = {first} 9\n\n"
        f"RANGE = {second} 2D0\n\tRANGE\t=\t{third}\t+3e0 \n"
    )
    tracking = tracking_of(tmp_path, segment(rows))
    ranges = tracking.links["LEO", "DRO-A"]
    assert ranges.ranges_m.tolist() == [1000, 2000, 3000]
    assert (ranges.epochs_ns - EPOCH_NS).tolist() == [0, 10**9, 2 * 10**9]
    assert tracking.skipped == {"PR_N0": 1}


def test_a_tdm_over_its_limit_is_not_read(tmp_path):
    with (tmp_path / "it").open("wb") as file:
        file.truncate(MAX_TDM_BYTES + 1)
    with pytest.raises(InputError, match="limit of 1024 MiB"):
        read_tdm(tmp_path / "it")

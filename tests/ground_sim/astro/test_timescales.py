import numpy as np
import pytest
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from ground_sim.astro.timescales import DAY_NS, format_epoch, format_epochs, parse_epoch
from tests.reference import EPOCH_NS

J2000 = Time("2000-01-01T12:00:00", scale="tt")


@pytest.mark.parametrize("system", ["UTC", "TAI", "TT", "TDB"])
@pytest.mark.parametrize(
    "text", ["1985-07-01T00:00:00.25", "2016-12-31T23:59:59", "2023-04-05T06:07:08.9"]
)
def test_epochs_agree_with_astropy(system, text):
    since = Time(text, scale=system.lower()).tt - J2000
    expected_ns = round(since.jd1 * 86_400) * 10**9 + round(since.jd2 * 86_400e9)
    assert abs(parse_epoch(text, system) - expected_ns) <= 2


@pytest.mark.parametrize(
    ("text", "system"),
    [
        ("2023-001T00:00:00Z", "UTC"),
        ("2023-01-01t00:00:18.", "GPS"),
        ("2023-01-01", "UTC"),
        ("2022-12-31T23:59:59.9999999999", "UTC"),
    ],
)
def test_other_spellings_of_one_instant(text, system):
    assert parse_epoch(text, system) == EPOCH_NS


def test_a_leap_second_is_read_and_written():
    texts = ["2016-12-31T23:59:59.500", "2016-12-31T23:59:60.500", "2017-01-01T00:00:00.500"]
    epochs_ns = [parse_epoch(text) for text in texts]
    assert np.diff(epochs_ns).tolist() == [10**9, 10**9]
    assert [format_epoch(each) for each in epochs_ns] == texts


@given(st.integers(-8 * 10**17, 2 * 10**18))
def test_any_epoch_round_trips(epoch_ns):
    assert parse_epoch(format_epoch(epoch_ns)) == epoch_ns


@pytest.mark.parametrize(
    "text",
    ["2023-01-01T23:59:60", "2023-02-29T00:00:00", "2023-366T00:00:00", "1960-01-01", "1/2/23"],
)
def test_an_epoch_that_never_was_is_refused(text):
    with pytest.raises(ValueError, match="is not an epoch"):
        parse_epoch(text)


@pytest.mark.parametrize(("unit_ns", "decimals"), [(10**6, 3), (10**3, 6), (1, 9)])
def test_a_column_of_epochs_is_written_as_astropy_writes_it(unit_ns, decimals):
    counts = np.random.default_rng(1).integers(-8 * 10**17 // unit_ns, 8 * 10**17 // unit_ns, 300)
    epochs_ns = counts * unit_ns
    days, rests_ns = np.divmod(epochs_ns, DAY_NS)
    times = Time(2_451_545.0 + days, rests_ns / DAY_NS, format="jd", scale="tt", precision=decimals)
    assert format_epochs(epochs_ns) == times.utc.isot.tolist()
    assert format_epochs(epochs_ns[:0]) == []

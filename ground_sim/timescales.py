"""Calendar epochs to and from the project's time: integer nanoseconds of TT since J2000."""

import re
from bisect import bisect_right
from datetime import date, timedelta
from functools import cache, lru_cache
from pathlib import Path

import erfa
import numpy as np
from astropy_iers_data import IERS_LEAP_SECOND_FILE

from flight.arrays import Floats, Ints

SECOND_NS = 10**9
DAY_S = 86_400
DAY_NS = DAY_S * SECOND_NS
TIME_SYSTEMS = ("UTC", "TAI", "TT", "TDB", "GPS")

_HOUR_NS = 3600 * SECOND_NS
_TT_MINUS_TAI_NS = 32_184_000_000
_TT_AHEAD_NS = {"TT": 0, "TDB": 0, "TAI": _TT_MINUS_TAI_NS, "GPS": _TT_MINUS_TAI_NS + 19 * 10**9}
_J2000_DATE, _J2000_MJD = date(2000, 1, 1), 51_544
_YEARS = range(1900, 2200)
_EPOCH = re.compile(
    r"(\d{4}-(?:\d\d-\d\d|\d{3}))(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:\.(\d*))?)?)?Z?",
    re.ASCII | re.IGNORECASE,
)


@cache
def _leap_seconds() -> tuple[list[int], list[int]]:
    """The days, from 2000-01-01, on which TAI - UTC took each of its values, and those values."""
    lines = Path(IERS_LEAP_SECOND_FILE).read_text().splitlines()
    rows = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    return [int(float(row[0])) - _J2000_MJD for row in rows], [int(row[-1]) for row in rows]


def tai_minus_utc_s(mjd_utc: Floats) -> Floats:
    days, counts_s = _leap_seconds()
    index = np.searchsorted(days, mjd_utc - _J2000_MJD, side="right") - 1
    return np.array(counts_s, dtype=np.float64)[np.maximum(index, 0)]


def tdb_minus_tt_s(epochs_ns: Ints) -> Floats:
    """At the geocentre, interpolated between whole hours, which loses under a nanosecond."""
    hours = np.unique(np.concatenate([epochs_ns // _HOUR_NS, epochs_ns // _HOUR_NS + 1]))
    return np.interp(epochs_ns / _HOUR_NS, hours, [_tdb_minus_tt_s(int(hour)) for hour in hours])


@lru_cache(maxsize=4096)
def _tdb_minus_tt_s(hour: int) -> float:
    return float(erfa.dtdb(erfa.DJ00, hour / 24, 0.0, 0.0, 0.0, 0.0))


@lru_cache(maxsize=64)
def _midnight(text: str, time_system: str) -> tuple[int, int]:
    """When a date begins, and how many seconds its last minute has."""
    year = int(text[:4])
    if year not in _YEARS:
        raise ValueError(f"the year must be from {_YEARS[0]} to {_YEARS[-1]}")
    if text.count("-") == 2:
        day = date.fromisoformat(text)
    elif (day := date(year, 1, 1) + timedelta(int(text[5:]) - 1)).year != year:
        raise ValueError(f"{year} has no day {text[5:]}")
    days = (day - _J2000_DATE).days
    label_ns = days * DAY_NS - DAY_NS // 2
    if time_system != "UTC":
        return label_ns + _TT_AHEAD_NS[time_system], 60
    starts, counts_s = _leap_seconds()
    if days < starts[0]:
        raise ValueError("UTC has whole leap seconds only from 1972")
    today_s, tomorrow_s = (counts_s[bisect_right(starts, d) - 1] for d in (days, days + 1))
    return label_ns + today_s * SECOND_NS + _TT_MINUS_TAI_NS, 60 + tomorrow_s - today_s


def parse_epoch(text: str, time_system: str = "UTC") -> int:
    """Read YYYY-MM-DDThh:mm:ss.f or YYYY-DDDThh:mm:ss.f, or raise ValueError."""
    try:
        if not (match := _EPOCH.fullmatch(text.strip())):
            raise ValueError("expected YYYY-MM-DDThh:mm:ss or YYYY-DDDThh:mm:ss")
        midnight_ns, last_minute_s = _midnight(match[1], time_system)
        hour, minute, second = int(match[2] or 0), int(match[3] or 0), int(match[4] or 0)
        if hour > 23 or minute > 59 or second >= (last_minute_s if hour + minute == 82 else 60):
            raise ValueError(f"that day has no such time in {time_system}")
    except ValueError as error:
        raise ValueError(f"{text[:40]!r} is not an epoch: {error}") from None
    fraction_ns = (int((match[5] or "")[:10].ljust(10, "0")) + 5) // 10
    epoch_ns = midnight_ns + ((hour * 60 + minute) * 60 + second) * SECOND_NS + fraction_ns
    if time_system == "TDB":
        hours, rest_ns = divmod(epoch_ns, _HOUR_NS)
        before_s, after_s = _tdb_minus_tt_s(hours), _tdb_minus_tt_s(hours + 1)
        epoch_ns -= round((before_s + (after_s - before_s) * rest_ns / _HOUR_NS) * SECOND_NS)
    return epoch_ns


def format_epochs(epochs_ns: Ints) -> list[str]:
    """In UTC, with as many decimals as the finest of them needs: 3, 6 or 9."""
    days, counts_s = (np.array(column) for column in _leap_seconds())
    tai_ns = epochs_ns - _TT_MINUS_TAI_NS + DAY_NS // 2
    # Each count takes over one second early, so that a leap second reads as a second 59 again.
    takeovers_ns = days * DAY_NS + (counts_s - 1) * SECOND_NS
    index = np.maximum(np.searchsorted(takeovers_ns, tai_ns, side="right") - 1, 0)
    labels = np.datetime64(_J2000_DATE, "ns") + (tai_ns - counts_s[index] * SECOND_NS)
    decimals = 9 if (tai_ns % 1000).any() else 6 if (tai_ns % 10**6).any() else 3
    texts = [text[: 20 + decimals] for text in np.datetime_as_string(labels).tolist()]
    for row in np.flatnonzero((index > 0) & (tai_ns < takeovers_ns[index] + SECOND_NS)):
        texts[row] = f"{texts[row][:17]}60{texts[row][19:]}"
    return texts


def format_epoch(epoch_ns: int) -> str:
    return format_epochs(np.array([epoch_ns], dtype=np.int64))[0]

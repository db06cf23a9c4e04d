"""Calendar epochs to and from the project's time: integer nanoseconds of TT since J2000."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from datetime import date, timedelta
from decimal import Decimal
from functools import cache, lru_cache
from pathlib import Path

import erfa
import numpy as np
from astropy_iers_data import IERS_LEAP_SECOND_FILE
from numpy.typing import NDArray

from flight.compiler.arrays import Bools, Floats, Ints
from ground_sim.common.text.textfile import PLAIN_NUMBER, parse_number

SECOND_NS = 10**9
DAY_S = 86_400
DAY_NS = DAY_S * SECOND_NS
J2000_JD, J2000_MJD = "2451545", "51544.5"  # For `parse_count`.
TIME_SYSTEMS = ("UTC", "TAI", "TT", "TDB", "GPS", "BDT")
# Galileo, QZSS and NavIC keep within tens of nanoseconds of GPS.
OTHER_TIME_NAMES = {
    **dict.fromkeys(("GPST", "GAL", "GALILEO", "QZS", "QZSS", "IRN", "NAVIC"), "GPS"),
    **dict.fromkeys(("BDS", "BEIDOU"), "BDT"),
    "TDT": "TT",
}

_HOUR_NS = 3600 * SECOND_NS
_CENTURY_NS = 36_525 * DAY_NS
_TT_MINUS_TAI_NS = 32_184_000_000
_TT_AHEAD_NS = {"TT": 0, "TDB": 0} | {
    system: _TT_MINUS_TAI_NS + behind_tai_s * SECOND_NS
    for system, behind_tai_s in (("TAI", 0), ("GPS", 19), ("BDT", 33))
}
_J2000_DATE, _J2000_MJD = date(2000, 1, 1), 51_544
_PLAIN_TAIL = len(":mm:ss.123456789012Z")
_YEARS = range(1900, 2200)
_EPOCH = re.compile(
    r"(?P<year>\d{4})[-/.](?:(?P<month>\d\d?)[-/.](?P<day>\d\d?)|(?<=-)(?P<ordinal>\d{3}))"
    r"(?:(?:T| +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d*))?)?)?"
    r"(?:Z|(?P<zone> ?(?:UTC|GMT)?(?(hour)(?:(?P<sign>[-+])(?P<ahead>\d\d?(?::\d\d)?|\d{4}))?)))",
    re.ASCII | re.IGNORECASE,
)
_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_NAMED_MONTH = re.compile(r"(\d\d?|\d{4})[- ]([a-z]{3,9})[- ](\d{4}|\d\d?)(?!\d)", re.IGNORECASE)
_DAY_MINUTES = 1440
_FARTHEST_ZONE_MINUTES = 14 * 60
# Looking up the parts of an epoch is several times quicker than numpy's own formatting.
_MINUTES = np.array([b"T%02d:%02d:" % divmod(minute, 60) for minute in range(_DAY_MINUTES)])
_SECONDS = np.array([b"%02d." % second for second in range(61)])
_THOUSANDTHS = np.array([b"%03d" % count for count in range(1000)])


@cache
def _leap_seconds() -> tuple[list[int], list[int]]:
    """The days, from 2000-01-01, on which TAI - UTC took each of its values, and those values."""
    lines = Path(IERS_LEAP_SECOND_FILE).read_text().splitlines()
    rows = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    return [int(float(row[0])) - _J2000_MJD for row in rows], [int(row[-1]) for row in rows]


def leap_second_table() -> list[tuple[int, int]]:
    """Each value of TAI - UTC, and when it began, in seconds of the UTC calendar from J2000."""
    days, counts_s = _leap_seconds()
    return [
        (count_s, day * DAY_S - DAY_S // 2) for day, count_s in zip(days, counts_s, strict=True)
    ]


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


def _in_figures(text: str) -> str:
    """4 Jan 2023 and 2023-Jan-04 as 2023-1-4: a month's name leaves no doubt of the order."""
    if match := _NAMED_MONTH.match(text):
        day, year = sorted(match.group(1, 3), key=len)
        for number, name in enumerate(_MONTHS, start=1):
            if name.startswith(match[2].lower()):
                return f"{year}-{number}-{day}{text[match.end() :]}"
    return text


def _days(match: re.Match[str]) -> int:
    """From 2000-01-01."""
    if (year := int(match["year"])) not in _YEARS:
        raise ValueError(f"the year must be from {_YEARS[0]} to {_YEARS[-1]}")
    if match["month"]:
        day = date(year, int(match["month"]), int(match["day"]))
    elif (day := date(year, 1, 1) + timedelta(int(match["ordinal"]) - 1)).year != year:
        raise ValueError(f"{year} has no day {match['ordinal']}")
    return (day - _J2000_DATE).days


def _zone_minutes(match: re.Match[str], time_system: str) -> int:
    """How far the zone is ahead of UTC."""
    if not match["zone"]:
        return 0
    digits = (match["ahead"] or "0").replace(":", "")
    hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
    if minutes > 59 or hours * 60 + minutes > _FARTHEST_ZONE_MINUTES:
        raise ValueError("no zone is that far from UTC")
    if time_system != "UTC" and (hours or minutes or match["zone"].strip()[0] not in "+-"):
        raise ValueError(f"a zone goes with UTC, and not with {time_system}")
    return (hours * 60 + minutes) * (-1 if match["sign"] == "-" else 1)


@lru_cache(maxsize=64)
def _midnight(days: int, time_system: str) -> tuple[int, int]:
    """When a day begins, and how many seconds its last minute has."""
    label_ns = days * DAY_NS - DAY_NS // 2
    if time_system != "UTC":
        return label_ns + _TT_AHEAD_NS[time_system], 60
    starts, counts_s = _leap_seconds()
    if days < starts[0]:
        raise ValueError("UTC has whole leap seconds only from 1972")
    today_s, tomorrow_s = (counts_s[bisect_right(starts, d) - 1] for d in (days, days + 1))
    return label_ns + today_s * SECOND_NS + _TT_MINUS_TAI_NS, 60 + tomorrow_s - today_s


def parse_epoch(text: str, time_system: str = "UTC") -> int:
    """Read YYYY-MM-DDThh:mm:ss.f or YYYY-DDDThh:mm:ss.f, with any zone, or raise ValueError."""
    try:
        if not (match := _EPOCH.fullmatch(_in_figures(text.strip()))):
            cause = "expected YYYY-MM-DDThh:mm:ss or YYYY-DDDThh:mm:ss"
            if _YEAR_LAST.match(text):
                cause = f"it is ambiguous, as day and month may come in either order; {cause}"
            raise ValueError(cause)
        hour, minute, second = (int(part or 0) for part in match.group("hour", "minute", "second"))
        days, minutes = divmod(hour * 60 + minute - _zone_minutes(match, time_system), _DAY_MINUTES)
        midnight_ns, last_minute_s = _midnight(_days(match) + days, time_system)
        minute_s = last_minute_s if minutes == _DAY_MINUTES - 1 else 60
        if hour > 23 or minute > 59 or second >= minute_s:
            raise ValueError(f"that day has no such time in {time_system}")
    except ValueError as error:
        raise ValueError(f"{text[:40]!r} is not an epoch: {error}") from None
    fraction_ns = (int((match["fraction"] or "")[:10].ljust(10, "0")) + 5) // 10
    epoch_ns = midnight_ns + (minutes * 60 + second) * SECOND_NS + fraction_ns
    return int(_from_tdb(np.array([epoch_ns]))[0]) if time_system == "TDB" else epoch_ns


def parse_epochs(texts: Sequence[str], time_system: str = "UTC") -> Ints:
    """What `parse_epoch` gives for each, but many times quicker where they are plainly written.

    It reads the start of each hour, and any text that is unusual or may be a leap second.
    """
    is_plain, hours, rests_ns = _split_at_hours(texts)
    epochs_ns = np.empty(len(texts), np.int64)
    if is_plain.any():
        hours = hours[is_plain]
        is_new = np.append(True, hours[1:] != hours[:-1])
        even_system = "TT" if time_system == "TDB" else time_system
        starts_ns = [parse_epoch(f"{hour.decode()}:00", even_system) for hour in hours[is_new]]
        plain_ns = np.array(starts_ns)[np.cumsum(is_new) - 1] + rests_ns[is_plain]
        epochs_ns[is_plain] = _from_tdb(plain_ns) if time_system == "TDB" else plain_ns
    for row in np.flatnonzero(~is_plain).tolist():
        epochs_ns[row] = parse_epoch(texts[row], time_system)
    return epochs_ns


def _split_at_hours(texts: Sequence[str]) -> tuple[Bools, NDArray[np.bytes_], Ints]:
    """Which texts are DATEThh:mm:ss[.f][Z], their DATEThh, and the nanoseconds since then."""
    head = 11 if texts and texts[0][8:9] in ("T", "t") else 13
    width = head + _PLAIN_TAIL
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    raw = np.array(texts if "".join(texts).isascii() else [""] * len(texts), f"S{width}")
    lengths -= np.strings.endswith(raw, b"Z")
    characters = raw.view(np.uint8).reshape(-1, width)
    tail = characters[:, head:]
    digits = np.where(np.arange(head, width) < lengths[:, None], tail - ord("0"), 0)
    digits = digits[:, [1, 2, 4, 5, *range(7, _PLAIN_TAIL)]]
    minutes, seconds = (digits[:, at] * 10 + digits[:, at + 1] for at in (0, 2))
    is_plain = (
        np.isin(characters[:, head - 3], list(b"Tt"))
        & (tail[:, 0] == ord(":"))
        & (tail[:, 3] == ord(":"))
        & ((lengths == head + 6) | (tail[:, 6] == ord(".")))
        & (lengths < width)
        & (digits <= 9).all(axis=1)
        & (np.maximum(minutes, seconds) < 60)
        & (np.minimum(minutes, seconds) < 59)
    )
    fractions_ns = (digits[:, 4:14] @ 10 ** np.arange(9, -1, -1) + 5) // 10
    rests_ns = (minutes.astype(np.int64) * 60 + seconds) * SECOND_NS + fractions_ns
    return is_plain, raw.astype(f"S{head}"), rests_ns


def from_readings(readings_ns: Ints, time_system: str) -> Ints:
    """Epochs from what a system's clock reads, counted from its own J2000 in days of 86,400 s."""
    if time_system == "UTC":
        days = (readings_ns + DAY_NS // 2) // DAY_NS
        starts, counts_s = _leap_seconds()
        if days.min() < starts[0]:
            raise ValueError("UTC has whole leap seconds only from 1972")
        leaps_s = np.array(counts_s)[np.searchsorted(starts, days, side="right") - 1]
        return np.asarray(readings_ns + leaps_s * SECOND_NS + _TT_MINUS_TAI_NS)
    return (
        _from_tdb(readings_ns) if time_system == "TDB" else readings_ns + _TT_AHEAD_NS[time_system]
    )


def parse_count(text: str, unit_ns: int = SECOND_NS, at_j2000: str = "0") -> int:
    """Seconds or days in nanoseconds, with every digit: a Julian date as a float loses 40 us."""
    parse_number(text)
    count_ns = (Decimal(text.translate(PLAIN_NUMBER)) - Decimal(at_j2000)) * unit_ns
    if abs(count_ns) > _CENTURY_NS:
        raise ValueError(f"{text[:40]!r} is more than a century from 2000")
    return round(count_ns)


def _from_tdb(labels_ns: Ints) -> Ints:
    return labels_ns - np.rint(tdb_minus_tt_s(labels_ns) * SECOND_NS).astype(np.int64)


def epoch_column(epochs_ns: Ints) -> NDArray[np.bytes_]:
    """In UTC, with as many decimals as the finest of them needs: 3, 6 or 9."""
    days, counts_s = (np.array(column) for column in _leap_seconds())
    tai_ns = epochs_ns - _TT_MINUS_TAI_NS + DAY_NS // 2
    # Each count takes over one second early, so that a leap second reads as a second 59 again.
    takeovers_ns = days * DAY_NS + (counts_s - 1) * SECOND_NS
    index = np.maximum(np.searchsorted(takeovers_ns, tai_ns, side="right") - 1, 0)
    is_leap = (index > 0) & (tai_ns < takeovers_ns[index] + SECOND_NS)
    dates, rests_ns = np.divmod(tai_ns - counts_s[index] * SECOND_NS, DAY_NS)
    minutes, rests_ns = np.divmod(rests_ns, 60 * SECOND_NS)
    seconds, rests_ns = np.divmod(rests_ns, SECOND_NS)
    first = dates.min() if len(dates) else 0
    calendar = np.datetime64(_J2000_DATE) + np.arange(first, dates.max(initial=first) + 1)
    parts = [calendar.astype("S10")[dates - first], _MINUTES[minutes], _SECONDS[seconds + is_leap]]
    for unit_ns in (10**6, 10**3, 1):
        thousandths, rests_ns = np.divmod(rests_ns, unit_ns)
        parts.append(_THOUSANDTHS[thousandths])
        if not rests_ns.any():
            break
    texts = np.rec.fromarrays(parts)
    return np.asarray(texts).view(f"S{texts.itemsize}")


def format_epochs(epochs_ns: Ints) -> list[str]:
    return [text.decode() for text in epoch_column(epochs_ns).tolist()]


def format_epoch(epoch_ns: int) -> str:
    return format_epochs(np.array([epoch_ns], dtype=np.int64))[0]

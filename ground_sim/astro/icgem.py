"""Gravity fields in the ICGEM format."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flight.interface import GravityField
from ground_sim.astro.timescales import format_epoch
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warn
from ground_sim.common.text.textfile import TextFile, error_at, open_text, parse_number
from ground_sim.common.text.truncation import cut_short, may_be_cut

# A time-variable field is taken at its reference epoch, without these terms.
_TIME_VARIABLE = {"dot", "trnd", "acos", "asin"}
_DATE = re.compile(r"[12]\d{7}(\.\d*)?")
_ALWAYS = -math.inf, math.inf
_Span = tuple[float, float]  # Dates, as the number yyyymmdd.hhmm.


def read_icgem(path: Path, degree: int, epoch_ns: int | None = None) -> GravityField:
    """The field, cut to a degree and order.

    Format 2.0 may give a coefficient for several spans of time. That which holds the epoch is
    taken, or else the last before it; with no epoch, the latest.
    """
    day = 99991231.0 if epoch_ns is None else float(format_epoch(epoch_ns)[:10].replace("-", ""))
    with open_text(path) as file:
        return _read_field(file, degree, day)


def _read_field(file: TextFile, degree: int, day: float) -> GravityField:
    path, lines = file.path, file.stripped_lines()
    header = _read_header(path, lines)
    gm_m3_s2, radius_m, top = (
        _header_number(path, header, key) for key in ("gravity_constant", "radius", "max_degree")
    )
    if degree > top:
        raise InputError(f"{path}: degree {degree} was asked for, but max_degree is {top:.0f}")
    number, norm = header.get("norm", (0, "fully_normalized"))
    if norm not in ("fully_normalized", "unnormalized"):
        raise error_at(path, number, f"norm {norm!r} is not fully_normalized or unnormalized")

    given: dict[tuple[int, int], dict[_Span, tuple[float, float]]] = {}
    for number, line in lines:
        words = line.lower().split(maxsplit=11)
        try:
            if row := _read_row(words, degree):
                n, m, cosine, sine = row
                spans, span = given.setdefault((n, m), {}), _span(words)
                if any(span[0] < other[1] and other[0] < span[1] for other in spans):
                    raise ValueError(f"degree {n}, order {m} is given twice")
                spans[span] = cosine, sine
                is_open = number == file.unended_line and len(words) == 5 and m > 0
                if is_open and may_be_cut(words[4], words[3:4]):
                    warn(f"{path}, line {number}: {cut_short(words[4])}")
        except ValueError as error:
            raise error_at(path, number, error) from None

    coefficients = np.full((2, degree + 1, degree + 1), np.nan)
    for (n, m), spans in given.items():
        cosine, sine = spans[max((span for span in spans if span[0] <= day), default=min(spans))]
        factor = _normalising_factor(n, m) if norm == "unnormalized" else 1.0
        coefficients[:, n, m] = factor * cosine, factor * sine
    for n, m in np.argwhere(np.tril(np.isnan(coefficients[0]))):
        if n >= 2:
            raise InputError(f"{path}: degree {n}, order {m} is missing; is the file cut short?")
    return GravityField(gm_m3_s2, radius_m, *np.nan_to_num(coefficients))


def _read_header(path: Path, lines: Iterator[tuple[int, str]]) -> dict[str, tuple[int, str]]:
    header: dict[str, tuple[int, str]] = {}
    for number, line in lines:
        key, *values = line.lower().split(maxsplit=2)
        if key.startswith("end_of_head"):
            return header
        if key.startswith("begin_of_head"):
            header.clear()  # What came before was free text.
        elif values:
            header["gravity_constant" if key.endswith("gravity_constant") else key] = (
                number,
                values[0],
            )
    raise InputError(f"{path}: no end_of_head line: not an ICGEM gravity field, or cut short")


def _header_number(path: Path, header: dict[str, tuple[int, str]], key: str) -> float:
    if key not in header:
        raise InputError(f"{path}: the header has no {key}")
    number, text = header[key]
    try:
        value = parse_number(text)
    except ValueError as error:
        raise error_at(path, number, error) from None
    if value <= 0 and (key, value) != ("max_degree", 0):
        raise error_at(path, number, f"{key} must be positive")
    return value


def _span(words: list[str]) -> _Span:
    """Format 2.0 ends a gfct row with two dates, after up to four sigmas. 1.0 has one."""
    dates = [float(word) for word in words[5:11] if _DATE.fullmatch(word)]
    return (dates[0], dates[1]) if words[0] == "gfct" and len(dates) == 2 else _ALWAYS


def _read_row(words: list[str], degree: int) -> tuple[int, int, float, float] | None:
    key, *values = words
    if key in _TIME_VARIABLE:
        return None
    if key not in ("gfc", "gfct") or len(values) < 4 or not (values[0] + values[1]).isdecimal():
        raise ValueError("expected gfc, a degree, an order and two coefficients")
    n, m = int(values[0]), int(values[1])
    if m > n:
        raise ValueError(f"order {m} is above degree {n}")
    return (n, m, parse_number(values[2]), parse_number(values[3])) if n <= degree else None


def _normalising_factor(n: int, m: int) -> float:
    log_factorials = math.lgamma(n + m + 1) - math.lgamma(n - m + 1)
    return math.exp(log_factorials / 2) / math.sqrt((2 if m else 1) * (2 * n + 1))

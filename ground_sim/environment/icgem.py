"""Gravity fields in the ICGEM format."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flight.table import GravityField
from ground_sim.errors import InputError
from ground_sim.textfile import error_at, numbered_lines, parse_number, read_text

# A time-variable field is taken at its reference epoch, without these terms.
_TIME_VARIABLE = {"dot", "trnd", "acos", "asin"}


def read_icgem(path: Path, degree: int) -> GravityField:
    """The field, cut to a degree and order."""
    lines = numbered_lines(read_text(path))
    header = _read_header(path, lines)
    gm_m3_s2, radius_m, top = (
        _header_number(path, header, key) for key in ("gravity_constant", "radius", "max_degree")
    )
    if degree > top:
        raise InputError(f"{path}: degree {degree} was asked for, but max_degree is {top:.0f}")
    number, norm = header.get("norm", (0, "fully_normalized"))
    if norm not in ("fully_normalized", "unnormalized"):
        raise error_at(path, number, f"norm {norm!r} is not fully_normalized or unnormalized")

    coefficients = np.full((2, degree + 1, degree + 1), np.nan)
    for number, line in lines:
        try:
            if row := _read_row(line, degree):
                n, m, cosine, sine = row
                if not np.isnan(coefficients[0, n, m]):
                    raise ValueError(f"degree {n}, order {m} is given twice")
                factor = _normalising_factor(n, m) if norm == "unnormalized" else 1.0
                coefficients[:, n, m] = factor * cosine, factor * sine
        except ValueError as error:
            raise error_at(path, number, error) from None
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
    raise InputError(f"{path}: no end_of_head line, so this is not an ICGEM gravity field")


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


def _read_row(line: str, degree: int) -> tuple[int, int, float, float] | None:
    key, *values = line.lower().split(maxsplit=5)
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

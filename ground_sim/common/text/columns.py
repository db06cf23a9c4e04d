"""Writes columns of numbers as text, exactly as Python's `%` does, but five times as fast.

`_plain_lines` is the definition, and the tests hold the fast path to it byte for byte. The fast
path exists because a full run writes 80 MB of numbers, and `%` would add about a sixth to its time.

It first rounds each number to an integer that holds its decimal digits. It then builds the lines
from words of four characters, each of which is looked up for many rows at once. NULs fill the
places that a row does not need, and are deleted at the end.
"""

import math
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flight.compiler.arrays import Floats, Ints

_Words: TypeAlias = list[NDArray[np.uint32]]  # Each is for all rows, or has one for each row.

_FIELD = re.compile(r"(%s|%\.(?:[1-9]|1[0-5])[efg])")
_PIECE_ROWS = 6000  # These fit the processor's cache. A power of two would be slow to transpose.
_WORD = np.dtype("<u4")
_GROUP = 10_000  # One word holds a group of four digits.
_NOTHING = np.uint32(0)  # A word of four NULs.
_LARGEST_POWER, _LARGEST_EXPONENT, _MOST_DIGITS = 120, 98, 18
_NEAR_A_TIE = 0.5 - 1e-9


def _as_words(texts: Any) -> NDArray[np.uint32]:
    return np.asarray(texts, "S4").view(_WORD)


_FIGURES = (np.arange(_GROUP)[:, None] // [1000, 100, 10, 1] % 10 + ord("0")).astype(np.uint8)
_IS_FIGURE = ord("0") < _FIGURES
# Each group of four digits in full, and then without the zeros that lead it, or that trail it.
_LEADING, _TRAILING = (
    np.concatenate([_FIGURES, np.where(is_kept, _FIGURES, 0)]).view(_WORD).ravel()
    for is_kept in (_IS_FIGURE.cumsum(axis=1) > 0, _IS_FIGURE[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
)
_MINUS, _POINT, _LAST_ZERO = _as_words([b"-", b".", b"\0\0\0" + b"0"])
_WHOLE_TENS = 10 ** np.arange(_MOST_DIGITS + 1)

# These are indexed by an exponent, so those below zero come last.
_EXPONENTS = [*range(_LARGEST_POWER + 1), *range(-_LARGEST_POWER, 0)]
_SUFFIXES = _as_words([b"e%+03d" % each for each in _EXPONENTS])
_TENS = np.array([float(Fraction(10) ** each) for each in _EXPONENTS])
# What each power of ten loses as a float, and the first float that is not below it.
_TENS_ERRORS = np.array([float(Fraction(10) ** e - Fraction(_TENS[e])) for e in _EXPONENTS])
_DECADES = np.where(_TENS_ERRORS > 0, np.nextafter(_TENS, np.inf), _TENS)


class _UnusualError(Exception):
    """A number is not finite, or is out of the tables' range."""


def formatted_rows(line: str, *columns: NDArray[Any]) -> Iterator[str]:
    """`line % row` for each row, many at a time. An array of two dimensions is several columns.

    The line is ASCII. Its fields are `%s`, for bytes, and `%.Ne`, `%.Nf` or `%.Ng` up to N = 15.
    """
    parts = _FIELD.split(line)
    for first in range(0, len(columns[0]), _PIECE_ROWS):
        rows = slice(first, first + _PIECE_ROWS)
        piece = [column for array in columns for column in np.atleast_2d(array[rows].T)]
        try:
            text = _lines(parts, piece)
        except _UnusualError:
            text = _plain_lines(line, piece)
        yield text.decode("ascii")


def _plain_lines(line: str, columns: Sequence[NDArray[Any]]) -> bytes:
    template = line.encode("ascii")
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return b"".join(template % row for row in rows)


def _lines(parts: Sequence[str], columns: Sequence[NDArray[Any]]) -> bytes:
    words = _text(np.array([parts[0]], "S"))
    for field, column, after in zip(parts[1::2], columns, parts[2::2], strict=True):
        words += _text(column) if field == "%s" else _number(column, int(field[2:-1]), field[-1])
        words += _text(np.array([after], "S"))
    table = np.empty((len(words), len(columns[0])), _WORD)
    for place, word in zip(table, words, strict=True):
        place[:] = word
    return table.T.tobytes().translate(None, b"\0")


def _text(texts: NDArray[np.bytes_]) -> _Words:
    count = math.ceil(texts.itemsize / 4)
    return list(texts.astype(f"S{4 * count}").view(_WORD).reshape(-1, count).T)


def _number(values: Floats, precision: int, kind: str) -> _Words:
    sizes, suffix = np.abs(values, dtype=np.float64), []
    if not sizes.max() < _TENS[_MOST_DIGITS - precision if kind == "f" else _LARGEST_EXPONENT]:
        raise _UnusualError
    decimals: Any = precision - 1 if kind == "g" else precision
    if kind == "f":
        digits = _rounded(sizes, decimals)
    else:
        digits, exponents = _significant(sizes, decimals)
        suffix = [_SUFFIXES[exponents]]
        if kind == "g":
            has_suffix = (exponents < -4) | (exponents >= precision)
            decimals -= np.where(has_suffix, 0, exponents)
            suffix = [np.where(has_suffix, suffix[0], _NOTHING)] if has_suffix.any() else []
    whole, places = digits // _WHOLE_TENS[decimals], int(np.max(decimals))
    fraction = (digits - whole * _WHOLE_TENS[decimals]) * _WHOLE_TENS[places - decimals]
    words = _whole(whole)
    words[0] |= np.where(np.signbit(values), _MINUS, _NOTHING)
    return words + _fraction(fraction, places, is_trimmed=kind == "g") + suffix


def _significant(sizes: Floats, decimals: int) -> tuple[Ints, Ints]:
    """The digits and the exponent of scientific notation."""
    exponents = np.floor((np.frexp(sizes)[1] - 1) * math.log10(2.0)).astype(np.int64)
    if exponents.min() < -_LARGEST_EXPONENT:
        raise _UnusualError
    # That estimate from the binary exponent may be one too small, as it is for zero.
    is_too_small = (sizes >= _DECADES[exponents + 1]) | (sizes == 0.0)
    exponents = np.where(is_too_small, exponents + 1, exponents)
    digits = _rounded(sizes, decimals - exponents)
    is_carried = digits == _WHOLE_TENS[decimals + 1]  # As when 9.99 rounds to 10.0.
    digits[is_carried] = _WHOLE_TENS[decimals]
    return digits, np.where(is_carried, exponents + 1, exponents)


def _rounded(sizes: Floats, powers: Any) -> Ints:
    """The integers nearest to sizes * 10**powers.

    Dekker's (1971) product recovers the rounding error of the multiplication. A result that is
    still too near a tie to be sure of is computed again with exact fractions.
    """
    tens = _TENS[powers]
    products, (a, b), (c, d) = sizes * tens, _halves(sizes), _halves(tens)
    nearest = np.rint(products)
    rests = a * c - products + a * d + b * c + b * d + sizes * _TENS_ERRORS[powers]
    rests += products - nearest
    further = np.rint(rests)
    digits: Ints = nearest.astype(np.int64) + further.astype(np.int64)
    for row in np.flatnonzero(np.abs(rests - further) > _NEAR_A_TIE):
        power = int(np.broadcast_to(powers, len(sizes))[row])
        digits[row] = round(Fraction(sizes[row]) * Fraction(10) ** power)
    return digits


def _halves(values: Floats) -> tuple[Floats, Floats]:
    """Splits each value into two parts of 26 bits, whose products with others are exact."""
    shifted = values * (2.0**27 + 1.0)
    upper = shifted - (shifted - values)
    return upper, values - upper


def _groups(numbers: Ints, places: int) -> Iterator[tuple[Ints, Ints]]:
    """Yields each group of four digits from the right, with the number that the rest make.

    The leftmost group always has room for a sign or a decimal point.
    """
    for _ in range(places // 4 + 1):
        before = numbers // _GROUP
        yield numbers - before * _GROUP, before
        numbers = before


def _whole(numbers: Ints) -> _Words:
    """The digits before the decimal point, without leading zeros."""
    groups = _groups(numbers, len(str(numbers.max())))
    words = [
        _LEADING.take(np.where(before == 0, group + _GROUP, group)) for group, before in groups
    ]
    words[0] |= _LAST_ZERO  # This writes "0" for zero, and leaves any other digit as it is.
    return words[::-1]


def _fraction(numbers: Ints, places: int, is_trimmed: bool) -> _Words:
    """The decimal point and the digits after it, without trailing zeros if `is_trimmed`."""
    words, is_last = [], np.full(len(numbers), is_trimmed)
    for group, _ in _groups(numbers, places):
        words.append(_TRAILING.take(np.where(is_last, group + _GROUP, group)))
        is_last &= group == 0
    words[-1] &= _as_words([b"\0" * (4 - places % 4) + b"\xff" * (places % 4)])
    words[-1] |= np.where(is_last, _NOTHING, _POINT)
    return words[::-1]

"""Holds the numbers of a snapshot to their limits.

Kernels do not check their indices, and a checksum shows only that a snapshot is as it was written.
So a snapshot is checked before any kernel sees it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import NDArray

from flight.compiler.fields import Limit
from flight.compiler.records import Records
from flight.navigation.fields import COUNT, limit_of, stored_columns


class SnapshotError(ValueError):
    """A stored snapshot cannot be flown."""


@contextmanager
def reading_snapshot() -> Iterator[None]:
    """Any part of a snapshot may be missing or of the wrong type. Each becomes a SnapshotError."""
    try:
        yield
    except SnapshotError:
        raise
    except KeyError as error:
        raise SnapshotError(f"the key {error} is missing or unknown") from error
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise SnapshotError(f"it is malformed ({error})") from error


def checked_integer(name: str, value: object, limit: Limit = COUNT) -> int:
    if type(value) is not int or not limit.low <= value <= limit.high:
        raise SnapshotError(f"{name} must be an integer from {limit.low} to {limit.high}")
    return value


def checked_flag(name: str, value: object) -> bool:
    if type(value) is not bool:
        raise SnapshotError(f"{name} must be true or false")
    return value


def check_numbers(name: str, values: NDArray[Any], limit: Limit) -> None:
    is_within = (values >= limit.low) & (values <= limit.high)
    if not is_within.all():
        raise SnapshotError(
            f"{name} is {values[~is_within][0]}, and must be from {limit.low:g} to {limit.high:g}"
        )


def check_records(part: str, records: Records[Any]) -> None:
    for name, declared, values in stored_columns(records):
        if limit := limit_of(declared):
            check_numbers(f"{part}.{name}", values, limit)

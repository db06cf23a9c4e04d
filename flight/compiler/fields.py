"""What can be declared about one field of a record."""

from dataclasses import dataclass
from typing import Any, NamedTuple


class Limit(NamedTuple):
    """Both ends are allowed. A NaN is within no limit."""

    low: float
    high: float


@dataclass(frozen=True)
class Field:
    """A dimension of `shape` is a number, or the name of a size that is given at allocation."""

    shape: tuple[int | str, ...] = ()
    is_aligned: bool = False  # Whether it starts on a cache line, as rows of vectors should.
    is_narrow: bool = False  # Whether an integer takes four bytes, and not eight.
    # The rest concern snapshots.
    is_stored: bool = True  # Working space is not.
    limit: Limit | None = None  # What a stored value may be.
    is_time: bool = False  # Whether it counts seconds from the flight's first epoch.
    # `Record` fills this in from the annotation: the type of the field, or of its elements.
    kind: Any = None


def field(
    *shape: int | str,
    is_aligned: bool = False,
    is_narrow: bool = False,
    is_stored: bool = True,
    limit: Limit | None = None,
    is_time: bool = False,
) -> Any:
    """Declare what a field's annotation leaves open, as `dataclasses.field` does."""
    return Field(shape, is_aligned, is_narrow, is_stored, limit, is_time)

"""Operations on rows, and working space, for use inside kernels.

The filters' rows are a dozen numbers long. On those, the compiler's own vectorised loops spend
longer on checks and remainders than on arithmetic, so these go four numbers at a time: rows must
be padded with zeros to a multiple of four. These are the definitions, which the fallback compiles
and the interpreter runs. `tuned/rows.py` has the instructions that normally run.
"""

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.compiler.definition import LANES
from flight.compiler.jit import intrinsic, kernel


@kernel
def _padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@intrinsic
def dot_rows(a: Floats, b: Floats, count: int) -> float:
    """The dot product of the first `count` numbers of two rows."""
    total = 0.0
    for k in range(_padded(count)):
        total += a[k] * b[k]
    return total


@intrinsic
def add_to_row(target: Floats, factor: float, source: Floats, count: int) -> None:
    """Add a multiple of one row to another."""
    for k in range(_padded(count)):
        target[k] += factor * source[k]


@intrinsic
def copy_row(target: Floats, source: Floats, count: int) -> None:
    """Copy the first `count` numbers, and their padding."""
    for k in range(_padded(count)):
        target[k] = source[k]


@intrinsic
def clear_row(target: Floats, count: int) -> None:
    """Zero the first `count` numbers, and their padding."""
    for k in range(_padded(count)):
        target[k] = 0.0


@intrinsic
def stack_floats(count: int) -> Floats:
    """Working space for a constant `count` of numbers, valid until the calling kernel returns."""
    return np.empty(count, np.float64)


@intrinsic
def stack_ints(count: int) -> Ints:
    """As `stack_floats`, for integers."""
    return np.empty(count, np.int64)

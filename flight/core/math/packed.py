"""Symmetric and triangular matrices that are packed as their lower triangles, row by row."""

import math

from flight.compiler.arrays import Floats
from flight.compiler.jit import kernel

_SINGULAR = 1e-14  # A pivot with no more than this share of its variance left is rounding.


@kernel
def place_of(row: int, column: int) -> int:
    """Where an entry on or below the diagonal lies."""
    return row * (row + 1) // 2 + column


@kernel
def trace_of(packed: Floats, first: int, count: int) -> float:
    """The sum of the variances of a run of states."""
    total = 0.0
    for row in range(first, first + count):
        total += packed[place_of(row, row)]
    return total


@kernel
def factor_covariance(packed: Floats, size: int, root: Floats) -> None:
    """Write Cholesky's factor of a covariance, which may be semi-definite, into `root`."""
    for i in range(size):
        for j in range(i + 1):
            rest = packed[place_of(i, j)]
            for k in range(j):
                rest -= root[place_of(i, k)] * root[place_of(j, k)]
            if i == j:
                is_singular = not rest > _SINGULAR * packed[place_of(i, i)]
                root[place_of(i, i)] = 0.0 if is_singular else math.sqrt(rest)
            else:
                pivot = root[place_of(j, j)]
                root[place_of(i, j)] = rest / pivot if pivot > 0.0 else 0.0

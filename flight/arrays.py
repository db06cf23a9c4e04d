"""Array types, and arrays whose bytes the cycle reads and writes directly."""

import mmap
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = NDArray[np.void]
# One element of a structured array. Kernels read its fields as attributes, which mypy cannot see.
Record: TypeAlias = Any
Vector: TypeAlias = tuple[float, float, float]


def with_bytes(count: int, dtype: DTypeLike) -> tuple[NDArray[Any], mmap.mmap]:
    """A zeroed, page-aligned array, and the same memory as bytes, which Python slices quickly."""
    memory = mmap.mmap(-1, count * np.dtype(dtype).itemsize, flags=mmap.MAP_PRIVATE)
    return np.frombuffer(memory, dtype), memory

"""Array types, and arrays whose bytes the cycle reads and writes directly."""

import mmap
import struct
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Octets: TypeAlias = NDArray[np.uint8]
Bools: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = NDArray[np.void]
# One element of a structured array. Kernels read its fields as attributes, which mypy cannot see.
Record: TypeAlias = Any

CACHE_LINE_BYTES = 64


def aligned_record(fields: list[Any]) -> np.dtype[np.void]:
    """A record whose last field starts on a cache line, and so does the next record of an array."""
    head, last = np.dtype(fields[:-1]), np.dtype(fields[-1:])
    assert last.itemsize % CACHE_LINE_BYTES == 0
    padding = "padding", "u1", (-head.itemsize % CACHE_LINE_BYTES,)
    return np.dtype([*fields[:-1], padding, fields[-1]])


def column(records: Records, name: str) -> memoryview:
    """One number of each record, some thirty times quicker to reach than through numpy."""
    return records[name].data


def field_bytes(records: Records, first: str, last: str | None = None) -> list[memoryview]:
    """For each record, the bytes of a field, or of a run of fields."""
    assert records.dtype.fields
    start, (kind, offset, *_) = records.dtype.fields[first][1], records.dtype.fields[last or first]
    rows = records.view(np.uint8).reshape(len(records), -1)
    return [row[start : offset + kind.itemsize].data for row in rows]


def unpacker(kind: np.dtype[np.void], *names: str) -> struct.Struct:
    """Takes fields, in their order, out of a record's bytes: all but integers as bytes."""
    assert kind.fields
    form, end = "=", 0
    for field, offset, *_ in (kind.fields[name] for name in names):
        form += f"{offset - end}x" + ("q" if field == np.int64 else f"{field.itemsize}s")
        end = offset + field.itemsize
    return struct.Struct(form)


def with_bytes(count: int, dtype: DTypeLike) -> tuple[NDArray[Any], mmap.mmap]:
    """A zeroed, page-aligned array, and the same memory as bytes, which Python slices quickly."""
    memory = mmap.mmap(-1, count * np.dtype(dtype).itemsize, flags=mmap.MAP_PRIVATE)
    return np.frombuffer(memory, dtype), memory

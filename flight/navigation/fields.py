"""Arrays of records as plain data, by the names of their fields, whatever their layout in memory.

Zeros at the end of each axis are left out, and whatever is left out is zero when read back. So
records can gain fields, and arrays can grow, and what was stored still opens.
"""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flight.compiler.codes import Code
from flight.compiler.fields import Field, Limit
from flight.compiler.records import Records, is_record
from flight.core.constants import LARGEST_INTEGER

StoredArray: TypeAlias = list[Any]  # This is its type, its shape and its little-endian bytes.
COUNT = Limit(0, LARGEST_INTEGER)


def stored_columns(records: Records[Any]) -> Iterator[tuple[str, Field, NDArray[Any]]]:
    """Each field that a snapshot stores, with those of inner records named as `estimate.size`."""
    for name, declared in records.kind.fields.items():
        if not declared.is_stored:
            continue
        if is_record(declared.kind):
            for inner, each, values in stored_columns(Records(declared.kind, records.array[name])):
                yield f"{name}.{inner}", each, values
        else:
            yield name, declared, records.array[name]


def limit_of(declared: Field) -> Limit | None:
    """The limit that a field declares, or else that of its type. A float need have none."""
    kind = declared.kind
    if declared.limit or not issubclass(kind, int | np.integer):
        return declared.limit
    if issubclass(kind, Code):
        return Limit(min(kind), max(kind))
    return Limit(0, 1) if kind is bool else COUNT


def packed(values: NDArray[Any]) -> StoredArray:
    is_set = values.view(f"u{values.itemsize}") != 0  # This goes by the bits, so -0.0 is kept.
    for axis in range(values.ndim):
        others = tuple(each for each in range(values.ndim) if each != axis)
        kept = (slice(None),) * axis + (slice(len(np.trim_zeros(is_set.any(others), "b"))),)
        values, is_set = values[kept], is_set[kept]
    stored = values.astype(values.dtype.newbyteorder("<"))
    return [stored.dtype.str, list(stored.shape), stored.tobytes()]


def unpacked(stored: StoredArray) -> NDArray[Any]:
    kind, shape, data = stored
    return np.frombuffer(data, kind).reshape(shape)


def unpack_into(target: NDArray[Any], name: str, stored: StoredArray) -> None:
    """Fill a zeroed array. Raises ValueError if what was stored does not fit it."""
    values = unpacked(stored)
    place = tuple(map(slice, values.shape))
    if not np.can_cast(values.dtype, target.dtype) or target[place].shape != values.shape:
        raise ValueError(f"{name} does not have the type and shape of its field")
    target[place] = values


def named(records: Records[Any]) -> dict[str, StoredArray]:
    return {name: packed(values) for name, _, values in stored_columns(records)}


def fill(records: Records[Any], stored: Mapping[str, StoredArray]) -> None:
    """Put what `named` gave into zeroed records. Raises KeyError or ValueError for a misfit."""
    columns = {name: values for name, _, values in stored_columns(records)}
    for name, each in stored.items():
        unpack_into(columns[name], name, each)

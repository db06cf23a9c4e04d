"""Arrays of records as plain data, by the names of their fields, whatever their layout in memory.

Zeros at the end of each axis are left out, and whatever is left out is zero when read back. So
records can gain fields, and arrays grow, and what was stored still opens.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flight.compiler.arrays import Records

# The fields that the code has renamed since a release stored them, and the names that they keep.
STORED_NAMES = {
    "matching": "gauges",
    "suspect_nav_states": "chief_doubts",
    "tested_s": "judged_s",
    "uncancelled_variances": "leaked",
}
_FIELD_NAMES = {stored: name for name, stored in STORED_NAMES.items()}


def named(records: Records) -> dict[str, Any]:
    """A map for a record within a record, and else the type, shape and bytes of the numbers."""
    assert records.dtype.names
    columns = {name: records[name] for name in records.dtype.names if name != "padding"}
    return {
        STORED_NAMES.get(name, name): named(values) if values.dtype.names else _trimmed(values)
        for name, values in columns.items()
    }


def _trimmed(values: NDArray[Any]) -> list[Any]:
    is_set = values.view(f"u{values.itemsize}") != 0  # By its bits, so that -0.0 is kept.
    for axis in range(values.ndim):
        others = tuple(each for each in range(values.ndim) if each != axis)
        kept = (slice(None),) * axis + (slice(len(np.trim_zeros(is_set.any(others), "b"))),)
        values, is_set = values[kept], is_set[kept]
    stored = values.astype(values.dtype.newbyteorder("<"))
    return [stored.dtype.str, list(stored.shape), stored.tobytes()]


def fill(records: Records, fields: Mapping[str, Any]) -> None:
    """Put what `named` gave into zeroed records. Raises ValueError if it does not fit them."""
    for stored_name, stored in fields.items():
        name = _FIELD_NAMES.get(stored_name, stored_name)
        if isinstance(stored, Mapping):
            fill(records[name], stored)
        else:
            kind, shape, data = stored
            values, field = np.frombuffer(data, kind).reshape(shape), records[name]
            place = tuple(map(slice, shape))
            if not np.can_cast(values.dtype, field.dtype) or field[place].shape != values.shape:
                raise ValueError(f"{name} does not have the type and shape of its field")
            field[place] = values

"""The innovations of an absolute filter, where only range B less range A was measured."""

import numpy as np

from flight.core.layout import DIFFERENCE, INNOVATION
from flight.core.names import MEASUREMENT_NAMES

_RANGE_A, _RANGE_B = (MEASUREMENT_NAMES.index(name) for name in ("range_a", "range_b"))


def as_differences(innovations: bytes) -> bytes:
    """Range A only fixes what the two share, so what range B then leaves is the difference's."""
    records = np.frombuffer(innovations, INNOVATION)
    records = records[records["measurement"] != _RANGE_A]
    records["measurement"][records["measurement"] == _RANGE_B] = DIFFERENCE
    return bytes(records.tobytes())

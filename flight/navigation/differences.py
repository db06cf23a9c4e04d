"""The innovations of a flight that has set `differenced_ranges`.

Such a flight gives an absolute filter a made-up range A, and a range B that holds the difference.
"""

import numpy as np

from flight.core.observations.measurements import BY_NAME
from flight.core.state.outputs import Innovation


def as_differences(innovations: bytes) -> bytes:
    """Range A only fixes what the two share, so what range B then leaves is the difference's."""
    records = np.frombuffer(innovations, Innovation.dtype)
    records = records[records["measurement"] != BY_NAME["range_a"].code]
    codes = records["measurement"]
    codes[codes == BY_NAME["range_b"].code] = BY_NAME["difference"].code
    return bytes(records.tobytes())

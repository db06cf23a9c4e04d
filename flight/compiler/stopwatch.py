"""The monotonic clock, readable inside a kernel, for timing its stages. No result depends on it."""

import time

from numba import types

from flight.compiler.arrays import Ints
from flight.compiler.jit import kernel

_clock_gettime = types.ExternalFunction("clock_gettime", types.int32(types.int32, types.uintp))
_MONOTONIC = time.CLOCK_MONOTONIC


@kernel
def monotonic_ns(timespec: Ints) -> int:
    _clock_gettime(_MONOTONIC, timespec.ctypes.data)
    return int(timespec[0] * 1_000_000_000 + timespec[1])

"""The monotonic clock, readable inside a kernel, for timing its stages. No result depends on it."""

import ctypes
import time

from numba import types

from flight.compiler.arrays import Ints
from flight.compiler.interpreter import IS_INTERPRETED
from flight.compiler.jit import kernel

if IS_INTERPRETED:
    _clock_gettime = ctypes.CDLL(None).clock_gettime
    _clock_gettime.argtypes = ctypes.c_int32, ctypes.c_void_p
else:
    # Machine code that calls it by name can be cached, which a ctypes pointer would prevent.
    _clock_gettime = types.ExternalFunction("clock_gettime", types.int32(types.int32, types.uintp))
_MONOTONIC = time.CLOCK_MONOTONIC


@kernel
def monotonic_ns(timespec: Ints) -> int:
    _clock_gettime(_MONOTONIC, timespec.ctypes.data)
    return int(timespec[0] * 1_000_000_000 + timespec[1])

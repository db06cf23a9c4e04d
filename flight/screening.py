"""Checks the numbers in a message. A check returns the fate of a flawed one, or None."""

import math
import struct
from functools import partial

from flight.arrays import with_bytes
from flight.kernels.jit import entry_point
from flight.kernels.screening import FARTHEST_M, judge_nav_state
from flight.messages import NAV_COVARIANCE_BYTES, NAV_STATE_BYTES, NavState

_FIX = struct.Struct("<4d")
_LEAST_FIX_SIGMA_M = 1e-6
_FATES = (None, "non_finite", "implausible")  # By the kernel's code.


def screen_range(range_m: float, fix: bytes) -> str | None:
    if not fix and 0.0 < range_m < FARTHEST_M:
        return None
    if len(fix) not in (0, _FIX.size):
        return "malformed"
    values = range_m, *(_FIX.unpack(fix) if fix else ())
    if not all(map(math.isfinite, values)):
        return "non_finite"
    is_positive = range_m > 0.0 and values[-1] >= _LEAST_FIX_SIGMA_M
    return None if is_positive and max(map(abs, values)) < FARTHEST_M else "implausible"


class NavStateScreen:
    """A nav state must be at a cycle's epoch, and its range within a window of that."""

    def __init__(self, window_ns: int) -> None:
        self._window_ns = window_ns
        numbers, self._bytes = with_bytes((NAV_STATE_BYTES + NAV_COVARIANCE_BYTES) // 8, "f8")
        self._judge = partial(entry_point(judge_nav_state, numbers), numbers)

    def flaw(self, message: NavState, offset_ns: int) -> str | None:
        _, _, epoch_ns, state, covariance, range_epoch_ns, range_m, fix = message
        if len(state) != NAV_STATE_BYTES or len(covariance) != NAV_COVARIANCE_BYTES:
            return "malformed"
        if range_m is not None:
            if flaw := screen_range(range_m, fix):
                return flaw
            if abs(range_epoch_ns - epoch_ns) > self._window_ns:
                return "implausible"
        self._bytes[:] = state + covariance
        return "implausible" if offset_ns else _FATES[self._judge()]

"""Checks the numbers in a message. A check returns the fate of a flawed one, or None."""

import math
from functools import partial

import numpy as np

from flight.common.arrays import with_bytes
from flight.common.names import MEASUREMENT_NAMES
from flight.kernels.compiler.jit import entry_point
from flight.kernels.estimation.layout import TAGGED_RANGE
from flight.kernels.intake.sanity import FARTHEST_M, judge_nav_state, judge_ranges
from flight.messages import (
    DRO_A,
    FIX,
    LEO,
    NAV_COVARIANCE_BYTES,
    NAV_STATE_BYTES,
    NavState,
    Range,
    Ranges,
)

_LEAST_FIX_SIGMA_M = 1e-6
_FATES = (None, "non_finite", "implausible", "unexpected")  # By the kernels' code.
# The ranges that each link may bring, as bits: DRO-A relays its own, and the rest are the LEO's.
_CARRIED = {
    link: sum(1 << MEASUREMENT_NAMES.index(name) for name in names)
    for link, names in ((LEO, ("range_b", "return_a", "return_b")), (DRO_A, ("range_a",)))
}


def _fix_flaw(fix: bytes) -> str | None:
    if not fix:
        return None
    if len(fix) != FIX.size:
        return "malformed"
    x_m, y_m, z_m, sigma_m = values = FIX.unpack(fix)
    is_near = abs(x_m) < FARTHEST_M and abs(y_m) < FARTHEST_M and abs(z_m) < FARTHEST_M
    if is_near and _LEAST_FIX_SIGMA_M <= sigma_m < FARTHEST_M:
        return None
    return "implausible" if all(map(math.isfinite, values)) else "non_finite"


def _range_flaw(range_m: float, fix: bytes) -> str | None:
    if 0.0 < range_m < FARTHEST_M:
        return _fix_flaw(fix)
    return _fix_flaw(fix) or ("implausible" if math.isfinite(range_m) else "non_finite")


class Screen:
    """Each check takes a message, and its epoch less its cycle's."""

    def __init__(self, window_ns: int) -> None:
        """The window is how far from its cycle the tag of a relayed or batched range may be."""
        self._window_ns = window_ns
        numbers, self._bytes = with_bytes((NAV_STATE_BYTES + NAV_COVARIANCE_BYTES) // 8, "f8")
        self._judge_nav_state = partial(entry_point(judge_nav_state, numbers), numbers)
        self._judge_ranges = entry_point(judge_ranges, np.frombuffer(b"", TAGGED_RANGE), 0, 0, 0)

    def of_range(self, message: Range, offset_ns: int) -> str | None:
        return _range_flaw(message.range_m, message.fix)

    def of_ranges(self, message: Ranges, offset_ns: int) -> str | None:
        if len(message.ranges) % TAGGED_RANGE.itemsize:
            return "malformed"
        cycle_ns = message.epoch_ns - offset_ns
        if abs(cycle_ns) > 2**62:
            return "implausible"
        tagged = np.frombuffer(message.ranges, TAGGED_RANGE)
        span_ns = cycle_ns - self._window_ns, cycle_ns + self._window_ns
        flaw = _FATES[self._judge_ranges(tagged, *span_ns, _CARRIED[message.source])]
        return flaw or _fix_flaw(message.fix) or (None if len(tagged) else "mark")

    def of_nav_state(self, message: NavState, offset_ns: int) -> str | None:
        _, _, epoch_ns, state, covariance, range_epoch_ns, range_m, fix = message
        if len(state) != NAV_STATE_BYTES or len(covariance) != NAV_COVARIANCE_BYTES:
            return "malformed"
        if range_m is not None:
            if flaw := _range_flaw(range_m, fix):
                return flaw
            if abs(range_epoch_ns - epoch_ns) > self._window_ns:
                return "implausible"
        self._bytes[:] = state + covariance
        return "implausible" if offset_ns else _FATES[self._judge_nav_state()]

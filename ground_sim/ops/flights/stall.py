"""Tells a wait that is merely long from one in which nothing moves."""

import time


class StallTimer:
    """Times how long a measure of progress, such as a cycle's number, has stayed the same."""

    def __init__(self, limit_s: float) -> None:
        self._limit_s = limit_s
        self._progress: int | None = None
        self._changed_s = 0.0

    def has_stalled(self, progress: int) -> bool:
        """Whether every call has given this same value for longer than the limit."""
        if progress != self._progress:
            self._progress, self._changed_s = progress, time.monotonic()
            return False
        return time.monotonic() - self._changed_s > self._limit_s
